"""What the readers of other tools' files share: checked members, and finding a file's companion."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.errors import FileError, NetworkError, at, show
from emu.core.io.files import PathLike, plain_name
from emu.core.limits import MAX_MAGNITUDE
from emu.core.network import Network

INPUT = "in"


def member(content: Any, key: str) -> Any:
    if not isinstance(content, Mapping):
        raise NetworkError(f"it must be an object with the key {key!r}, not {show(content)}")
    if key not in content:
        raise NetworkError(f"the key {key!r} is required")
    return content[key]


def whole(content: Any, key: str, low: int = -MAX_MAGNITUDE, high: int = MAX_MAGNITUDE) -> int:
    value = member(content, key)
    if type(value) is int and low <= value <= high:
        return value
    return columns.integer(key, value, low, high)


def listed(content: Any, key: str, most: int | None = None) -> list[Any]:
    items = member(content, key)
    if not isinstance(items, list):
        raise NetworkError(f"{key} must be a list, not {show(items)}")
    if most is not None and len(items) > most:
        raise NetworkError(f"{key} may have at most {most:,} entries, not {len(items):,}")
    return items


def text(content: Any, key: str) -> str:
    value = member(content, key)
    if not isinstance(value, str):
        raise NetworkError(f"{key} must be a text, not {show(value)}")
    return value


def check_32_bits(tool: str, where: str, values: Any) -> None:
    """Refuse to write what a tool that reads C's `int` would refuse, or wrap."""
    with at(f"{tool} holds 32 bits"):
        columns.integers(where, np.ravel(values), -(1 << 31), (1 << 31) - 1)


def number(where: str, word: str) -> int | float:
    """A number in a line of text."""
    if word.isascii() and "_" not in word and len(word) < 100:
        try:
            return int(word) if word.lstrip("+-").isdigit() else float(word)
        except ValueError:
            pass
    raise FileError(f"{where} must be a number, not {show(word)}")


def worded_lines(content: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line, without blank lines and `#` comments."""
    for line_number, line in enumerate(content.splitlines(), 1):
        if words := line.partition("#")[0].split():
            yield line_number, words


def origin_of(network: Network, tool: str) -> Any:
    """What a reader kept of a tool's file, or None. People may edit it, so check it on use."""
    return (network.origin or {}).get(tool)


def imported_with(origin: Any, key: str) -> Any:
    """What a network's `origin` keeps of the NIR graph that it came from, or None."""
    kept = origin.get("nir") if isinstance(origin, Mapping) else None
    return kept.get(key) if isinstance(kept, Mapping) else None


def beside(path: PathLike, name: str) -> Path | None:
    """The file of this name in the folder of `path`, gzipped or not.

    A name comes from a file, so any folders in it are left out.
    """
    name = name.replace("\\", "/").rpartition("/")[2]
    options = (Path(path).parent / f"{name}{ending}" for ending in ("", ".gz"))
    return next(filter(os.path.isfile, options), None) if name else None


def neighbours(path: PathLike, ending: str = "") -> list[Path]:
    """The other files in the folder of `path` whose names end so, gzipped or not."""
    try:
        files = sorted(Path(path).parent.iterdir())
    except OSError:
        return []
    return [
        file
        for file in files
        if plain_name(file).endswith(ending) and file.name != Path(path).name and file.is_file()
    ]
