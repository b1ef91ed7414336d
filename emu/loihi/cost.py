"""The work in a Loihi run, and its energy and time by Davies et al. 2018, table 2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.cost import Arrivals, Cost, Stretch, Switch
from emu.core.indexing import members, row_offsets
from emu.loihi.fit import CORES_PER_CHIP, MeshFit
from emu.loihi.learning.updates import Updates
from emu.loihi.network import Network


class Price(NamedTuple):
    joules: float
    seconds: float = 0.0


SYNAPTIC_EVENT = Price(23.6e-12, 3.5e-9)
INACTIVE_UPDATE = Price(52e-12, 5.3e-9)
ACTIVE_UPDATE = Price(81e-12, 8.4e-9)
LEARNING_UPDATE = Price(120e-12, 6.1e-9)
MESSAGE = Price(1.7e-12)
HOP_EAST_WEST = Price(3.0e-12)
HOP_NORTH_SOUTH = Price(4.0e-12)
BARRIER_SECONDS = 113e-9
MODEL = (
    "the pre-silicon figures of Davies et al. 2018, with no idle power; a tick lasts as long as "
    "its busiest core, plus the barrier of one tile"
)


class Meter:
    def __init__(self, network: Network, fit: MeshFit, switches: Sequence[Switch]) -> None:
        assert fit.positions is not None
        self._network, found = network, fit.core_map
        self._cores, self._compartments = found.cores, np.bincount(found.cores)
        self._arrivals = Arrivals(network, [each._latency for each in network.connections])
        senders = network.sender_layout.total
        # One sort of joint keys is several times faster than an argsort.
        order = np.sort(found.axon_sender.astype(np.int64) << 32 | np.arange(found.axon_core.size))
        order &= (1 << 32) - 1
        self._axon_core, self._axon_synapses = found.axon_core[order], found.axon_synapses[order]
        self._offsets = row_offsets(found.axon_sender, senders)
        self._axons = np.diff(self._offsets)
        self._hops = [self._hops_by_sender(along) for along in fit.positions.T]
        self._updates = [Updates(network, each, found.cores, switches) for each in network._plastic]
        self.load_per_tick = self._compartments.size + sum(u.load_per_tick for u in self._updates)
        self.load_per_sender = self._axons.copy()
        for updates in self._updates:
            self.load_per_sender[updates.sources] += updates.fan_out
        self._spikes = np.zeros(senders, np.int64)
        self._learned, self._busy_seconds = 0, 0.0

    def _hops_by_sender(self, along: Array) -> Array:
        """Each compartment's hops along one axis. Inputs enter at their target's core."""
        compartments = self._cores.size
        starts = np.repeat(along[self._cores], self._axons[:compartments])
        hops = np.abs(along[self._axon_core[: starts.size]] - starts)
        return np.diff(np.concatenate([[0], np.cumsum(hops)])[self._offsets[: compartments + 1]])

    def add(self, stretch: Stretch) -> None:
        self._arrivals.add(stretch)
        np.add.at(self._spikes, stretch.sender, 1)
        shape = stretch.stop - stretch.start, self._compartments.size
        row = (stretch.tick - stretch.start) * shape[1]
        spike, axon = members(self._offsets, stretch.sender)
        fired = np.flatnonzero(stretch.sender < self._cores.size)

        def by_tick_and_core(cells: Array, amounts: Array | None = None) -> Array:
            return np.bincount(cells, amounts, shape[0] * shape[1]).reshape(shape)

        events = by_tick_and_core(row[spike] + self._axon_core[axon], self._axon_synapses[axon])
        active = by_tick_and_core(row[fired] + self._cores[stretch.sender[fired]])
        seconds = events * SYNAPTIC_EVENT.seconds + active * ACTIVE_UPDATE.seconds
        seconds += (self._compartments - active) * INACTIVE_UPDATE.seconds
        for updates in self._updates:
            ticks, counts = updates.during(stretch)
            seconds[ticks - stretch.start] += counts * LEARNING_UPDATE.seconds
            self._learned += int(counts.sum())
        self._busy_seconds += float(seconds.max(axis=1).sum())

    def cost(self, ticks: int) -> Cost:
        fired = self._spikes[: self._cores.size]
        east_west, north_south = (int(fired @ hops) for hops in self._hops)
        active, messages = int(fired.sum()), int(self._spikes @ self._axons)
        priced = (
            (self._arrivals.count, SYNAPTIC_EVENT),
            (active, ACTIVE_UPDATE),
            (fired.size * ticks - active, INACTIVE_UPDATE),
            (self._learned, LEARNING_UPDATE),
            (messages, MESSAGE),
            (east_west, HOP_EAST_WEST),
            (north_south, HOP_NORTH_SOUTH),
        )
        seconds = self._busy_seconds + ticks * BARRIER_SECONDS
        several = "; a hop between chips is priced as one within a chip"
        return Cost(
            counts={
                "synaptic_events": self._arrivals.count,
                "learning_updates": self._learned,
                "messages": messages,
                "mesh_hops": east_west + north_south,
            },
            estimates={
                "energy_joules": sum(count * price.joules for count, price in priced),
                "seconds": seconds,
                "seconds_per_tick": seconds / max(ticks, 1),
            },
            model=MODEL + several * (self._compartments.size > CORES_PER_CHIP),
            doubts=self._doubts(),
        )

    def _doubts(self) -> tuple[str, ...]:
        rules = [each.learning._rules for each in self._network._plastic if each.learning]
        if self._network.profile == "loihi1" and any("d" in rule for rule in rules):
            return ("delays are learned, but arrivals are counted with the first ones",)
        return ()
