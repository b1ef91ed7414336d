"""A circuit as the arrays of its bodies."""

from functools import partial

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events, InFlight, Spikes
from emu.core.errors import DeviceError
from emu.core.indexing import row_offsets
from emu.core.network import Network
from emu.custom.cascades import QUEUE_COLUMNS
from emu.custom.circuit import Circuit, Weights
from emu.custom.flight import Flight, Waiting
from emu.gpu.custom.bodies import DUE, SENT, WEIGHT, program
from emu.gpu.custom.state import NO_QUEUE, NO_ROW, State
from emu.gpu.custom.wholes import WholeArrays
from emu.gpu.engine import NOTHING_IN_FLIGHT, RuleEngine
from emu.gpu.tables import grouped, table
from emu.rules.cells import MAX_QUEUED_SPIKES, Cells, rows

_MAX_SLOTS = 1 << 29


class Engine(RuleEngine):
    def __init__(self, network: Network, *, cuda: bool, native: bool = False) -> None:
        circuit: Circuit = network.design.circuit(network)  # type: ignore[misc]
        self._circuit, self._weights = circuit, Weights(circuit)
        cells = Cells(
            circuit.populations,
            network.group_layout,
            network.seed,
            () if native else circuit.family,
        )
        latency = circuit.by_synapse(lambda each: each.latency)
        is_event = circuit.by_synapse(circuit.is_event) != 0
        in_cascade = circuit.by_synapse(lambda each: each.in_cascade) != 0
        site, source, target = circuit.sites(), circuit.sources(), circuit.targets()
        self._longest_latency = np.zeros(circuit.site_starts[-1], np.int64)
        np.maximum.at(self._longest_latency, site[~is_event], latency[~is_event])
        self._wholes = WholeArrays(circuit, self._weights)
        np.maximum.at(self._longest_latency, *self._wholes.sites_and_latencies())
        self._event_start = _starts((latency + 1) * is_event)
        cascading = np.unique(network.group_layout.split(target[in_cascade])[0])
        units, unit_of, waves = _units(circuit, cascading)
        sent = np.flatnonzero(~in_cascade)
        outgoing_start, outgoing = grouped(source[sent], network.sender_layout.total)
        incoming = _ordered(circuit, is_event & ~in_cascade, unit_of[target])
        cascade = _ordered(circuit, in_cascade, source)
        port = circuit.by_synapse(lambda each: each.port)
        state = State(
            cells=cells.array,
            populations=_populations(circuit, cells, cascading),
            units=units,
            waves=waves,
            outbox=np.zeros(network.group_layout.total, np.int64),
            synapses=table(
                len(site),
                site=site,
                latency=latency,
                graded=circuit.by_synapse(lambda each: each.graded),
                wraps=circuit.wraps,
                is_event=is_event,
                first_event=self._event_start[:-1],
                post=circuit.by_synapse(lambda each: each.post),
                port=port,
                # The same for all synapses of one arriving spike.
                bundle=(source * (circuit.longest_latency + 1) + latency)
                * (port.max(initial=0) + 1)
                + port,
            ),
            weight=circuit.by_synapse(lambda each: each.charge(each.weight)),
            outgoing_start=outgoing_start,
            outgoing=sent[outgoing],
            incoming_start=row_offsets(unit_of[target[incoming]], len(units)),
            incoming=incoming,
            cascade_start=row_offsets(source[cascade], network.group_layout.total),
            cascade=cascade,
            queue=np.zeros((len(cascading), MAX_QUEUED_SPIKES, QUEUE_COLUMNS), np.int64),
            **self._empty_rings(self._longest_latency + 1),
            **self._wholes.arrays,
        )
        bodies = partial(program, has_wholes=bool(circuit.wholes or circuit.family))
        super().__init__(network, bodies, cells, state, cuda=cuda, native=native)

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        return super().advance(tick, ticks, self._circuit.arriving(inputs))

    def read(self, variable: str, addresses: Array) -> Array:
        if variable == "weight":
            return self._weights.read(addresses)
        return self.machine.read(self.state.cells, self._cells_of(variable, addresses))

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        if variable == "weight":
            synapses, charges, wholes = self._weights.write(addresses, values)
            self.machine.write(self.state.weight, synapses, charges)
            if wholes:
                self.replace(whole_weight=self._wholes.charges())
        else:
            self.machine.write(self.state.cells, self._cells_of(variable, addresses), values)

    def reset(self) -> None:
        for start, (model, size, values) in zip(
            self.cells.starts, self.cells.populations, strict=True
        ):
            for name in model.state:
                places = self.cells.places(name, np.arange(start, start + size))
                self.machine.write(self.state.cells, places, np.broadcast_to(values[name], size))
        self.set_in_flight(0, NOTHING_IN_FLIGHT)

    def in_flight(self, tick: int) -> InFlight:
        flight, arrivals, events = (
            Flight(self._circuit),
            self.fetch("arrivals"),
            self.fetch("events"),
        )
        slot = np.flatnonzero(arrivals | (self.fetch("charge") != 0))
        wait, site = _located(self.fetch("ring_start"), slot, tick)
        group, index = flight.neurons_of(site)
        due = np.flatnonzero(events[:, DUE])
        waiting = Waiting(
            sums=(wait, site, self.fetch("charge")[slot]),
            counts=(wait, self.cells.starts[group] + index, arrivals[slot]),
            events=(
                *_located(self._event_start, due, tick),
                events[due, WEIGHT],
                events[due, SENT],
            ),
        )
        return flight.packed(waiting)

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        waiting = Flight(self._circuit).unpacked(spikes)
        wait, neuron, count = waiting.counts
        group, index = self._circuit.network.group_layout.split(neuron)
        counts = wait, self._circuit.site_starts[group] + index, count
        # A snapshot may hold a longer wait than any synapse onto that site could cause.
        length = self._longest_latency + 1
        for wait, site, _ in (waiting.sums, counts):
            np.maximum.at(length, site, wait + 1)
        rings = self._empty_rings(length)
        for name, (wait, site, amount) in (("charge", waiting.sums), ("arrivals", counts)):
            rings[name][rings["ring_start"][site] + (tick + wait) % length[site]] = amount
        wait, synapse, weight, value = waiting.events
        slot = self._event_start[synapse] + (tick + wait) % np.diff(self._event_start)[synapse]
        rings["events"][slot] = np.c_[np.ones_like(weight), weight, value]
        self.replace(**rings)
        self.clear_fault()

    def _cells_of(self, variable: str, addresses: Array) -> Array:
        return self.cells.places(variable, self._circuit.neurons(variable, addresses))

    def _empty_rings(self, length: Array) -> dict[str, Array]:
        start = _starts(length)
        return {
            "ring_start": start,
            "charge": np.zeros(start[-1], np.int64),
            "arrivals": np.zeros(start[-1], np.int32),
            "events": np.zeros((self._event_start[-1], 3), np.int64),
        }


def _starts(lengths: Array) -> Array:
    start = np.r_[0, np.cumsum(lengths)]
    if start[-1] > _MAX_SLOTS:
        raise DeviceError(
            f"the reference simulator keeps a slot for each tick of each neuron's longest delay, "
            f"and has {_MAX_SLOTS:,} slots, not {start[-1]:,}; the back end 'fast' needs none"
        )
    return start


def _located(start: Array, slot: Array, tick: int) -> tuple[Array, Array]:
    """The wait of each slot, and the ring that it is in."""
    ring = np.searchsorted(start, slot, side="right") - 1
    return (slot - start[ring] - tick) % np.diff(start)[ring], ring


def _ordered(circuit: Circuit, is_chosen: Array, key: Array) -> Array:
    chosen = np.flatnonzero(is_chosen)
    return circuit.arrival_order(chosen, key) if chosen.size else chosen


def _populations(circuit: Circuit, cells: Cells, cascading: Array) -> Array:
    models = [each.model for each in circuit.populations]
    queue = np.full(len(models), NO_QUEUE)
    queue[cascading] = np.arange(len(cascading))
    return table(
        len(models),
        first=cells.firsts,
        start=cells.starts,
        length=cells.sizes,
        ports=[len(model.ports) for model in models],
        first_site=circuit.site_starts[:-1],
        shown=[rows(model)[circuit.shown] if circuit.shown else NO_ROW for model in models],
        least_spike=[model.spike[0] for model in models],
        greatest_spike=[model.spike[1] for model in models],
        queue=queue,
        wraps=circuit.wraps,
    )


def _units(circuit: Circuit, cascading: Array) -> tuple[Array, Array, Array]:
    """The units in the order of their waves, each neuron's unit, and where each wave starts."""
    groups = circuit.network.group_layout
    wave = np.zeros(len(groups.names), np.int64)
    for each in sorted(circuit.projections, key=lambda each: groups.places[each.target]):
        if each.source in groups and each.source != each.target and not each.latency.all():
            target = groups.places[each.target]
            wave[target] = max(wave[target], wave[groups.places[each.source]] + 1)
    group, index = groups.split(np.arange(groups.total))
    is_whole = np.isin(group, cascading)
    is_first = ~is_whole | (index == 0)
    firsts = np.flatnonzero(is_first)
    order = np.argsort(wave[group[firsts]], kind="stable")
    firsts = firsts[order]
    high = np.where(is_whole, np.array(groups.sizes)[group], index + 1)
    units = table(len(firsts), population=group[firsts], low=index[firsts], high=high[firsts])
    unit_of = np.argsort(order)[np.cumsum(is_first) - 1]
    return units, unit_of, row_offsets(wave[group[firsts]], int(wave.max()) + 1)
