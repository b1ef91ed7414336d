"""What a conformance run sends: vectors that fit the device, then generated cases."""

import os
from collections.abc import Iterable, Iterator
from random import Random
from typing import NamedTuple

from hypothesis import given, settings

from emu.cases.case import Case
from emu.cases.generation import on_chip
from emu.cases.scope import Scope
from emu.cases.suite import RANDOMNESS
from emu.cases.usage import excess
from emu.core.errors import FileError
from emu.core.io.files import PathLike
from emu.hil.conformance import vectors
from emu.hil.conformance.excerpts import excerpts, fires_alike
from emu.hil.drawing import is_usable
from emu.hil.rehearsal import Rehearsal
from emu.hil.strategies import within
from emu.host.vectors import find_vectors

_DRAW_BYTES = 64
_BATCH_CASES = 20


class Planned(NamedTuple):
    """A vector. One that is not to be sent has a reason."""

    name: str
    case: Case
    skipped: str = ""


def named_vectors(scope: Scope, roots: PathLike | Iterable[PathLike]) -> list[Planned]:
    """The user's own, which are sent whatever the limits."""
    named, chip = [], scope.chip
    for root in [roots] if isinstance(roots, str | os.PathLike) else roots:
        if not (found := find_vectors(root)):
            raise FileError(f"{root}: there is no vector here; a vector's folder has a case.json")
        for folder in found:
            case = vectors.read_case(folder)
            own, design = case.network.chip, case.network.design
            # Two chip files may describe one core, as they do before and after a diagnosis.
            if own != chip.family.name and not (design.family.content and chip.family.content):
                raise FileError(
                    f"{folder}: the vector's chip must be {chip.family.name}, not {own}"
                )
            if not fires_alike(case, moved := on_chip(case, chip)):
                raise FileError(
                    f"{folder}: the chip {chip.name} does not give this vector's spikes"
                )
            named.append(Planned(str(folder), moved))
    return named


def shipped_vectors(scope: Scope) -> Iterator[Planned]:
    """An outside oracle vouches for a vector, so of what is off by default only the random
    generator keeps one from running. Of a vector that is too large, parts are sent.
    """
    off = {*scope.disable, *({RANDOMNESS} - set(scope.features))}
    allowed = set(scope.suite.features) - off

    def unfit(case: Case) -> str:
        beyond = excess(case, scope, allowed)
        if beyond == {RANDOMNESS}:
            return "needs our grade C random generator; --enable randomness sends it"
        if beyond:
            return f"outside the options: {', '.join(sorted(beyond))}"
        if not fires_alike(case, on_chip(case, scope.chip)):
            return f"{scope.chip.name} runs it otherwise than {scope.chip.family.name}"
        return ""

    for name, case in vectors.shipped(scope.suite, scope.features):
        reason, parts = unfit(case), []
        if reason and (scope.sizes or scope.ranges or scope.chip.base):
            parts = list(excerpts(case, scope, lambda part: not unfit(part)))
        yield from (Planned(f"{name} ({label})", on_chip(c, scope.chip)) for label, c in parts)
        if not parts:
            yield Planned(name, case if reason else on_chip(case, scope.chip), reason)


def generated(scope: Scope, seed: int) -> Iterator[Case]:
    """Endless cases from the public strategy. Every other one has its thresholds aimed."""
    random, drawn = Random(seed), []

    @settings(database=None, deadline=None)
    @given(within(scope))
    def keep(case: Case) -> None:
        drawn.append(case)

    while True:
        # Hypothesis draws from our bytes, so a seed gives the same cases wherever it is run.
        keep.hypothesis.fuzz_one_input(random.randbytes(_DRAW_BYTES))  # type: ignore[attr-defined]
        if len(drawn) < _BATCH_CASES:
            continue
        # Small ones go first, since they shrink sooner and further.
        drawn.sort(key=lambda case: len(repr(case.content)), reverse=True)
        while drawn:
            case = drawn.pop()
            aimed = Rehearsal(case).aimed(random) if random.random() < 0.5 else case
            yield aimed if aimed is case or is_usable(aimed, scope) else case
