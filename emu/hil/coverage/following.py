"""A case run again through the interpreter, which shows what each line of a rule did."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emu.cases.case import Case
from emu.cases.suite import Suite
from emu.hil.rehearsal import Rehearsal
from emu.rules import draws
from emu.rules.interpreter import Arrival, Run, run_rule
from emu.rules.model import Model

# The interpreter is slow, so of a large case only the start is followed.
_MOST_RUNS = 1000


class Seen(NamedTuple):
    tick: int
    neuron: int
    run: Run


class _Neuron:
    def __init__(self, model: Model, values: dict[str, int], index: int, key: int) -> None:
        given = {name: each.default or 0 for name, each in model.given.items()}
        self.model, self.key, self._first = model, key, given | values | {"index": index}
        self.reset()

    def reset(self) -> None:
        self.names = dict(self._first)


def runs_of(rehearsal: Rehearsal, suite: Suite) -> list[Seen]:
    """The different runs of rules in a case, for as long as they give the emulator's spikes.

    It ends at a write. There are none where the base's own wiring does more than add weights.
    """
    case, seen = rehearsal.case, []
    if case.network.design.populations is None or case.neurons > _MOST_RUNS // 4:
        return []
    follower = Follower(case, suite)
    for tick in range(min([case.ticks, *(row[0] for row in case.writes)])):
        if follower.work > _MOST_RUNS or follower.tick(tick) != rehearsal.values[tick].tolist():
            break
        seen += follower.seen
    return seen


class Follower:
    def __init__(self, case: Case, suite: Suite) -> None:
        self._case, self._suite = case, suite
        self._network = network = case.network
        chip: Any = network.design
        self._circuit = chip.circuit and chip.circuit(network)
        keys = iter(draws.keys(network.seed, np.arange(case.neurons)).tolist())
        self._groups: list[range] = []
        self._neurons: list[_Neuron] = []
        for model, size, values in chip.populations(network):
            lists = {name: np.broadcast_to(each, size).tolist() for name, each in values.items()}
            self._groups.append(range(len(self._neurons), len(self._neurons) + size))
            for index in range(size):
                own = {name: int(each[index]) for name, each in lists.items()}
                self._neurons.append(_Neuron(model, own, index, next(keys)))
        self._synapses: dict[int, list[tuple[Any, ...]]] = defaultdict(list)
        for sender, *synapse in self._wiring():
            self._synapses[sender].append(tuple(synapse))
        self._inputs: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        for tick, name, index, value in case.inputs:
            self._inputs[tick][network.sender_layout.start(name) + index] += value
        self._flight: dict[int, list[Any]] = defaultdict(list)
        self._results: dict[Any, dict[str, int]] = {}
        self.seen: list[Seen] = []
        self.work = 0

    def _wiring(self) -> Iterator[tuple[Any, ...]]:
        """The sender, latency, target, port, weight and gradedness of each synapse."""
        start = self._network.sender_layout.start
        if not self._circuit:
            for wire in self._suite.wiring(self._network):
                yield start(wire.source) + wire.pre, wire.latency, wire[2:4], 0, 1, False
            return
        for each in (projection.expanded() for projection in self._circuit.projections):
            columns = each.pre, each.latency, each.post, each.charge(each.weight)
            for pre, latency, post, weight in zip(*(c.tolist() for c in columns), strict=True):
                sender, target = start(each.source) + pre, start(each.target) + post
                yield sender, latency, target, each.port, weight, each.graded

    def tick(self, tick: int) -> list[int] | None:
        """The spikes as a trace shows them."""
        self.seen, self._tick, circuit = [], tick, self._circuit
        if tick in self._case.resets:
            self._flight.clear()
            for neuron in self._neurons:
                neuron.reset()
        late = (
            [n.names[circuit.shown] for n in self._neurons] if circuit and circuit.shown else None
        )
        for sender, value in self._inputs[tick].items():
            if value or (circuit and circuit.zero_arrives):
                self._send(sender, value)
        self._spikes = [0] * len(self._neurons)
        sums = None
        if not circuit:
            sums = self._suite.port_sums(self._network, [each[1] for each in self._flight[tick]])
            if sums is None:
                return None
        for group in self._groups:
            for number in group:
                neuron = self._neurons[number]
                neuron.names |= dict.fromkeys((*neuron.model.ports, "arrivals"), 0) | {"time": tick}
                if sums is not None:
                    neuron.names[neuron.model.ports[0]] = int(sums[number])
                self._run(number, "before")
            if circuit:
                self._take_arrivals(group)
            for number in group:
                self._run(number, "tick")
                if self._spikes[number]:
                    self._send(number, self._spikes[number], skipped=group)
        self._flight.pop(tick, None)
        return self._spikes if late is None else late

    def _send(self, sender: int, value: int, skipped: range = range(0)) -> None:
        """A cascade has already taken the synapses of no delay within the `skipped` group."""
        for latency, target, port, weight, graded in self._synapses[sender]:
            if latency or target not in skipped:
                order = port, self._tick, sender < len(self._neurons), sender
                arrival = Arrival(port, weight, value if graded else 1)
                self._flight[self._tick + latency].append((order, target, arrival))

    def _take_arrivals(self, group: range) -> None:
        by_spike = defaultdict(list)
        for order, target, arrival in sorted(self._flight[self._tick], key=lambda each: each[:2]):
            if target in group:
                by_spike[order].append((target, arrival))
        for arrivals in by_spike.values():
            queue = deque([arrivals])
            while queue and self.work <= _MOST_RUNS:
                for target, arrival in queue.popleft():
                    if value := self._arrive(target, arrival):
                        own = [
                            (port, post, weight)
                            for latency, post, port, weight, _ in self._synapses[target]
                            if not latency and post in group
                        ]
                        own.sort(key=lambda each: each[:2])
                        queue.append([(post, Arrival(p, w, value)) for p, post, w in own])

    def _arrive(self, number: int, arrival: Arrival) -> int:
        neuron = self._neurons[number]
        spike = self._run(number, "event", arrival)
        neuron.names[neuron.model.ports[arrival.port]] += arrival.weight * arrival.value
        neuron.names["arrivals"] += 1
        return spike

    def _run(self, number: int, kind: str, arrival: Arrival | None = None) -> int:
        neuron = self._neurons[number]
        if (rule := neuron.model.rules.get(kind)) is None:
            return 0
        self.work += 1
        names = neuron.names | arrival._asdict() if arrival else neuron.names
        key = rule, *map(names.get, rule.reads), *map(names.get, neuron.model.state)
        if rule.draws or (result := self._results.get(key)) is None:
            run = run_rule(neuron.model, kind, names, neuron.key, names["arrivals"] * bool(arrival))
            self.seen.append(Seen(self._tick, number, run))
            result = self._results[key] = run.names
        neuron.names.update((name, result[name]) for name in neuron.model.state)
        self._spikes[number] += result["spike"]
        return result["spike"]
