"""A waveform as a side: by the signals that the flags choose, or as our own export."""

import re
from typing import Any
from urllib.parse import unquote

from attrs import evolve

from emu.core.errors import FileError, at
from emu.core.io.files import on_disk
from emu.core.io.json_text import parse_json
from emu.core.io.readers import File
from emu.core.words import counted, listed
from emu.formats.export.vcd import HEADER_NOTE
from emu.formats.logs.found import Found
from emu.formats.logs.reading import Reading
from emu.formats.logs.terms import Terms
from emu.formats.logs.waves.choice import Chooser, candidates, no_choice
from emu.formats.logs.waves.sampling import Sampler
from emu.formats.logs.waves.source import VCD_START, Waveform
from emu.formats.logs.waves.spool import Spool
from emu.formats.logs.waves.taps import Taps, bits_of
from emu.trace.diff.side import Side
from emu.trace.header import OUR_NAME, Header

# A header block of 329 bytes, or a block that wraps the whole file in gzip.
_FST_START = re.compile(rb"\x00{7}\x01\x49|\xfe\x00\x00\x00.{13}\x1f\x8b", re.DOTALL)
_CHOICES = {"spikes", "address", "state"}
_OUR_TICK = re.compile(r"One tick is ([1-9][0-9]{0,18}) x ")
_OUR_SIGNAL = re.compile(r"[^.]*\.([^.]*)\.(?:(spike|line)|([^.]*)_)([0-9]{1,10})")


def is_vcd(file: File) -> bool:
    return bool(VCD_START.search(file.opening[:1024].encode())) and "$end" in file.opening


def is_waveform(file: File) -> bool:
    return is_vcd(file) or bool(_FST_START.match(file.head))


def unchosen_signals(file: File) -> dict[str, list[str]] | None:
    """The candidates, for another program's waveform of which no signal is chosen."""
    if not is_waveform(file) or _CHOICES & file.settings.keys():
        return None
    with at(file.path), on_disk(file.path, unpacked=not is_vcd(file)) as path:
        waveform = Waveform(path, is_vcd=is_vcd(file))
    return None if _our_tick(waveform) else candidates(waveform)


def _our_tick(waveform: Waveform) -> int | None:
    """The steps of time in a tick, if this is our own export."""
    notes = dict(waveform.notes)
    tick = _OUR_TICK.match(notes.get("comment", ""))
    return int(tick[1]) if tick and notes.get("version", "").startswith(OUR_NAME) else None


def read_waveform(file: File, terms: Terms) -> Side:
    if is_vcd(file) and b"$end" not in file.head:
        raise FileError("this VCD file was saved with wide characters; save it as ASCII or UTF-8")
    with on_disk(file.path, unpacked=not is_vcd(file)) as path:
        waveform = Waveform(path, is_vcd=is_vcd(file))
        reading = Reading(file, terms, waveform.format)
        if waveform.may_be_cut:
            reading.told.append("no line break at the end")
            reading.may_be_cut = True
        if steps := _our_tick(waveform):
            return _ours(waveform, reading, steps)
        if not _CHOICES & file.settings.keys():
            raise no_choice(waveform)
        return _theirs(waveform, reading)


def _theirs(waveform: Waveform, reading: Reading) -> Side:
    taps = Taps(waveform, found := Found(reading))
    if reading.terms.is_input and taps.registers:
        raise FileError("an input has no state, so it takes no --state")
    sampler = Sampler(waveform, taps, spool := Spool(found))
    ticks = sampler.run(waveform.changes(taps.nets))
    if taps.topped:
        reading.hints.append(
            f"The top bit of {listed(sorted(taps.topped))} is set at times; "
            "if it is a sign, add :signed to the signal's name"
        )
    trace = spool.trace(found.header(), sampler.first, ticks)
    used = counted(sampler.steps, "clock edge" if taps.clock else "change")
    reading.told.append(counted(ticks, "tick"))
    return found.side_of(trace, used, has_spikes=taps.has_spikes, busy=spool.busy or (0, 0))


def _ours(waveform: Waveform, reading: Reading, steps: int) -> Side:
    """Each signal holds its value for whole ticks."""
    terms, stated, kinds = reading.terms, None, None
    if note := re.search(rf"{HEADER_NOTE} (\S+) (\S+)", dict(waveform.notes)["comment"]):
        stated, kinds = Header.from_dict(parse_json(unquote(note[2]))), note[1].split(",")
        if not terms.is_input:
            reading.terms = evolve(terms, like=stated, closed=True, chosen=())
    reading.format = "VCD, as we export it"
    found, chooser = Found(reading), Chooser(waveform)
    found.stated = None if terms.is_input else stated
    meanings, has_spikes = _our_signals(waveform, found, chooser)
    if terms.is_input and not (has_spikes or "input" in (kinds or ())):
        raise FileError("it was exported without its input")
    spool, first, tick, count = Spool(found), None, 0, 0
    spikes: dict[tuple[int, int], int] = {}
    state: dict[int, tuple[int, ...]] = {}

    def run_until(time: int) -> int:
        if time % steps:
            raise FileError(f"it changes at {time}, inside a tick of {steps}, so it was edited")
        for each in range(tick, time // steps) if spikes or state else ():
            spool.add(each, spikes, list(state.values()))
        return time // steps

    for time, slot, value in waveform.changes(chooser.nets) if chooser.nets else ():
        tick, count = run_until(time) if time != tick * steps else tick, count + 1
        first = tick if first is None else first
        group, index, variable = meanings[slot]
        number = _our_number(value, chooser.nets[slot].width)
        if number is None and (not variable or slot in state):
            raise FileError(f"{chooser.nets[slot].name} is X or Z in tick {tick}")
        if variable and number is not None:
            state[slot] = group, index, variable, number
        elif number:
            spikes[group, index] = number
        elif not variable:
            spikes.pop((group, index), None)
    if not chooser.nets:
        list(waveform.changes(waveform.signals[:1]))
    ticks = run_until(waveform.end)
    if spikes:
        raise FileError("a spike lasts to its end, so it is cut short")
    first = stated.first_tick if stated else first or 0
    trace = spool.trace(found.header(), first, ticks)
    has_spikes = has_spikes if kinds is None else "spikes" in kinds
    reading.told.append(f"{counted(len(chooser.nets), 'signal')}, {counted(ticks - first, 'tick')}")
    return found.side_of(trace, counted(count, "change"), has_spikes=has_spikes)


def _our_signals(
    waveform: Waveform, found: Found, chooser: Chooser
) -> tuple[list[tuple[int, int, int]], bool]:
    """The group, index and variable of each net that is read; and whether one has spikes."""
    terms, meanings, has_spikes = found.reading.terms, list[tuple[int, int, int]](), False
    for signal in waveform.signals:
        if not (match := _OUR_SIGNAL.fullmatch(signal.name)):
            raise FileError(f"we export no signal like {signal.name}, so it was edited")
        if (match[2] == "line") != terms.is_input:
            found.reading.skipped[
                "signals of " + ("input" if match[2] == "line" else "output")
            ] += 1
            continue
        group, index = unquote(match[1]), int(match[4])
        group = found.group(group, "") if match[2] else group
        variable = 0 if match[2] else found.variable(unquote(match[3]), is_float=not signal.width)
        if chooser.tap(signal).slot == len(meanings):
            meanings.append((found.hold(group, index, index), index, variable))
        has_spikes |= bool(match[2])
    return meanings, has_spikes


def _our_number(value: Any, width: int) -> int | None:
    if isinstance(value, str):
        return None
    if not width:
        return bits_of(value)
    return value - (1 << 64) if value >> 63 else value
