"""Resets and writes, for a case of any chip."""

from attrs import evolve

from emu.cases.case import Case, WriteRow
from emu.cases.draft import Draft, clamp
from emu.core.variables import Role, Variable

_LARGEST_PRODUCT = 1 << 57


def with_host_actions(draft: Draft, case: Case) -> Case:
    resets: list[int] = []
    if draft.has("resets"):
        for _ in range(draft.small(1, 3)):
            tick = draft.between(0, case.ticks - 1)
            resets += [tick, *draft.pick((), (), (), (tick,), (min(tick + 1, case.ticks - 1),))]
    writes = []
    if draft.has("writes") or draft.has("parameter_writes"):
        state = draft.scope.suite.state(case.network)
        variables = [
            each
            for each in case.network.interface.variables.values()
            if (draft.has("writes") and each.name in state)
            or (draft.has("parameter_writes") and each.role is not Role.STATE)
        ]
        count = draft.between(1, 6) if variables else 0
        writes = sorted(_write(draft, case, variables) for _ in range(count))
    return evolve(case, resets=tuple(sorted(resets)), writes=tuple(writes))


def _write(draft: Draft, case: Case, variables: list[Variable]) -> WriteRow:
    network, suite = case.network, draft.scope.suite
    variable = draft.pick(*variables)
    owner = draft.pick(*variable.layout.names)
    low, high = variable.limits(owner)
    if ends := draft.scope.range_of(*suite.names_of(variable.name)):
        low, high = max(low, ends[0]), min(high, ends[1])
    if variable.role is Role.STATE:
        bound = suite.largest_written_state
        low, high = max(low, -bound), min(high, bound)
    elif variable.name == "weight":  # Times any input value, it must stay within 64 bits.
        bound = _LARGEST_PRODUCT // max(sum(abs(row[-1]) for row in case.inputs), 1)
        low, high = max(low, -bound), min(high, bound)
    usual = suite.usual_write
    value = draft.edge(low, high) if draft.chance(0.2) else clamp(draft.signed(usual), low, high)
    value = suite.writable(network, owner, variable.name, value)
    index = draft.between(0, variable.layout.size(owner) - 1)
    return draft.between(0, case.ticks - 1), owner, variable.name, index, value
