"""Which features a case uses and how large it is, whoever made it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.suite import Suite, suite_of
from emu.core.columns import Array

LARGE = 1 << 15


def features_of(case: Case) -> set[str]:
    suite = suite_of(case.network.design)
    written, state = {row[2] for row in case.writes}, set(suite.state(case.network))
    used = suite.uses(case, case.network) | {
        "resets": case.resets,
        "writes": written & state,
        "parameter_writes": written - state,
        "repeated_inputs": len({row[:3] for row in case.inputs}) < len(case.inputs),
    }
    return {name for name, evidence in used.items() if evidence and name in suite.features}


def sizes_of(case: Case) -> dict[str, int]:
    network = case.network
    suite = suite_of(network.design)
    wires = list(suite.wiring(network))
    return {
        "neurons": network.group_layout.total,
        "groups": len(network.groups),
        "inputs": network.input_layout.total,
        "axons": 1,
        "delay": max((wire.delay for wire in wires), default=0),
        "ticks": case.ticks,
        "fan_in": max(Counter(wire[2:4] for wire in wires).values(), default=0),
        "fan_out": max(Counter(wire[:2] for wire in wires).values(), default=0),
    } | suite.sizes(network)


def values_of(case: Case, suite: Suite) -> Iterator[tuple[tuple[str, ...], Array]]:
    """All numbers that a range can bound, with the names that they go by."""
    yield from ((column.names, column.values) for column in suite.columns(case.network))
    sums: Counter[tuple[int, str, int]] = Counter()
    for row in case.inputs:
        sums[row[:3]] += row[3]
    added = [] if case.network.interface.input_limits == (1, 1) else sums.values()
    yield ("input_value",), np.array([*(row[3] for row in case.inputs), *added], np.int64)
    for _, _, variable, _, value in case.writes:
        yield suite.names_of(variable), np.array(value)


def excess(case: Case, scope: Scope, features: Iterable[str]) -> set[str]:
    """The features of a case that are not among these, and the limits that it passes."""
    found = features_of(case) - set(features)
    if scope.sizes:
        sizes = sizes_of(case)
        found |= {f"max_{size}" for size, most in scope.sizes.items() if sizes[size] > most}
    for names, values in values_of(case, scope.suite) if scope.is_limited else ():
        if (ends := scope.range_of(*names)) and ((values < ends[0]) | (values > ends[1])).any():
            found.add(f"the range of {names[-1]}")
    if scope.profile not in (None, getattr(case.network, "profile", None)):
        found.add("profile")
    return found


def magnitude(arrays: Iterable[Array]) -> int:
    return max((int(np.abs(each).max()) for each in arrays if each.size), default=0)


def repeats(connections: Iterable[Any]) -> bool:
    """Whether two synapses have the same ends, in one connection or in two."""
    ends = [
        (each.source, each.target, getattr(each, "port", None), *pair)
        for each in (connection.expanded() for connection in connections)
        for pair in zip(each.pre.tolist(), each.post.tolist(), strict=True)
    ]
    return len(set(ends)) < len(ends)
