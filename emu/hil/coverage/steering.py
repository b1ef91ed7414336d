"""Cases that aim at what coverage still lacks. Each is tried on the emulator before it is sent."""

from collections.abc import Iterator
from contextlib import suppress
from random import Random

import numpy as np
from attrs import evolve

from emu.cases.case import Case
from emu.cases.confinement import with_values
from emu.cases.draft import clamp
from emu.cases.scope import Scope
from emu.cases.search import cut
from emu.cases.suite import Column
from emu.cases.usage import features_of
from emu.core.errors import EmuError
from emu.hil.coverage.goals import EDGE
from emu.hil.coverage.tally import Approach, Coverage
from emu.hil.drawing import drawn, is_usable

# Steering starts after this share of the cases, when chance has done most of what it can.
_UNSTEERED_SHARE = 0.5
_TRIES_A_CASE = 4
_MOST_TRIES = 1500
# An edge is often out of any case's reach, so edges alone are worth fewer.
_MOST_TRIES_FOR_EDGES = 300
_LARGEST_FILLED_SIZE = 2048
_TRIES_TO_FILL = 12
_LARGEST, _RICHEST = 7, 7


def steered(
    source: Iterator[Case], scope: Scope, seed: int, wanted: int, coverage: Coverage
) -> Iterator[Case]:
    """The source's cases, with others among them that reach a missing goal."""
    for _ in range(int(wanted * _UNSTEERED_SHARE) + 1):
        yield next(source)
    random = Random(seed)
    for number, case in enumerate(_filling(scope, coverage, random)):
        if coverage.would_gain(case):
            yield case
        if number > _TRIES_TO_FILL:
            break
    for number in range(min(wanted * _TRIES_A_CASE, _MOST_TRIES)):
        goals = [
            goal for goal in coverage.nearest if goal.kind != EDGE or number < _MOST_TRIES_FOR_EDGES
        ]
        if not any(goal.rule for goal in goals) and (not goals or number > _MOST_TRIES_FOR_EDGES):
            break
        approach = coverage.nearest[random.choice(goals)]
        tried = None
        with suppress(EmuError):
            if approach is None or random.random() < 0.15:
                size, richness = random.randint(0, 4), random.randint(3, _RICHEST)
                tried = drawn(scope, size, richness, random.randbytes(8))
            else:
                tried = _nudged(approach, scope, random)
        if tried and coverage.would_gain(tried):
            yield tried
    yield from source


def _filling(scope: Scope, coverage: Coverage, random: Random) -> Iterator[Case]:
    """Cases as large as the core, where others keep to the usual sizes."""
    while sizes := [s for s in coverage.missing_sizes() if scope.sizes[s] <= _LARGEST_FILLED_SIZE]:
        full = {
            f"max_{s}": min(n, _LARGEST_FILLED_SIZE) for s, n in scope.sizes.items() if s in sizes
        }
        needs = [scope.sizes[s] for s in sizes if s not in ("axons", "delay")]
        if "max_neurons" not in full and scope.max_neurons is None:
            full["max_neurons"] = max([scope.limit("neurons"), *needs])
        if "fan_in" in sizes and scope.max_inputs is None:
            full["max_inputs"] = max(full.get("max_inputs", 0), scope.sizes["fan_in"])
        large = evolve(scope, is_filling=True, **full)  # type: ignore[arg-type]
        try:
            yield drawn(large, _LARGEST, random.randint(3, _RICHEST), random.randbytes(8))
        except EmuError:
            return


def _nudged(approach: Approach, scope: Scope, random: Random) -> Case | None:
    """One field of the nearest neuron, or its weights, moved by about the distance that is left."""
    case = cut(approach.case, approach.tick + random.choice((1, 1, 4, approach.case.ticks)))
    network, distance = case.network, int(approach.distance)
    place, index = (int(n) for n in network.group_layout.split(np.array(approach.neuron)))

    def places(column: Column) -> list[int]:
        kind, number = column.path[:2]
        if kind != "connections":
            is_own = kind != "groups" or number == place
            return [index if column.values.ndim else 0] * is_own
        each = network.connections[number]
        is_onto = each.target == network.groups[place].name and "weight" in column.names
        return np.flatnonzero(each.post == index).tolist() if is_onto else []

    column = random.choice([each for each in scope.suite.columns(network) if places(each)])
    values, ends = column.values.ravel().tolist(), scope.range_of(*column.names)
    step = random.choice((-1, 1)) * random.choice(
        (distance, distance, distance + 1, random.randint(1, distance), 1)
    )
    for each in random.choice((places(column), [random.choice(places(column))])):
        if column.values.dtype == np.bool_:
            values[each] = not values[each]
        elif column.choices:
            values[each] = random.randrange(len(column.choices))
        elif ends and random.random() < 0.3:
            values[each] = random.choice(ends)
        else:
            values[each] = clamp(values[each] + step, *(ends or _bounds(column)))
    nudged = evolve(case, content=with_values(network, [(column, values)]))
    allowed = {*scope.features, *features_of(case)}
    return nudged if is_usable(nudged, scope) and features_of(nudged) <= allowed else None


def _bounds(column: Column) -> tuple[int, int]:
    limits = np.iinfo(column.values.dtype)
    return limits.min, limits.max
