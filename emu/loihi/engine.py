"""Loihi's fast back end: lays a network out for the kernel, and reaches into its state.

`loihi1` always fits 32-bit lanes. `lava` uses them while its weights prove that one tick's input
stays within 24 bits; a write or a payload that passes that bound widens them first.
"""

from typing import Any

import numpy as np

from emu.core import engine
from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, InFlight, Spikes, merge_in_flight
from emu.kernels.jit import announcing_compilation
from emu.kernels.repeat import Loop, cells_of, team_loop
from emu.kernels.simd import BLOCK, aligned_copy, aligned_zeros
from emu.kernels.tables import SharedRows, in_rows, largest_magnitude, pieces
from emu.kernels.team import Team
from emu.loihi import compartments, kernel
from emu.loihi.kernel import WEIGHT_UNIT_BITS
from emu.loihi.learning.links import LinkTables, is_link
from emu.loihi.network import STATE_BITS, Connection, Network
from emu.loihi.synapses import SynapseRows

_LARGEST_NARROW_INPUT = 1 << (STATE_BITS - WEIGHT_UNIT_BITS)
_LARGEST_MANTISSA = 256


def fastest(network: Network, *, threads: int | None = None) -> engine.Engine:
    if network._circuit_reason:
        return network.design.variant(network, threads=threads)  # type: ignore[misc]
    return Engine(network, threads=threads)


class Engine:
    def __init__(
        self, network: Network, *, threads: int | None = None, own: range | None = None
    ) -> None:
        """`own` is the blocks of compartments to update, where other ranks have the rest."""
        self._network, self._lava = network, network.profile == "lava"
        blocks = -(-network.group_layout.total // BLOCK)
        size, self._row_bits = blocks * BLOCK, (blocks * BLOCK - 1).bit_length()
        cell_bits = self._row_bits + network._longest_delay.bit_length()
        self._trees = compartments.trees(network, size)
        self._tables = None
        if any(is_link(network, each) for each in network.connections):
            self._tables = LinkTables(network, 1 << cell_bits)
        self._links = self._tables.links if self._tables else None
        own = range(blocks) if own is None else own
        self._team = Team(threads, len(own) * BLOCK, most_shares=1 if self._tables else len(own))
        cuts = compartments.cuts(network, self._team.size, own)
        self._written: dict[str, Array] = {}
        fields = compartments.parameters(network)
        self._parameters = SharedRows([in_rows(field, BLOCK) for field in fields], BLOCK, np.int32)
        with announcing_compilation("the Loihi kernel"):
            self._synapses = SynapseRows(network, self._row_bits, cell_bits, cuts)
            noise = compartments.noise_keys(network, size)
            self._chip = kernel.Chip(
                u=aligned_zeros(size, np.int32),
                v=aligned_zeros(size, np.int32),
                hold=aligned_zeros(size, np.int8),
                parameters=self._parameters.values,
                blocks=compartments.block_table(network, self._trees),
                resting=np.zeros(blocks, np.uint8),
                settings=np.array(
                    [
                        self._lava,
                        self._row_bits,
                        cell_bits,
                        self._team.size,
                        self._synapses.sources,
                        *cuts,
                    ]
                ),
                ring=aligned_zeros(1 << cell_bits, np.int32 if self._lava else np.int16),
                row_starts=self._synapses.starts,
                synapses=self._synapses.words,
                noise_keys=noise.values,
                noise_starts=noise.starts,
                scratch=aligned_zeros(size, np.int32),
            )
            self._reach = _reach(network) if self._lava else np.zeros(1)
            if not self._widen_unless(self._reach.max() <= _LARGEST_NARROW_INPUT):
                self._prepare()

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        if self._tables is not None:
            ticks = min(ticks, self._tables.ticks_ready(tick) or ticks)
        arguments = (self._arrays, self._trees, self._links, tick, *inputs)
        return self._team.run(kernel.run, arguments, ticks)

    def loop(self, ticks: int, inputs: Events) -> Loop | None:
        chip, tables = self._chip, self._tables
        state = [chip.u, chip.v, chip.hold, chip.ring, chip.resting]
        if tables is not None:
            if ticks > (tables.ticks_ready(0) or ticks):
                return None
            state += [tables.links.table, tables.links.values, tables.links.memory]

        def cells(variable: str, addresses: Array) -> Array:
            if tables is not None and variable in tables.cells:
                return cells_of(tables.store(variable), tables.cells[variable][addresses])
            return cells_of(getattr(chip, variable), addresses)

        head = self._arrays, self._trees, self._links
        return team_loop(kernel.run, head, self._team, state=state, cells=cells)

    def read(self, variable: str, addresses: Array) -> Array:
        if variable in ("u", "v", "hold"):
            return getattr(self._chip, variable)[addresses].astype(np.int64)
        if self._tables is not None and variable in self._tables.cells:
            return self._tables.read(variable, addresses)
        return self._parameter(variable)[addresses]

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        if self._tables is not None and variable in self._tables.cells:
            self._tables.write(variable, addresses, values)
        elif variable == "weight":
            self._write_weights(addresses, values)
        else:
            self._chip.resting[addresses // BLOCK] = False
            self._write_compartments(variable, addresses, values)

    def reset(self) -> None:
        chip = self._chip
        chip.u[:] = chip.v[:] = chip.hold[:] = chip.ring[:] = chip.resting[:] = 0
        if self._tables is not None:
            self._tables.reset()

    def in_flight(self, tick: int) -> InFlight:
        ring, cells = self._chip.ring, np.flatnonzero(self._chip.ring)
        wait = ((cells >> self._row_bits) - tick) % (ring.size >> self._row_bits)
        charge = ring[cells].astype(np.int64) << WEIGHT_UNIT_BITS
        charge = charge.astype(
            np.int32
        )  # It wraps as `lava` does. The ring of `loihi1` is narrower.
        kept = charge != 0
        return merge_in_flight(wait[kept], cells[kept] % (1 << self._row_bits), charge[kept])

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        units = spikes.charge >> WEIGHT_UNIT_BITS
        self._widen_unless(self._reach.max() + largest_magnitude([units]) <= _LARGEST_NARROW_INPUT)
        ring = self._chip.ring
        ring[:] = 0
        ring[((tick + spikes.wait) << self._row_bits | spikes.address) % ring.size] = units

    def _parameter(self, variable: str) -> Array:
        """The host's own copy, since the kernel holds parameters in other forms."""
        if variable not in self._written:
            self._written[variable] = self._network.interface.variables[variable].initial()
        return self._written[variable]

    def _write_compartments(self, variable: str, addresses: Array, values: Array) -> None:
        if variable in ("u", "v", "hold"):
            self._widen_unless(largest_magnitude([values]) <= 1 << (STATE_BITS - 1))
            getattr(self._chip, variable)[addresses] = values
            if variable == "hold":
                self._chip.blocks[addresses[values > 0] // BLOCK, kernel.FEATURES] |= (
                    kernel.HAS_PAUSE
                )
            return
        self._parameter(variable)[addresses] = values
        if variable == "threshold_mantissa":
            column, values = kernel.THRESHOLD, values << WEIGHT_UNIT_BITS
        else:
            mantissa, exponent = map(self._parameter, ("bias_mantissa", "bias_exponent"))
            column, values = kernel.BIAS, mantissa[addresses] << exponent[addresses]
        if self._parameters.write(column, addresses, values):
            self._prepare()

    def _write_weights(self, addresses: Array, values: Array) -> None:
        network, weights = self._network, self._parameter("weight")
        layout = network.interface.variables["weight"].layout
        owners, indices = layout.split(addresses)
        growth = np.maximum(np.abs(values) - np.abs(weights[addresses]), 0)
        weights[addresses] = values
        for owner in np.flatnonzero(np.bincount(owners)):
            connection, own = network.part(layout.names[owner]), owners == owner
            if self._tables is not None and is_link(network, connection):
                places = self._tables.places[connection.name][indices[own]]
                self._tables.links.values[0, places] = values[own]
            else:
                self._synapses.write(connection, indices[own], values[own])
            if self._lava:  # Old weights may still be in flight, so the bound only ever grows.
                _add_reach(self._reach, network, connection, indices[own], growth[own])
        self._widen_unless(self._reach.max() <= _LARGEST_NARROW_INPUT)

    def _widen_unless(self, proven: Any) -> bool:
        chip = self._chip
        if proven or not self._lava or chip.u.dtype == np.int64:
            return False
        self._parameters.widen(np.int64)
        names = ("u", "v", "ring", "scratch")
        self._chip = chip._replace(**{n: aligned_copy(getattr(chip, n), np.int64) for n in names})
        self._prepare()
        return True

    def _prepare(self) -> None:
        starts = self._parameters.starts
        self._chip.blocks[:, : starts.shape[1]] = starts
        self._chip = self._chip._replace(parameters=self._parameters.values)
        self._arrays = tuple(self._chip)
        with announcing_compilation("the Loihi kernel"):
            self._team.prepare(kernel.run, (self._arrays, self._trees, self._links, 0, *NO_EVENTS))


def _reach(network: Network) -> Array:
    """For each compartment, a bound on one tick's input under `lava`, in units of 64."""
    reach = np.zeros(network.group_layout.total)
    for each in network.connections:
        for piece in pieces(each.size):
            stored = np.abs(each._stored_mantissas(network.profile, each.weight[piece]))
            largest = np.inf if each.graded else _LARGEST_MANTISSA if each.learning else stored
            _add_reach(reach, network, each, piece, largest)
    return reach


def _add_reach(
    reach: Array, network: Network, each: Connection, which: Any, mantissas: Any
) -> None:
    targets = network.group_layout.start(each.target) + each.post[which]
    rounding = each.weight_exponent < 0
    np.add.at(reach, targets, mantissas * 2.0**each.weight_exponent + rounding)
