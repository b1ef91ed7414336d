"""Fewer fields and smaller numbers."""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial, reduce
from operator import getitem
from typing import Any

from attrs import evolve

from emu.cases.case import Case
from emu.cases.search import Search
from emu.cases.suite import suite_of

Path = tuple[Any, ...]

_STRUCTURE = {
    "format",
    "version",
    "chip",
    "inputs",
    "name",
    "size",
    "source",
    "target",
    "pre",
    "post",
    "convolution",
    "matrix",
}
# Beyond this many numbers a case is not read by eye, and lowering them takes long.
_MOST_NUMBERS = 120


def drop_fields(search: Search) -> None:
    for path in list(_fields(search.best.content)):
        if _holds(search.best, path) and path[-1] != "seed":
            search.attempt(_changed(search.best, path, None))


def lower_numbers(search: Search) -> None:
    structural = suite_of(search.best.network.design).structural_fields
    paths = [
        each
        for path in _fields(search.best.content)
        if path[-1] not in structural
        for each in _numbers(search.best.content, path)
    ]
    if len(paths) > _MOST_NUMBERS:
        return
    for path in paths:
        value = _at(search.best.content, path)
        search.lower(value, lambda smaller, path=path: _changed(search.best, path, smaller))  # type: ignore[misc]
    for place, row in enumerate(search.best.inputs[:_MOST_NUMBERS]):
        if row[3] != 1:
            search.lower(row[3], partial(_with_value, search.best, place))


def _with_value(case: Case, place: int, value: int) -> Case:
    rows = tuple((*row[:3], value) if n == place else row for n, row in enumerate(case.inputs))
    return evolve(case, inputs=rows)


def _fields(content: dict[str, Any], above: Path = ()) -> Iterator[Path]:
    """Each field that says more than what is wired to what; an object before its own fields."""
    for key, value in content.items():
        if key in ("groups", "connections"):
            for place, part in enumerate(value):
                yield from _fields(part, (key, place))
        elif key not in _STRUCTURE:
            yield (*above, key)
            if isinstance(value, dict) and key != "origin":
                yield from _fields(value, (*above, key))


def _numbers(content: dict[str, Any], path: Path) -> list[Path]:
    value = _at(content, path)
    if isinstance(value, list):
        return [(*path, n) for n, item in enumerate(value) if type(item) is int and item]
    return [path] if type(value) is int and value else []


def _at(content: dict[str, Any], path: Path) -> Any:
    return reduce(getitem, path, content)


def _holds(case: Case, path: Path) -> bool:
    try:
        _at(case.content, path)
    except KeyError:
        return False
    return True


def _changed(case: Case, path: Path, value: Any) -> Case:
    """None takes the field out."""
    content = deepcopy(case.content)
    if value is None:
        del _at(content, path[:-1])[path[-1]]
    else:
        _at(content, path[:-1])[path[-1]] = value
    return evolve(case, content=content)
