"""The messages of an Arrow IPC stream, and the running CRC-32 that guards their bytes.

The check is on the stored bytes, so nothing damaged ever reaches Arrow's decoder.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from emu.core.errors import FileError, TraceError
from emu.core.io.files import check_unpacked
from emu.core.limits import MAX_TRACE_BATCH_BYTES, TRACE_ALLOWANCE

CONTINUATION = b"\xff\xff\xff\xff"
END_OF_STREAM = CONTINUATION + bytes(4)
CRC_KEY = "emu.crc"
CRC_MARK = b"crc32#"  # No other text in a message's metadata holds a '#'.
BLANK_CRC = CRC_MARK + b"00000000"

_DIGITS = 8
_PREFIX_BYTES = 8
# Fields of Arrow's Message table, and the kind of message that has no place for a CRC.
_KIND_FIELD, _CONTENT_FIELD, _BODY_LENGTH_FIELD, _NOTES_FIELD = 1, 2, 3, 4
_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
# Fields of its DictionaryBatch and RecordBatch tables, and the bytes of a Buffer.
_DATA_FIELD, _BUFFERS_FIELD, _COMPRESSION_FIELD = 1, 2, 3
_BUFFER_BYTES = 16
_OLD_COMPRESSION_KEY = b"ARROW:experimental_compression"


class CutShortError(TraceError):
    """The stream stops before its end mark."""


class Checked(NamedTuple):
    """A message whose CRC is right, with any dictionary messages that came before it."""

    data: bytes
    metadata: bytes


def stamp(data: bytes, crc: int) -> tuple[bytes, int]:
    """Fill in the blank CRCs of whole messages. `crc` is that of all bytes before them."""
    stamped, start = bytearray(data), 0
    while start < len(data):
        body = start + _PREFIX_BYTES + _metadata_length(data[start : start + _PREFIX_BYTES])
        stop = body + _field(data[start + _PREFIX_BYTES : body], _BODY_LENGTH_FIELD, "<q")
        crc = zlib.crc32(memoryview(data)[start:stop], crc)
        if (mark := data.find(BLANK_CRC, start, body)) >= 0:
            stamped[mark + len(CRC_MARK) : mark + len(BLANK_CRC)] = b"%08x" % crc
        start = stop
    return bytes(stamped), crc


def checked_messages(file: BinaryIO, size: int) -> Iterator[Checked]:
    """The header and the batches of a stream of `size` bytes, up to its end mark."""
    crc, position, unpacked = 0, 0, 0
    unchecked: list[bytes] = []

    def take(count: int) -> bytes:
        nonlocal position
        if not 0 <= count <= MAX_TRACE_BATCH_BYTES:
            raise TraceError(f"the message before byte {position} has an impossible length")
        data = file.read(count) if position + count <= size else b""
        if len(data) < count:
            raise CutShortError("it ends before its last batch")
        position += count
        return data

    while (prefix := take(_PREFIX_BYTES)) != END_OF_STREAM:
        start = position - _PREFIX_BYTES
        try:
            metadata = take(_metadata_length(prefix))
            kind = _field(metadata, _KIND_FIELD, "<B")
            body = take(_field(metadata, _BODY_LENGTH_FIELD, "<q"))
            unpacked += _unpacked_bytes(metadata, kind, body)
        except (struct.error, ValueError):
            raise TraceError(f"the message at byte {start} is malformed") from None
        unchecked += prefix, metadata, body
        if kind == _DICTIONARY_BATCH:
            crc = zlib.crc32(prefix + metadata + body, crc)
            continue
        before, mark, rest = metadata.partition(CRC_MARK)
        crc = zlib.crc32(body, zlib.crc32(prefix + before + BLANK_CRC + rest[_DIGITS:], crc))
        if not mark or rest[:_DIGITS] != b"%08x" % crc:
            raise TraceError(f"the message at byte {start} fails its CRC")
        data = b"".join(unchecked)
        try:
            check_unpacked(unpacked, len(data), TRACE_ALLOWANCE)
        except FileError as error:
            raise TraceError(f"the message at byte {start} is too large: {error}") from None
        yield Checked(data, metadata)
        unchecked, unpacked = [], 0
    if unchecked or position < size:
        raise TraceError(f"there are stray bytes around the end mark at byte {position}")


def _unpacked_bytes(metadata: bytes, kind: int, body: bytes) -> int:
    """The memory that Arrow would take for a message: a packed buffer starts with its full size."""
    if kind not in (_DICTIONARY_BATCH, _RECORD_BATCH):
        return 0
    batch = _follow(metadata, _locate(metadata, _follow(metadata, 0), _CONTENT_FIELD))
    if kind == _DICTIONARY_BATCH:
        batch = _follow(metadata, _locate(metadata, batch, _DATA_FIELD))
    if not _locate(metadata, batch, _COMPRESSION_FIELD) and _OLD_COMPRESSION_KEY not in metadata:
        return 0
    places = _vector(metadata, _locate(metadata, batch, _BUFFERS_FIELD), _BUFFER_BYTES)
    buffers = (struct.unpack_from("<qq", metadata, place) for place in places)
    # Slices, since a damaged place is for the CRC to report.
    sizes = (body[start : start + 8] for start, length in buffers if length)
    return sum(max(int.from_bytes(size, "little", signed=True), 0) for size in sizes)


def _metadata_length(prefix: bytes) -> int:
    if not prefix.startswith(CONTINUATION):
        raise ValueError(prefix)
    return struct.unpack_from("<i", prefix, len(CONTINUATION))[0]


def notes(metadata: bytes) -> dict[str, str]:
    """A message's own key-value metadata, read without decompressing its rows."""
    try:
        place = _locate(metadata, _follow(metadata, 0), _NOTES_FIELD)
        pairs = [_follow(metadata, entry) for entry in _vector(metadata, place, 4)]
        return {_text(metadata, pair, 0): _text(metadata, pair, 1) for pair in pairs}
    except (struct.error, ValueError):
        raise TraceError("a message's metadata is malformed") from None


def _field(flatbuffer: bytes, number: int, code: str) -> int:
    """A scalar field of a FlatBuffer's root table; 0 where it is left out."""
    place = _locate(flatbuffer, _follow(flatbuffer, 0), number)
    return struct.unpack_from(code, flatbuffer, place)[0] if place else 0


def _locate(flatbuffer: bytes, table: int, number: int) -> int:
    """Where a table's field lies; 0 where it is left out."""
    offsets = table - struct.unpack_from("<i", flatbuffer, table)[0]
    slot = 4 + 2 * number
    if slot >= struct.unpack_from("<H", flatbuffer, offsets)[0]:
        return 0
    (offset,) = struct.unpack_from("<H", flatbuffer, offsets + slot)
    return table + offset if offset else 0


def _follow(flatbuffer: bytes, place: int) -> int:
    return place + struct.unpack_from("<I", flatbuffer, place)[0]


def _vector(flatbuffer: bytes, place: int, item_bytes: int) -> range:
    """Where the items of a vector field lie."""
    if not place:
        return range(0)
    start = _follow(flatbuffer, place) + 4
    stop = start + item_bytes * struct.unpack_from("<I", flatbuffer, start - 4)[0]
    if stop > len(flatbuffer):
        raise ValueError(stop)
    return range(start, stop, item_bytes)


def _text(flatbuffer: bytes, table: int, number: int) -> str:
    letters = _vector(flatbuffer, _locate(flatbuffer, table, number), 1)
    return flatbuffer[letters.start : letters.stop].decode()
