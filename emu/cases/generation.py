"""Cases from a seed: small, busy, and close to the edges of a chip's rules."""

from collections.abc import Iterable

from attrs import evolve

from emu.cases.actions import with_host_actions
from emu.cases.case import Case
from emu.cases.confinement import confined
from emu.cases.draft import Draft
from emu.cases.scope import Scope
from emu.core.chip import Chip


def generate(scope: Scope, features: Iterable[str], neurons: int, seed: int) -> Case:
    """A case of at most `neurons` neurons that uses no optional feature but these."""
    draft = Draft(scope, features, neurons, seed)
    case = scope.suite.generate(draft)
    if scope.is_limited:
        case = confined(draft, case)
    return with_host_actions(draft, on_chip(case, scope.chip))


def on_chip(case: Case, chip: Chip) -> Case:
    """A case of a chip, on one of its variants or back on the chip itself."""
    if case.content["chip"] == (named := chip.content or chip.name):
        return case
    return evolve(case, content=case.content | {"chip": named})
