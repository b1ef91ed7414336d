"""The best case so far, and the two ways of looking for a better one."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from attrs import evolve

from emu.cases.case import Case
from emu.core.errors import NetworkError, StimulusError
from emu.rules.cells import RangeError

T = TypeVar("T")

_MOST_RUNS = 40


class Symptom(NamedTuple):
    """How many ticks it takes to fail, and the flat address of a neuron that shows it."""

    ticks: int
    neuron: int | None = None


Judge: TypeAlias = Callable[[Case], Symptom | None]


class OutOfTimeError(Exception):
    """The search has used its time."""


class Search:
    def __init__(self, case: Case, symptom: Symptom, judge: Judge, seconds: float) -> None:
        self.best, self.symptom = cut(case, symptom.ticks), symptom
        self._judge, self._deadline = judge, time.monotonic() + seconds
        self._tried: set[int] = {hash(repr(self.best))}

    def attempt(self, candidate: Case) -> bool:
        """Take a candidate for the best, if it is new and valid, and fails."""
        if time.monotonic() > self._deadline:
            raise OutOfTimeError
        if (key := hash(repr(candidate))) in self._tried:
            return False
        self._tried.add(key)
        try:
            candidate.stimulus  # noqa: B018
            symptom = self._judge(candidate)  # Only a run checks the sums of input values.
        except (NetworkError, StimulusError, RangeError):
            return False
        if symptom:
            self.best, self.symptom = cut(candidate, symptom.ticks), symptom
        return symptom is not None

    def thin(self, items: Sequence[T], *builders: Callable[[list[T]], Case]) -> None:
        """Drop items in ever smaller runs. Each builder makes a case of the items that are kept."""
        kept, run = list(items), len(items)
        # Where many items are all needed, a try at each would gain little for its time.
        while kept and run > len(kept) // _MOST_RUNS:
            start = 0
            while start < len(kept):
                rest = kept[:start] + kept[start + run :]
                if any(self.attempt(cut(build(rest), self.best.ticks)) for build in builders):
                    kept = rest
                else:
                    start += run
            run = min(run, len(kept)) // 2 or int(run > 1)

    def lower(self, value: int, build: Callable[[int], Case]) -> None:
        """Bring a number toward 0, in a few tries whether or not that succeeds."""
        sign, size = (1 if value > 0 else -1), abs(value)
        if any(small < size and self.attempt(build(sign * small)) for small in (0, 1, 2)):
            return
        while size > 5 and self.attempt(build(sign * (size // 2))):
            size //= 2


def cut(case: Case, ticks: int) -> Case:
    """The first ticks of a case."""
    if ticks >= case.ticks:
        return case
    return evolve(
        case,
        ticks=ticks,
        inputs=tuple(row for row in case.inputs if row[0] < ticks),
        resets=tuple(tick for tick in case.resets if tick < ticks),
        writes=tuple(row for row in case.writes if row[0] < ticks),
    )


def with_content(case: Case, **changes: Any) -> Case:
    return evolve(case, content=case.content | changes)


def with_part(case: Case, kind: str, place: int, part: dict[str, Any]) -> Case:
    """The case with another group or connection in one place."""
    parts = case.content[kind]
    return with_content(case, **{kind: [*parts[:place], part, *parts[place + 1 :]]})


def spread(value: Any, size: int) -> list[Any]:
    """A field as one value for each element."""
    return value if isinstance(value, list) else [value] * size
