"""A column with a word of bits in each row, as `$display("%b", spikes)` writes it."""

import re

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import joined, members
from emu.formats.logs import cells
from emu.formats.logs.table import Table

_BINARY = re.compile(rb"\s*(?:0b|[0-9]*'b)?([01][01_]*)\s*")
_HEX = re.compile(rb"(?i)\s*(?:0x|[0-9]*'h)?([0-9a-f][0-9a-f_]*)\s*")


def is_word_of(table: Table, place: int, size: int) -> bool:
    """Whether the first cell has a digit for each neuron of a group."""
    is_text = not isinstance(table.columns[place], np.ndarray)
    return (
        is_text
        and size > 1
        and len(table) > 0
        and bool(re.fullmatch(f"[01]{{{size}}}", table.cell(place, 0)))
    )


def set_bits(table: Table, place: int, *, is_hex: bool) -> tuple[Array, Array]:
    """The row and the number of each bit that is set. The rightmost is bit 0."""
    column = table.columns[place]
    texts, codes = cells.distinct(column)
    found = []
    for code, cell in enumerate(texts):
        if not (match := (_HEX if is_hex else _BINARY).fullmatch(cell)) and not isinstance(
            column, np.ndarray
        ):
            row, kind = int(np.argmax(codes == code)), "hex digits" if is_hex else "bits"
            raise table.error(
                row, f"the spikes must be {kind}, not {cells.quoted(table.cell(place, row))}"
            )
        if isinstance(column, np.ndarray):  # A number, not its digits.
            if not cell.isdigit():
                raise table.error(
                    int(np.argmax(codes == code)), "a word of spikes must be a whole number"
                )
            word = int(cell)
        else:
            word = int(match[1].replace(b"_", b""), 16 if is_hex else 2) if match else 0
        found.append(np.flatnonzero(np.frombuffer(f"{word:b}"[::-1].encode(), np.uint8) & 1))
    rows, places = members(np.cumsum([0, *map(len, found)]), codes)
    return rows, joined(found)[places]
