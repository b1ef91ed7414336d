"""Cases from a seed: small, busy, and close to the edges of a chip's rules."""

from collections.abc import Iterable

from emu.cases.actions import with_host_actions
from emu.cases.case import Case
from emu.cases.draft import Draft
from emu.cases.scope import Scope


def generate(scope: Scope, features: Iterable[str], neurons: int, seed: int) -> Case:
    """A case of at most `neurons` neurons that uses no optional feature but these."""
    draft = Draft(scope, features, neurons, seed)
    return with_host_actions(draft, scope.suite.generate(draft))
