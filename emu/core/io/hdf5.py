"""HDF5, which NIR is stored in: read as plain data within limits, and names made safe for it."""

import io
import math
from typing import Any, BinaryIO

import numpy as np

from emu.core import limits
from emu.core.errors import EmuError, FileError, at, require, show
from emu.core.io.files import PathLike, check_unpacked, opened

MAGIC = b"\x89HDF\r\n\x1a\n"
# A group's attributes stand under this key, which no member's name can be.
ATTRIBUTES = "/"
_MAX_MEMBERS = 1 << 18
_ESCAPES = {"%": "%25", "/": "%2F"}


def read(path: PathLike) -> dict[str, Any]:
    """Groups as dictionaries, and data sets as arrays or texts."""
    with opened(path) as file, at(path):
        try:
            return _Walk(file).whole()
        except EmuError:
            raise
        # The library has no one error for a damaged file.
        except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            raise FileError(f"the HDF5 data is damaged: {' '.join(str(error).split())}") from None


def escaped(name: str) -> str:
    """A slash would part a name, and a lone dot is the group itself."""
    for character, escape in _ESCAPES.items():
        name = name.replace(character, escape)
    return "%2E" if name == "." else name


def unescaped(member: str) -> str:
    name = "." if member == "%2E" else member
    for character, escape in reversed(_ESCAPES.items()):
        name = name.replace(escape, character)
    return name


class _Walk:
    def __init__(self, file: BinaryIO) -> None:
        self._h5py, self._file = require("h5py", extra="nir"), file
        self._packed, self._unpacked, self._members = file.seek(0, io.SEEK_END), 0, 0

    def whole(self) -> dict[str, Any]:
        with self._h5py.File(self._file, "r") as root:
            return self._group(root, 0)

    def _group(self, group: Any, depth: int) -> dict[str, Any]:
        self._members += len(group)
        if depth > limits.MAX_JSON_DEPTH or self._members > _MAX_MEMBERS:
            raise FileError(
                f"it may nest {limits.MAX_JSON_DEPTH} deep and have {_MAX_MEMBERS:,} members, "
                "and has more"
            )
        content: dict[str, Any] = {ATTRIBUTES: dict(group.attrs)} if len(group.attrs) else {}
        for name in group:
            if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
                raise FileError(f"{show(name)} is a link, and links are not followed")
            item = group[name]
            is_group = isinstance(item, self._h5py.Group)
            content[name] = self._group(item, depth + 1) if is_group else self._data(item)
        return content

    def _data(self, item: Any) -> Any:
        if not isinstance(item, self._h5py.Dataset) or item.is_virtual or item.external:
            raise FileError(f"{show(item.name)} must be data that is in the file itself")
        self._unpacked += math.prod(item.shape or ()) * item.dtype.itemsize
        check_unpacked(self._unpacked, self._packed, limits.TRACE_ALLOWANCE)
        if self._h5py.check_string_dtype(item.dtype):
            texts = item.asstr("utf-8")[()]
            return texts.tolist() if isinstance(texts, np.ndarray) else texts
        return item[()]
