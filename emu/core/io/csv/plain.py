"""CSV files with fixed columns of names and whole numbers: placements, host queues and events."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, at, show, suggest, warn
from emu.core.io import text
from emu.core.io.files import PathLike, read_text, replacing

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[-+]?[0-9]{1,20}(\.[0-9]{0,30})?([eE][-+]?[0-9]{1,2})?")
_LARGEST = 1 << 62
_SEVERAL_CELLS = re.compile(rf"[{_DELIMITERS}] *[^\s{_DELIMITERS}]")
_ROWS_A_WRITE = 1 << 16


class PlainTable:
    """Headings count in any case and order. Blank lines and lines that start with `# ` do not."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        with at(path):
            records = list(_records(read_text(path)))
            if not records:
                raise FileError("it is empty, and needs at least a header")
        (self._header_line, headings), *body = records
        self.headings = [each.lower().replace(" ", "_") for each in headings]
        while self.headings and not self.headings[-1]:
            self.headings.pop()
        self._lines = [line for line, _ in body]
        self._rows = [cells for _, cells in body]
        width = len(self.headings)
        if len(set(self.headings)) < width:
            raise self.error(None, "the header names a column twice")
        for row, cells in enumerate(self._rows):
            if len(cells) < width or any(cells[width:]):
                raise self.error(row, f"it has {len(cells)} cells, and the header has {width}")

    def __len__(self) -> int:
        return len(self._rows)

    def require(self, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        """Any other column gets a warning."""
        known = [*required, *optional]
        for name in required:
            if name not in self.headings:
                raise self.error(None, f"the header has no column {name!r}: {','.join(known)}")
        for name in (name for name in self.headings if name not in known):
            warn(f"{self.path}: the column {show(name)} is not read; {suggest(name, known)}")

    def texts(self, name: str) -> list[str]:
        place = self.headings.index(name)
        return [cells[place] for cells in self._rows]

    def places(self, name: str, known: Sequence[str], kind: str) -> Array:
        """Each row's place among the known names."""
        places = {each.strip(): place for place, each in enumerate(known)}
        found = []
        for row, cell in enumerate(self.texts(name)):
            place = places.get(cell, places.get(text.unguarded(cell)))
            if place is None:
                raise self.error(row, f"{show(cell)} is no {kind}; {suggest(cell, known)}")
            found.append(place)
        return np.array(found, np.int64)

    def integers(self, name: str, low: int, high: int | Array) -> Array:
        """`high` is one bound, or one for each row."""
        cells = self.texts(name)
        values = np.array([_whole(cell, low - 1) for cell in cells], np.int64)
        if (bad := np.flatnonzero((values < low) | (values > high))).size:
            row = int(bad[0])
            rule = f"a whole number in {low}..{np.broadcast_to(high, values.shape)[row]}"
            raise self.error(row, f"{name} must be {rule}, not {show(cells[row])}")
        return values

    def error(self, row: int | None, problem: str) -> FileError:
        """What to raise about a row, or with None about the header."""
        line = self._header_line if row is None else self._lines[row]
        return FileError(f"{self.path}: line {line}: {problem}")


def write_plain(path: PathLike, columns: dict[str, Any]) -> None:
    """Columns of one length, as arrays or lists."""
    with replacing(path) as file:
        file.write(f"{','.join(columns)}\n".encode())
        for start in range(0, len(next(iter(columns.values()))), _ROWS_A_WRITE):
            pieces = (np.asarray(each[start : start + _ROWS_A_WRITE]) for each in columns.values())
            rows = zip(*(piece.tolist() for piece in pieces), strict=True)
            csv.writer(lines := io.StringIO(), lineterminator="\n").writerows(rows)
            file.write(lines.getvalue().encode())


def _whole(cell: str, otherwise: int) -> int:
    """3.0 and 3e0 count as 3."""
    if not _NUMBER.fullmatch(cell):
        return otherwise
    number: int | Fraction = int(cell) if cell.isdigit() else Fraction(cell)
    return int(number) if number.denominator == 1 and abs(int(number)) < _LARGEST else otherwise


def _records(content: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(content.removesuffix("\x1a"), newline="").readlines()
    lines = ["\n" if line.lstrip().startswith("# ") else line for line in lines]
    # A title, or Excel's `sep=;`, is a line of one cell above the header.
    top = next((n for n, line in enumerate(lines) if _SEVERAL_CELLS.search(line)), 0)
    lines[:top], first = ["\n"] * top, lines[top] if lines else ""
    reader = csv.reader(lines, delimiter=max(_DELIMITERS, key=first.count), skipinitialspace=True)
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield reader.line_num, stripped
    except csv.Error as error:
        raise FileError(f"line {reader.line_num}: this is not CSV text: {error}") from None
