"""The work in a TrueNorth run, and its energy by a line through IBM's measured powers."""

from collections.abc import Sequence

import numpy as np

from emu.core.cost import Cost, Stretch, Switch
from emu.core.fit import Fit
from emu.core.indexing import distinct, joined, members, row_offsets
from emu.truenorth.fit import packet_offsets, synapses_by_axon
from emu.truenorth.network import AXONS, NO_TARGET, Network

JOULES_PER_CORE_TICK = 15.7e-9
JOULES_PER_SYNAPTIC_EVENT = 2.3e-12
MODEL = (
    "15.7 nJ a core a tick + 2.3 pJ a synaptic event, routing included, at 1 ms a tick: "
    "our line through the powers in Akopyan et al. 2015"
)


class Meter:
    load_per_tick = 0

    def __init__(self, network: Network, fit: Fit, switches: Sequence[Switch]) -> None:
        assert fit.cores is not None
        assert fit.positions is not None
        self._network, self._synapses = network, synapses_by_axon(network)
        self._hops = packet_offsets(network, fit.cores, fit.positions).sum(axis=1)
        targets = network.column("target_core").astype(np.int64)
        wired = np.flatnonzero(targets != NO_TARGET)
        senders, delays = [wired], [network.column("target_delay")[wired]]
        axons = [(targets * AXONS + network.column("target_axon"))[wired]]
        for each in network.connections:
            senders.append(network.sender_layout.start(each.source) + each.pre.astype(np.int64))
            axons.append(network.group_layout.place(each.target) * AXONS + each.post)
            delays.append(each.delay)
        order = np.argsort(joined(senders), kind="stable")
        self._axon, self._delay = joined(axons)[order], joined(delays)[order]
        self._offsets = row_offsets(joined(senders), network.sender_layout.total)
        self.load_per_sender = np.diff(self._offsets)
        # Axons due after the last stretch, as (ticks after it) * axons + axon.
        self._due = joined([])
        self._counts = dict.fromkeys(("synaptic_events", "axon_collisions", "mesh_hops"), 0)

    def add(self, stretch: Stretch) -> None:
        axons = self._synapses.size
        spike, wire = members(self._offsets, stretch.sender)
        arrival = stretch.tick[spike] + self._delay[wire]
        keys = (arrival - stretch.start) * axons + self._axon[wire]
        sent = np.concatenate([self._due, keys[arrival < stretch.horizon[spike]]])
        active, end = distinct(sent), (stretch.stop - stretch.start) * axons
        now = np.searchsorted(active, end)
        self._due = active[now:] - end
        self._counts["synaptic_events"] += int(self._synapses[active[:now] % axons].sum())
        self._counts["axon_collisions"] += sent.size - active.size
        fired = stretch.sender[stretch.sender < self._hops.size]
        self._counts["mesh_hops"] += int(self._hops[fired].sum())

    def cost(self, ticks: int) -> Cost:
        network = self._network
        joules = JOULES_PER_CORE_TICK * len(network.groups) * ticks
        joules += JOULES_PER_SYNAPTIC_EVENT * self._counts["synaptic_events"]
        seconds = ticks * network.tick_seconds
        watts = joules / seconds if ticks else 0.0
        estimates = {"energy_joules": joules, "seconds": seconds, "power_watts": watts}
        return Cost(counts=self._counts, estimates=estimates, model=MODEL)
