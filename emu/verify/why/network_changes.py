"""The fields in which two networks differ, in words."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from emu.core.columns import Array
from emu.core.errors import show
from emu.core.network import Network
from emu.core.part import Part
from emu.core.words import number
from emu.trace.diff.comparison import Divergence

_LISTS = ("inputs", "groups", "connections")


def network_changes(a: Network, b: Network, near: Divergence | None) -> list[str]:
    """All but the seed. Those on the neuron that diverges, or on its synapses, come first."""
    changes = [(1, text) for text in _field_changes(a, b, None, (*_LISTS, "seed"))]
    for field in _LISTS:
        ours, theirs = ({part.name: part for part in getattr(each, field)} for each in (a, b))
        for name, part in (ours | theirs).items():
            where = f"{part._KIND} {show(name)}"
            if name not in ours or name not in theirs:
                changes.append((1, f"{where} is only in {'A' if name in ours else 'B'}"))
                continue
            involved = _involved(ours[name], near)
            for text in _field_changes(ours[name], theirs[name], involved, ()):
                changes.append((2 * (involved is None), f"{where}: {text}"))
        if ours.keys() == theirs.keys() and list(ours) != list(theirs):
            changes.append((3, f"the {field} are listed in another order"))
    return [text for _, text in sorted(changes, key=lambda change: change[0])]


def _involved(part: Any, near: Divergence | None) -> Array | None:
    """The part's elements that belong to the divergence."""
    if near and part.name == near.group:
        return np.array([near.index])
    if near and getattr(part, "target", None) == near.group:
        return np.flatnonzero(part.post == near.index)
    return None


def _field_changes(
    a: Any, b: Any, involved: Array | None, skipped: tuple[str, ...]
) -> Iterator[str]:
    if hasattr(a, "pre") and a.size != b.size:
        yield _both("the number of synapses", a.size, b.size)
    for name in (field.name for field in attrs.fields(type(a)) if field.name not in skipped):
        ours, theirs = getattr(a, name), getattr(b, name)
        if isinstance(ours, Part) and type(ours) is type(theirs):
            yield from (f"{name}: {text}" for text in _field_changes(ours, theirs, involved, ()))
        elif isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
            # Another length follows from another size, which is reported.
            if ours.shape == theirs.shape and not np.array_equal(ours, theirs):
                yield _array_change(a, b, name, involved)
        elif any(isinstance(each, np.ndarray | Part | dict | list) for each in (ours, theirs)):
            if not np.array_equal(ours, theirs):
                yield f"{name} differs"
        elif ours != theirs:
            yield _both(name, *(show(x) if x is None or x == str(x) else x for x in (ours, theirs)))


def _array_change(a: Any, b: Any, name: str, involved: Array | None) -> str:
    ours, theirs = getattr(a, name), getattr(b, name)
    if name == "crossbar":
        ours, theirs = (np.unpackbits(x).reshape(len(a.synapses), -1).T for x in (ours, theirs))
    places = np.argwhere(ours != theirs)
    place = tuple(places[np.isin(places[:, 0], () if involved is None else involved).argmax()])
    values = [each[place].item() for each in (ours, theirs)]
    if name in a._CHOICES:
        values = [show(a._CHOICES[name][value]) for value in values]
    where = f"{name}[{', '.join(map(str, place))}]"
    if name == "crossbar":
        where = f"crossbar bit (axon {place[1]}, neuron {place[0]})"
    more = f" ({len(places):,} of its values differ)" if len(places) > 1 else ""
    return _both(where, *values) + more


def _both(what: str, a: object, b: object) -> str:
    return f"{what} is {number(a)} in A and {number(b)} in B"
