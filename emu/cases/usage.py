"""Which features a case uses and how large it is, whoever made it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.suite import suite_of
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
    return {
        "neurons": network.group_layout.total,
        "groups": len(network.groups),
        "inputs": network.input_layout.total,
        "axons": 1,
        "delay": max((wire.delay for wire in suite.wiring(network)), default=0),
        "ticks": case.ticks,
    } | suite.sizes(network)


def excess(case: Case, scope: Scope, features: Iterable[str]) -> set[str]:
    """The features of a case that are not among these, and its sizes above the stated limits."""
    found = features_of(case) - set(features)
    for size, value in sizes_of(case).items():
        if getattr(scope, f"max_{size}") is not None and value > scope.limit(size):
            found.add(f"max_{size}")
    if scope.profile not in (None, getattr(case.network, "profile", None)):
        found.add("profile")
    return found


def magnitude(arrays: Iterable[Array]) -> int:
    return max((int(np.abs(each).max()) for each in arrays if each.size), default=0)


def repeats(connections: Iterable[Any]) -> bool:
    pairs = (set(zip(each.pre.tolist(), each.post.tolist(), strict=True)) for each in connections)
    return sum(map(len, pairs)) < sum(each.size for each in connections)
