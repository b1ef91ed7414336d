"""HDF5, which NIR is stored in: read as plain data within limits, and names made safe for it."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from emu.core import limits
from emu.core.errors import EmuError, FileError, at, require, show
from emu.core.io.files import PathLike, check_unpacked, opened

MAGIC = b"\x89HDF\r\n\x1a\n"
# A group's attributes stand under this key, which no member's name can be.
ATTRIBUTES = "/"
_UNITS = ("unit", "units")
_MAX_MEMBERS = 1 << 18
_ESCAPES = {"%": "%25", "/": "%2F"}


def read(path: PathLike, member: str = "/") -> Any:
    """Groups as dictionaries, and data sets as arrays or texts; None if there is no such member.

    In a member that is asked for, the unit of the data set NAME stands beside it, under `NAME/`.
    """
    with _walk(path) as (walk, root):
        item = root
        for name in filter(None, member.split("/")):
            if not hasattr(item, "keys") or name not in item:
                return None
            item = walk.follow(item, name)
        walk.keeps_attributes = member != "/"
        return walk.content(item, 0)


def members(path: PathLike) -> dict[str, bool]:
    """The names of the top level, with those of its attributes, and whether each is a group."""
    with _walk(path) as (walk, root):
        return dict.fromkeys(root.attrs, False) | {name: walk.is_group(root, name) for name in root}


@contextmanager
def _walk(path: PathLike) -> Iterator[tuple["_Walk", Any]]:
    with opened(path) as file, at(path):
        try:
            walk = _Walk(file)
            with require("h5py", extra="hdf5").File(file, "r") as root:
                yield walk, root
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
        self._h5py, self.keeps_attributes = require("h5py", extra="hdf5"), False
        self._packed, self._unpacked, self._members = file.seek(0, io.SEEK_END), 0, 0

    def is_group(self, group: Any, name: str) -> bool:
        is_own = isinstance(group.get(name, getlink=True), self._h5py.HardLink)
        return is_own and isinstance(group[name], self._h5py.Group)

    def follow(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            raise FileError(f"{show(name)} is a link, and links are not followed")
        return group[name]

    def content(self, item: Any, depth: int) -> Any:
        return self._group(item, depth) if isinstance(item, self._h5py.Group) else self._data(item)

    def _group(self, group: Any, depth: int) -> dict[str, Any]:
        self._members += len(group)
        if depth > limits.MAX_JSON_DEPTH or self._members > _MAX_MEMBERS:
            raise FileError(
                f"it may nest {limits.MAX_JSON_DEPTH} deep and have {_MAX_MEMBERS:,} members, "
                "and has more"
            )
        content: dict[str, Any] = {ATTRIBUTES: dict(group.attrs)} if len(group.attrs) else {}
        for name in group:
            item = self.follow(group, name)
            content[name] = self.content(item, depth + 1)
            if self.keeps_attributes and not isinstance(content[name], dict):
                content[name + ATTRIBUTES] = {k: item.attrs[k] for k in _UNITS if k in item.attrs}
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
