"""A plain replay of some neurons, with any rules and any wiring faults.

A neuron that the record shows sends what the record says. So each neuron can be tested alone,
and if none leaves the record, a free run of the network gives the record too.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

from emu.verify.causes import wiring
from emu.verify.causes.cell import Cell, Functions, Intake, Link
from emu.verify.causes.evidence import Evidence, Miss
from emu.verify.causes.functions import FAILURES, slots
from emu.verify.causes.wiring import Arrival, Fault, Synapse

_MOST_QUEUED = 20_000
_TICKS_BETWEEN_CHECKS = 4096


class Bench:
    """These neurons up to the tick `stop`, with all others that they need and the record lacks.

    With `is_free`, no neuron takes its senders' spikes from the record. Without `lists_arrivals`,
    an intake may have only its sums. `check` may raise.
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
        lists_arrivals: bool = True,
    ) -> None:
        self._evidence, self.stop, self._check = evidence, stop, check
        self._lists_arrivals = lists_arrivals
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
        synapses = evidence.neurons.synapses(cell.neuron)
        is_changed = cell.habits or any(each.arrivals or each.value for each in cell.faults)
        is_simple = len(cell.model.ports) == 1 and all(
            s.wires.scaling == "weight" for s in synapses
        )
        if is_simple and not (
            self._lists_arrivals or is_changed or self._writes or "event" in cell.model.rules
        ):
            cell.charges = defaultdict(dict)
        for number, stated in enumerate(synapses):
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
        cell.intakes |= {tick: cell.summed(own) for tick, own in (cell.charges or {}).items()}

    def _input(self, cell: Cell, line: int) -> Iterator[tuple[int, int]]:
        merged = next((each.rows for each in cell.faults if each.rows), sum)
        zero_arrives = self._evidence.neurons.traits.zero_arrives
        for tick, rows in self._evidence.inputs.get(line, {}).items():
            if (value := merged(rows)) or zero_arrives:
                yield tick, value

    def _add_known(self, link: Link, spikes: Iterable[tuple[int, int]]) -> None:
        cell, latency = link.cell, link.synapse.latency
        resets = () if wiring.KEEPS_FLIGHT in cell.habits else self._resets
        key, is_graded = _key(link.synapse, link.number), link.synapse.wires.graded
        for sent, value in spikes:
            if (tick := sent + latency) >= self.stop:
                break
            if resets and bisect_right(resets, sent) != bisect_right(resets, tick):
                continue
            if cell.charges is None:
                cell.known[tick].append(link.arrival(sent, value))
            else:
                cell.charges[tick][key] = link.weight * value if is_graded else link.weight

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


def _key(synapse: Synapse, number: int) -> int:
    return number if synapse.axon is None else synapse.axon


def _intake(cell: Cell, tick: int) -> Intake:
    if tick not in cell.due:
        return cell.intakes.get(tick, cell.nothing)
    if cell.charges is None:
        return cell.intake(cell.due.pop(tick) + cell.known.get(tick, []))
    late = {
        _key(each.synapse, each.number): each.weight * each.value for each in cell.due.pop(tick)
    }
    return cell.summed(cell.charges.get(tick, {}) | late)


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
