"""Nested data in two file forms: JSON, and `.npz` (a JSON header and arrays, never a pickle)."""

import gzip
import io
import json
import math
import re
import struct
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, at, show
from emu.core.io.files import PathLike, check_unpacked, opened, read_text, replacing
from emu.core.io.json_text import parse_json
from emu.core.io.text import decode
from emu.core.limits import GZIP_ALLOWANCE

NPZ_MAGIC = b"PK\x03\x04"

_HEADER = "header"
_REFERENCE = "$array"
_MAX_DIMENSIONS = 8
_LONGEST_ZIP_MESSAGE = 80  # It may quote any amount of the file.
_PIECE_BYTES = 1 << 20
_NPY_MAGIC = b"\x93NUMPY\x01\x00"
_NPY_HEADER = re.compile(
    rb"\{'descr': '(\|[biu]1|<[iuf][248])', 'fortran_order': \w+, 'shape': \((\d{1,19}),\), \}\s*"
)
# RuntimeError is for a password or an unknown feature; OSError for a seek to before the start.
_ZIP_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, struct.error),
    *(EOFError, OSError, OverflowError, RuntimeError, ValueError),
)


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    with at(path):
        return parse_json(text)


def write_json(path: PathLike, content: Mapping[str, Any]) -> None:
    """One line for each top-level field and each part, so that versions of a file diff well."""

    def compact(value: Any) -> str:
        return json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False)

    def spread(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(compact, value)) + "\n ]"
        return compact(value)

    fields = ",\n ".join(f"{compact(key)}: {spread(value)}" for key, value in content.items())
    with replacing(path) as file:
        file.write(f"{{\n {fields}\n}}\n".encode(errors="backslashreplace"))


def read_npz(path: PathLike) -> Any:
    with opened(path) as file:
        return unpack_npz(file)


def write_npz(path: PathLike, content: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        if isinstance(file, gzip.GzipFile):  # It claims that it can seek, but cannot go back.
            pack_npz(whole := io.BytesIO(), content)
            file.write(whole.getbuffer())
        else:
            pack_npz(file, content)


def pack_npz(file: IO[bytes], content: Mapping[str, Any]) -> None:
    """All arrays of one type are laid end to end: thousands of small members would load slowly."""
    pools: dict[str, list[Array]] = defaultdict(list)
    filled: dict[str, int] = defaultdict(int)

    def refer(array: Array) -> dict[str, Any]:
        pool = array.dtype.name
        pools[pool].append(array)
        filled[pool] += array.size
        return {_REFERENCE: [pool, filled[pool] - array.size, *array.shape]}

    header = json.dumps(content, default=refer, separators=(",", ":")).encode()
    with zipfile.ZipFile(file, "w") as archive:
        for name, arrays in {_HEADER: [np.frombuffer(header, np.uint8)], **pools}.items():
            dtype = arrays[0].dtype.newbyteorder("<")
            shape = (sum(array.size for array in arrays),)
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(
                    member, {"descr": dtype.str, "fortran_order": False, "shape": shape}
                )
                for array in arrays:  # One that is still in another file comes in pieces.
                    for piece in array.pieces() if hasattr(array, "pieces") else [array]:
                        member.write(
                            np.ascontiguousarray(piece, dtype).reshape(-1).view(np.uint8).data
                        )


def unpack_npz(file: IO[bytes], read_pool: Callable[..., Any] | None = None) -> Any:
    """The arrays are read-only views of the pools, so that a network need not copy them."""
    pools = _read_pools(file, read_pool or _read_pool)
    header = pools.pop(_HEADER).tobytes()
    unused = {name: pool.size for name, pool in pools.items()}

    def resolve(entry: dict[str, Any]) -> Any:
        if len(entry) != 1 or _REFERENCE not in entry:
            return entry
        match entry[_REFERENCE]:
            case [str(pool), start, *shape] if (
                pool in pools
                and len(shape) <= _MAX_DIMENSIONS
                and all(type(n) is int and 0 <= n < 1 << 40 for n in (start, *shape))
            ):
                # Arrays that overlap would let a small file stand for a huge network.
                unused[pool] -= (size := math.prod(shape))
                if unused[pool] >= 0:
                    with suppress(ValueError):
                        return pools[pool][start : start + size].reshape(shape)
        raise FileError(f"{show(entry[_REFERENCE])} is not among the arrays of the file")

    with at("its header"):
        return parse_json(decode(header), resolve)


def npz_from_bytes(data: bytes) -> Any:
    return unpack_npz(io.BytesIO(data))


def _read_pools(file: IO[bytes], read_pool: Callable[..., Any]) -> dict[str, Array]:
    size = file.seek(0, io.SEEK_END)
    try:
        with zipfile.ZipFile(file) as archive:
            members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
            if _HEADER not in members:
                raise FileError(
                    f"this is no .npz file of neuroemu: it has {show(list(members))} "
                    f"but no {_HEADER!r}"
                )
            check_unpacked(sum(each.file_size for each in members.values()), size, GZIP_ALLOWANCE)
            return {name: read_pool(archive, member) for name, member in members.items()}
    except _ZIP_ERRORS as error:
        problem = str(error)[:_LONGEST_ZIP_MESSAGE] or "it is cut short"
        raise FileError(f"not a whole .npz file: {problem}") from None


def pool_header(file: IO[bytes], member: zipfile.ZipInfo) -> tuple[Any, int]:
    """Read the type and the length of a pool."""
    name = show(member.filename)
    start = file.read(len(_NPY_MAGIC) + 2)
    text = file.read(int.from_bytes(start[len(_NPY_MAGIC) :], "little"))
    match = _NPY_HEADER.fullmatch(text) if start.startswith(_NPY_MAGIC) else None
    if match is None:
        raise FileError(f"{name} must be a flat array of numbers; a pickle is never read")
    dtype, count = np.dtype(match[1].decode()), int(match[2])
    stored = member.file_size - len(start) - len(text)
    if count * dtype.itemsize != stored:
        raise FileError(f"{name} declares {count:,} of {dtype.name}, but has {stored:,} bytes")
    return dtype, count


def _read_pool(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    """NumPy's own reader would take the memory that a header asks for before it has the data."""
    name = show(member.filename)
    # zipfile unpacks the other methods with no bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FileError(f"{name} must be stored or deflated")
    with archive.open(member) as file:
        dtype, count = pool_header(file, member)
        stored = count * dtype.itemsize
        pool = np.empty(count, dtype)
        content = pool.view(np.uint8)
        for first in range(0, stored, _PIECE_BYTES):
            piece = content[first : first + _PIECE_BYTES]
            if len(data := file.read(len(piece))) < len(piece):
                raise EOFError
            piece[:] = np.frombuffer(data, np.uint8)
    if dtype.kind == "b" and content.max(initial=0) > 1:
        raise FileError(f"{name} must hold only true and false")
    pool.flags.writeable = False
    return pool
