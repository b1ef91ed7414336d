"""Opening the files that people give, and writing ours whole or not at all."""

import gzip
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from emu.core.errors import FileError

PathLike: TypeAlias = str | os.PathLike[str]

_GZIP_MAGIC = b"\x1f\x8b"


@contextmanager
def naming_os_errors(path: PathLike, action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: cannot {action} it: {error.strerror or error}") from error


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    with naming_os_errors(path, "read"):
        data = Path(path).read_bytes()
    if not data.startswith(_GZIP_MAGIC):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"{path}: the gzip data is damaged: {error}") from None


def read_head(path: PathLike, count: int = 4096) -> bytes:
    """The first bytes of the content, by which a format is recognised."""
    with naming_os_errors(path, "read"), open(path, "rb") as file:
        head = file.read(count + 4096)
    if not head.startswith(_GZIP_MAGIC):
        return head[:count]
    try:
        return zlib.decompressobj(wbits=31).decompress(head, count)
    except zlib.error as error:
        raise FileError(f"{path}: the gzip data is damaged: {error}") from None


def read_text(path: PathLike) -> str:
    """A text file's content, gzipped or not."""
    try:
        return read_bytes(path).decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise FileError(f"{path}: byte {error.start} is not UTF-8 text") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes the place of `path` only once it is whole; gzipped for `.gz`."""
    with naming_os_errors(path, "write"):
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe or a device.
            with open(path, "wb") as file:
                yield file
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
        try:
            with open(draft, "xb") as file:
                if target.suffix.lower() == ".gz":
                    with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                        yield packed  # type: ignore[misc]
                else:
                    yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
