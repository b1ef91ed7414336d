"""One kind of a trace's rows, in the columns and the order that exported tables have."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import EmuError, TraceError, show, suggest
from emu.core.indexing import order_of
from emu.trace.internal import blocks_of, header_of, label_of
from emu.trace.rows import Rows
from emu.trace.trace import Trace

KINDS = ("spikes", "input", "state")
COLUMNS = {
    "spikes": ("tick", "group", "index"),
    "input": ("tick", "group", "index", "value"),
    "state": ("tick", "group", "variable", "index", "value"),
}


@frozen
class NameOrder:
    """Sorts rows by tick, group and variable as texts, and index."""

    group_ranks: Array
    variable_ranks: Array

    @classmethod
    def of(cls, groups: Sequence[str], variables: Sequence[str]) -> "NameOrder":
        return cls(_ranks(groups), _ranks(variables))

    def sort(self, rows: Rows) -> Rows:
        group, variable = self.group_ranks.take(rows.group), self.variable_ranks.take(rows.variable)
        return rows[order_of(rows.tick - rows.tick[:1], group, variable, rows.index)]


def check_recorded(trace: Trace, what: str) -> None:
    """An empty table would claim that nothing happened, where the trace does not know."""
    if what not in KINDS:
        raise EmuError(f"what cannot be {show(what)}; {suggest(what, KINDS)}")
    if what == "input" and not header_of(trace).has_stimulus:
        raise TraceError(f"{label_of(trace)}: it records no inputs")
    if what == "state" and not header_of(trace).probes and not any(map(len, rows_of(trace, what))):
        raise TraceError(f"{label_of(trace)}: it has no probed state; run with --probe")


def columns_of(trace: Trace, what: str) -> tuple[str, ...]:
    """Spikes have a column of values only if some value is not 1."""
    valued = what == "spikes" and any(rows.has_values for rows in rows_of(trace, what))
    return COLUMNS["input" if valued else what]


def rows_of(trace: Trace, what: str) -> Iterator[Rows]:
    return (rows for block in blocks_of(trace) if len(rows := block.tables[KINDS.index(what)]))


def sorted_rows(trace: Trace, what: str) -> Iterator[Rows]:
    order = NameOrder.of(header_of(trace).owners, header_of(trace).variable_names)
    return map(order.sort, rows_of(trace, what))


def float_codes(trace: Trace) -> Array:
    """Whether each of `Header.variable_names` holds floats."""
    return np.array(
        [name in header_of(trace).float_variables for name in header_of(trace).variable_names]
    )


def as_floats(rows: Rows, is_float: Array) -> Array:
    """The values of state rows, whichever kind their variables are."""
    values = np.ascontiguousarray(rows.value)
    return np.where(is_float.take(rows.variable), values.view(np.float64), values)


def _ranks(names: Sequence[str]) -> Array:
    return np.argsort(sorted(range(len(names)), key=names.__getitem__))
