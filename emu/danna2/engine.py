"""The fast back end of DANNA2 and RISP: lays a network out for the kernel, and reaches its state.

Lanes are 16, 32 or 64 bits wide: the narrowest that the network's ranges prove exact. A write or
an input value that passes the proof's bounds widens them first.
"""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, InFlight, Spikes, merge_in_flight
from emu.core.indexing import row_offsets
from emu.danna2 import calendar, kernel
from emu.danna2.network import Network
from emu.kernels.jit import announcing_compilation
from emu.kernels.repeat import Loop, cells_of, team_loop
from emu.kernels.simd import BLOCK, LIST_SLACK, aligned_copy, aligned_zeros
from emu.kernels.tables import SharedRows, in_rows, largest_magnitude
from emu.kernels.team import Team

_RING_CELLS = 1 << 21
# The ring may be larger than that if the chip's own delays would otherwise need the calendar.
_CHIP_DEPTH, _MOST_RING_CELLS = 32, 1 << 27
_LANE_TYPES = (np.int16, np.int32, np.int64)


class Tables:
    """A network as the kernel reads it. A batch needs no more than this."""

    def __init__(self, network: Network, shares: int = 1) -> None:
        self._network, params = network, network.params
        self._strict = int(not params.threshold_inclusive)
        neurons, self._row_bits, self._depth = _ring_shape(network)
        source, self._target, latency, self._weight = _synapses(network, neurons)
        self._from_input = source >= neurons
        self._near = latency < self._depth
        sources = neurons + network.input_layout.total
        strips = -(-neurons // kernel.STRIP_NEURONS)
        firsts = strips * np.arange(1, shares) // shares * kernel.STRIP_NEURONS
        rows = source + sources * np.searchsorted(firsts, self._target, side="right")
        row_starts, order = _by_source(rows, self._near, sources * shares)
        far_starts, far_order = _by_source(source, ~self._near, sources)
        self._place = np.empty(source.size, np.int32)
        self._place[order], self._place[far_order] = (
            np.arange(order.size),
            np.arange(far_order.size),
        )

        leak = np.where(network.column("leak_all"), kernel.LEAK_ALL, 2 * network.column("leak"))
        refractory = np.maximum(network.column("refractory"), int(params.fire_like_ravens))
        # A neuron that isn't there never fires.
        least_firing = in_rows(network.column("threshold") + self._strict, BLOCK, padding=1)
        fields = [least_firing, in_rows(leak, BLOCK), in_rows(refractory, BLOCK)]
        self._largest_level = max(largest_magnitude(fields), -params.min_potential)
        self._extra_charge = 0
        self._reach = np.zeros((2, neurons), np.int64)  # From neurons, and from inputs.
        np.add.at(self._reach, (self._from_input.view(np.int8), self._target), np.abs(self._weight))
        self._largest_reach = self._reach.max(axis=1).tolist()
        dtype = self.needed_type(1)

        self._parameters = SharedRows(fields, BLOCK, dtype)
        features = (
            kernel.HAS_LEAK * bool(leak.any())
            | kernel.HAS_REFRACTORY * bool(refractory.any())
            | kernel.CHECKS_EVERY_TICK * (params.check == "every_tick")
            | kernel.FIRES_LATE * params.fire_like_ravens
        )
        cells = self._depth << self._row_bits
        self._chip = kernel.Chip(
            potential=aligned_zeros(neurons, dtype),
            waiting=aligned_zeros(neurons, dtype),
            any_waiting=np.zeros(neurons // BLOCK, np.uint8),
            parameters=self._parameters.values,
            starts=self._parameters.starts,
            settings=np.array(
                [
                    params.min_potential,
                    features,
                    self._row_bits,
                    kernel.NO_NODE,
                    0,
                    shares,
                    sources,
                    np.count_nonzero(~self._from_input),
                ]
            ),
            ring=aligned_zeros(cells, dtype),
            marks=aligned_copy(np.ones(cells // BLOCK + BLOCK), np.uint8),
            row_starts=row_starts.astype(np.int32),
            cells=(latency[order] << self._row_bits | self._target[order]).astype(np.int32),
            charges=(2 * self._weight[order]).astype(dtype),
        )
        self._calendar = None
        if far_order.size:
            far = np.stack([each[far_order] for each in (self._target, self._weight, latency)], 1)
            self._calendar = calendar.empty(far_starts, far, self._chip.settings)

    def needed_type(self, largest_value: int) -> Any:
        """A potential is at most a level plus one tick's charge, and another comes on top."""
        from_neurons, from_inputs = self._largest_reach
        charge = from_neurons + from_inputs * largest_value + self._extra_charge
        largest = self._largest_level + 2 * charge + 1
        return next((kind for kind in _LANE_TYPES if largest <= np.iinfo(kind).max), np.int64)


class Engine(Tables):
    def __init__(self, network: Network, *, threads: int | None = None) -> None:
        neurons, _, depth = _ring_shape(network)
        strips = -(-neurons // kernel.STRIP_NEURONS)
        self._team = Team(threads, neurons, 1 if network._longest_latency >= depth else strips)
        super().__init__(network, self._team.size)
        self._firings = np.zeros((2, self._team.size, BLOCK + neurons + LIST_SLACK), np.int32)
        self._largest_value, self._stirred = 1, False
        self._prepare()

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        self._allow(inputs.value)
        if self._stirred:
            self._marks[tick % self._depth], self._stirred = 1, False
        if self._calendar is not None:
            self._calendar = calendar.with_room(self._calendar, self._chip.settings)
        arguments = (self._arrays, self._calendar, self._firings, tick, *inputs)
        return self._team.run(kernel.run, arguments, ticks)

    def loop(self, ticks: int, inputs: Events) -> Loop | None:
        if self._calendar is not None:
            return None
        self._allow(inputs.value)
        chip = self._chip
        chip.marks[:] = 1
        return team_loop(
            kernel.run,
            (self._arrays, None, self._firings),
            self._team,
            state=(chip.potential, chip.waiting, chip.any_waiting, chip.ring, chip.marks),
            cells=lambda variable, addresses: cells_of(self._state(variable), addresses),
        )

    def read(self, variable: str, addresses: Array) -> Array:
        if variable == "weight":
            return self._weight[addresses]
        if variable == "threshold":
            return self._parameters.read(kernel.LEAST_FIRING, addresses) - self._strict
        return self._state(variable)[addresses].astype(np.int64)

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        if variable == "weight":
            self._write_weights(addresses, values)
            return
        self._largest_level = max(self._largest_level, largest_magnitude([values]) + 1)
        self._widen()
        self._stirred = True
        if variable == "threshold":
            if self._parameters.write(kernel.LEAST_FIRING, addresses, values + self._strict):
                self._prepare()
            return
        self._state(variable)[addresses] = values
        if variable != "potential" and values.any():
            self._chip.settings[kernel.FEATURES] |= kernel.HAS_REFRACTORY
            self._chip.any_waiting[addresses // BLOCK] = True

    def reset(self) -> None:
        self._chip.potential[:] = self._chip.waiting[:] = 0
        self._drop_arrivals()

    def in_flight(self, tick: int) -> InFlight:
        cells = np.flatnonzero(self._chip.ring)
        wait = ((cells >> self._row_bits) - tick) % self._depth
        parts = [(wait, cells % (1 << self._row_bits), self._chip.ring[cells] >> 1)]
        if self._calendar is not None:
            parts.append(calendar.contents(self._calendar, tick))
        return merge_in_flight(*map(np.concatenate, zip(*parts, strict=True)))

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        self._drop_arrivals()
        self._extra_charge = largest_magnitude([spikes.charge])
        self._widen()
        near = spikes.wait < self._depth
        wait, address, charge = (column[near] for column in spikes)
        cells = (tick + wait) % self._depth << self._row_bits | address
        self._chip.ring[cells], self._chip.marks[cells // BLOCK] = 2 * charge | 1, 1
        if self._calendar is not None:
            far = InFlight(*(column[~near] for column in spikes))
            self._calendar = calendar.filled(self._calendar, self._chip.settings, tick, far)

    @property
    def _marks(self) -> Array:
        return self._chip.marks[:-BLOCK].reshape(self._depth, -1)

    def _allow(self, values: Array) -> None:
        if values.size:
            few = values.size < BLOCK
            largest = max(map(abs, values.tolist())) if few else largest_magnitude([values])
            if largest > self._largest_value:
                self._largest_value = largest
                self._widen()

    def _state(self, variable: str) -> Array:
        return self._chip.potential if variable == "potential" else self._chip.waiting

    def _drop_arrivals(self) -> None:
        if self._chip.potential.size <= kernel.SMALL_NEURONS:
            self._chip.marks[:] = 1
        self._chip.ring.reshape(-1, BLOCK)[self._marks.reshape(-1) != 0] = 0
        self._chip.marks[:] = 0
        self._stirred = True
        if self._calendar is not None:
            calendar.clear(self._calendar, self._chip.settings)

    def _write_weights(self, addresses: Array, values: Array) -> None:
        # Old weights may still be in flight, so the bound only ever grows.
        growth = np.maximum(np.abs(values) - np.abs(self._weight[addresses]), 0)
        cells = self._from_input[addresses].view(np.int8), self._target[addresses]
        np.add.at(self._reach, cells, growth)
        np.minimum(self._reach, 1 << 61, out=self._reach)
        self._largest_reach = self._reach.max(axis=1).tolist()
        self._widen()
        self._weight[addresses] = values
        near, place = self._near[addresses], self._place[addresses]
        self._chip.charges[place[near]] = 2 * values[near]
        if self._calendar is not None:
            self._calendar.synapses[place[~near], kernel.CHARGE] = values[~near]

    def _widen(self) -> None:
        dtype, chip = self.needed_type(self._largest_value), self._chip
        if np.dtype(dtype).itemsize > chip.ring.itemsize:
            self._parameters.widen(dtype)
            names = ("potential", "waiting", "ring", "charges")
            self._chip = chip._replace(**{n: aligned_copy(getattr(chip, n), dtype) for n in names})
            self._prepare()

    def _prepare(self) -> None:
        self._chip = self._chip._replace(parameters=self._parameters.values)
        self._arrays = tuple(self._chip)
        arguments = (self._arrays, self._calendar, self._firings, 0, *NO_EVENTS)
        with announcing_compilation("the DANNA2 and RISP kernel"):
            self._team.prepare(kernel.run, arguments)


def _ring_shape(network: Network) -> tuple[int, int, int]:
    """The neurons in whole blocks, the bits of a row of the ring, and its number of rows."""
    neurons = -(-network.group_layout.total // BLOCK) * BLOCK
    row_bits, wanted = (neurons - 1).bit_length(), 1 << network._longest_latency.bit_length()
    affordable = max(_RING_CELLS >> row_bits, min(_CHIP_DEPTH, _MOST_RING_CELLS >> row_bits))
    return neurons, row_bits, max(2, min(wanted, affordable))


def _synapses(network: Network, first_input: int) -> tuple[Array, ...]:
    """The source, target, latency and weight of every synapse, in the order of the file."""
    groups, inputs = network.group_layout, network.input_layout
    parts = [(*np.zeros((3, 0), np.int32), np.zeros(0, np.int64))]
    for each in network.connections:
        inside = each.source in groups
        start = groups.start(each.source) if inside else first_input + inputs.start(each.source)
        target = groups.start(each.target) + each.post
        parts.append((start + each.pre, target, network._latency(each), each.weight))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _by_source(source: Array, chosen: Array, sources: int) -> tuple[Array, Array]:
    """Where each source's row starts, and the chosen synapses in the order of the rows."""
    order = np.flatnonzero(chosen)
    keys = source[order]
    return row_offsets(keys, sources), order[np.argsort(keys, kind="stable")]
