"""The fast back end of any circuit.

Lanes are as narrow as the network's own ranges prove exact. A write, an input value or a snapshot
that passes those ranges widens them, and the rules are compiled again.
"""

from typing import Any

import numpy as np

from emu.core import engine
from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, InFlight, Spikes
from emu.core.network import Network
from emu.custom import kernel
from emu.custom.circuit import WRAPPED_BITS, Circuit, Weights
from emu.custom.flight import Flight
from emu.custom.neurons import Neurons, kinds_of
from emu.custom.synapses import Synapses, have_room
from emu.custom.whole_kernel import LANES
from emu.custom.wholes import Wholes
from emu.kernels.jit import announcing_compilation
from emu.kernels.repeat import Loop, cells_of
from emu.kernels.simd import BLOCK, aligned_zeros
from emu.kernels.tables import largest_magnitude
from emu.kernels.team import MAX_CALL_TICKS
from emu.rules.cells import RangeError, before_fault, first_faulty, range_error
from emu.rules.intervals import bits_of, signed_range, union, within
from emu.rules.model import Model
from emu.rules.native import Column
from emu.rules.syntax import Range

_SPARE_SPIKES = 1 << 17


def fastest(network: Network, *, threads: int | None = None) -> engine.Engine:
    """What needs more than this engine has runs on the chip's plain wiring, with native rules."""
    chip = network.design
    circuit = chip.circuit(network) if chip.circuit else None
    if circuit is None or circuit.shown or not have_room(circuit):
        return chip.reference(network, cuda=False, native=True)
    return Engine(circuit)


class Engine:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._groups = circuit, circuit.network.group_layout
        self._synapses, self._weights = Synapses(circuit), Weights(circuit)
        self._wholes = Wholes(circuit, self._synapses, self._weights) if circuit.wholes else None
        self._kinds = [Neurons(circuit, own, self._synapses.storage) for own in kinds_of(circuit)]
        # Of each group: its neurons, and its place among theirs.
        self._homes = {
            group: (neurons, place)
            for neurons in self._kinds
            for place, group in enumerate(neurons.places)
        }
        # The bounds that the code is compiled for. They only ever grow.
        self._largest_charges = [
            largest_magnitude([each.charge(each.weight)]) for each in circuit.projections
        ]
        # An input's value needs no watching where no sum has it, or where sums may wrap.
        inputs = circuit.network.input_layout
        is_valued = any(each.graded and each.source in inputs for each in circuit.projections)
        self._watches_inputs = is_valued and not circuit.wraps
        self._largest_input, self._restored = 1 << WRAPPED_BITS if circuit.wraps else 1, 0
        widths = self._synapses.widths
        self._padded_starts = np.cumsum([0, *widths])
        self._faults = np.zeros((2, self._padded_starts[-1]), np.int64)
        self._fault: RangeError | None = None
        self._fired_bits = np.zeros(widths.max() // BLOCK + LANES, np.int64)
        self._counts = np.zeros(MAX_CALL_TICKS, np.int64)
        self._fired = np.empty(self._groups.total + LANES + _SPARE_SPIKES, np.int32)
        self._has_values = any(each.model.is_graded for each in self._kinds)
        self._spike_values = np.empty(self._fired.size * self._has_values, np.int64)
        synapses = self._synapses
        self._settings = np.array([synapses.row, synapses.depth, synapses.mark, 0])
        self._prepare()

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        if self._fault:
            raise self._fault
        if inputs.value.size:
            inputs = self._circuit.arriving(inputs)
            self._allow(inputs.value)
        ticks = min(ticks, MAX_CALL_TICKS)
        done = kernel.run(*self._arrays, tick, *inputs, ticks, self._counts, self._fired)
        count = int(self._counts[:done].sum())
        values = self._spike_values[:count] if self._has_values else None
        spikes = Spikes(self._counts[:done], self._fired[:count], values)
        if not self._settings[kernel.FIRST_FAULT]:
            return spikes
        group, index = self._groups.split(np.arange(self._groups.total))
        faults = self._faults[
            :, self._padded_starts[group] + self._synapses.storage.stored(group, index)
        ]
        neuron = first_faulty(faults[0])
        model = self._circuit.populations[group[neuron]].model
        self._fault = range_error(model, self._groups, neuron, *faults[:, neuron].tolist())
        return before_fault(spikes, tick, self._fault)

    def loop(self, ticks: int, inputs: Events) -> Loop:
        self._allow(inputs.value)
        state = [self._synapses.ring, self._synapses.bucket_sizes, self._settings]
        return Loop(
            kernel.run,
            self._arrays,
            (self._counts, self._fired),
            state=[*state, self._faults, *(a for each in self._kinds for a in each.changing())],
            cells=self._cells,
            counts=self._counts,
            fired=self._fired,
            are_ends=False,
            values=self._spike_values,
            fault=self._settings[kernel.FIRST_FAULT :],
            drops_zeros=not self._circuit.zero_arrives,
        )

    def read(self, variable: str, addresses: Array) -> Array:
        if variable == "weight":
            return self._weights.read(addresses)
        values = np.empty(len(addresses), np.int64)
        for neurons, place, chosen, indices in self._owners(variable, addresses):
            values[chosen] = neurons.read(place, variable, indices)
        return values

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        if variable == "weight":
            self._write_weights(addresses, values)
            return
        moved = [
            neurons.write(place, variable, indices, values[chosen])
            for neurons, place, chosen, indices in self._owners(variable, addresses)
        ]
        if any(moved):
            self._prepare()

    def reset(self) -> None:
        for neurons in self._kinds:
            neurons.reset()
        self._clear()

    def in_flight(self, tick: int) -> InFlight:
        return Flight(self._circuit).packed(self._synapses.waiting(tick))

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        waiting = Flight(self._circuit).unpacked(spikes)
        *_, weights, values = waiting.events
        events = largest_magnitude([weights]) * largest_magnitude([values]) * len(weights)
        largest = max(events, largest_magnitude([spikes.charge]))
        if largest > self._restored:
            self._restored = largest
            self._prepare()
        self._clear()
        self._synapses.fill(tick, waiting)

    def _allow(self, values: Array) -> None:
        largest = largest_magnitude([values]) if self._watches_inputs else 0
        if largest > self._largest_input:
            self._largest_input = (1 << largest.bit_length()) - 1
            self._prepare()

    def _cells(self, variable: str, addresses: Array) -> Array:
        cells = np.empty((len(addresses), 2), np.int64)
        for neurons, place, chosen, indices in self._owners(variable, addresses):
            cells[chosen] = cells_of(*neurons.located(place, variable, indices))
        return cells

    def _clear(self) -> None:
        self._synapses.clear()
        if self._fault:
            self._faults[:], self._settings[kernel.FIRST_FAULT], self._fault = 0, 0, None

    def _owners(self, variable: str, addresses: Array) -> list[tuple[Neurons, int, Any, Array]]:
        """For each population: its neurons, its place there, which addresses, and their indices."""
        group, index = self._groups.split(self._circuit.neurons(variable, addresses))
        order = np.argsort(group, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if order.size else []
        return [(*self._homes[group[own[0]]], own, index[own]) for own in parts]

    def _write_weights(self, addresses: Array, values: Array) -> None:
        synapses, charges, wholes = self._weights.write(addresses, values)
        largest = np.array(self._largest_charges)
        owner = np.searchsorted(self._circuit.synapse_starts, synapses, side="right") - 1
        np.maximum.at(largest, owner, np.abs(charges))
        for place in wholes:
            largest[place] = max(largest[place], largest_magnitude([self._weights.charges(place)]))
        if largest.tolist() != self._largest_charges:
            self._largest_charges = largest.tolist()
            self._prepare()
        self._synapses.write(synapses, charges)
        for place in wholes:
            self._wholes.load_weights(place)  # type: ignore[union-attr]

    def _bounds(self) -> list[dict[str, int]]:
        """The largest sum, count, weight and value that can come to a neuron of each kind."""
        circuit, floor = self._circuit, max(self._restored, 1)
        names = ("sum", "arrivals", "weight", "value")
        found = {name: dict.fromkeys(names, floor) for name in self._groups.names}
        for each, weight in zip(circuit.projections, self._largest_charges, strict=True):
            value, own = self._largest_input, found[each.target]
            if each.source in self._groups:
                value = max(1, *map(abs, circuit.population(each.source).model.spike))
            reach = each.most_arrivals * weight * (value if each.graded else 1)
            own["sum"] += reach << each.rounding.left if each.rounding else reach
            own["arrivals"] += each.most_arrivals
            own["weight"], own["value"] = max(own["weight"], weight), max(own["value"], value)
        by_place = list(found.values())
        return [
            {name: max(by_place[place][name] for place in neurons.places) for name in names}
            for neurons in self._kinds
        ]

    def _prepare(self) -> None:
        circuit, synapses, bounds = self._circuit, self._synapses, self._bounds()
        largest = max(max(b["sum"] + 1 << synapses.mark, b["arrivals"]) for b in bounds)
        spikes = union(*(neurons.model.spike for neurons in self._kinds))
        is_narrow = circuit.wraps or (largest < 1 << 31 and within(spikes, signed_range(32)))
        dtype = np.int32 if is_narrow else np.int64
        synapses.hold(dtype)
        if self._wholes:
            self._wholes.hold(dtype)
        self._values = aligned_zeros(synapses.widths.max(), dtype)
        groups = np.zeros((len(self._homes), kernel.GROUP_COLUMNS), np.int64)
        listing = {each.source for each in circuit.lists if each.pre.size}
        self._tables = []
        for neurons, own_bounds in zip(self._kinds, bounds, strict=True):
            model = neurons.model
            rules = neurons.compile(*self._wired_columns(neurons, neurons.places[0], own_bounds))
            for place, group in enumerate(neurons.places):
                self._tables.append(neurons.table(place, self._wired_arrays(model, group)))
                groups[group] = (
                    self._tables[-1].ctypes.data,
                    *(rules.get(kind, 0) for kind in ("before", "event", "tick")),
                    *(self._groups.offsets[group], self._groups.sizes[group]),
                    *(self._padded_starts[group], synapses.first_buckets[group], len(model.ports)),
                    *(model.is_graded, synapses.cascades[group], *model.spike),
                    *(synapses.storage.channels[group], self._groups.names[group] in listing),
                )
        own = {"settings": self._settings, "groups": groups, "fired_bits": self._fired_bits}
        own |= {"values": self._values, "faults": self._faults, "spike_values": self._spike_values}
        wiring = (own[n] if n in own else getattr(synapses, n) for n in kernel.Wiring._fields)
        self._arrays = tuple(wiring), self._wholes.arrays if self._wholes else None
        with announcing_compilation("the kernel of chip files"):
            kernel.run(*self._arrays, 0, *NO_EVENTS, 0, self._counts, self._fired)

    def _wired_columns(
        self, neurons: Neurons, group: int, bounds: dict[str, int]
    ) -> tuple[dict[str, Column], dict[str, Range]]:
        model, synapses = neurons.model, self._synapses
        bits = 8 * synapses.ring.itemsize

        def around(largest: int) -> Range:
            """Rounded up, so that similar networks share their code."""
            needed = bits_of(0, largest)
            return signed_range(
                min(needed if neurons.is_specialised else -(-needed // 32) * 32, 64)
            )

        sums = around(bounds["sum"] + 1 << synapses.mark)
        sums = sums if within(sums, signed_range(bits)) else signed_range(bits)
        columns = {
            name: Column(slot, bits, sums, in_ring=True, is_marked=bool(synapses.mark))
            for slot, name in enumerate(model.ports)
        }
        if synapses.counted[group]:
            counts = 0, around(bounds["arrivals"])[1]
            columns["arrivals"] = Column(len(columns), bits, counts, in_ring=True)
        for name in ("#fault", "#fault_value", "#flag", "#fired", *["#values"] * model.is_graded):
            columns[name] = Column(len(columns), {"#fired": 8, "#values": bits}.get(name, 64))
        return columns, {name: around(bounds[name]) for name in ("weight", "value")}

    def _wired_arrays(self, model: Model, group: int) -> list[Array]:
        """In the order of `_wired_columns`."""
        synapses = self._synapses
        rows = range(synapses.firsts[group], synapses.firsts[group + 1], synapses.widths[group])
        return [
            *(synapses.ring[first:] for first in rows),
            *self._faults[:, self._padded_starts[group] :],
            *(self._settings[kernel.FIRST_FAULT :], self._fired_bits),
            *[self._values] * model.is_graded,
        ]
