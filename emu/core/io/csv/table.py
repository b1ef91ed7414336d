"""A CSV file's rows as columns of raw cells, each of which can say what line it is on."""

import csv
import io
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, at, show
from emu.core.io import arrow, text
from emu.core.io.csv.header import find_header, split
from emu.core.io.files import PathLike, read_bytes
from emu.core.limits import MAX_CSV_LINE_BYTES

_PIECE_BYTES = 1 << 20
_DOS_END_OF_FILE = b"\x1a"
_SPREADSHEET_ERROR = re.compile(r"#(N/?[ADV]|\S+[!?]|##+)\s*")
_CONTENT = re.compile(rb"[^\s,;|]")
_FIRST_LINE = re.compile(rb"[\r\n]*([^\r\n]+)")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy file",
}
# Each byte as one character, so that cells come out of Python's parser as they went in.
_BYTES = "latin-1"


class CsvTable:
    """`cells` has a column for each role that the header names. Its texts may not be UTF-8.

    Arrow parses the file piece by piece. Python's slower parser takes the pieces that have
    comments or uneven rows, and finds the line of a row for a message.
    """

    def __init__(
        self,
        path: PathLike,
        required: Sequence[str],
        optional: Sequence[str],
        error: type[EmuError] = FileError,
    ) -> None:
        self.path, self._error = path, error
        data = read_bytes(path)
        with at(path):
            self._data = _checked_text(data)
            self.header = find_header(self._data, required, optional)
            self._pieces = list(self._cut())
            parsed = [self._by_arrow(piece) or self._by_python(piece) for piece in self._pieces]
        self._first_rows = np.cumsum([0, *(len(columns[0]) for columns in parsed)]).tolist()
        self.cells = {
            role: pa.chunked_array(
                [c for columns in parsed for c in columns[n].chunks], pa.string()
            )
            for n, role in enumerate(self.header.places)
        }

    def __len__(self) -> int:
        return self._first_rows[-1]

    def heading(self, role: str) -> str:
        return self.header.headings[self.header.places[role]].strip()

    def cell(self, role: str, row: int) -> str:
        return self.cells[role][row].as_buffer().to_pybytes().decode(errors="replace").strip()

    def line(self, row: int) -> int:
        number = bisect_right(self._first_rows, row) - 1
        piece = self._pieces[number]
        line, _ = next(islice(self._records(piece), row - self._first_rows[number], None))
        return self._lines_before(piece) + line

    def quotes(self, cell: bytes) -> bool:
        """Whether the file has this cell in quotes, so that spaces at its ends are meant."""
        return b'"%b"' % cell.replace(b'"', b'""') in self._data

    def error(self, row: int | None, problem: object) -> EmuError:
        """What to raise about a row, or with None about the header."""
        line = self.header.line if row is None else self.line(row)
        return self._error(f"{self.path}: line {line}: {problem}")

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
        if not max(header.places.values()) < width <= len(header.headings) + 1:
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
        used = [columns[place] for place in header.places.values()]
        if _filled(used[0]).all():
            return used
        kept = arrow.from_numpy(np.logical_or.reduce([_filled(column) for column in used]))
        return [column.filter(kept) for column in used]

    def _by_python(self, piece: slice) -> list[pa.ChunkedArray]:
        rows = [cells for _, cells in self._records(piece)]
        columns = ([row[n] for row in rows] for n in range(len(self.header.places)))
        return [pa.chunked_array([arrow.from_texts(column, _BYTES)]) for column in columns]

    def _records(self, piece: slice) -> Iterator[tuple[int, list[str]]]:
        """The used cells of each row, and its line within the piece."""
        header, places = self.header, list(self.header.places.values())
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
                if not cells or (cells[0][:1] == "#" and self._is_comment(cells, piece, first)):
                    continue
                if len(cells) > width and "".join(cells[width:]).strip():
                    row = lines[first - 1].encode(_BYTES).decode(errors="replace").strip()
                    problem = f"{show(row)} has more cells than the header's"
                    hint = "; is there a decimal comma?" if header.delimiter == "," else ""
                    raise self._misshapen(piece, first, f"{problem} {width}{hint}")
                cells.extend([""] * (width - len(cells)))
                used = [cells[place] for place in places]
                if "".join(used).strip(" \t\n\r\v\f"):
                    yield first, used
        except csv.Error as error:
            raise self._misshapen(piece, line, f"a cell is too long or unclosed: {error}") from None

    def _is_comment(self, cells: list[str], piece: slice, line: int) -> bool:
        """For a line that starts with #, as a name or a spreadsheet's #N/A may do too."""
        places = self.header.places
        if len(cells) <= max(places.values()):
            return True
        if _SPREADSHEET_ERROR.fullmatch(cells[0]):
            return False
        if len(cells) != len(self.header.headings) or cells[0][:2].strip() == "#":
            return True
        if 0 not in places.values():
            problem = f"{show(cells[0])} may start a comment or a row; a comment starts with '# '"
            raise self._misshapen(piece, line, problem)
        return places.get("group") != 0

    def _misshapen(self, piece: slice, line: int, problem: str) -> FileError:
        return FileError(f"{self.path}: line {self._lines_before(piece) + line}: {problem}")

    def _lines_before(self, piece: slice) -> int:
        feeds, returns, both = (
            self._data.count(end, 0, piece.start) for end in (b"\n", b"\r", b"\r\n")
        )
        return feeds + returns - both


def _checked_text(data: bytes) -> bytes:
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise FileError(f"this is {kind}, not CSV text; save it as CSV")
    data = text.as_utf8(data).removesuffix(_DOS_END_OF_FILE)
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise FileError(f"line {line} has a zero byte, so this is not CSV text")
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def _filled(cells: pa.ChunkedArray) -> Array:
    return (arrow.to_numpy(pc.binary_length(cells)) > 0) & ~arrow.to_numpy(pc.ascii_is_space(cells))
