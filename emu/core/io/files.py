"""Opening the files that people give, and writing ours whole or not at all."""

import gzip
import io
import os
import secrets
import shutil
import stat
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from emu.core.errors import FileError, at
from emu.core.io import text
from emu.core.limits import GZIP_ALLOWANCE, MAX_FILE_BYTES

PathLike: TypeAlias = str | os.PathLike[str]

GZIP_MAGIC = b"\x1f\x8b"
_PIECE_BYTES = 1 << 20
_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}

_piped: dict[tuple[int, int], bytes] = {}


@contextmanager
def naming_os_errors(path: PathLike, action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"{path}: cannot {action} it: {error.strerror or error}") from error


def made_folder(path: PathLike) -> Path:
    with naming_os_errors(path, "write"):
        Path(path).mkdir(parents=True, exist_ok=True)
    return Path(path)


@contextmanager
def opened(path: PathLike) -> Iterator[BinaryIO]:
    """A file's content to seek in, unpacked if it is gzipped."""
    with naming_os_errors(path, "read"), at(path), _stored(path, again=False) as file:
        yield _gunzipped(file) if _is_gzip(file) else file


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    with opened(path) as file:
        _check_size(file.seek(0, os.SEEK_END))
        file.seek(0)
        return file.read()


@contextmanager
def on_disk(path: PathLike, *, unpacked: bool) -> Iterator[str]:
    """The name of a regular file with this content, for a library that opens it by itself."""
    with naming_os_errors(path, "read"):
        is_plain = os.path.isfile(path)
        if is_plain and unpacked:
            with open(path, "rb") as file:
                is_plain = not _is_gzip(file)
    if is_plain:
        yield os.path.abspath(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        with opened(path) as file, open(copy := os.path.join(folder, "content"), "wb") as target:
            shutil.copyfileobj(file, target)
        yield copy


def read_head(path: PathLike, count: int = 4096) -> bytes:
    """The first bytes of the content, by which a format is recognised."""
    with naming_os_errors(path, "read"), at(path), _stored(path, again=True) as file:
        if not _is_gzip(file):
            return file.read(count)
        with _gzip_errors(), gzip.GzipFile(fileobj=file) as packed:
            return packed.read(count)


def read_text(path: PathLike) -> str:
    """A file of UTF-8, UTF-16 or UTF-32 text, gzipped or not."""
    with at(path):
        return text.decode(read_bytes(path))


def check_unpacked(unpacked: int, packed: int, allowance: tuple[int, int]) -> None:
    """Refuse a compression bomb."""
    base, ratio = allowance
    if unpacked > base + ratio * packed:
        raise FileError(
            f"{packed:,} bytes unpack to {unpacked:,}, and the limit is "
            f"{base >> 20} MiB plus {ratio:,} times the packed size"
        )
    _check_size(unpacked)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a file that takes the place of `path` only once it is whole; gzipped for `.gz`."""
    with naming_os_errors(path, "write"):
        if (stream := _STREAMS.get(os.fspath(path))) is not None:
            # The shell may have pointed it at a file, which must not be replaced or truncated.
            with open(stream, "wb", closefd=False) as file:
                yield file
            return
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


def plain_name(path: PathLike) -> str:
    """A file's name, were it not gzipped."""
    return Path(path).name.removesuffix(".gz")


def check_apart(output: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Refuse to write over a file that is being read, under any of its names."""
    for each in filter(os.path.isfile, filter(None, inputs)):
        if os.path.isfile(output) and os.path.samefile(each, output):
            raise FileError(f"{output}: the output must not be the input {each}")


def _stored(path: PathLike, *, again: bool) -> BinaryIO:
    """A pipe can be read only once, so its bytes are kept if they are wanted `again`."""
    status = os.stat(path)
    if stat.S_ISREG(status.st_mode):
        return open(path, "rb")
    key = status.st_dev, status.st_ino
    data = _piped.pop(key, None)
    if data is None:
        if stat.S_ISCHR(status.st_mode) and not os.path.samefile(path, os.devnull):
            raise FileError("this is a terminal or a device, not a file or a pipe")
        with open(path, "rb") as file:
            data = _drained(file, _check_size).getvalue()
    if again:
        _piped[key] = data
    return io.BytesIO(data)


def _is_gzip(file: BinaryIO) -> bool:
    magic = file.read(len(GZIP_MAGIC))
    file.seek(0)
    return magic == GZIP_MAGIC


def _gunzipped(file: BinaryIO) -> BinaryIO:
    def check(size: int) -> None:
        try:
            check_unpacked(size, file.tell(), GZIP_ALLOWANCE)
        except FileError as error:
            raise FileError(f"its first {error}; if that is meant, gunzip it first") from None

    with _gzip_errors(), gzip.GzipFile(fileobj=file) as packed:
        return _drained(packed, check)


def _drained(file: io.BufferedIOBase, check: Callable[[int], None]) -> io.BytesIO:
    content = io.BytesIO()
    while content.write(file.read(_PIECE_BYTES)):
        check(content.tell())
    content.seek(0)
    return content


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FileError(f"{size:,} bytes are over the limit of {MAX_FILE_BYTES >> 30} GiB a file")


@contextmanager
def _gzip_errors() -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileError(f"the gzip data is damaged: {error}") from None
