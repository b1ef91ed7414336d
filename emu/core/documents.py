"""Nested data in two file forms: JSON, and `.npz` (a JSON header and arrays, never a pickle)."""

import io
import json
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, at
from emu.core.files import PathLike, naming_os_errors, read_text, replacing

NPZ_MAGIC = b"PK\x03\x04"

_HEADER = "header"
_REFERENCE = "$array"


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    with at(path):
        return parse_json(text)


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise FileError(f"line {error.lineno}, column {error.colno}: {error.msg}") from None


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
    with naming_os_errors(path, "read"), open(path, "rb") as file, at(path):
        return unpack_npz(file)


def write_npz(path: PathLike, content: Mapping[str, Any]) -> None:
    with replacing(path) as file:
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
                for array in arrays:
                    member.write(np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8).data)


def unpack_npz(file: IO[bytes]) -> Any:
    try:
        with np.load(file, allow_pickle=False) as archive:
            pools = {name: archive[name] for name in archive.files}
        for pool in pools.values():
            while isinstance(pool, np.ndarray):
                pool.flags.writeable = False
                pool = pool.base  # noqa: PLW2901

        def resolve(entry: dict[str, Any]) -> Any:
            if list(entry) != [_REFERENCE]:
                return entry
            pool, start, *shape = entry[_REFERENCE]
            return pools[pool][start : start + int(np.prod(shape))].reshape(shape)

        return json.loads(pools[_HEADER].tobytes(), object_hook=resolve)
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError) as error:
        raise FileError(f"not a whole .npz file of neuroemu: {error}") from None


def npz_from_bytes(data: bytes) -> Any:
    return unpack_npz(io.BytesIO(data))
