"""What the cases that a device has passed put to the test."""

from collections import Counter

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.usage import features_of
from emu.hil.rehearsal import Rehearsal


class Coverage:
    """`exercised` counts the cases that used each of the chip's `rules`: features and edges."""

    def __init__(self, scope: Scope) -> None:
        self.rules = {**scope.suite.edges, **scope.suite.features}
        self.exercised: Counter[str] = Counter()

    def add(self, case: Case) -> None:
        self.exercised.update(features_of(case) | Rehearsal(case).edges())
