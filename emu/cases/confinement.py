"""Brings a generator's case within the declared limits, and now and then onto their very ends.

A chip's generator therefore need not know of ranges.
"""

from collections import Counter
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from attrs import evolve

from emu.cases.case import Case, InputRow
from emu.cases.draft import Draft
from emu.cases.suite import Column, Part, Range, some_elements
from emu.cases.usage import sizes_of
from emu.core.network import Network

_END_CHANCE = 0.15
# A longer delay is not worth the ticks that it takes to arrive.
_LONGEST_TRIED_DELAY = 1024
_TICKS_AFTER_DELAY = 12


def confined(draft: Draft, case: Case) -> Case:
    scope = draft.scope
    case = evolve(case, content=case.content | {"connections": _thinned(draft, case.content)})
    changes = []
    for column in scope.suite.columns(case.network):
        if ends := scope.range_of(*column.names):
            # A field that the generator left alone belongs to a feature that this case lacks.
            is_drawn = column.path[-1] in _holder(case.content, column.path)
            old = column.values.ravel().tolist()
            if (new := _inside(draft, old, ends, column.names, to_ends=is_drawn)) != old:
                changes.append((column, new))
    if changes:
        case = evolve(case, content=with_values(case.network, changes))
        wanted = sizes_of(case)["delay"] + _TICKS_AFTER_DELAY
        case = evolve(case, ticks=max(case.ticks, min(wanted, scope.sizes.get("ticks", wanted))))
    if ends := scope.range_of("input_value"):
        case = evolve(case, inputs=_inputs(draft, case.inputs, ends))
    return case


def with_values(network: Network, changes: list[tuple[Column, list[int]]]) -> Part:
    """A network's content with other values in some columns."""
    content = network.to_dict(arrays=True)
    for column, values in changes:
        array = np.array(values, column.values.dtype).reshape(column.values.shape)
        value: Any = array if array.ndim else array.item()
        if column.choices:
            names = [column.choices[place] for place in values]
            value = names if array.ndim else names[0]
        *above, key = column.path
        reduce(_entry, above, content)[key] = value
    return network.design.network(content).to_dict()


def _entry(holder: Any, key: Any) -> Any:
    return holder.setdefault(key, {}) if isinstance(holder, dict) else holder[key]


def _holder(content: Part, path: tuple[Any, ...]) -> Part:
    try:
        return reduce(getitem, path[:-1], content)
    except KeyError:
        return {}


def _inside(
    draft: Draft, values: list[int], ends: Range, names: tuple[str, ...], *, to_ends: bool
) -> list[int]:
    low, high = ends
    if {"delay", "input_delay"} & set(names):
        high = max(low, min(high, _LONGEST_TRIED_DELAY))

    def redrawn(value: int) -> int:
        """It keeps its sign where it can, so that a case stays as busy as it was."""
        if value > high:
            return draft.edge(min(max(low, 1), high), high)
        return draft.edge(low, max(min(high, -1), low)) if value < 0 else low

    inside = [value if low <= value <= high else redrawn(value) for value in values]
    if inside and to_ends and draft.chance(_END_CHANCE):
        inside[draft.between(0, len(inside) - 1)] = draft.pick(low, high)
    return inside


def _inputs(draft: Draft, rows: tuple[InputRow, ...], ends: Range) -> tuple[InputRow, ...]:
    """Repeated rows add, so their sum must be in the range too."""
    given = [row[3] for row in rows]
    values = _inside(draft, given, ends, (), to_ends=any(value != 1 for value in given))
    sums: Counter[tuple[int, str, int]] = Counter()
    kept = []
    for row, value in zip(rows, values, strict=True):
        if ends[0] <= sums[row[:3]] + value <= ends[1]:
            sums[row[:3]] += value
            kept.append((*row[:3], value))
    return tuple(kept)


def _thinned(draft: Draft, content: Part) -> list[Part]:
    """The connections without the synapses that repeat another, or pass a fan-in or fan-out."""
    scope = draft.scope
    most_repeats = 1 if "repeated_synapses" in scope.disable else None
    limits = scope.sizes.get("fan_out"), scope.sizes.get("fan_in"), most_repeats
    counts: Counter[Any] = Counter()
    inputs = {part["name"] for part in content["inputs"]}
    kept: list[list[int]] = [[] for _ in content["connections"]]
    # An input's synapses go first, since without them nothing fires.
    for number, each in sorted(
        enumerate(content["connections"]), key=lambda item: item[1]["source"] not in inputs
    ):
        for place, (pre, post) in enumerate(
            zip(each.get("pre", ()), each.get("post", ()), strict=True)
        ):
            start, end = ("from", each["source"], pre), ("to", each["target"], post)
            keys = start, end, (start, end, each.get("port"))
            if all(n is None or counts[key] < n for key, n in zip(keys, limits, strict=True)):
                counts.update(keys)
                kept[number].append(place)
    pairs = zip(content["connections"], kept, strict=True)
    # A convolution or matrix cannot be thinned. A case that it puts beyond a limit is drawn again.
    return [some_elements(c, own) if own else c for c, own in pairs if own or "pre" not in c]
