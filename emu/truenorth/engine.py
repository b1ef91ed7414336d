"""TrueNorth's fast back end: lays a network out for the kernel, and reaches into its state."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, InFlight, Spikes
from emu.core.indexing import row_offsets
from emu.kernels.jit import announcing_compilation
from emu.kernels.simd import aligned_copy, aligned_zeros
from emu.kernels.tables import SharedRows, largest_magnitude
from emu.kernels.team import Team
from emu.truenorth import kernel
from emu.truenorth.kernel import AXON_WORDS, RING_TICKS, TARGET_BITS
from emu.truenorth.network import (
    AXONS,
    NEURONS,
    NO_TARGET,
    RESET_MODES,
    ROW_BYTES,
    STOCHASTIC_WEIGHTS,
    WEIGHTS,
    Core,
    Network,
)

_FIELDS = (*WEIGHTS, "leak", "threshold", "negative_threshold", "reset_potential")
# 256 weights, a leak, a potential and a threshold of this size add up to less than 2**31.
_LARGEST_IN_32_BITS = 1 << 22
_NOWHERE = (1 << TARGET_BITS) - 1
_LIST_PADDING = 64
_CORES_AHEAD = 2
_BITS_REVERSED = np.packbits(
    np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little"
).tobytes()


class Engine:
    def __init__(self, network: Network, *, threads: int | None = None) -> None:
        self._network, cores = network, network.groups
        names = (*_FIELDS, "threshold_noise_bits")
        largest = {name: largest_magnitude(getattr(core, name) for core in cores) for name in names}
        noise_mask = (1 << largest.pop("threshold_noise_bits")) - 1
        dtype = np.result_type(
            *map(_lane_type, [*largest, "mask"], [*largest.values(), noise_mask])
        )
        self._parameters = SharedRows([_rows(network, name) for name in names], NEURONS, dtype)
        self._team = Team(threads, len(cores) * NEURONS, most_shares=len(cores))
        switches, table = _core_table(network)
        _plan_fetching(table, self._parameters.starts)
        input_starts, input_packets = _input_wiring(network)
        longest_list = len(cores) * NEURONS + _LIST_PADDING
        self._chip = kernel.Chip(
            potential=aligned_zeros(len(cores) * NEURONS, np.result_type(dtype, np.int32)),
            parameters=self._parameters.values,
            cores=table,
            switches=switches,
            crossbar=_crossbars(network),
            axon_type=np.concatenate([core.axon_type for core in cores]).astype(np.uint8),
            packets=_packets(network),
            # The last row takes the packets that a thread discards.
            ring=np.zeros((RING_TICKS + 1, len(cores) * AXON_WORDS), np.int64),
            resting=np.zeros(len(cores), np.uint8),
            draw_slots=aligned_copy(np.arange(NEURONS) * 512, np.int32),
            input_starts=input_starts,
            input_packets=input_packets,
            active=np.zeros((self._team.size, longest_list), np.int32),
            outbox=np.zeros((2, self._team.size, longest_list), np.int32),
        )
        self.reset()
        self._prepare()

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        return self._team.run(kernel.run, (self._arrays, tick, inputs.tick, inputs.address), ticks)

    def read(self, variable: str, addresses: Array) -> Array:
        if variable == "potential":
            return self._chip.potential[self._neurons(addresses)].astype(np.int64)
        return self._parameters.read(_FIELDS.index(variable), self._neurons(addresses))

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        dtype = _lane_type(variable, largest_magnitude([values]))
        if np.dtype(dtype).itemsize > self._parameters.values.itemsize:
            self._parameters.widen(dtype)
            self._chip = self._chip._replace(potential=aligned_copy(self._chip.potential, dtype))
            self._prepare()
        neurons = self._neurons(addresses)
        self._chip.resting[neurons // NEURONS] = False
        if variable == "potential":
            self._chip.potential[neurons] = values
        elif self._parameters.write(_FIELDS.index(variable), neurons, values):
            self._prepare()

    def reset(self) -> None:
        self._chip.ring[:] = self._chip.resting[:] = self._chip.potential[:] = 0
        for start, values in self._first_potentials:
            self._chip.potential[start : start + values.size] = values

    def in_flight(self, tick: int) -> InFlight:
        ring = np.roll(self._chip.ring[:RING_TICKS], -tick, axis=0)
        wait, word = np.nonzero(ring)
        which, bit = np.nonzero((ring[wait, word, None] >> np.arange(64)) & 1)
        return InFlight(wait[which], word[which] * 64 + bit, np.ones_like(bit))

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        self._chip.ring[:] = 0
        cells = (tick + spikes.wait) % RING_TICKS, spikes.address // 64
        np.bitwise_or.at(self._chip.ring, cells, 1 << (spikes.address % 64))

    def _prepare(self) -> None:
        starts = self._parameters.starts
        self._chip.cores[:, : starts.shape[1]] = starts
        self._chip = self._chip._replace(parameters=self._parameters.values)
        self._arrays = tuple(self._chip)
        with announcing_compilation("the TrueNorth kernel"):
            self._team.prepare(kernel.run, (self._arrays, 0, NO_EVENTS.tick, NO_EVENTS.address))

    def _neurons(self, addresses: Array) -> Array:
        layout = self._network.group_layout
        if layout.total == len(layout.names) * NEURONS or len(layout.names) == 1:
            return addresses
        core, neuron = layout.split(addresses)
        return core * NEURONS + neuron

    @cached_property
    def _first_potentials(self) -> list[tuple[int, Array]]:
        cores = enumerate(self._network.groups)
        return [(n * NEURONS, c.initial_potential) for n, c in cores if c.initial_potential.any()]


def core_seed(network: Network, number: int) -> int:
    default = kernel.mix_word.py_func(network.seed) + number  # type: ignore[attr-defined]
    seed = network.groups[number].seed
    return default % (1 << 32) if seed is None else seed


def _lane_type(variable: str, magnitude: int) -> Any:
    """The narrowest parameter lanes that are exact with this value; a potential's are 32 or 64."""
    if magnitude > _LARGEST_IN_32_BITS:
        return np.int64
    summed = kernel.AXONS_PER_SUM if variable in WEIGHTS else variable != "potential"
    return np.int16 if magnitude * summed <= np.iinfo(np.int16).max else np.int32


def _rows(network: Network, name: str) -> Iterator[Array]:
    for core in network.groups:
        values = getattr(core, name)
        if name == "threshold_noise_bits":
            yield (1 << values) - 1
        elif name == "threshold" and core.size < NEURONS:  # A neuron that isn't there never fires.
            yield np.pad(values, (0, NEURONS - core.size), constant_values=1)
        else:
            yield values


def _switch_rows(core: Core) -> Array:
    rows = np.zeros((kernel.SATURATE + 1, NEURONS), np.bool_)
    flags = (*STOCHASTIC_WEIGHTS, "leak_reversal", "stochastic_leak", "negative_saturate")
    for row, name in enumerate(flags):
        rows[row, : core.size] = getattr(core, name)
    for row, mode in enumerate(("normal", "linear", "saturate"), kernel.NORMAL):
        rows[row, : core.size] = core.reset_mode == RESET_MODES.index(mode)
    return rows


def _core_table(network: Network) -> tuple[Array, Array]:
    """The distinct sets of switches, and for each core all but the starts of its parameters."""
    count = len(network.groups)
    table = aligned_zeros(count * kernel.CORE_COLUMNS, np.int64).reshape(count, -1)
    places: dict[bytes, int] = {}
    for number, core in enumerate(network.groups):
        rows = _switch_rows(core)
        packed = np.packbits(rows, bitorder="little").tobytes()
        used: Any = rows.any(axis=1).tolist()
        table[number, kernel.SWITCHES] = places.setdefault(packed, len(places) * len(packed))
        table[number, kernel.FEATURES] = (
            kernel.HAS_STOCHASTIC_WEIGHT * any(used[: len(WEIGHTS)])
            | kernel.HAS_STOCHASTIC_LEAK * used[kernel.STOCHASTIC_LEAK]
            | kernel.HAS_REVERSAL * used[kernel.LEAK_REVERSAL]
            | kernel.HAS_NOISE * bool(core.threshold_noise_bits.any())
            | kernel.ALL_LINEAR * bool(rows[kernel.LINEAR, : core.size].all())
            | kernel.ALL_NORMAL * bool(rows[kernel.NORMAL, : core.size].all())
            | kernel.IS_INCLUSIVE * core.negative_threshold_inclusive
        )
        table[number, kernel.SEED] = core_seed(network, number)
    table[:, kernel.FIRST_ADDRESS] = network.group_layout.offsets[:-1]
    return np.frombuffer(b"".join(places), np.uint8).copy(), table


def _plan_fetching(table: Array, starts: Array) -> None:
    ends = np.maximum.accumulate(starts.max(axis=1)) + NEURONS
    served = table[:-_CORES_AHEAD]
    served[:, kernel.COMING_START] = ends[_CORES_AHEAD - 1 : -1]
    served[:, kernel.COMING_QUARTER] = np.diff(ends)[_CORES_AHEAD - 1 :] // 4
    served[:, kernel.COMING_SWITCHES] = table[_CORES_AHEAD:, kernel.SWITCHES]


def _crossbars(network: Network) -> Array:
    """Neuron 0 goes from the top bit of its byte to the lowest, where a vector mask has it."""
    crossbars = aligned_zeros(len(network.groups) * AXONS * ROW_BYTES, np.uint8)
    for target, core in zip(
        crossbars.reshape(len(network.groups), -1), network.groups, strict=True
    ):
        target[:] = np.frombuffer(core.crossbar.tobytes().translate(_BITS_REVERSED), np.uint8)
    return crossbars


def _packets(network: Network) -> Array:
    packets = np.full((len(network.groups), NEURONS), _NOWHERE, np.int32)
    for row, core in zip(packets, network.groups, strict=True):
        target = core.target_core * AXONS + core.target_axon
        packet = core.target_delay.astype(np.int32) << TARGET_BITS | target
        row[: core.size] = np.where(core.target_core == NO_TARGET, _NOWHERE, packet)
    return packets.reshape(-1)


def _input_wiring(network: Network) -> tuple[Array, Array]:
    lines, packets = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for wiring in network.connections:
        lines.append(network.input_layout.start(wiring.source) + wiring.pre)
        first_axon = network.group_layout.places[wiring.target] * AXONS
        packets.append(wiring.delay << TARGET_BITS | (first_axon + wiring.post))
    line = np.concatenate(lines)
    starts = row_offsets(line, network.input_layout.total)
    return starts, np.concatenate(packets)[np.argsort(line, kind="stable")]
