"""Cases from a seed: small, busy, and close to the edges of each chip's rules."""

from collections.abc import Iterable

from emu.hil.case import Case
from emu.hil.generate import danna2, loihi, truenorth
from emu.hil.generate.draft import Draft
from emu.hil.generate.host import with_host_actions
from emu.hil.scope import Scope

_CHIPS = {
    "truenorth": truenorth.generate,
    "loihi": loihi.generate,
    "danna2": danna2.generate,
    "risp": danna2.generate,
}


def generate(scope: Scope, features: Iterable[str], neurons: int, seed: int) -> Case:
    """A case of at most `neurons` neurons that uses no optional feature but these."""
    draft = Draft(scope, features, neurons, seed)
    return with_host_actions(draft, _CHIPS[scope.chip](draft))
