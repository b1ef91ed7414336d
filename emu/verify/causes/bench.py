"""A plain replay of some neurons, with any rules and any wiring faults.

A neuron that the record shows sends what the record says. So each neuron can be tested alone,
and if none leaves the record, a free run of the network gives the record too.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from emu.core.feed import Wires
from emu.rules.interpreter import MEANINGS
from emu.rules.model import Model
from emu.verify.causes import wiring
from emu.verify.causes.edits import Guard
from emu.verify.causes.evidence import Evidence, Miss
from emu.verify.causes.functions import FAILURES, Function, expression, slots
from emu.verify.causes.wiring import Arrival, Fault, Synapse

# By model: its rules before, event and tick.
Functions: TypeAlias = Mapping[str, tuple[Function | None, Function | None, Function]]

_MOST_QUEUED = 20_000
_TICKS_BETWEEN_CHECKS = 4096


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
        self.cell, self.synapse, self._number = cell, synapse, number
        self._ticks = [tick for tick, _ in writes]
        given = synapse.weight, *(weight for _, weight in writes)
        self._weights = [cell.stored(synapse.wires, weight) for weight in given]
        # Inputs come before groups.
        self._rank = synapse.source - (synapse.is_input << 40)
        self._changes = [each.value for each in cell.faults if each.value]

    def arrival(self, sent: int, value: int) -> Arrival:
        synapse, weight = self.synapse, self._weights[0]
        if self._ticks:
            when = sent + synapse.latency * synapse.wires.weighs_on_arrival
            weight = self._weights[bisect_right(self._ticks, when)]
        value = value if synapse.wires.graded else 1
        for change in self._changes:
            value = change(value)
        return Arrival(synapse.port, sent, self._rank, self._number, weight, value, synapse)


class Bench:
    """These neurons up to the tick `stop`, with all others that they need and the record lacks.

    With `is_free`, no neuron takes its senders' spikes from the record. `check` may raise.
    """

    def __init__(
        self,
        evidence: Evidence,
        neurons: Iterable[int],
        faults: Sequence[Fault],
        stop: int,
        check: Callable[[], None],
        *,
        is_free: bool = False,
    ) -> None:
        self._evidence, self.stop, self._check = evidence, stop, check
        self._resets = [tick for tick, write in evidence.actions if write is None]
        self._writes = defaultdict[tuple[str, str, int], list[tuple[int, int]]](list)
        for tick, write in evidence.actions:
            for index, value in (
                zip(write.indices.tolist(), write.values.tolist(), strict=True) if write else ()
            ):
                self._writes[write.owner, write.variable, index].append((tick, value))  # type: ignore[union-attr]
        hides = {wiring.REPORTS_LATE, wiring.IS_SILENT}
        # The record must show each spike in the tick in which it was sent.
        self._is_free = bool(
            is_free
            or evidence.start > evidence.first
            or evidence.neurons.traits.shown
            or any(each.habits & hides for each in faults)
        )
        cells = {neuron: Cell(evidence, neuron, faults) for neuron in neurons}
        waiting = list(cells.values())
        while waiting:
            check()
            for link in self._wire(waiting.pop()):
                if (source := link.synapse.source) not in cells:
                    waiting.append(cells.setdefault(source, Cell(evidence, source, faults)))
                own = cells[source].cascade if self._in_cascade(link) else cells[source].links
                own.append(link)
        self.cells = [cells[neuron] for neuron in sorted(cells)]
        self._units: list[list[Cell]] = []
        for _, members in groupby(self.cells, lambda cell: evidence.neurons.place(cell.neuron)[0]):
            group = list(members)
            for cell in group:
                cell.cascade.sort(key=lambda link: (link.synapse.port, link.cell.neuron))
            has_cascade = any(cell.cascade for cell in group)
            self._units += [group] if has_cascade else [[cell] for cell in group]

    @property
    def size(self) -> int:
        """The neuron updates of one run."""
        return len(self.cells) * (self.stop - self._evidence.first)

    def _in_cascade(self, link: Link) -> bool:
        synapse, place = link.synapse, self._evidence.neurons.place
        is_instant = not (synapse.latency or synapse.is_input)
        return is_instant and place(synapse.source)[0] == place(synapse.target)[0]

    def _add_actions(self, cell: Cell) -> None:
        evidence, takes_writes = self._evidence, wiring.IGNORES_WRITES not in cell.habits
        group, index = evidence.neurons.place(cell.neuron)
        name, places = evidence.network.group_layout.names[group], slots(cell.model)
        for tick, write in evidence.actions:
            if write is None:
                cell.actions[tick].append(None)
            elif takes_writes and write.owner == name and write.variable in places:
                values = write.values[write.indices == index].tolist()
                cell.actions[tick] += [(places[write.variable], value) for value in values]

    def _wire(self, cell: Cell) -> Iterator[Link]:
        """Gives the links whose senders must be run too."""
        evidence, takes_writes = self._evidence, wiring.IGNORES_WRITES not in cell.habits
        self._add_actions(cell)
        for number, stated in enumerate(evidence.neurons.synapses(cell.neuron)):
            synapse: Synapse | None = stated
            for fault in cell.faults:
                synapse = fault.synapse(synapse) if fault.synapse and synapse else synapse
            if synapse is None:
                continue
            key = synapse.wires.owner, synapse.wires.variable, synapse.place
            link = Link(cell, synapse, number, self._writes.get(key, []) * takes_writes)
            if synapse.is_input:
                self._add_known(link, self._input(cell, synapse.source))
            elif self._is_free or not evidence.observed[synapse.source] or self._in_cascade(link):
                yield link
            else:
                self._add_known(link, evidence.spikes.get(synapse.source, {}).items())
        cell.intakes = {tick: cell.intake(own) for tick, own in cell.known.items()}

    def _input(self, cell: Cell, line: int) -> Iterator[tuple[int, int]]:
        merged = next((each.rows for each in cell.faults if each.rows), sum)
        zero_arrives = self._evidence.neurons.traits.zero_arrives
        for tick, rows in self._evidence.inputs.get(line, {}).items():
            if (value := merged(rows)) or zero_arrives:
                yield tick, value

    def _add_known(self, link: Link, spikes: Iterable[tuple[int, int]]) -> None:
        cell, latency = link.cell, link.synapse.latency
        resets = () if wiring.KEEPS_FLIGHT in cell.habits else self._resets
        for sent, value in spikes:
            if (tick := sent + latency) >= self.stop:
                break
            if not resets or bisect_right(resets, sent) == bisect_right(resets, tick):
                cell.known[tick].append(link.arrival(sent, value))

    def misses(self, functions: Functions, heard: list[Any] | None = None) -> Iterator[Miss]:
        """Each difference from the record, in the order of the ticks.

        `heard` gains each neuron's tick, address, spike and arrivals.
        """
        start, tick, unit = self._evidence.start, self._evidence.first, self.cells
        pause = max(_TICKS_BETWEEN_CHECKS // len(self.cells), 1)
        for cell in self.cells:
            cell.start(functions)
        try:
            for tick in range(self._evidence.first, self.stop):
                if tick % pause == pause - 1:
                    self._check()
                for cell in self.cells:
                    if tick in cell.actions:
                        cell.act(cell.actions[tick])
                for unit in self._units:
                    for cell, spike, intake in _run(unit, tick):
                        if heard is not None and (spike or intake.arrivals):
                            heard.append((tick, cell.neuron, spike, intake.arrivals))
                        is_right = cell.expected is None or cell.expected.get(tick, 0) == spike
                        if is_right and cell.expected_state:
                            rows = cell.expected_state.get(tick, ())
                            is_right = all(cell.values[n] == v or (x and spike) for n, v, x in rows)
                        if not is_right and tick >= start:
                            yield Miss(tick, cell.neuron)
        except FAILURES:
            yield Miss(tick, unit[0].neuron)


def _intake(cell: Cell, tick: int) -> Intake:
    if tick in cell.due:
        return cell.intake(cell.due.pop(tick) + cell.known.get(tick, []))
    return cell.intakes.get(tick, cell.nothing)


def _run(unit: list[Cell], tick: int) -> Sequence[tuple[Cell, int, Intake]]:
    """One tick of a neuron, or of a group with a cascade. Spikes are as a trace shows them."""
    cell = unit[0]
    if len(unit) > 1 or cell.cascade:
        return _run_cascade(unit, tick)
    (before, event, last), values, intake = cell.rules, cell.values, _intake(cell, tick)
    was_shown = cell.shown is not None and values[cell.shown]
    spike = before(values, tick, ()) if before else 0
    if event:
        for number, each in enumerate(intake.arrivals):
            spike += event(values, tick, (each.port, each.weight, each.value), number)
    spike += last(values, tick, intake.sums)
    if spike and cell.links:
        _send(cell, tick, spike)
    return ((cell, cell.reported(spike, was_shown) if cell.is_odd else spike, intake),)


def _send(cell: Cell, tick: int, spike: int) -> None:
    for link in cell.links:
        link.cell.due.setdefault(tick + link.synapse.latency, []).append(link.arrival(tick, spike))


def _run_cascade(unit: list[Cell], tick: int) -> list[tuple[Cell, int, Intake]]:
    spikes = {cell: cell.rules[0](cell.values, tick, ()) if cell.rules[0] else 0 for cell in unit}
    taken: dict[Cell, list[Arrival]] = {cell: [] for cell in unit}
    queue, queued = deque[tuple[Cell, int]](), 0

    def arrive(cell: Cell, each: Arrival) -> None:
        event, own = cell.rules[1], taken[cell]
        if event and (
            spike := event(cell.values, tick, (each.port, each.weight, each.value), len(own))
        ):
            spikes[cell] += spike
            queue.append((cell, spike))
        own.append(each)

    outside = [(each, cell) for cell in unit for each in _intake(cell, tick).arrivals]
    for _, bundle in groupby(
        sorted(outside, key=lambda pair: pair[0][:3]), lambda pair: pair[0][:3]
    ):
        for each, cell in bundle:
            arrive(cell, each)
        while queue:
            source, value = queue.popleft()
            if (queued := queued + 1) > _MOST_QUEUED:
                raise OverflowError
            for link in source.cascade:
                arrive(link.cell, link.arrival(tick, value))
    done = []
    for cell, own in taken.items():
        ports = range(len(cell.model.ports))
        sums = *(sum(a.weight * a.value for a in own if a.port == port) for port in ports), len(own)
        if spike := spikes[cell] + cell.rules[2](cell.values, tick, sums):
            _send(cell, tick, spike)
        done.append((cell, cell.reported(spike, 0), Intake(own, sums)))
    return done
