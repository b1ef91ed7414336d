"""Writing the CSV forms of spikes, inputs and state, as the vectors have them."""

import re
from collections.abc import Iterable, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emu.core.columns import Array
from emu.core.io import arrow, text
from emu.core.io.files import PathLike, replacing
from emu.core.stimulus import Stimulus
from emu.formats import tables
from emu.trace.internal import header_of
from emu.trace.rows import Rows
from emu.trace.trace import Trace

_PIECE_ROWS = 1 << 16
# A spreadsheet may split at a semicolon too, and what follows one could be a formula.
_NEEDS_QUOTES = re.compile(r'[,;"]|^\s|\s$')


def write_csv(path: PathLike, trace: Trace, what: str = "spikes") -> None:
    """A trace's "spikes", "input" or "state"."""
    tables.check_recorded(trace, what)
    columns, header = tables.columns_of(trace, what), header_of(trace)
    if what == "input" and all((r.value == 1).all() for r in tables.rows_of(trace, what)):
        columns = columns[:-1]
    lines = _Lines(columns, header.owners, header.variable_names, tables.float_codes(trace))
    with replacing(path) as file:
        lines.write(file, tables.sorted_rows(trace, what))


def write_input_csv(path: PathLike, stimulus: Stimulus) -> None:
    """The input rows. The form has no place for the host's writes and resets."""
    names, columns = stimulus.layout.names, tables.COLUMNS["input"]
    rows = Rows.of(stimulus.tick, *stimulus.layout.split(stimulus.address), value=stimulus.value)
    lines = _Lines(columns[:-1] if (rows.value == 1).all() else columns, names, [""], np.zeros(1))
    with replacing(path) as file:
        lines.write(file, [tables.NameOrder.of(names, [""]).sort(rows)] if len(rows) else [])


class _Lines:
    def __init__(
        self,
        columns: Sequence[str],
        groups: Sequence[str],
        variables: Sequence[str],
        is_float: Array,
    ) -> None:
        self._columns, self._is_float = columns, is_float
        # The commas go with the names, which saves joining them in for each row.
        self._groups = arrow.from_texts(f",{_cell(name)}," for name in groups)
        self._variables = arrow.from_texts(f"{_cell(name)}," for name in variables)
        self._nothing, self._comma, self._newline = arrow.from_texts(["", ",", "\n"])

    def write(self, file: BinaryIO, parts: Iterable[Rows]) -> None:
        file.write(f"{','.join(self._columns)}\n".encode())
        for rows in parts:
            for start in range(0, len(rows), _PIECE_ROWS):
                file.write(arrow.text_bytes(self._lines(rows[start : start + _PIECE_ROWS])))

    def _lines(self, rows: Rows) -> pa.Array:
        parts = [_digits(rows.tick), self._groups.take(arrow.from_numpy(rows.group))]
        if "variable" in self._columns:
            parts.append(self._variables.take(arrow.from_numpy(rows.variable)))
        parts.append(_digits(rows.index))
        if "value" in self._columns:
            parts += [self._comma, self._values(rows)]
        return pc.binary_join_element_wise(*parts, self._newline, self._nothing)

    def _values(self, rows: Rows) -> pa.Array:
        if not self._is_float.any():
            return _digits(rows.value)
        # Arrow writes the shortest digits that give the same float back.
        floats = _digits(np.ascontiguousarray(rows.value).view(np.float64))
        is_float = arrow.from_numpy(self._is_float.take(rows.variable))
        return pc.if_else(is_float, floats, _digits(rows.value))


def _digits(values: Array) -> pa.Array:
    return arrow.from_numpy(values).cast(pa.string())


def _cell(name: str) -> str:
    cell = text.guarded(name)
    return '"{}"'.format(cell.replace('"', '""')) if _NEEDS_QUOTES.search(cell) else cell
