"""Which characters a file's bytes stand for, and how a name stays text in a spreadsheet."""

import codecs
import re

from emu.core.errors import FileError

# Longer marks first: that of UTF-32 starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1259), 437, 850, 852, 866, 874, 932, 949, 950)),
    *("latin-1", "iso8859-2", "iso8859-15", "mac-roman", "koi8-r", "gb18030", "euc-jp"),
)

_SAMPLE_BYTES = 4096
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f\ufffd]")
_FORMULA = re.compile(r"['\s]*[-=+@]")


def as_utf8(data: bytes, *, whole: bool = True) -> bytes:
    """UTF-16 and UTF-32 as UTF-8, with no byte-order mark. Any other bytes stay as they are.

    `whole` is false for the start of a file, which may stop inside a character.
    """
    if encoding := _wide_encoding(data):
        try:
            data = codecs.getincrementaldecoder(encoding)().decode(data, whole).encode()
        except UnicodeDecodeError as error:
            raise FileError(
                f"it starts as {encoding[:6].upper()} text, but byte {error.start} is not"
            ) from None
    return data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)


def decode(data: bytes) -> str:
    """Unicode text. A legacy code page cannot be told from its bytes, so it is refused."""
    data = as_utf8(data)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError(
            f"line {line}: byte 0x{data[error.start]:02x} is not UTF-8, "
            "and nothing says which code page it is in; save the file as UTF-8"
        ) from None


def is_binary(data: bytes) -> bool:
    """Whether its start has many control characters, however it is decoded."""
    sample = data[:_SAMPLE_BYTES]
    characters = sample.decode(_wide_encoding(sample) or "latin-1", "replace")
    return len(_CONTROL.findall(characters)) * 64 > max(len(characters), 128)


def guarded(name: str) -> str:
    """With an apostrophe in front, where a spreadsheet would take the name for a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark: our formats are mostly ASCII, so every other byte of UTF-16 is zero.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) * 4 > len(sample) and min(even, odd) * 8 < max(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
