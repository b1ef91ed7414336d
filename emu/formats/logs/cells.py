"""What the cells of a column mean: whole numbers, floats, flags or names."""

import unicodedata
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emu.core.columns import Array
from emu.core.errors import EmuError, show, suggest
from emu.core.io import arrow, text
from emu.core.limits import MAX_EXACT_FLOAT
from emu.core.part import checked_name
from emu.formats.logs.table import Cells, Table
from emu.formats.logs.terms import UnknownNameError

LOWEST, HIGHEST = -(1 << 63), (1 << 63) - 1

_NUMBER = r"^(?i:[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,4})?|inf|infinity|nan))$"
# As Verilog's %h and %b print them, with unknown digits too.
_HEX_WORD = r"(?i)^\s*([0-9]*'s?[bodh])?([0-9a-fxz_]*[0-9][0-9a-fxz_]*|[a-fxz]{2,})\s*$"
_ANY_NUMBER = r'^[\s"]*[-+]?(\.?[0-9][-+0-9.,eE]*|0[xX][0-9a-fA-F]+|(?i:true|false))[\s"]*$'
_THOUSANDS = r"^[-+]?[1-9][0-9]{0,2}([.,][0-9]{3})+$"
_FLAGS = {b"false": 0, b"no": 0, b"true": 1, b"yes": 1}
_MOST_FLAG_SPELLINGS = 16


def integers(
    table: Table,
    place: int,
    name: str,
    low: int = LOWEST,
    high: int = HIGHEST,
    rows: Array | None = None,
) -> Array:
    """Whole numbers in low..high, of all rows or of the given ones. 3.0 counts as 3."""

    def refuse(at: int, rule: str) -> EmuError:
        row = at if rows is None else int(rows[at])
        cell = table.cell(place, row)
        shown = cell if rule.startswith("in") and len(cell) < 30 else quoted(cell)
        return table.error(row, f"{name} must be {rule}, not {shown}")

    values = plain_integers(_chosen(table, place, rows))
    if values is None:
        cells, numbers = decimals(table, place, name, rows, "a whole number")
        if (bad := np.flatnonzero(~np.isfinite(numbers) | (numbers != np.floor(numbers)))).size:
            raise refuse(int(bad[0]), "a whole number")
        large = np.abs(numbers) >= MAX_EXACT_FLOAT
        values = np.where(large, 0, numbers).astype(np.int64)
        for at in np.flatnonzero(large).tolist():
            exact = exactly(cells, at)
            if not low <= exact <= high or exact != int(exact):
                raise refuse(at, f"in {low}..{high}")
            values[at] = int(exact)
    if values.size and not low <= values.min() <= values.max() <= high:
        raise refuse(int(np.argmax((values < low) | (values > high))), f"in {low}..{high}")
    return values


def plain_integers(cells: Cells) -> Array | None:
    """The cells as int64, if they are written as such."""
    if not isinstance(cells, np.ndarray):
        return _cast(cells, pa.int64())
    fits = cells.dtype.kind in "bi" or (cells.dtype.kind == "u" and cells.max(initial=0) <= HIGHEST)
    return cells.astype(np.int64) if fits else None


def exactly(cells: Cells, row: int) -> Decimal:
    return Decimal(cells[row].item() if isinstance(cells, np.ndarray) else cells[row].as_py())


def flags(table: Table, place: int, name: str, *, may_count: bool) -> Array:
    """0 or 1, also as true and false or yes and no; or any whole number, if it `may_count`."""
    cells = table.columns[place]
    if not isinstance(cells, np.ndarray):
        encoded = cells.cast(pa.binary()).combine_chunks().dictionary_encode()
        if len(encoded.dictionary) <= _MOST_FLAG_SPELLINGS:
            spellings = [cell.strip().lower() for cell in encoded.dictionary.to_pylist()]
            known = _FLAGS | {b"0": 0, b"1": 1}
            meant = np.array([known.get(each, -1) for each in spellings], np.int64)
            values = meant[arrow.to_numpy(encoded.indices)]
            if (values >= 0).all():
                return values
            if _FLAGS.keys() & spellings:
                raise _no_flag(table, place, name, int(values.argmin()))
    if may_count:
        return integers(table, place, name)
    if not isinstance(cells, np.ndarray) and not (numeric := _are_numbers(cells)).all():
        raise _no_flag(table, place, name, int(numeric.argmin()))
    numbers = decimals(table, place, name)[1]
    if (odd := (numbers != 0) & (numbers != 1)).any():
        raise _no_flag(table, place, name, int(odd.argmax()))
    return numbers.astype(np.int64)


def _no_flag(table: Table, place: int, name: str, row: int) -> EmuError:
    return table.error(row, f"{name} must be 0 or 1, not {show(table.cell(place, row))}")


def holds_numbers(cells: Cells) -> bool:
    """Whether most of the cells that are not empty are numbers."""
    if isinstance(cells, np.ndarray):
        return cells.dtype.kind in "biufc" and cells.size > 0
    filled = np.count_nonzero(arrow.to_numpy(pc.binary_length(cells)))
    as_hex = arrow.to_numpy(pc.match_substring_regex(cells.cast(pa.binary()), _HEX_WORD))
    return 2 * int(np.count_nonzero(_are_numbers(cells) | as_hex)) >= max(int(filled), 1)


def holds_flags(cells: Cells) -> bool:
    if isinstance(cells, np.ndarray):
        return holds_numbers(cells) and cells.ndim == 1 and bool(np.isin(cells, (0, 1)).all())
    texts = {text.strip().lower() for text in distinct(cells)[0]}
    return bool(texts) and texts <= {b"0", b"1", b"true", b"false", b"yes", b"no"}


def _are_numbers(cells: pa.ChunkedArray) -> Array:
    return arrow.to_numpy(pc.match_substring_regex(cells.cast(pa.binary()), _ANY_NUMBER))


def distinct(cells: Cells) -> tuple[list[bytes], Array]:
    """The different cells as texts, and each row's place among them."""
    if isinstance(cells, np.ndarray):
        values, codes = np.unique(cells, return_inverse=True)
        return [str(value).removesuffix(".0").encode() for value in values.tolist()], codes
    encoded = cells.cast(pa.binary()).dictionary_encode()
    codes = arrow.to_numpy(pa.chunked_array([c.indices for c in encoded.chunks], pa.int32()))
    return encoded.chunks[-1].dictionary.to_pylist() if len(codes) else [], codes


def names(
    table: Table,
    cells: tuple[list[bytes], Array],
    kind: str,
    known: Collection[str],
    *,
    closed: bool,
) -> list[str]:
    """The name that each distinct cell stands for. If `closed`, it must be a known one."""
    meant, known = [], dict.fromkeys(known)
    for code, cell in enumerate(cells[0]):
        try:
            try:
                meant.append(_known(cell, known, kind))
            except EmuError:
                if closed:
                    raise
                meant.append(_new_name(table, cell, kind))
        except EmuError as error:
            row = int(np.argmax(cells[1] == code))
            raise table.error(row, error, UnknownNameError) from None
    return meant


def _new_name(table: Table, cell: bytes, kind: str) -> str:
    try:
        name = cell.decode()
    except UnicodeDecodeError:
        raise EmuError(_not_utf8(cell, kind, "nothing says which code page it is in")) from None
    if name != name.strip() and not table.quotes(cell):
        name = _trimmed(name)
    return checked_name(f"the {kind}", text.unguarded(name))


def _known(cell: bytes, known: Collection[str], kind: str) -> str:
    with suppress(UnicodeDecodeError):
        if name := _matching(cell.decode(), known):
            return name
        name = _trimmed(cell.decode())
        raise EmuError(f"there is no {kind} {show(name)}; {suggest(name, known)}")
    readings = {_matching(cell.decode(page, "replace"), known) for page in text.CODE_PAGES} - {""}
    if len(readings) != 1:
        options = " or ".join(map(show, sorted(readings))) or f"no known {kind}"
        raise EmuError(_not_utf8(cell, kind, f"in a legacy code page it is {options}"))
    return readings.pop()


def _matching(cell: str, known: Collection[str]) -> str:
    """The known name that a cell stands for, or an empty text."""
    for spelling in (cell, _trimmed(cell)):
        for name in (text.unguarded(spelling), spelling):
            # macOS writes an accent apart from its letter.
            forms = name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)
            if match := next((form for form in forms if form in known), ""):
                return match
    return ""


def _trimmed(cell: str) -> str:
    """Arrow leaves the quotes on a cell that has a space before them."""
    name = cell.strip()
    in_quotes = cell[:1].isspace() and len(name) > 1 and name[0] == name[-1] == '"'
    return name[1:-1].replace('""', '"') if in_quotes else name


def _not_utf8(cell: bytes, kind: str, problem: str) -> str:
    return f"the {kind} {show(cell)[1:]} is not UTF-8, and {problem}; save the file as UTF-8"


def decimals(
    table: Table, place: int, name: str, rows: Array | None = None, rule: str = "a number"
) -> tuple[Cells, Array]:
    """The cells as plain numbers with a decimal point, and the nearest floats."""
    cells = _chosen(table, place, rows)
    if isinstance(cells, np.ndarray):
        return cells, cells.astype(np.float64)
    lookup = range(len(cells)) if rows is None else rows
    numbers = _cast(cells, pa.float64())
    if numbers is None:
        with suppress(pa.ArrowInvalid):  # What is not UTF-8 is no number, and is reported below.
            cells = pc.utf8_trim(cells, ' \t"\xa0')
        numbers = _cast(cells, pa.float64())
    if numbers is None:
        _refuse_thousands(table, place, lookup, cells, ",")
        points, commas = _has(cells, "."), _has(cells, ",")
        if points.any() and commas.any():
            row = int(lookup[max(points.argmax(), commas.argmax())])
            raise table.error(
                row,
                f"with {show(table.cell(place, row))}, the column {show(table.heading(place))} has "
                "both points and commas; write numbers with one decimal mark and no other",
            )
        cells = pc.replace_substring(cells, ",", ".")
        numbers = _cast(cells, pa.float64())
    elif table.delimiter in (";", "\t"):
        _refuse_thousands(table, place, lookup, cells, ".")
    if numbers is None:
        valid = arrow.to_numpy(pc.match_substring_regex(cells.cast(pa.binary()), _NUMBER))
        row = int(lookup[valid.argmin()])
        raise table.error(row, f"{name} must be {rule}, not {quoted(table.cell(place, row))}")
    return cells, numbers


def _refuse_thousands(
    table: Table, place: int, rows: Array | range, cells: pa.ChunkedArray, mark: str
) -> None:
    """1,000 may be one or a thousand, unless another cell, such as 0,5, shows what the mark is."""
    marked = _has(cells, mark)
    if not marked.any() or (mark == "." and table.delimiter == "\t" and marked.all()):
        return
    for chunk in cells.filter(arrow.from_numpy(marked)).cast(pa.binary()).chunks:
        if not arrow.to_numpy(pc.match_substring_regex(chunk, _THOUSANDS)).all():
            return
    row = int(rows[marked.argmax()])
    raise table.error(
        row,
        f"in {show(table.cell(place, row))}, {mark!r} may mark decimals or thousands; "
        f"write {show(table.heading(place))} with no thousands marks, and not with three decimals",
    )


def _chosen(table: Table, place: int, rows: Array | None) -> Cells:
    cells = table.columns[place]
    if rows is None:
        return cells
    return cells[rows] if isinstance(cells, np.ndarray) else cells.take(arrow.from_numpy(rows))


def _has(cells: pa.ChunkedArray, mark: str) -> Array:
    return arrow.to_numpy(pc.match_substring(cells, mark))


def _cast(cells: pa.ChunkedArray, kind: pa.DataType) -> Array | None:
    try:
        # Arrow goes on to the end of an array after a failure, and each failure is slow.
        cells[:100].cast(kind)
        return arrow.to_numpy(cells.cast(kind))
    except pa.ArrowInvalid:
        return None


def quoted(cell: str) -> str:
    return show(cell) if cell else "an empty cell"
