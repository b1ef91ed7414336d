"""`emu time` on TENNLab's RISP FPGA: its cycles, and the time that its serial link adds."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.device import UnsupportedError
from emu.core.errors import NetworkError, warn
from emu.core.figures import scaled
from emu.core.io.csv.plain import PlainTable
from emu.core.io.files import PathLike
from emu.core.limits import MAX_TICK
from emu.core.stimulus import Reset, merged_events
from emu.core.timing import Cause, Job, Spans, Timeline, Timing, hertz, numbers
from emu.danna2.fpga.board import DEFAULT_BAUD
from emu.danna2.fpga.cycles import (
    IN_CLEAR,
    IN_FRAME,
    IN_RUN,
    IN_SPIKE,
    IN_SYNC,
    Event,
    Packet,
    events_of,
)
from emu.danna2.fpga.design import DEFAULT_MODE, Design, check_fits

EVIDENCE = (
    "the cycles of dispatch in and out are checked against one run of TENNLab's RTL; the stream "
    "modes and the link follow its documents"
)
BASYS_3_HERTZ = 100e6
BITS_A_BYTE = 10

# The keys in which a vector of the FPGA gives its bitstream.
_RECORDED = {"io_type": "io", "charge_width": "charge_bits"}
_CAUSES = (
    Cause("the network", "all neurons update in one cycle"),
    Cause("the input side", "it takes one packet a cycle"),
    Cause("the output side", "it looks at one output a cycle, once any has fired"),
)


def run(job: Job) -> Timing:
    recorded = {name: job.case[key] for key, name in _RECORDED.items() if key in job.case}
    options, network = {**recorded, **job.stated, **job.options}, job.network
    if not all(isinstance(action, Reset) for action in job.actions):
        raise NetworkError("the FPGA takes no writes, so a run with writes cannot be timed")
    try:
        check_fits(network)
    except UnsupportedError as error:
        warn(f"it is timed although it does not fit: {error}")
    mode, bits = str(options.get("io", DEFAULT_MODE)), numbers(options.get("charge_bits"))
    design = Design.around(network, mode, bits)
    clock = hertz(options.get("frequency", BASYS_3_HERTZ))
    baud = columns.integer("baud", numbers(options.get("baud", DEFAULT_BAUD)), 1, 10**9)
    given = options.get("packets")
    packets = list(_planned(job, design)) if given is None else _read(given, job, design)
    outputs = np.array(design.outputs, np.int64)
    fired = [np.flatnonzero(np.isin(outputs, step.fired)).tolist() for step in job.steps()]
    events = events_of(design, packets, iter(fired))
    cycle, kind = _columns(events)
    ends = _tick_ends(cycle, kind, cycle + 1)
    byte = BITS_A_BYTE * clock / baud
    linked = _columns(events_of(design, packets, iter(fired), design.to_device.size * byte))
    link_ends = _tick_ends(*linked, _sent(*linked, design.from_device.size * byte))
    cycles, link_seconds = np.diff(ends, prepend=0), np.diff(link_ends, prepend=0) / clock
    answers = int(np.char.startswith(kind, "out_").sum())
    counts = {
        "packets_in": len(packets),
        "packets_out": answers,
        "bytes_in": len(packets) * design.to_device.size,
        "bytes_out": answers * design.from_device.size,
    }
    has_spikes = np.array([bool(each) and not design.from_device.stream for each in fired], bool)
    waited = cycle[kind == "tick"] - np.append(0, ends[:-1])[: ends.size]
    cause = np.where(has_spikes & (cycles - waited > waited), 2, np.minimum(waited, 1))
    used, cause = np.unique(cause, return_inverse=True)
    return Timing(
        model=f"the RISP FPGA's cycles in mode {mode.upper()} at {clock / 1e6:g} MHz",
        evidence=EVIDENCE,
        ticks=job.ticks,
        by_tick={"seconds": cycles / clock, "cycles": cycles, "link_seconds": link_seconds},
        causes=[_CAUSES[each] for each in used],
        cause=cause,
        counts=counts,
        figures={"cycles": int(cycles.sum()), "link_seconds": float(link_seconds.sum())},
        findings=[_of_link(counts, baud, link_seconds.sum())] if job.ticks else [],
        events=_records(events) if job.events else None,
        timeline=_timeline(cycle, kind, clock) if job.events else None,
    )


def _planned(job: Job, design: Design) -> Iterator[Packet]:
    """As our own host sends a run: each tick's spikes, a RUN up to the next, and a last SYNC."""
    way, events = design.to_device, merged_events(job.stimulus)
    resets = {action.tick for action in job.actions}
    if way.stream:
        for tick in range(job.ticks):
            yield Packet(IN_FRAME, syncs=tick == job.ticks - 1, clears=tick in resets)
        return
    for tick, stop in pairwise(sorted({0, job.ticks, *resets, *events.tick.tolist()})):
        if tick in resets:
            yield Packet(IN_CLEAR)
        yield from (Packet(IN_SPIKE, n) for n in events.between(tick, stop).address.tolist())
        for start in range(tick, stop, way.longest_run):
            yield Packet(IN_RUN, min(way.longest_run, stop - start))
    if job.ticks:
        yield Packet(IN_SYNC)


def _read(path: PathLike, job: Job, design: Design) -> list[Packet]:
    """The `in_` rows of an events file, which must spell this run's input."""
    if design.to_device.stream:
        raise NetworkError("packets are for dispatch in: the mode must be DIDO or DISO")
    table = PlainTable(path)
    table.require(("event", "value"), ("cycle",))
    packets, tick, spikes, resets = [], 0, set(), set()
    for row, (kind, cell) in enumerate(zip(*map(table.texts, ("event", "value")), strict=True)):
        if kind == "tick" or kind.startswith("out_"):
            continue
        if kind in (IN_SPIKE, IN_RUN):
            value = numbers(cell)
            if not isinstance(value, int) or not 0 <= value <= MAX_TICK:
                raise table.error(row, f"{kind} needs a whole number as its value")
            packets.append(Packet(kind, value))
            if kind == IN_SPIKE:
                spikes.add((tick, value))
            tick += value * (kind == IN_RUN)
        elif kind in (IN_SYNC, IN_CLEAR):
            packets.append(Packet(kind))
            resets |= {tick} if kind == IN_CLEAR else set()
        else:
            raise table.error(row, "a packet must be in_spike, in_run, in_sync or in_clear")
    own = set(zip(job.stimulus.tick.tolist(), job.stimulus.address.tolist(), strict=True))
    if tick != job.ticks:
        raise NetworkError(f"{path}: its packets run {tick:,} ticks, not {job.ticks:,}")
    if odd := own ^ spikes:
        place = "input {1} in tick {0}".format(*min(odd))
        raise NetworkError(f"{path}: its packets and the run's input disagree on {place}")
    if ({action.tick for action in job.actions} ^ resets) - {0, tick}:
        raise NetworkError(f"{path}: its packets must clear in the ticks of the run's resets")
    return packets


def _columns(events: list[Event]) -> tuple[Array, Array]:
    cycle = np.array([each.cycle for each in events], np.int64)
    return cycle, np.array([each.event for each in events], str)


def _sent(cycle: Array, kind: Array, cycles_a_packet: float) -> Array:
    """When each event is over, if answers queue for the line."""
    over, answers = cycle + 1.0, np.flatnonzero(np.char.startswith(kind, "out_"))
    queued = cycles_a_packet * np.arange(answers.size)
    over[answers] = np.maximum.accumulate(over[answers] - queued) + queued + cycles_a_packet
    return over


def _tick_ends(cycle: Array, kind: Array, over: Array) -> Array:
    """A tick ends with the last answer before the next tick."""
    ticks, own = cycle[kind == "tick"], ~np.char.startswith(kind, "in_")
    ends = np.zeros(ticks.size, over.dtype)
    if ticks.size:
        np.maximum.at(ends, np.maximum(ticks.searchsorted(cycle[own], "right") - 1, 0), over[own])
    return np.maximum.accumulate(ends)


def _of_link(counts: dict[str, int], baud: int, seconds: float) -> str:
    way, most = max(("to", counts["bytes_in"]), ("from", counts["bytes_out"]), key=lambda e: e[1])
    return (
        f"Over a serial link at {baud:,} baud the ticks take {scaled(seconds, 's')}. All the bytes "
        f"{way} the board, with any after the last tick, take "
        f"{scaled(most * BITS_A_BYTE / baud, 's')}."
    )


def _records(events: list[Event]) -> Array:
    values = np.array([str(each.value) for each in events], str)
    cycle, kind = _columns(events)
    return np.rec.fromarrays([cycle, kind, values], names=Event._fields).view(np.ndarray)  # type: ignore[call-overload]


def _timeline(cycle: Array, kind: Array, clock: float) -> Timeline:
    chosen = {name: cycle[kind == name] for name in np.unique(kind).tolist()}
    spans = [Spans(name, ["FPGA"], 0 * at, at, at + 1) for name, at in chosen.items()]
    return Timeline("cycle", 1 / clock, spans)
