"""What the cells of a CSV column mean: whole numbers, floats, times or names."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emu.core.columns import Array
from emu.core.errors import EmuError, show, suggest, warn
from emu.core.io import arrow, text
from emu.core.io.csv.table import CsvTable
from emu.core.limits import MAX_EXACT_FLOAT, MAX_TICK
from emu.core.part import checked_name

_NUMBER = r"^(?i:[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,4})?|inf|infinity|nan))$"
_THOUSANDS = r"^[-+]?[1-9][0-9]{0,2}([.,][0-9]{3})+$"

# How far arithmetic in binary floats leaves a time from the start of its tick: as a share of the
# time, and at most in ticks. The cap keeps a late time that was measured finely in its own tick.
_FLOAT64_NOISE = 1e-11, 5e-7
_FLOAT32_NOISE = 2.0**-22, 0.05
_FLAGS = dict.fromkeys((b"0", b"0.0", b"false", b"no"), False)
_FLAGS |= dict.fromkeys((b"1", b"1.0", b"true", b"yes"), True)
_FLOAT32_DIGITS = 9
_DIVISION_ERROR = 2.0**-50


def integers(table: CsvTable, role: str, low: int, high: int, rows: Array | None = None) -> Array:
    """Whole numbers in low..high, of all rows or of the given ones. 3.0 counts as 3."""
    cells = _chosen(table, role, rows)

    def refuse(place: int, rule: str) -> EmuError:
        row = place if rows is None else int(rows[place])
        cell = table.cell(role, row)
        shown = cell if rule.startswith("in") and len(cell) < 30 else _shown(cell)
        return table.error(row, f"{role} must be {rule}, not {shown}")

    values = _cast(cells, pa.int64())
    if values is None:
        cells, numbers = _decimals(table, role, rows, "a whole number")
        if (bad := np.flatnonzero(~np.isfinite(numbers) | (numbers != np.floor(numbers)))).size:
            raise refuse(int(bad[0]), "a whole number")
        large = np.abs(numbers) >= MAX_EXACT_FLOAT
        values = np.where(large, 0, numbers).astype(np.int64)
        for place in np.flatnonzero(large).tolist():
            exact = Decimal(cells[place].as_py())
            if not low <= exact <= high or exact != int(exact):
                raise refuse(place, f"in {low}..{high}")
            values[place] = int(exact)
    if values.size and not low <= values.min() <= values.max() <= high:
        raise refuse(int(np.argmax((values < low) | (values > high))), f"in {low}..{high}")
    return values


def fired(table: CsvTable, order: Array | slice) -> Array | slice:
    """The rows of `order` that are spikes: all, unless a column of flags says."""
    if "fired" not in table.cells:
        return order
    encoded = table.cells["fired"].cast(pa.binary()).combine_chunks().dictionary_encode()
    flags = [_FLAGS.get(cell.strip().lower()) for cell in encoded.dictionary.to_pylist()]
    heading, codes = table.heading("fired").strip().lower(), arrow.to_numpy(encoded.indices)
    if None in flags:
        row = int(np.argmax(codes == flags.index(None)))
        cause = f"{show(heading)} must be 0 or 1, not {show(table.cell('fired', row))}"
        if heading not in ("spike", "value"):  # These may also be a count or an amplitude.
            raise table.error(row, cause)
        is_serial_number = heading == "spike" and len(flags) == len(table)
        if False in flags and not is_serial_number:
            warn(f"{table.path}: every row counts as a spike; to leave some out, {cause}")
    if None in flags or all(flags):
        return order
    rows = np.arange(len(table))[order]
    rows = rows[np.array(flags)[codes[rows]]]
    if heading == "value":
        warn(f"{table.path}: rows whose value is 0 ({len(table) - len(rows):,}) count as no spike")
    return rows


def floats(table: CsvTable, role: str, rows: Array | None = None) -> Array:
    return _decimals(table, role, rows, "a number")[1]


def ticks(table: CsvTable, tick_seconds: Fraction | None) -> Array:
    """The tick column; where it holds times, the tick that each falls in."""
    if table.header.unit is None:
        return integers(table, "tick", 0, MAX_TICK)
    heading = show(table.heading("tick"))
    if tick_seconds is None:
        raise table.error(
            None, f"{heading} holds times, so state a tick's length, as in --tick-length 1ms"
        )
    scale = table.header.unit / tick_seconds
    cells, times = _decimals(table, "tick", None, "a number")
    with np.errstate(over="ignore"):
        position = times * float(scale)
    if (bad := np.flatnonzero(~((position >= 0) & (position <= MAX_TICK)))).size:
        cell = _shown(table.cell("tick", bad[0]))
        raise table.error(bad[0], f"{heading} must be a time in ticks 0..{MAX_TICK}, not {cell}")
    nearest = np.rint(position)
    distance = np.abs(position - nearest)
    share, cap = _FLOAT32_NOISE if _are_float32(cells, times) else _FLOAT64_NOISE
    between = distance > np.minimum(share * nearest, cap)
    found = np.where(between, np.floor(position), nearest).astype(np.int64)
    # So late that our own floats cannot tell the side of the tick's start.
    error = _DIVISION_ERROR * nearest
    for row in np.flatnonzero((error > cap) & (distance <= error)).tolist():
        found[row], between[row] = divmod(Fraction(Decimal(cells[row].as_py())) * scale, 1)
    if between.any():
        row = int(between.argmax())
        warn(
            f"{table.path}: line {table.line(row)}: {table.cell('tick', row)} is inside tick "
            f"{found[row]}, not at its start; such times ({np.count_nonzero(between):,} in all) "
            "count for the tick that they fall in"
        )
    return found


def names(
    table: CsvTable, role: str, known: Collection[str] | None, kind: str
) -> tuple[list[str], Array]:
    """The names, which are `known` or else those in the column, and each row's place among them."""
    encoded = table.cells[role].cast(pa.binary()).dictionary_encode()
    codes = arrow.to_numpy(pa.chunked_array([c.indices for c in encoded.chunks], pa.int32()))
    places = {name: place for place, name in enumerate(known or ())}
    distinct, meant = encoded.chunks[-1].dictionary.to_pylist() if len(codes) else [], []
    if role == "group" and _is_beside_the_point(table.heading(role), distinct, list(places)):
        return list(places), np.zeros(len(codes), np.int32)
    for code, cell in enumerate(distinct):
        is_core_number = cell.strip().isdigit() and table.heading(role).lower() == "core"
        if is_core_number and cell.strip().decode() not in places:
            cell = b"core" + cell.strip()  # noqa: PLW2901
        try:
            name = _new_name(table, cell, kind) if known is None else _known(cell, places, kind)
        except EmuError as error:
            raise table.error(int(np.argmax(codes == code)), error) from None
        meant.append(name)
    if known is None:
        places = {name: place for place, name in enumerate(sorted(set(meant)))}
    return list(places), np.array([places[name] for name in meant], np.int32)[codes]


def _is_beside_the_point(heading: str, cells: list[bytes], known: list[str]) -> bool:
    """A board's numbers of cores or layers, where there is just one group, and no core."""
    return (
        len(known) == 1
        and not re.fullmatch(r"(core)?[0-9]+", known[0])
        and "group" not in heading.lower()
        and all(cell.strip().isdigit() for cell in cells)
    )


def _new_name(table: CsvTable, cell: bytes, kind: str) -> str:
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
    quoted = cell[:1].isspace() and len(name) > 1 and name[0] == name[-1] == '"'
    return name[1:-1].replace('""', '"') if quoted else name


def _not_utf8(cell: bytes, kind: str, problem: str) -> str:
    return f"the {kind} {show(cell)[1:]} is not UTF-8, and {problem}; save the file as UTF-8"


def _decimals(
    table: CsvTable, role: str, rows: Array | None, rule: str
) -> tuple[pa.ChunkedArray, Array]:
    """The cells as plain numbers with a decimal point, and the nearest floats."""
    cells = _chosen(table, role, rows)
    lookup = range(len(cells)) if rows is None else rows
    numbers = _cast(cells, pa.float64())
    if numbers is None:
        with suppress(pa.ArrowInvalid):  # What is not UTF-8 is no number, and is reported below.
            cells = pc.utf8_trim(cells, ' \t"\xa0')
        numbers = _cast(cells, pa.float64())
    if numbers is None:
        _refuse_thousands(table, role, lookup, cells, ",")
        points, commas = _has(cells, "."), _has(cells, ",")
        if points.any() and commas.any():
            row = int(lookup[max(points.argmax(), commas.argmax())])
            raise table.error(
                row,
                f"with {show(table.cell(role, row))}, the column {show(table.heading(role))} has "
                "both points and commas; write numbers with one decimal mark and no other",
            )
        cells = pc.replace_substring(cells, ",", ".")
        numbers = _cast(cells, pa.float64())
    elif table.header.delimiter in ";\t":
        _refuse_thousands(table, role, lookup, cells, ".")
    if numbers is None:
        valid = arrow.to_numpy(pc.match_substring_regex(cells.cast(pa.binary()), _NUMBER))
        row = int(lookup[valid.argmin()])
        name = role if table.header.unit is None or role != "tick" else show(table.heading(role))
        raise table.error(row, f"{name} must be {rule}, not {_shown(table.cell(role, row))}")
    return cells, numbers


def _refuse_thousands(
    table: CsvTable, role: str, rows: Array | range, cells: pa.ChunkedArray, mark: str
) -> None:
    """1,000 may be one or a thousand, unless another cell, such as 0,5, shows what the mark is."""
    marked = _has(cells, mark)
    if not marked.any() or (mark == "." and table.header.delimiter == "\t" and marked.all()):
        return
    for chunk in cells.filter(arrow.from_numpy(marked)).cast(pa.binary()).chunks:
        if not arrow.to_numpy(pc.match_substring_regex(chunk, _THOUSANDS)).all():
            return
    row = int(rows[marked.argmax()])
    raise table.error(
        row,
        f"in {show(table.cell(role, row))}, {mark!r} may mark decimals or thousands; "
        f"write {show(table.heading(role))} with no thousands marks, and not with three decimals",
    )


def _are_float32(cells: pa.ChunkedArray, times: Array) -> bool:
    """Whether these are 32-bit floats, printed with more digits than they hold."""
    with np.errstate(over="ignore"):
        if not (times.astype(np.float32) == times).all() or (times == np.floor(times)).all():
            return False
    digits = pc.binary_length(
        pc.ascii_trim(pc.replace_substring_regex(cells, r"[eE].*|\.", ""), "0")
    )
    return bool(arrow.to_numpy(digits).max() > _FLOAT32_DIGITS)


def _chosen(table: CsvTable, role: str, rows: Array | None) -> pa.ChunkedArray:
    return table.cells[role] if rows is None else table.cells[role].take(arrow.from_numpy(rows))


def _has(cells: pa.ChunkedArray, mark: str) -> Array:
    return arrow.to_numpy(pc.match_substring(cells, mark))


def _cast(cells: pa.ChunkedArray, kind: pa.DataType) -> Array | None:
    try:
        # Arrow goes on to the end of an array after a failure, and each failure is slow.
        cells[:100].cast(kind)
        return arrow.to_numpy(cells.cast(kind))
    except pa.ArrowInvalid:
        return None


def _shown(cell: str) -> str:
    return show(cell) if cell else "an empty cell"
