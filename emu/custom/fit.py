"""Whether a network keeps to the `[limits]` of a chip file."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.errors import show
from emu.core.fit import Fit, Options, Usage, Violation, outside

# The file's author states a limit, and we know no more of its evidence.
_GRADE = "file"
_TOTALS = {"neurons": "neurons", "groups": "groups", "inputs": "input lines"}


def fit(network: Any, options: Options, base: Callable[..., Fit] | None = None) -> Fit:
    """A variant must also keep to what its `base` demands."""
    limits = network.design.file().limits
    fan_in, fan_out = network.interface.fans()
    used = {
        "neurons": network.group_layout.total,
        "groups": len(network.groups),
        "inputs": network.input_layout.total,
        "fan_in": int(fan_in.max()),
        "fan_out": int(fan_out.max()),
    }
    violations: list[Violation] = []
    for key in (key for key in _TOTALS if key in limits):
        what = f"the number of {_TOTALS[key]}"
        violations += outside("network", what, np.array([used[key]]), None, limits[key], _GRADE)
    for key, fans in (("fan_in", fan_in), ("fan_out", fan_out)):
        if key in limits:
            violations += _too_wide(network, key.replace("_", "-"), fans, limits[key])
    usage = [
        Usage(_TOTALS.get(key, f"largest {key.replace('_', '-')}"), count, limits.get(key))
        for key, count in used.items()
        if key in limits or base is None
    ]
    if base is None:
        notes = () if limits else ("the chip file has no [limits], so only its ranges are checked",)
        return Fit(
            target=network.design.name,
            violations=tuple(violations),
            usage=tuple(usage),
            notes=notes,
        )
    found = base(network, options)
    own = {each.resource for each in usage}
    return evolve(
        found,
        target=f"{network.design.name}, a variant of {found.target}",
        violations=(*violations, *found.violations),
        usage=(*usage, *(each for each in found.usage if each.resource not in own)),
    )


def _too_wide(network: Any, what: str, fans: Array, limit: int) -> Iterator[Violation]:
    for name in network.sender_layout.names:
        kind = "group" if name in network.group_layout else "input"
        own = fans[network.sender_layout.span(name)]
        yield from outside(f"{kind} {show(name)}", f"the {what} of {{}}", own, None, limit, _GRADE)
