"""Parts of a vector for a core that cannot hold it all.

A part is kept only if its neurons fire exactly as in the whole, so its spikes are the oracle's.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.search import cut
from emu.core.errors import EmuError
from emu.hil.rehearsal import Rehearsal
from emu.hil.shrinking.neurons import Surgeon
from emu.host.emulator import Emulator

_MOST_PARTS = 2
_TRIES_A_SIZE = 4


def excerpts(case: Case, scope: Scope, fits: Callable[[Case], bool]) -> Iterator[tuple[str, Case]]:
    """The largest runs of neurons that fit, and that fire. Inputs stand in for the others."""
    whole, case = case, cut(case, scope.sizes.get("ticks", case.ticks))
    if case is not whole and fits(case):
        yield f"the first {case.ticks} ticks", case
        return
    surgeon, fired = Surgeon(case), Rehearsal(case).values
    size = min(case.neurons, scope.sizes.get("neurons", case.neurons))
    while size:
        found = 0
        starts = [n for n in range(0, case.neurons, size) if fired[:, n : n + size].any()]
        for start in starts[:_TRIES_A_SIZE]:
            kept = surgeon.neurons[start : start + size]
            for stand_ins in (False, True):
                with suppress(EmuError):
                    part = surgeon.keep(kept, stand_ins=stand_ins)
                    own = fired[:, start : start + size]
                    if fits(part) and np.array_equal(Rehearsal(part).values, own):
                        found += 1
                        yield f"neurons {start}..{start + len(kept) - 1}", part
                        break
            if found == _MOST_PARTS:
                break
        size = 0 if found else min(size // 2, 8)


def fires_alike(case: Case, other: Case) -> bool:
    def digest(each: Case) -> str:
        return Emulator(each.network, threads=1).run(each.ticks, each.stimulus).digest

    try:
        return other is case or digest(other) == digest(case)
    except EmuError:
        return False
