"""Shrinking in rounds: many smaller cases at once, since each answer takes a run of a flow."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.search import Symptom, cut
from emu.cases.suite import suite_of
from emu.cases.usage import excess
from emu.core.errors import EmuError
from emu.hil.drawing import spike_count
from emu.hil.shrinking import SHRINK_SECONDS, shrunk
from emu.hil.shrinking.synapses import without_idle_lines
from emu.host.emulator import Emulator
from emu.trace.internal import blocks_of
from emu.trace.rows import Block

CASES_A_ROUND = 40


def size_of(case: Case) -> tuple[int, ...]:
    """Less is easier to read."""
    synapses = sum(each.size for each in case.network.connections)
    events = len(case.inputs) + len(case.resets) + case.ticks
    return case.neurons, events + synapses, len(repr((case.network.to_dict(), case.inputs)))


def candidates(case: Case, symptom: Symptom, scope: Scope) -> list[Case]:
    """Half are one step from the case. The others go further, each on a guess of what matters."""
    case = cut(case, symptom.ticks)
    allowed, size = excess(case, scope, scope.features), size_of(case)

    def tried(keeps_going: Callable[[Case], bool], *, only_kept: bool) -> list[Case]:
        found = []

        def judge(smaller: Case) -> Symptom | None:
            if excess(smaller, scope, scope.features) - allowed or size_of(smaller) >= size:
                return None
            spike_count(smaller)  # It must run.
            is_kept = keeps_going(smaller)
            found.extend([smaller] * (is_kept or not only_kept))
            return Symptom(smaller.ticks) if is_kept else None

        with suppress(EmuError):
            shrunk(case, symptom, judge, SHRINK_SECONDS)
        return found

    chosen = []
    if symptom.neuron is not None:
        # A fault in a rule comes again where a neuron's last ticks are the same.
        for ticks in (2, 4):
            ending = _endings(case, ticks)[symptom.neuron]
            chain = tried(lambda c, n=ticks, e=ending: e in _endings(c, n), only_kept=True)  # type: ignore[misc]
            chosen += _spread(chain, CASES_A_ROUND // 4)
    chosen += _spread(tried(lambda _: False, only_kept=False), CASES_A_ROUND - len(chosen))
    chosen = [without_idle_lines(each, scope.suite) for each in chosen]
    return sorted({repr(each): each for each in chosen}.values(), key=size_of)


def _endings(case: Case, ticks: int) -> list[tuple[object, ...]]:
    """For each neuron, its spikes and its state in the last ticks."""
    probes = suite_of(case.network.design).state(case.network)
    trace = Emulator(case.network, threads=1, probes=probes).run(case.ticks, case.stimulus)
    last = Block.join(list(blocks_of(trace))).between(max(case.ticks - ticks, 0), case.ticks)
    endings: list[list[object]] = [[] for _ in range(case.neurons)]
    for rows in (last.spikes, last.state):
        for tick, group, index, *rest in zip(*(c.tolist() for c in rows.columns), strict=True):
            endings[case.network.group_layout.offsets[group] + index].append(
                (case.ticks - tick, *rest)
            )
    return list(map(tuple, endings))


def _spread(cases: list[Case], count: int) -> list[Case]:
    """So many, at even steps from the last to the first."""
    places = np.linspace(len(cases) - 1, 0, min(count, len(cases))).round().astype(int)
    return [cases[place] for place in places.tolist()]
