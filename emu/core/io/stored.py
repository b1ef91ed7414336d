"""An `.npz` whose arrays stay in the file until they are read, in whole or in pieces."""

import math
import struct
import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.core.io import documents

_PIECE = 1 << 18
_LOCAL_HEADER = struct.Struct("<26xHH")  # It ends with the lengths of the name and of the extras.


class Stored:
    """It stands for an array, or for the flat pool that arrays are cut from."""

    __slots__ = ("_file", "_offset", "dtype", "shape")

    def __init__(self, file: IO[bytes], offset: int, dtype: Any, shape: tuple[int, ...]) -> None:
        self._file, self._offset, self.dtype, self.shape = file, offset, dtype, shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, which: slice) -> "Stored":
        start, stop, _ = which.indices(self.size)
        offset = self._offset + start * self.dtype.itemsize
        return Stored(self._file, offset, self.dtype, (stop - start,))

    def reshape(self, shape: list[int]) -> "Stored":
        if math.prod(shape) != self.size:
            raise ValueError(shape)
        return Stored(self._file, self._offset, self.dtype, tuple(shape))

    def read(self) -> Array:
        self._file.seek(self._offset)
        data = self._file.read(self.size * self.dtype.itemsize)
        if self.dtype.kind == "b" and data.strip(b"\0\1"):
            raise FileError("an array must hold only true and false")
        return np.frombuffer(data, self.dtype).reshape(self.shape)

    def pieces(self) -> Iterator[Array]:
        return (self[start : start + _PIECE].read() for start in range(0, self.size, _PIECE))


class Thinned(NamedTuple):
    """The content of a network with only what one rank needs, and the keywords of its `Share`."""

    content: dict[str, Any]
    keywords: dict[str, Any]


def open_npz(file: IO[bytes], *, verify: bool) -> Any:
    """As `unpack_npz`, with a `Stored` for each array. Only with `verify` is every byte read."""

    def pool(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
        if member.compress_type != zipfile.ZIP_STORED:
            raise FileError("it is compressed")
        with archive.open(member) as content:
            dtype, count = documents.pool_header(content, member)
            while verify and content.read(_PIECE):  # At its end, zipfile checks the CRC.
                pass
        file.seek(member.header_offset)
        lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        end = member.header_offset + _LOCAL_HEADER.size + sum(lengths) + member.file_size
        stored = Stored(file, end - count * dtype.itemsize, dtype, (count,))
        return stored.read() if member.filename == "header.npy" else stored

    return documents.unpack_npz(file, pool)


def loaded(content: Any) -> Any:
    """With every `Stored` read."""
    if isinstance(content, dict):
        return {key: loaded(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(loaded, content))
    return content.read() if isinstance(content, Stored) else content
