"""A trace as a Value Change Dump, for GTKWave and its like."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any
from urllib.parse import quote

import numpy as np

from emu.core import durations
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import EmuError, require
from emu.core.indexing import order_of
from emu.core.io.files import PathLike, replacing
from emu.formats import signals, tables
from emu.trace.header import PRODUCER, Header
from emu.trace.internal import blocks_of, header_of
from emu.trace.rows import NO_ROWS, NO_VARIABLE, Block, Rows
from emu.trace.trace import Trace

HEADER_NOTE = "emu.header"

# With more neurons or input lines than this, those that stay silent get no signal.
_MOST_SILENT_SIGNALS = 1 << 12
_NOMINAL_TICK_SECONDS = Fraction(1, 10**6)
_UNITS = ("s", "ms", "us", "ns", "ps", "fs")
_PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
# Not the dollar that starts a keyword, nor the dot that viewers take for a level of scope.
_UNESCAPED = "!\"#&'()*+,/:;<=>?@[]^`{|}"


def write_vcd(
    path: PathLike, trace: Trace, what: str | None = None, tick_seconds: Duration | None = None
) -> None:
    """A scope for each group. A spike is high for its tick; state is that at the tick's end."""
    vcd, header = require("vcd", extra="vcd"), header_of(trace)
    if what is not None:
        tables.check_recorded(trace, what)
    kinds = tables.KINDS if what is None else (what,)
    length = tick_seconds or header.tick_seconds
    timescale, steps = _timescale(durations.seconds(length or _NOMINAL_TICK_SECONDS))
    comment = f"One tick is {steps} x {timescale}" + ("" if length else "; that length is nominal")
    # What reading it back needs: the kinds of rows, and the groups, with what was observed.
    held = [kind for kind in kinds if kind != "input" or header.has_stimulus]
    stated = quote(json.dumps(header.to_dict(), separators=(",", ":")), '{}[]:,"')
    comment += f"\n{HEADER_NOTE} {','.join(held)} {stated}"
    keys = signals.distinct(_declared(trace, kinds))
    graded = {
        kind
        for kind in {"spikes", "input"} & {*kinds}
        if any(_summed(rows).has_values for rows in tables.rows_of(trace, kind))
    }
    with replacing(path) as file:
        stream = io.TextIOWrapper(file, "ascii", newline="\n")
        writer = vcd.VCDWriter(
            stream,
            timescale,
            date="",
            comment=comment,
            version=PRODUCER,
            init_timestamp=header.first_tick * steps,
        )
        variables = list(_register(writer, header, keys, graded))
        for rows in _changes(trace, kinds):
            places = np.searchsorted(keys, signals.keys_of(rows)).tolist()
            changes = zip(places, rows.tick.tolist(), _values(rows, trace), strict=True)
            for place, tick, value in changes:
                writer.change(variables[place], tick * steps, value)
        writer.close(trace.ticks * steps)
        stream.detach()


class _Exact(float):
    """pyvcd asks for 16 digits, and a float may need 17 to read back the same."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def identifier(name: str) -> str:
    """Verilog's escaped form for an unusual name, with %20 and so on for what VCD cannot hold."""
    if _PLAIN_NAME.fullmatch(name):
        return name
    return "\\" + quote(name, _UNESCAPED).replace(".", "%2E")


def _timescale(tick_seconds: Fraction) -> tuple[str, int]:
    """The longest unit that VCD allows and that divides a tick, and how many make a tick."""
    for place, unit in enumerate(_UNITS):
        for size in (100, 10, 1):
            if (steps := tick_seconds * 1000**place / size).denominator == 1:
                return f"{size} {unit}", int(steps)
    raise EmuError(f"VCD needs a tick length of whole femtoseconds, not {tick_seconds} s")


def _declared(trace: Trace, kinds: Sequence[str]) -> Iterator[Rows]:
    """Rows that hold each signal at least once."""
    header = header_of(trace)
    for kind in kinds:
        if kind == "spikes" and np.count_nonzero(header.observed_mask) <= _MOST_SILENT_SIGNALS:
            addresses = np.flatnonzero(header.observed_mask)
            yield Rows.of(addresses, *header.groups.split(addresses))
        elif (
            kind == "input" and header.has_stimulus and header.inputs.total <= _MOST_SILENT_SIGNALS
        ):
            place, index = header.inputs.split(np.arange(header.inputs.total))
            yield Rows.of(index, len(header.groups.names) + place, index)
        else:
            yield from tables.rows_of(trace, kind)


def _register(writer: Any, header: Header, keys: Array, graded: set[str]) -> Iterator[Any]:
    scopes = [(identifier(header.chip), identifier(name)) for name in header.owners]
    for group, code, index in zip(
        *(column.tolist() for column in signals.split(keys)), strict=True
    ):
        name, scope = header.variable_names[code], scopes[group]
        if code != NO_VARIABLE:
            kind, first = ("real", np.nan) if name in header.float_variables else ("integer", "x")
            yield writer.register_var(scope, identifier(f"{name}_{index}"), kind, init=first)
        else:
            is_spike = group < len(header.groups.names)
            stem, what = ("spike", "spikes") if is_spike else ("line", "input")
            kind, size = ("integer", 64) if what in graded else ("wire", 1)
            yield writer.register_var(scope, f"{stem}{index}", kind, size, init=0)


def _changes(trace: Trace, kinds: Sequence[str]) -> Iterator[Rows]:
    """Each signal's new values, in the order of ticks."""
    ends = NO_ROWS
    for block in blocks_of(trace):
        pulses = Rows.join(_pulses(block, kinds))
        falls = Rows.of(pulses.tick + 1, pulses.group, pulses.index, value=0)
        rows = Rows.join([ends, falls, pulses, block.state if "state" in kinds else NO_ROWS])
        # A pulse that follows another takes the place of its fall.
        rows, starts = _by_tick_and_signal(rows)
        rows = rows[np.roll(starts, -1)]
        ends = rows.between(block.stop, block.stop + 1)
        yield rows[: len(rows) - len(ends)]
    yield ends


def _pulses(block: Block, kinds: Sequence[str]) -> list[Rows]:
    spikes = block.spikes if "spikes" in kinds else NO_ROWS
    return [spikes, _summed(block.inputs) if "input" in kinds else NO_ROWS]


def _summed(inputs: Rows) -> Rows:
    rows, starts = _by_tick_and_signal(inputs)
    values = np.add.reduceat(rows.value, np.flatnonzero(starts))
    return Rows.of(rows.tick[starts], rows.group[starts], rows.index[starts], value=values)


def _by_tick_and_signal(rows: Rows) -> tuple[Rows, Array]:
    """Sorted, and whether each is the first of its signal in its tick."""
    rows = rows[order_of(rows.tick - rows.tick[:1], rows.group, rows.variable, rows.index)]
    steps = (np.diff(column, prepend=-1) != 0 for column in (rows.tick, signals.keys_of(rows)))
    return rows, np.logical_or(*steps)


def _values(rows: Rows, trace: Trace) -> list[Any]:
    is_float = tables.float_codes(trace).take(rows.variable)
    if not is_float.any():
        return rows.value.tolist()
    values = rows.value.astype(object)
    values[is_float] = list(map(_Exact, rows.value[is_float].view(np.float64).tolist()))
    return values.tolist()
