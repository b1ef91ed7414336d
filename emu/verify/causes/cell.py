"""One neuron of a plain replay, and the synapses onto it, with the faults that act on them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from emu.core.feed import Wires
from emu.rules.interpreter import MEANINGS
from emu.rules.model import Model
from emu.verify.causes import wiring
from emu.verify.causes.edits import Guard
from emu.verify.causes.evidence import Evidence
from emu.verify.causes.functions import Function, expression, slots
from emu.verify.causes.wiring import Arrival, Fault, Synapse

# By model: its rules before, event and tick.
Functions: TypeAlias = Mapping[str, tuple[Function | None, Function | None, Function]]


class Intake(NamedTuple):
    """A tick's arrivals, and what the rule `tick` gets: each port's sum, and their number."""

    arrivals: list[Arrival]
    sums: tuple[int, ...]


class Cell:
    """One neuron on the bench."""

    def __init__(self, evidence: Evidence, neuron: int, faults: Sequence[Fault]) -> None:
        self.neuron, self.model = neuron, evidence.neurons.model(neuron)
        self.loaded = evidence.neurons.values(neuron)
        self.faults = [each for each in faults if holds(each.guard, self.model, self.loaded)]
        self.habits = frozenset[str]().union(*(each.habits for each in self.faults))
        self.nothing = Intake([], (0,) * (len(self.model.ports) + 1))
        self.expected = evidence.spikes.get(neuron, {}) if evidence.observed[neuron] else None
        self.expected_state = evidence.state.get(neuron)
        shown, self._sum_bits = evidence.neurons.traits.shown, evidence.neurons.traits.sum_bits
        self.shown = slots(self.model)[shown] if shown else None
        self.is_odd = bool(shown or self.habits & {wiring.REPORTS_LATE, wiring.IS_SILENT})
        # What the record and the input bring, and the host's resets (None) and writes, by tick.
        self.intakes: dict[int, Intake] = {}
        self.known: dict[int, list[Arrival]] = defaultdict(list)
        # Where only their sum matters, known arrivals are charges, by tick and axon or synapse.
        self.charges: dict[int, dict[int, int]] | None = None
        self.actions: dict[int, list[tuple[int, int] | None]] = defaultdict(list)
        self.links: list[Link] = []
        self.cascade: list[Link] = []
        # Of a run.
        self.values: list[int] = []
        self.due: dict[int, list[Arrival]] = {}
        self.rules: Any = None
        self.late = 0

    def start(self, functions: Functions) -> None:
        self.values, self.due, self.rules = list(self.loaded), {}, functions[self.model.name]
        self.late = 0
        if wiring.STARTS_AT_ZERO in self.habits:
            self.act([None])

    def act(self, actions: list[tuple[int, int] | None]) -> None:
        for action in actions:
            if action is not None:
                self.values[action[0]] = action[1]
                continue
            for slot, name in enumerate(self.model.state):
                if name not in self.habits:
                    self.values[slot] = self.loaded[slot] * (
                        wiring.CLEARS_TO_ZERO not in self.habits
                    )
            if wiring.KEEPS_FLIGHT not in self.habits:
                self.due = {}

    def summed(self, charges: dict[int, int]) -> Intake:
        return Intake([], (sum(charges.values()), len(charges)))

    def intake(self, arrivals: list[Arrival]) -> Intake:
        arrivals = sorted(arrivals)
        wires = arrivals[0].synapse.wires
        if wires.axon is not None and wiring.COUNTS_EACH not in self.habits:
            arrivals = sorted({a.synapse.axon: a for a in reversed(arrivals)}.values())
        if wires.scaling != "weight":
            arrivals = self._scaled(arrivals)
        for fault in self.faults:
            if fault.arrivals:
                arrivals = fault.arrivals(arrivals)
        sums = [0] * len(self.model.ports)
        for each in arrivals:
            sums[each.port] += each.weight * each.value
        if self._sum_bits:
            sums = [MEANINGS["wrap"](each, self._sum_bits) for each in sums]
        return Intake(arrivals, (*sums, len(arrivals)))

    def _scaled(self, arrivals: list[Arrival]) -> list[Arrival]:
        totals: dict[object, Arrival] = {}
        for each in arrivals:
            wires = each.synapse.wires
            is_summed = wires.scales_sums and wiring.IS_ALONE not in self.habits
            key = (wires if is_summed else each.number), each.sent
            total = each.weight * each.value + (totals[key].weight if key in totals else 0)
            totals[key] = totals.get(key, each)._replace(weight=total, value=1)
        return [
            each._replace(weight=self.by_formula(each.synapse.wires, "scaling", each.weight))
            for each in totals.values()
        ]

    def by_formula(self, wires: Wires, name: str, weight: int) -> int:
        text = getattr(wires, name)
        for fault in self.faults:
            text = fault.formulas.get(text, text)
        if text == "weight":
            return weight
        return expression(text, ("weight", *wires.constants))(weight, *wires.constants.values())

    def stored(self, wires: Wires, weight: int) -> int:
        for fault in self.faults:
            weight = fault.weight(weight) if fault.weight else weight
        return self.by_formula(wires, "storing", weight)

    def reported(self, spike: int, was_shown: int) -> int:
        spike = spike if self.shown is None else int(was_shown != 0)
        if wiring.REPORTS_LATE in self.habits:
            spike, self.late = self.late, spike
        return 0 if wiring.IS_SILENT in self.habits else spike


def holds(guard: Guard | None, model: Model, values: list[int]) -> bool:
    if guard is None or guard.model != model.name:
        return guard is None
    return not guard.name or values[slots(model)[guard.name]] == guard.value


class Link:
    """A synapse onto a cell, with its weight from each of the `ticks` on."""

    def __init__(
        self, cell: Cell, synapse: Synapse, number: int, writes: list[tuple[int, int]]
    ) -> None:
        self.cell, self.synapse, self.number = cell, synapse, number
        self._ticks = [tick for tick, _ in writes]
        given = synapse.weight, *(weight for _, weight in writes)
        self._weights = [cell.stored(synapse.wires, weight) for weight in given]
        # Inputs come before groups.
        self._rank = synapse.source - (synapse.is_input << 40)
        self._changes = [each.value for each in cell.faults if each.value]
        self.weight = self._weights[0]

    def arrival(self, sent: int, value: int) -> Arrival:
        synapse, weight = self.synapse, self._weights[0]
        if self._ticks:
            when = sent + synapse.latency * synapse.wires.weighs_on_arrival
            weight = self._weights[bisect_right(self._ticks, when)]
        value = value if synapse.wires.graded else 1
        for change in self._changes:
            value = change(value)
        return Arrival(synapse.port, sent, self._rank, self.number, weight, value, synapse)
