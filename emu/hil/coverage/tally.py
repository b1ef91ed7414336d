"""What the cases that a device has passed put to the test."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.usage import features_of, sizes_of, values_of
from emu.core.registry import named
from emu.hil.coverage.following import runs_of
from emu.hil.coverage.goals import KINDS, LIMIT, Goal, Known, goals_of
from emu.hil.rehearsal import Rehearsal
from emu.rules.model import Model

_FEW_VALUES = 8
# After the first cases only some are followed, since a goal that is still missing is then rare.
_FOLLOWED_FIRST, _FOLLOWED_EVERY = 40, 8


class Approach(NamedTuple):
    """Where a case comes nearest to a goal."""

    distance: float
    case: Case
    tick: int
    neuron: int


class Coverage:
    """`exercised` counts the cases that used each of the chip's `rules`: features and edges.

    `goals` are those of its text and its limits. `nearest` has the ones that are still missing.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope, self._added = scope, 0
        self.rules = {**scope.suite.edges, **scope.suite.features}
        self.exercised: Counter[str] = Counter()
        self._ends = dict(_limit_goals(scope))
        self.goals = [*_rule_goals(scope), *self._ends.values()]
        self.nearest: dict[Goal, Approach | None] = dict.fromkeys(self.goals)
        self._wanted: Case | None = None

    def add(self, case: Case) -> None:
        rehearsal, self._added = Rehearsal(case), self._added + 1
        self.exercised.update(features_of(case) | rehearsal.edges())
        is_due = self._added <= _FOLLOWED_FIRST or not self._added % _FOLLOWED_EVERY
        for goal in self._reached(rehearsal, follow=is_due or case is self._wanted):
            del self.nearest[goal]

    def would_gain(self, case: Case) -> bool:
        """Whether a case reaches a missing goal. It counts only when the device has passed it."""
        self._wanted = case
        return bool(self._reached(Rehearsal(case), follow=True))

    def missing_sizes(self) -> list[str]:
        return [
            key for key, goal in self._ends.items() if isinstance(key, str) and goal in self.nearest
        ]

    def to_dict(self) -> dict[str, Any]:
        totals = Counter(goal.kind for goal in self.goals)
        missing = {kind: [g.text for g in self.nearest if g.kind == kind] for kind in KINDS}
        return {
            kind: {"total": totals[kind], "reached": totals[kind] - len(texts), "missing": texts}
            for kind, texts in missing.items()
            if totals[kind]
        }

    def _reached(self, rehearsal: Rehearsal, *, follow: bool) -> set[Goal]:
        case, missing = rehearsal.case, defaultdict(list)
        for goal in self.nearest:
            missing[goal.rule].append(goal)
        reached = self._ends_in(case) if missing.pop(None, None) else set()
        for tick, neuron, run in (
            runs_of(rehearsal, self._scope.suite) if follow and missing else ()
        ):
            for goal in missing.get(run.rule, ()):
                if goal in reached:
                    continue
                distance, best = goal.distance(run), self.nearest[goal]
                if not distance:
                    reached.add(goal)
                elif distance < (best.distance if best else inf):
                    self.nearest[goal] = Approach(distance, case, tick, neuron)
        return reached

    def _ends_in(self, case: Case) -> set[Goal]:
        scope = self._scope
        keys: list[Any] = [size for size, n in sizes_of(case).items() if n == scope.sizes.get(size)]
        for names, values in values_of(case, scope.suite):
            keys += [(name, value) for value in set(values.ravel().tolist()) for name in names]
        return {self._ends[key] for key in keys if key in self._ends} & self.nearest.keys()


def _limit_goals(scope: Scope) -> Iterator[tuple[Any, Goal]]:
    for size, most in scope.sizes.items():
        if size != "ticks":
            yield size, Goal(LIMIT, f"{size} at the limit of {most:,}")
    for name in {**scope.suite.ranges, **scope.ranges}:
        low, high = scope.range_of(name, name.rpartition(".")[2]) or (0, 0)
        if name in scope.ranges and any(key.endswith(f".{name}") for key in scope.suite.ranges):
            continue  # It stands under the name of each model that has it.
        for end in (low, high) if low < high else ():
            yield (name, end), Goal(LIMIT, f"{name} at {end:,}")


def _rule_goals(scope: Scope) -> Iterator[Goal]:
    if scope.chip.file is None or scope.chip.populations is None:
        return
    # A run finds its goals by the rule's identity, so these must be the models of the cases.
    chip = scope.chip if scope.chip.content is None else named(scope.chip.content)
    for model in chip.file().models.values():  # type: ignore[misc]
        if scope.suite.has_model(model.name, scope.profile, scope.features):
            yield from goals_of(model, _known(scope, model))


def _known(scope: Scope, model: Model) -> Known:
    known: dict[str, tuple[int, ...]] = {"port": tuple(range(len(model.ports)))}
    known |= {name: (each.default or 0,) for name, each in model.given.items()}
    for name, each in model.parameters.items():
        low, high = scope.range_of(*scope.suite.names_of(name)) or each.range
        low, high = max(low, each.range[0]), min(high, each.range[1])
        if high - low < _FEW_VALUES:
            known[name] = tuple(range(low, high + 1))
    for feature, values in scope.suite.values_without.items():
        for name, own in values.items() if feature not in scope.features else ():
            known[name] = tuple(value for value in own if value in known.get(name, own))
    return known
