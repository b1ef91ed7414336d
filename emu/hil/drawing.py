"""One generated case that keeps to its scope. A draft that does not is drawn again."""

from collections import Counter
from random import Random

from emu.cases.case import Case
from emu.cases.generation import generate
from emu.cases.scope import Scope
from emu.cases.usage import excess
from emu.core.errors import EmuError
from emu.host.emulator import Emulator

_MOST_DRAFTS = 200
# Narrow ranges silence many drafts. Some silent cases are of use, so they get only a few tries.
_TRIES_FOR_A_SPIKE = 3


def drawn(scope: Scope, size: int, richness: int, seed: bytes) -> Case:
    """Plain cases suit a device that lacks features, and rich ones make features meet."""
    random, most = Random(seed), scope.limit("neurons")
    share = (0.12, 0.2, 0.3, 0.3, 0.4, 0.5, 0.6, 0.8)[richness]
    neurons = (1, 2, 3, 4, 4, 6, most // 2 + 1, most)[size]
    has_ranges = bool(scope.ranges or scope.chip.content)
    reasons: Counter[str] = Counter()
    silent: list[Case] = []
    for _ in range(_MOST_DRAFTS):
        features = [name for name in scope.features if random.random() < share]
        if size > 5 and not (reasons or silent or scope.is_filling) and random.random() < 0.5:
            neurons = random.randint(min(5, neurons), neurons)
        try:
            wanted = [*features, *scope.require]
            case = generate(scope, wanted, min(neurons, most), random.getrandbits(64))
            if beyond := outside(case, scope):
                reasons.update(f"it is beyond {name}" for name in beyond)
            elif not has_ranges or spike_count(case) or len(silent) == _TRIES_FOR_A_SPIKE:
                return case
            else:
                silent.append(case)
        except EmuError as error:
            if not (scope.is_limited or has_ranges):
                raise
            reasons[str(error)] += 1
    if silent:
        return silent[0]
    reason = reasons.most_common(1)[0][0]
    raise EmuError(f"no case of {scope.chip.name} could be made within the limits: {reason}")


def outside(case: Case, scope: Scope) -> set[str]:
    """The declared limits that a case passes, and the disabled features that it uses."""
    if not scope.is_limited:
        return set()
    return excess(case, scope, set(scope.suite.features) - set(scope.disable))


def is_usable(case: Case, scope: Scope) -> bool:
    """Whether a case keeps to the limits, and runs to its end."""
    try:
        if outside(case, scope):
            return False
        if scope.chip.content:
            spike_count(case)
    except EmuError:
        return False
    return True


def spike_count(case: Case) -> int:
    """A run on a chip file can fail: state may leave its range, or a cascade never end."""
    return Emulator(case.network, threads=1).run(case.ticks, case.stimulus).spike_count
