"""TrueNorth's fast back end: lays a network out for the kernel, and reaches into its state."""

from functools import cached_property

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, InFlight, Spikes
from emu.kernels.jit import announcing_compilation
from emu.kernels.repeat import Loop, cells_of, team_loop
from emu.kernels.simd import aligned_copy, aligned_zeros
from emu.kernels.tables import largest_magnitude
from emu.kernels.team import Team
from emu.truenorth import kernel, tables
from emu.truenorth.kernel import AXON_WORDS, RING_TICKS
from emu.truenorth.network import NEURONS, Network
from emu.truenorth.tables import FIELDS

_LIST_PADDING = 64


class Engine:
    def __init__(self, network: Network, *, threads: int | None = None) -> None:
        self._network, cores = network, network.groups
        self._parameters = tables.parameters(cores)
        self._team = Team(threads, len(cores) * NEURONS, most_shares=len(cores))
        switches, table = tables.core_table(network)
        values, packed, unpacking = tables.place_parameters(
            table, self._parameters, self._team.size
        )
        input_starts, input_packets = tables.input_wiring(network)
        slots = np.arange(NEURONS) * 512
        longest_list = len(cores) * NEURONS + _LIST_PADDING
        self._chip = kernel.Chip(
            potential=aligned_zeros(len(cores) * NEURONS, np.result_type(values, np.int32)),
            parameters=values,
            packed=packed,
            unpacking=unpacking,
            cores=table,
            switches=switches,
            crossbar=tables.crossbars(cores),
            axon_type=np.concatenate([core.axon_type for core in cores]).astype(np.uint8),
            packets=tables.packets(cores),
            # The last row takes the packets that a thread discards.
            ring=np.zeros((RING_TICKS + 1, len(cores) * AXON_WORDS), np.int64),
            resting=np.zeros(len(cores), np.uint8),
            draw_slots=aligned_copy(slots ^ slots >> 16, np.int32),
            input_starts=input_starts,
            input_packets=input_packets,
            active=np.zeros((self._team.size, longest_list), np.int32),
            outbox=np.zeros((2, self._team.size, longest_list), np.int32),
        )
        self.reset()
        self._prepare()

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        return self._team.run(kernel.run, (self._arrays, tick, *inputs), ticks)

    def loop(self, ticks: int, inputs: Events) -> Loop:
        chip = self._chip
        return team_loop(
            kernel.run,
            (self._arrays,),
            self._team,
            state=(chip.potential, chip.ring, chip.resting),
            cells=lambda _, addresses: cells_of(chip.potential, self._neurons(addresses)),
        )

    def read(self, variable: str, addresses: Array) -> Array:
        if variable == "potential":
            return self._chip.potential[self._neurons(addresses)].astype(np.int64)
        return self._parameters.read(FIELDS.index(variable), self._neurons(addresses))

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        dtype = tables.lane_type(variable, largest_magnitude([values]))
        if np.dtype(dtype).itemsize > self._parameters.values.itemsize:
            self._parameters.widen(dtype)
            self._chip = self._chip._replace(potential=aligned_copy(self._chip.potential, dtype))
            self._use_written_parameters()
        neurons = self._neurons(addresses)
        self._chip.resting[neurons // NEURONS] = False
        if variable == "potential":
            self._chip.potential[neurons] = values
        elif self._parameters.write(FIELDS.index(variable), neurons, values):
            self._use_written_parameters()

    def reset(self) -> None:
        self._chip.ring[:] = self._chip.resting[:] = 0
        self._chip.potential[:] = self._first_potentials

    def in_flight(self, tick: int) -> InFlight:
        ring = np.roll(self._chip.ring[:RING_TICKS], -tick, axis=0)
        wait, word = np.nonzero(ring)
        which, bit = np.nonzero((ring[wait, word, None] >> np.arange(64)) & 1)
        return InFlight(wait[which], word[which] * 64 + bit, np.ones_like(bit))

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        self._chip.ring[:] = 0
        cells = (tick + spikes.wait) % RING_TICKS, spikes.address // 64
        np.bitwise_or.at(self._chip.ring, cells, 1 << (spikes.address % 64))

    def _use_written_parameters(self) -> None:
        values, packed, unpacking = tables.plain_parameters(self._chip.cores, self._parameters)
        self._chip = self._chip._replace(parameters=values, packed=packed, unpacking=unpacking)
        self._prepare()

    def _prepare(self) -> None:
        self._arrays = tuple(self._chip)
        with announcing_compilation("the TrueNorth kernel"):
            self._team.prepare(kernel.run, (self._arrays, 0, *NO_EVENTS))

    def _neurons(self, addresses: Array) -> Array:
        layout = self._network.group_layout
        if layout.total == len(layout.names) * NEURONS or len(layout.names) == 1:
            return addresses
        core, neuron = layout.split(addresses)
        return core * NEURONS + neuron

    @cached_property
    def _first_potentials(self) -> Array | int:
        potentials = tables.by_core(self._network.groups, "initial_potential")
        return potentials.reshape(-1) if potentials.any() else 0
