"""Reading a trace file: every byte is verified on opening, and rows are decoded only as needed."""

import base64
import binascii
import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial as bound
from typing import Any

import pyarrow as pa

from emu.core.errors import FileError, TraceError, at
from emu.core.io.documents import unpack_npz
from emu.core.io.files import GZIP_MAGIC, PathLike, check_unpacked, naming_os_errors, read_bytes
from emu.core.limits import MAX_TICK, TRACE_ALLOWANCE
from emu.trace import framing, schema
from emu.trace.header import OUR_NAME, Header
from emu.trace.internal import header_of
from emu.trace.parts import as_one, part_path
from emu.trace.rows import Block
from emu.trace.trace import Trace

_HELD_IN_MEMORY_BYTES = 1 << 22


class IncompleteTraceError(TraceError):
    """The writer never finished. `read_trace(path, partial=True)` gives the whole batches."""


def is_trace(head: bytes) -> bool:
    """Whether a file starts like a trace, even one with a damaged first word."""
    word = int.from_bytes(head[: len(framing.CONTINUATION)], "little")
    return word.bit_count() >= 8 * len(framing.CONTINUATION) - 1 or framing.CRC_MARK in head


def read_trace(path: PathLike, *, partial: bool = False) -> Trace:
    """Open a trace. With `partial`, an incomplete or damaged one gives the ticks that are whole."""
    first = _read_file(path, partial)
    if (part := header_of(first).part) is None:
        return first
    if part.number:
        raise TraceError(
            f"{path}: this is part {part.number} of a trace in {part.of} parts; "
            "open the first, whose name has no number added"
        )
    others = (_read_file(part_path(path, number), partial) for number in range(1, part.of))
    whole = as_one([first, *others])
    if not (partial or whole.complete):
        raise TraceError(f"{path}: its parts end in different ticks")
    return whole


def _read_file(path: PathLike, partial: bool) -> Trace:
    source = _Source(path)
    header, stop, digest, names, whole = None, 0, None, set(), 0
    with at(path):
        try:
            for message, notes in source.notes():
                if header is None:
                    header = source.header(message)
                    stop = header.first_tick
                    continue
                if digest is not None:
                    raise TraceError("a batch follows the last one")
                stop, digest = _ticks(notes, stop), notes.get(schema.DIGEST_KEY)
                names.add(notes.get(schema.ATTACHMENT_KEY, "").partition(" ")[0])
                whole += 1
            if header is None or digest is None:
                raise framing.CutShortError("it has no last batch")
        except TraceError as error:
            if header is None or not partial:
                raise _explained(error, header, stop) from None
            digest = None
    checked = header
    trace = Trace(
        checked,
        blocks=lambda: source.blocks(checked, whole),
        ticks=stop,
        digest=digest,
        complete=digest is not None,
        attachments={name: bound(source.attachment, name, whole) for name in sorted(names - {""})},
        path=path,
    )
    # The CRCs vouch for the bytes, but not for the digest that another program computed.
    if not partial and not checked.producer.startswith(OUR_NAME):
        trace.verify()
    return trace


def _explained(error: TraceError, header: Header | None, stop: int) -> TraceError:
    whole = "no tick is whole"
    if header is not None and stop > header.first_tick:
        whole = (
            f"ticks {header.first_tick}..{stop - 1} are whole: "
            "`emu export --partial` or read_trace(partial=True) gives them"
        )
    if isinstance(error, framing.CutShortError):
        return IncompleteTraceError(f"the trace is incomplete: {error}; {whole}")
    return TraceError(f"the trace is damaged: {error}; {whole}")


def _ticks(notes: dict[str, str], least: int) -> int:
    text = notes.get(schema.TICKS_KEY, "")
    if not (
        text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= MAX_TICK
    ):
        raise TraceError(f"a batch's {schema.TICKS_KEY} must be in {least}..{MAX_TICK}")
    return int(text)


class _Source:
    """The bytes of one trace, which stay the same even if the file is replaced."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._lock = path, threading.Lock()
        with naming_os_errors(path, "read"):
            self._file: Any = None
            if os.path.getsize(path) > _HELD_IN_MEMORY_BYTES:
                self._file = open(path, "rb")  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            if self._file is None or self._file.peek(2).startswith(GZIP_MAGIC):
                self._file = io.BytesIO(read_bytes(path))
            self._size = self._file.seek(0, os.SEEK_END)
            head = self.read(0, 4096)
        if not is_trace(head) and not framing.CONTINUATION.startswith(head):
            raise FileError(f"{path}: this is not a trace; `emu convert` makes one of a spike file")

    def read(self, position: int, count: int) -> bytes:
        with self._lock, naming_os_errors(self._path, "read"):
            self._file.seek(position)
            return self._file.read(count)

    def messages(self) -> Iterator[framing.Checked]:
        cursor: Any = _Cursor(self)
        return framing.checked_messages(cursor, self._size)

    def header(self, message: framing.Checked) -> Header:
        with _arrow_errors():
            return schema.read_header(pa.ipc.read_schema(pa.py_buffer(message.data)))

    def notes(self) -> Iterator[tuple[framing.Checked, dict[str, str]]]:
        return ((message, framing.notes(message.metadata)) for message in self.messages())

    def blocks(self, header: Header, count: int) -> Iterator[Block]:
        codec, start, messages = schema.Codec(header), header.first_tick, self.notes()
        with at(self._path), _arrow_errors():
            feed = _Feed(next(messages)[0].data)
            stream = pa.ipc.open_stream(feed, options=pa.ipc.IpcReadOptions(use_threads=False))
            for _, (message, notes) in zip(range(count), messages, strict=False):
                feed.load(message.data)
                stop = _ticks(notes, start)
                with at(f"the batch of ticks {start}..{stop - 1}"):
                    block = codec.decode(stream.read_next_batch(), start, stop)
                if stop > start:
                    yield block
                start = stop

    def attachment(self, name: str, count: int) -> Any:
        with at(self._path), at(f"its {name}"), _arrow_errors():
            pieces = list(self._pieces(name, count))
            unpacked = sum(size for _, size in pieces)
            check_unpacked(unpacked, sum(len(packed) for packed, _ in pieces), TRACE_ALLOWANCE)
            data = io.BytesIO()
            while pieces:
                data.write(pa.Codec("zstd").decompress(*pieces.pop(0)))
            return unpack_npz(data)

    def _pieces(self, name: str, count: int) -> Iterator[tuple[bytes, int]]:
        """The packed pieces of an attachment, each with its full size."""
        for _, (_, notes) in zip(range(count + 1), self.notes(), strict=False):
            owner, _, size = notes.get(schema.ATTACHMENT_KEY, "").partition(" ")
            if owner != name:
                continue
            if not 0 < int(size) <= schema.ATTACHMENT_PIECE_BYTES:
                raise TraceError(f"a piece may have at most {schema.ATTACHMENT_PIECE_BYTES} bytes")
            yield base64.b64decode(notes.get(schema.DATA_KEY, ""), validate=True), int(size)


class _Cursor:
    def __init__(self, source: _Source) -> None:
        self._source, self._position = source, 0

    def read(self, count: int) -> bytes:
        self._position += count
        return self._source.read(self._position - count, count)


class _Feed(io.BytesIO):
    """Hands Arrow one verified message at a time."""

    def load(self, data: bytes) -> None:
        self.__init__(data)  # type: ignore[misc]


@contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, binascii.Error, StopIteration) as error:
        raise TraceError(f"it cannot be decoded: {str(error).partition(chr(10))[0]}") from None
