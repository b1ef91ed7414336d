"""Writing a trace as it is made, so that whatever stops the run leaves whole batches behind."""

import base64
import io
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeAlias

import numpy as np
import pyarrow as pa

from emu.core.errors import TraceError
from emu.core.io.documents import pack_npz
from emu.core.io.files import PathLike, naming_os_errors, plain_name
from emu.trace import framing, schema
from emu.trace.digest import Digest
from emu.trace.header import Header
from emu.trace.rows import Block

# By name, "network" or "snapshot": what makes its content, only when that is needed.
Attachments: TypeAlias = Mapping[str, Callable[[], Mapping[str, Any]]]

BATCH_ROWS = 1 << 16
FLUSH_SECONDS = 0.5


class TraceWriter:
    """Takes blocks that follow each other. Without `close` the trace stays incomplete.

    A file that exists stays in place until the new trace is complete; until then the new one
    is `NAME.partial`.
    """

    def __init__(
        self, target: PathLike | BinaryIO, header: Header, attachments: Attachments | None = None
    ) -> None:
        self.header = header
        self.ticks = header.first_tick
        self._path = Path(target) if isinstance(target, str | os.PathLike) else None
        if self._path:
            check_name(self._path)
            if self._path.suffix.lower() == ".gz":
                raise TraceError(f"{target}: a trace is compressed already, so leave out the .gz")
        self._draft = self._path and _draft_path(self._path)
        self._codec, self._digest = schema.Codec(header), Digest(header.groups)
        self._schema = self._codec.schema()
        self._pending: list[Block] = []
        self._pending_rows, self._flushed_at = 0, time.monotonic()
        self._beside = ThreadPoolExecutor(1, "emu-digest")  # Its thread starts when needed.
        self._crc, self._failed = 0, False
        self._buffer = io.BytesIO()
        zstd = pa.Codec("zstd", self._codec.zstd_level)
        options = pa.ipc.IpcWriteOptions(compression=zstd, use_threads=False)
        self._stream = pa.ipc.new_stream(self._buffer, self._schema, options=options)
        with naming_os_errors(self._draft or "the trace", "write"):
            self._file: Any = open(self._draft, "wb") if self._draft else target  # noqa: SIM115
        try:
            self._write(Block(self.ticks, self.ticks))
            for name, content in (attachments or {}).items():
                with io.BufferedWriter(_Attachment(self, name), schema.ATTACHMENT_PIECE_BYTES) as f:
                    pack_npz(f, content())
        except BaseException:
            self._release()
            raise

    @property
    def spike_count(self) -> int:
        """Final once the writer is closed."""
        return self._digest.spikes

    @property
    def digest(self) -> str:
        """Final once the writer is closed."""
        return self._digest.finish(self.ticks)

    def add(self, block: Block) -> None:
        if block.start != self.ticks:
            raise TraceError(f"the next block must start at tick {self.ticks}, not {block.start}")
        self.ticks = block.stop
        self._pending.append(block)
        self._pending_rows += block.row_count + 1
        waited = time.monotonic() - self._flushed_at
        if self._pending_rows >= BATCH_ROWS // 2 or waited > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        """Put all blocks so far in the file."""
        blocks, self._pending = self._pending, []
        self._pending_rows, self._flushed_at = 0, time.monotonic()
        if blocks:
            self._store(Block.join(blocks))

    def close(self) -> None:
        """Complete the trace."""
        try:
            self.flush()
            self._write(Block(self.ticks, self.ticks), {schema.DIGEST_KEY: self.digest})
            self._emit(framing.END_OF_STREAM)
        finally:
            self._release()
        if self._path and self._draft and self._draft != self._path:
            with naming_os_errors(self._path, "write"):
                self._draft.replace(self._path.resolve())

    def abandon(self) -> None:
        """Keep what there is, as an incomplete trace."""
        with suppress(Exception):  # The caller is already reporting what went wrong.
            self.flush()
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self.abandon()

    def _store(self, whole: Block) -> None:
        longest = max(whole.tables, key=len)
        cuts = np.unique([whole.start, *longest.tick[2 * BATCH_ROWS :: 2 * BATCH_ROWS], whole.stop])
        digested = None
        if len(whole.spikes) > BATCH_ROWS:
            digested = self._beside.submit(self._digest.add, whole.spikes)
        else:
            self._digest.add(whole.spikes)
        for start, stop in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
            self._write(whole.between(start, stop))
        if digested:
            digested.result()

    def _write(self, block: Block, notes: Mapping[str, str | bytes] | None = None) -> None:
        notes = {
            framing.CRC_KEY: framing.BLANK_CRC,
            schema.TICKS_KEY: str(block.stop),
            **(notes or {}),
        }
        self._stream.write_batch(self._codec.encode(block, self._schema), custom_metadata=notes)
        data, self._crc = framing.stamp(self._buffer.getvalue(), self._crc)
        self._buffer.seek(0)
        self._buffer.truncate()
        self._emit(data)

    def _emit(self, data: bytes) -> None:
        # After a failed write, nothing may follow the gap.
        if self._failed:
            raise TraceError(f"{self._draft or 'the trace'}: an earlier write to it failed")
        self._failed = True
        with naming_os_errors(self._draft or "the trace", "write"):
            self._file.write(data)
            self._file.flush()
        self._failed = False

    def _release(self) -> None:
        self._beside.shutdown()
        if self._draft:
            with suppress(OSError):  # Every write was flushed, or has been reported.
                self._file.close()


class _Attachment(io.RawIOBase):
    """Bytes into batches that have no rows, so that a reader of the table never sees them."""

    def __init__(self, writer: TraceWriter, name: str) -> None:
        self._writer, self._name = writer, name

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        piece = memoryview(data)[: schema.ATTACHMENT_PIECE_BYTES]
        packed = pa.Codec("zstd", 1).compress(piece, asbytes=True)
        notes: dict[str, str | bytes] = {
            schema.ATTACHMENT_KEY: f"{self._name} {len(piece)}",
            schema.DATA_KEY: base64.b64encode(packed),
        }
        self._writer._write(Block(self._writer.ticks, self._writer.ticks), notes)
        return len(piece)


def check_name(path: PathLike) -> None:
    """A trace must not pass for the table that its name promises."""
    if plain_name(path).lower().endswith((".csv", ".parquet", ".vcd", ".nir")):
        raise TraceError(f"{path}: this writes a .trace, which `emu export` turns into that format")


def _draft_path(path: Path) -> Path:
    if os.path.isfile(path) and os.path.getsize(path):
        return path.resolve().with_name(f"{path.resolve().name}.partial")
    return path
