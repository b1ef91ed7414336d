"""Finds a chip: by its registered name, or from a chip file's path or content."""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias

from emu.core.chip import Chip, Lazy
from emu.core.errors import EmuError, NetworkError, show, suggest

GROUP = "neuroemu.chips"

ChipSource: TypeAlias = Chip | str | os.PathLike[str] | Mapping[str, Any]

_from_content = Lazy("emu.custom.chip:from_content")


def names() -> tuple[str, ...]:
    """Of all registered chips, our own first."""
    return tuple(_own_entries() | _installed_entries())


def has(name: str) -> bool:
    return name in _own_entries() or name in _installed_entries()


@cache
def find(name: str) -> Chip:
    """A registered chip. Other packages cannot take the name of one of ours."""
    entry = _own_entries().get(name) or _installed_entries().get(name)
    if entry is None:
        raise NetworkError(f"chip cannot be {show(name)}; {suggest(name, names())}")
    where = f"the chip {show(name)}, registered as {entry},"
    try:
        chip = resolve_name(entry)
    except (ImportError, AttributeError, ValueError) as error:
        raise NetworkError(f"{where} cannot be loaded: {error}") from error
    if not isinstance(chip, Chip) or (chip.name != name and chip.content is None):
        raise NetworkError(f"{where} must be a Chip of that name, not {show(chip)}")
    return chip


def having(member: str) -> Iterator[Chip]:
    """The registered chips that have this member. One that cannot be loaded fails only by name."""
    for name in names():
        try:
            chip = find(name)
        except EmuError:
            continue
        if getattr(chip, member) is not None:
            yield chip


def is_path(chip: object) -> bool:
    return isinstance(chip, str) and chip.lower().endswith(".toml")


def named(chip: object) -> Chip:
    """The chip of a network's field `chip`. It reads no file, since anyone may send a network."""
    if isinstance(chip, Chip):
        return chip
    if isinstance(chip, Mapping):
        return _from_content(chip)
    if is_path(chip):
        raise NetworkError(
            f"chip can be a path, such as {show(chip)}, only in a network's JSON file; "
            "here give a registered name, or the chip file's content"
        )
    if not isinstance(chip, str):
        raise NetworkError(f"chip cannot be {show(chip)}; {suggest(chip, names())}")
    return find(chip)


def resolve(chip: ChipSource) -> Chip:
    """The chip that a user asks for, as with `--chip`: also by the path of its file."""
    if isinstance(chip, os.PathLike) or (isinstance(chip, str) and is_path(chip)):
        return Chip.from_file(chip)
    return named(chip)


@cache
def _own_entries() -> dict[str, str]:
    """A checkout's pyproject.toml counts before the metadata, which may be old or absent."""
    project = Path(__file__).parents[2] / "pyproject.toml"
    if project.is_file():
        import tomllib

        declared = tomllib.loads(project.read_text(encoding="utf-8")).get("project", {})
        if declared.get("name") == "neuroemu":
            return dict(declared["entry-points"][GROUP])
    from importlib.metadata import distribution

    return {e.name: e.value for e in distribution("neuroemu").entry_points.select(group=GROUP)}


@cache
def _installed_entries() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {entry.name: entry.value for entry in entry_points(group=GROUP)}
