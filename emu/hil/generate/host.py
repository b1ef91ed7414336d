"""Resets and writes, for a case of any chip."""

from attrs import evolve

from emu.core.variables import Role
from emu.hil.case import Case, WriteRow
from emu.hil.generate.draft import Draft, clamp
from emu.hil.scope import NEURON_STATE
from emu.loihi.network import STATE_BITS
from emu.truenorth.network import POTENTIAL_LIMIT

_LARGEST_STATE = {"truenorth": POTENTIAL_LIMIT, "loihi": (1 << STATE_BITS - 1) - 1}
_LARGEST_PRODUCT = 1 << 57


def with_host_actions(draft: Draft, case: Case) -> Case:
    resets: list[int] = []
    if draft.has("resets"):
        for _ in range(draft.small(1, 3)):
            tick = draft.between(0, case.ticks - 1)
            resets += [tick, *draft.pick((), (), (), (tick,), (min(tick + 1, case.ticks - 1),))]
    writes = []
    if draft.has("writes") or draft.has("parameter_writes"):
        writes = sorted(_write(draft, case) for _ in range(draft.between(1, 6)))
    return evolve(case, resets=tuple(sorted(resets)), writes=tuple(writes))


def _write(draft: Draft, case: Case) -> WriteRow:
    network = case.network
    variable = draft.pick(
        *(
            each
            for each in network.interface.variables.values()
            if (draft.has("writes") and each.name in NEURON_STATE)
            or (draft.has("parameter_writes") and each.role is not Role.STATE)
        )
    )
    owner = draft.pick(*variable.layout.names)
    low, high = variable.limits(owner)
    if variable.role is Role.STATE:
        bound = _LARGEST_STATE.get(network.chip, 1 << 15)
        low, high = max(low, -bound), min(high, bound)
    elif variable.name == "weight":  # Times any input value, it must stay within 64 bits.
        bound = _LARGEST_PRODUCT // max(sum(abs(row[-1]) for row in case.inputs), 1)
        low, high = max(low, -bound), min(high, bound)
    usual = 4096 if network.chip == "loihi" else 16
    value = draft.edge(low, high) if draft.chance(0.2) else clamp(draft.signed(usual), low, high)
    if network.chip == "loihi" and variable.name in ("w", "weight"):
        value = int(network.part(owner)._stored_mantissas("loihi1", value))
    index = draft.between(0, variable.layout.size(owner) - 1)
    return draft.between(0, case.ticks - 1), owner, variable.name, index, value
