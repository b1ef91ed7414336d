"""Reading the CSV forms of inputs, spikes and state. docs/files.md has the rules."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from attrs import evolve

from emu.core import durations, limits
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import FileError, StimulusError, show, warn
from emu.core.indexing import order_of
from emu.core.io.csv import cells
from emu.core.io.csv.header import find_header
from emu.core.io.csv.table import CsvTable
from emu.core.io.files import PathLike, read_head
from emu.core.io.text import as_utf8
from emu.core.layout import Layout
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.trace.header import Header
from emu.trace.rows import Rows

# The group of a file that names none, where nothing else does.
UNNAMED_GROUP = "neurons"

_HEAD_BYTES = 1 << 18
_ROWS_A_WRAP = 16
_INT64 = np.iinfo(np.int64)


def read_input_csv(
    path: PathLike, network: Network, *, tick_seconds: Duration | None = None
) -> Stimulus:
    """`tick,group,index[,value]`. Repeated rows are kept."""
    table = CsvTable(path, ("tick", "index"), ("group", "value", "fired"), StimulusError)
    layout = network.input_layout
    tick = _ticks(table, tick_seconds, network.tick_seconds)
    _, group = _groups(table, layout.names, "input")
    address = layout.offsets[group] + _indices(table, group, layout, "input")
    order = cells.fired(table, order_of(tick, address))
    tick, address = tick[order], address[order]
    value = np.broadcast_to(1, len(tick))
    if "value" in table.cells:
        value = cells.integers(table, "value", *network.interface.row_limits)[order]
    return Stimulus(layout=layout, tick=tick, address=address, value=value)


def read_spikes_csv(
    path: PathLike, like: Header | None = None, *, tick_seconds: Duration | None = None
) -> tuple[Header, Rows]:
    """`tick,group,index`, sorted. The header is `like`, or made from the rows."""
    table = CsvTable(path, ("tick", "index"), ("group", "fired", "value"))
    tick = _ticks(table, tick_seconds, like.tick_seconds if like else None)
    names, group = _groups(table, like.groups.names if like else None, "group")
    index = _indices(table, group, like.groups if like else None, "group")
    header = like or _header_of(table, names, group, index, tick_seconds)
    value = cells.integers(table, "value", _INT64.min, _INT64.max) if "value" in table.cells else 1
    rows = _sorted_once_each(table, Rows.of(tick, group, index, value=value))
    if not rows.has_values:
        return header, rows
    if silent := np.count_nonzero(rows.value == 0):
        warn(f"{table.path}: rows whose value is 0 ({silent:,}) count as no spike")
        rows = rows[rows.value != 0]
    return evolve(header, spike_values=header.spike_values or rows.has_values), rows


def read_state_csv(
    path: PathLike, like: Header | None = None, *, tick_seconds: Duration | None = None
) -> tuple[Header, Rows]:
    """`tick,group,variable,index,value`, sorted. The header is `like`, or made from the rows."""
    table = CsvTable(path, ("tick", "variable", "index", "value"), ("group",))
    tick = _ticks(table, tick_seconds, like.tick_seconds if like else None)
    owners = None
    if like:
        owners = like.owners[:-1] if "group" in table.cells else like.groups.names
    names, group = _groups(table, owners, "group")
    index = cells.integers(table, "index", 0, limits.MAX_SYNAPSES - 1)
    known = like.variables if like else None
    variables, code = cells.names(table, "variable", known, "variable")
    if len(variables) > (most := limits.MAX_TRACE_VARIABLES):
        raise FileError(f"{path}: it may have {most} variables, not {len(variables):,}")
    value, float_variables = np.empty(len(table), np.int64), []
    for place in np.flatnonzero(np.bincount(code)).tolist():
        name, rows = variables[place], np.flatnonzero(code == place)
        if name in like.float_variables if like else _has_fractions(table, rows):
            value[rows] = cells.floats(table, "value", rows).view(np.int64)
            float_variables.append(name)
        else:
            value[rows] = cells.integers(table, "value", _INT64.min, _INT64.max, rows)
    header = like or evolve(
        _header_of(table, names, group, index, tick_seconds),
        variables=tuple(variables),
        float_variables=tuple(float_variables),
        probes=tuple(variables),
    )
    return header, _sorted_once_each(table, Rows.of(tick, group, index, code + 1, value))


def roles_in(path: PathLike) -> set[str]:
    """The columns of a CSV file; none, if it has no header that a reader would take."""
    for required in (("tick", "index"), ("tick", "variable", "index")):
        with suppress(FileError):
            head = as_utf8(read_head(path, _HEAD_BYTES), whole=False)
            return set(find_header(head, required, ("group",)).places)
    return set()


def _ticks(table: CsvTable, stated: Duration | None, nominal: float | None) -> Array:
    length = nominal if stated is None else stated
    return cells.ticks(table, None if length is None else durations.seconds(length))


def _groups(table: CsvTable, known: Sequence[str] | None, kind: str) -> tuple[list[str], Array]:
    if "group" in table.cells:
        return cells.names(table, "group", known, kind)
    if known is not None and len(known) != 1 and len(table):
        raise table.error(
            None, f"the header needs a column 'group', since there are {len(known):,} {kind}s"
        )
    return [UNNAMED_GROUP] if known is None else list(known), np.zeros(len(table), np.int32)


def _indices(table: CsvTable, group: Array, layout: Layout | None, kind: str) -> Array:
    if layout is None:
        return cells.integers(table, "index", 0, limits.MAX_NEURONS - 1)
    index = cells.integers(table, "index", _INT64.min, _INT64.max)
    outside = (index < 0) | (index >= np.array(layout.sizes, np.int32)[group])
    if outside.any():
        row = int(outside.argmax())
        name, size = layout.names[group[row]], layout.sizes[group[row]]
        raise table.error(
            row, f"{kind} {show(name)}: index must be in 0..{size - 1}, not {index[row]}"
        )
    return index


def _has_fractions(table: CsvTable, rows: Array) -> bool:
    values = cells.floats(table, "value", rows)
    return not ((values == np.floor(values)) & (np.abs(values) <= _INT64.max)).all()


def _header_of(
    table: CsvTable, names: list[str], group: Array, index: Array, tick_seconds: Duration | None
) -> Header:
    highest = np.zeros(len(names), np.int64)
    np.maximum.at(highest, group, index)
    groups = Layout(tuple(names), tuple((highest + 1).tolist()))
    if groups.total > limits.MAX_NEURONS:
        raise FileError(
            f"{table.path}: its indices imply {groups.total:,} neurons, "
            f"and there may be at most {limits.MAX_NEURONS:,}"
        )
    return Header(
        chip="unknown",
        producer="a CSV file",
        tick_seconds=None if tick_seconds is None else float(durations.seconds(tick_seconds)),
        groups=groups,
        has_stimulus=False,
        start_state="unknown",
    )


def _sorted_once_each(table: CsvTable, given: Rows) -> Rows:
    order = cells.fired(table, order_of(given.tick, given.group, given.variable, given.index))
    if isinstance(order, slice):
        rows = given
    else:
        rows = Rows(*(c[: len(order)] if c.strides == (0,) else c[order] for c in given.columns))
    repeats = np.logical_and.reduce([column[1:] == column[:-1] for column in rows.columns[:4]])
    if repeats.any():
        place = int(repeats.argmax())
        first, second = np.arange(len(given))[order][place : place + 2].tolist()
        rule = "a variable has one value" if "variable" in table.cells else "a neuron fires once"
        back = np.flatnonzero(np.diff(given.tick[first : second + 1]) < 0) + first + 1
        if 0 < back.size < (second - first) // _ROWS_A_WRAP:
            rule += f" in a tick; the ticks go back at line {table.line(back[0])}, as if they wrap"
        else:
            rule += " in a tick"
        raise table.error(
            second,
            f"index {rows.index[place]} in tick {rows.tick[place]} repeats line "
            f"{table.line(first)}, but {rule}",
        )
    return rows
