"""A log's rows as named columns, each of which can say where a cell is."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, show
from emu.core.io import arrow
from emu.formats.logs.headings import plan_of
from emu.formats.logs.reading import Reading

# Texts, which may not be UTF-8; or numbers.
Cells: TypeAlias = pa.ChunkedArray | Array


class Table:
    """Columns that are in memory. A text file has a subclass."""

    delimiter = ""
    # What the format says: the seconds in a unit of time, a sensor's size, and the run's length.
    usual_unit: Fraction | None = None
    sensor: tuple[int, ...] | None = None
    ticks: int | None = None
    # Whether these are a sensor's events, which come at any time, and often several in a tick.
    is_sensor = False

    def __init__(self, reading: Reading, columns: Mapping[str, Cells]) -> None:
        self.reading, self.plan = reading, plan_of(list(columns), reading)
        self.columns: list[Cells] = []
        for place, (name, cells) in enumerate(columns.items()):
            is_used = place in self.plan.used
            self.columns.append(_plain(name, cells) if is_used else cells)
        if len({len(self.columns[place]) for place in self.plan.used}) > 1:
            lengths = {self.heading(n): len(self.columns[n]) for n in self.plan.used}
            raise FileError(f"the columns must have one length, not {show(lengths)}")

    def __len__(self) -> int:
        return len(self.columns[self.plan.used[0]])

    def heading(self, place: int) -> str:
        return self.plan.headings[place] or self.plan.names[place]

    def cell(self, place: int, row: int) -> str:
        cells = self.columns[place]
        if isinstance(cells, np.ndarray):
            return str(cells[row])
        return cells[row].as_buffer().to_pybytes().decode(errors="replace").strip()

    def where(self, row: int) -> str:
        return f"row {row}"

    def quotes(self, cell: bytes) -> bool:
        """Whether the file has this cell in quotes, so that spaces at its ends are meant."""
        return True

    def error(self, row: int | None, problem: object, kind: type | None = None) -> EmuError:
        """What to raise about a row, or with None about the header."""
        message = str(problem) if row is None else f"{self.where(row)}: {problem}"
        return (kind or self.reading.terms.error)(message)


def _plain(name: str, cells: Cells) -> Cells:
    if not isinstance(cells, np.ndarray):
        return cells
    if cells.ndim != 1 or cells.dtype.kind not in "biufSUO":
        raise FileError(
            f"{show(name)} must be one column of numbers or texts, "
            f"not {cells.dtype} of the shape {cells.shape}"
        )
    if cells.dtype.kind in "biuf":
        return cells
    texts = (c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in cells.tolist())
    return pa.chunked_array([arrow.from_texts(texts)])
