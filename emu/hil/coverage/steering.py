"""Cases that aim at what coverage still lacks. Each is tried on the emulator before it is sent."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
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
from emu.hil.coverage.goals import BRANCH, EDGE, LIMIT, LINE, Goal
from emu.hil.coverage.tally import Approach, Coverage
from emu.hil.drawing import drawn, is_usable

# Steering starts after this share of the cases, when chance has done most of what it can.
_UNSTEERED_SHARE = 0.5
# A goal may be out of any case's reach. So many tries in a row that come no nearer give it up.
_PATIENCE = {LINE: 40, BRANCH: 40, EDGE: 12, LIMIT: 12}
_CASES_A_FILLING = 25
_FILLED_TICKS = 12
_LARGEST_FILLED_SIZE = 2048
_TRIES_TO_FILL = 6
_LARGEST, _RICHEST = 7, 7


def steered(
    source: Iterator[Case], scope: Scope, seed: int, wanted: int, coverage: Coverage
) -> Iterator[Case]:
    """The source's cases, with others among them that reach a missing goal."""
    for _ in range(int(wanted * _UNSTEERED_SHARE) + 1):
        yield next(source)
    random = Random(seed)
    fillings = min(wanted // _CASES_A_FILLING, _TRIES_TO_FILL)
    yield from filter(coverage.would_gain, islice(_filling(scope, coverage, random), fillings))
    failures: Counter[Goal] = Counter()
    for _ in range(wanted):
        goals = [goal for goal in coverage.nearest if failures[goal] < _PATIENCE[goal.kind]]
        if not goals:
            break
        goal = random.choice([each for each in goals if each.kind != EDGE] or goals)
        approach = coverage.nearest[goal]
        tried = None
        with suppress(EmuError):
            if approach is None or random.random() < 0.15:
                size, richness = random.randint(0, 4), random.randint(3, _RICHEST)
                tried = drawn(scope, size, richness, random.randbytes(8))
            else:
                tried = _nudged(approach, scope, random)
        if tried and coverage.would_gain(tried):
            yield tried
        now = coverage.nearest.get(goal)
        has_gained = approach and now and 2 * now.distance <= approach.distance
        failures[goal] = 0 if has_gained else failures[goal] + 1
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
        if full.get("max_neurons", 0) > 4 * scope.limit("neurons"):
            full["max_ticks"] = min(scope.limit("ticks"), _FILLED_TICKS)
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
