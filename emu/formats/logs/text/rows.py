"""A text file's rows as columns of raw cells, each of which can say what line it is on."""

import csv
import io
import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, at, show
from emu.core.io import arrow
from emu.core.limits import MAX_CSV_LINE_BYTES
from emu.formats.logs.headings import is_header, plan_of
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Table
from emu.formats.logs.text.header import SPREADSHEET_ERROR, TextHeader, split

OTHER_LINES, HIDDEN_ROWS = "other lines", "rows behind a '#'"

_PIECE_BYTES = 1 << 20
_CONTENT = re.compile(rb"[^\s,;|]")
_FIRST_LINE = re.compile(rb"[\r\n]*([^\r\n]+)")
# What stands where a number should, in a row that is right or in one that is damaged.
_LIKE_A_NUMBER = re.compile(
    r"\s*([-+]?\.?[0-9].*|\S+[.\[][0-9]+\]?|#\S+|[xz?]+|-?inf|nan?|null|none|true|false|yes|no)\s*",
    re.IGNORECASE | re.DOTALL,
)
# What simulators print of themselves. It may have delimiters, and end in numbers.
_SIMULATOR_MESSAGE = re.compile(
    r"\s*((INFO|WARNING): \[|\*\* (Note|Warning)|(Errors|(Start|End|CPU) [Tt]ime): "
    r"|Time: .*(Iteration|Instance): |\$(finish|stop) |\S+: \$(finish|stop) |UVM_[A-Z]+ )"
)
_STARTS_A_NUMBER = np.isin(np.arange(256), list(b"0123456789+-. \t"))
# Each byte as one character, so that cells come out of Python's parser as they went in.
_BYTES = "latin-1"


class TextTable(Table):
    """Arrow parses the file piece by piece. Python's slower parser takes the pieces that have
    comments, messages or uneven rows, and finds the line of a row for an error.
    """

    def __init__(self, reading: Reading, data: bytes, header: TextHeader) -> None:
        self.reading, self._data, self.header = reading, data, header
        self.delimiter = header.delimiter
        with at(f"line {header.line}"):
            self.plan = plan_of(header.headings, reading)
        self._used, self._numbers = self.plan.used, self.plan.numbers
        self._pieces = list(self._cut())
        self.first_other: tuple[int, str] | None = None
        self.first_hidden: tuple[int, str] | None = None
        parsed = [self._by_arrow(piece) or self._by_python(piece) for piece in self._pieces]
        self._first_rows = np.cumsum([0, *(len(columns[0]) for columns in parsed)]).tolist()
        self.columns = [
            pa.chunked_array([c for columns in parsed for c in columns[n].chunks], pa.string())
            for n in range(len(header.headings))
        ]

    def where(self, row: int) -> str:
        number = bisect_right(self._first_rows, row) - 1
        piece = self._pieces[number]
        rows = (line for line, cells in self._records(piece) if isinstance(cells, list))
        line = next(islice(rows, row - self._first_rows[number], None))
        return f"line {self._lines_before(piece) + line}"

    def quotes(self, cell: bytes) -> bool:
        return b'"%b"' % cell.replace(b'"', b'""') in self._data

    def error(self, row: int | None, problem: object, kind: type | None = None) -> EmuError:
        placed = f"line {self.header.line}: {problem}" if row is None else problem
        return super().error(row, placed, kind)

    def _cut(self) -> Iterator[slice]:
        data, start = self._data, self.header.body_start
        while start < len(data):
            stop = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
            if stop - start > _PIECE_BYTES + MAX_CSV_LINE_BYTES:
                line = self._lines_before(slice(start + _PIECE_BYTES, None)) + 1
                raise FileError(f"line {line} is over the limit of {MAX_CSV_LINE_BYTES:,} bytes")
            quotes = data.count(b'"', start, stop) if data.find(b'"', start, stop) >= 0 else 0
            while quotes % 2 and (quote := data.find(b'"', stop)) >= 0:  # Inside a cell.
                stop = data.find(b"\n", quote) + 1 or len(data)
                quotes += data.count(b'"', quote, stop)
            if _CONTENT.search(data, start, stop):
                yield slice(start, stop)
            start = stop

    def _by_arrow(self, piece: slice) -> list[pa.ChunkedArray] | None:
        data, header = self._data[piece], self.header
        if b"#" in data and any(line.lstrip(b' "')[:1] == b"#" for line in data.splitlines()):
            return None
        quoted = b'"' in data
        if quoted and data.count(b'"') % 2:
            return None
        # Rows may end in a delimiter that the header lacks, or the other way round.
        first = _FIRST_LINE.match(data)
        width = len(split(first[1].decode(_BYTES) if first else "", header.delimiter))
        if not self._used[-1] < width <= len(header.headings) + 1:
            return None
        names = list(map(str, range(width)))
        try:
            table = pa.csv.read_csv(
                pa.BufferReader(data),
                pa.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pa.csv.ParseOptions(delimiter=header.delimiter, newlines_in_values=quoted),
                pa.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except (pa.ArrowInvalid, OverflowError):
            return None
        columns = table.columns
        if any(_filled(unnamed).any() for unnamed in columns[len(header.headings) :]):
            return None
        if header.delimiter == " " and not all(_filled(column).all() for column in columns):
            return None
        if not _filled(columns[self._numbers[0]]).all():
            kept = np.logical_or.reduce([_filled(columns[place]) for place in self._used])
            if any(_filled(column)[~kept].any() for column in columns):
                return None
            columns = [column.filter(arrow.from_numpy(kept)) for column in columns]
        tick = self.plan.places.get("tick", self._numbers[0])
        if not all(map(_start_as_numbers, columns[tick].chunks)):
            return None
        empty = pa.chunked_array(
            [arrow.from_texts([""] * len(columns[0]) * (width < len(header.headings)))]
        )
        return [*columns, *[empty] * len(header.headings)][: len(header.headings)]

    def _by_python(self, piece: slice) -> list[pa.ChunkedArray]:
        rows = []
        for line, cells in self._records(piece):
            if isinstance(cells, list):
                rows.append(cells)
                continue
            why, content = cells
            self.reading.skipped[why] += 1
            if why == OTHER_LINES and self.first_other is None:
                self.first_other = self._lines_before(piece) + line, content
            elif why == HIDDEN_ROWS and self.first_hidden is None:
                self.first_hidden = self._lines_before(piece) + line, content
        columns = ([row[n] for row in rows] for n in range(len(self.header.headings)))
        return [pa.chunked_array([arrow.from_texts(column, _BYTES)]) for column in columns]

    def _records(self, piece: slice) -> Iterator[tuple[int, list[str] | tuple[str, str]]]:
        """Each line's number in the piece, with its cells, or why it is skipped and its text."""
        header = self.header
        width, spaced = len(header.headings), header.delimiter == " "
        lines = io.StringIO(self._data[piece].decode(_BYTES), newline="").readlines()
        reader = csv.reader(
            chain((line.replace("\t", " ") for line in lines) if spaced else lines, ["\n"]),
            delimiter=header.delimiter,
            skipinitialspace=True,
        )
        line = 1
        try:
            for cells in reader:
                first, line = line, reader.line_num + 1
                if cells and reader.line_num > len(lines):
                    raise self._misshapen(piece, first, "a quote opens and never closes")
                if not "".join(cells).strip(" \t\n\r\v\f"):
                    continue
                while len(cells) > 1 and not cells[-1].strip() and (spaced or len(cells) > width):
                    cells.pop()
                why = self._why_no_row(cells, piece, first)
                if why or len(cells) > width:
                    content = lines[first - 1].encode(_BYTES).decode(errors="replace").strip()
                    if why:
                        yield first, (why, content)
                        continue
                    problem = f"{show(content)} has more cells than the header's"
                    hint = "; is there a decimal comma?" if header.delimiter == "," else ""
                    raise self._misshapen(piece, first, f"{problem} {width}{hint}")
                yield first, cells + [""] * (width - len(cells))
        except csv.Error as error:
            raise self._misshapen(piece, line, f"a cell is too long or unclosed: {error}") from None

    def _why_no_row(self, cells: list[str], piece: slice, line: int) -> str | None:
        """A message between the rows is skipped. Whatever may be a damaged row counts as a row."""
        if cells[0][:1] == "#" and self._is_comment(cells, piece, line):
            return HIDDEN_ROWS if self._hides_a_row(cells) else "comments"
        headings = self.header.headings
        own = [cells[n] for n in self._numbers if n < len(cells) and cells[n].strip()]
        numbers = sum(bool(_LIKE_A_NUMBER.fullmatch(cell)) for cell in own)
        if _SIMULATOR_MESSAGE.match(" ".join(cells)):
            return OTHER_LINES
        if numbers == len(own) and (own or any(cells[n:][:1] != [""] for n in self._used[:1])):
            return None if own or len(cells) == len(headings) else OTHER_LINES
        if [cell.strip() for cell in cells] == [heading.strip() for heading in headings]:
            return "repeated headers"
        if len(cells) == len(headings) and is_header(cells) and all(headings):
            raise self._misshapen(piece, line, "this is a second header, with other columns")
        if len(cells) > len(headings) > 1 and not _LIKE_A_NUMBER.fullmatch(cells[0]):
            # It may be a row behind a message with no line break.
            last = cells[-len(headings) :]
            if all(_LIKE_A_NUMBER.fullmatch(last[n]) for n in self._numbers):
                problem = "this may be a message or a row; describe the rows with --pattern"
                raise self._misshapen(piece, line, problem)
        is_uneven = len(cells) != len(headings) and (self.delimiter == " " or not numbers)
        is_message = is_uneven or cells[0].rstrip().endswith(":")
        return OTHER_LINES if is_message or not numbers or len(own) - numbers > 1 else None

    def _hides_a_row(self, cells: list[str]) -> bool:
        first = cells[0].lstrip("# \t")
        bare = cells[1:] if self.delimiter == " " and not first else [first, *cells[1:]]
        return len(bare) == len(self.header.headings) and all(
            bare[n].strip().lstrip("+-").replace(".", "", 1).isdigit() for n in self._numbers
        )

    def _is_comment(self, cells: list[str], piece: slice, line: int) -> bool:
        """For a line that starts with #, as a name or a spreadsheet's #N/A may do too."""
        if len(cells) <= self._used[-1]:
            return True
        if SPREADSHEET_ERROR.fullmatch(cells[0]):
            return False
        if len(cells) != len(self.header.headings) or cells[0][:2].strip() == "#":
            return True
        if 0 not in self._used:
            problem = f"{show(cells[0])} may start a comment or a row; a comment starts with '# '"
            raise self._misshapen(piece, line, problem)
        return self.plan.places.get("group") != 0

    def _misshapen(self, piece: slice, line: int, problem: str) -> FileError:
        return FileError(f"line {self._lines_before(piece) + line}: {problem}")

    def _lines_before(self, piece: slice) -> int:
        feeds, returns, both = (
            self._data.count(end, 0, piece.start) for end in (b"\n", b"\r", b"\r\n")
        )
        return feeds + returns - both


def _start_as_numbers(cells: pa.Array) -> bool:
    if not len(cells):
        return True
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells), 4 * cells.offset)
    letters = np.frombuffer(data or b"", np.uint8)
    return bool(letters.size and _STARTS_A_NUMBER[letters.take(starts, mode="clip")].all())


def _filled(cells: pa.ChunkedArray) -> Array:
    return (arrow.to_numpy(pc.binary_length(cells)) > 0) & ~arrow.to_numpy(pc.ascii_is_space(cells))
