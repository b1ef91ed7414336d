"""One MPI rank's cores. Packets for the others' cores go to just the rank that has them."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.core.io.stored import Thinned, loaded
from emu.core.part import detached
from emu.kernels.jit import kernel
from emu.truenorth.engine import Engine
from emu.truenorth.kernel import RING_TICKS, TARGET_BITS, deliver
from emu.truenorth.network import AXONS, MAX_DELAY_TICKS, NO_TARGET, ROW_BYTES, Core, Network
from emu.truenorth.tables import core_seeds


def thinned(content: dict[str, Any], rank: int, ranks: int) -> Thinned:
    """The other ranks' cores keep only what a check of the whole network asks of them."""
    first, stop = _cuts(len(content["groups"]), ranks)[rank : rank + 2].tolist()
    blank = {"crossbar": np.frombuffer(bytes(AXONS * ROW_BYTES), np.uint8)}
    cores = [
        core
        if first <= number < stop
        else {key: core[key] for key in ("name", "size", "position") if key in core} | blank
        for number, core in enumerate(content["groups"])
    ]
    return Thinned(loaded(content | {"groups": cores}), {})


def _cuts(cores: int, ranks: int) -> Array:
    return cores * np.arange(ranks + 1) // ranks


class Share:
    def __init__(self, network: Network, rank: int, ranks: int, threads: int | None) -> None:
        self._cuts = _cuts(len(network.groups), ranks)
        first, stop = self._cuts[rank : rank + 2].tolist()
        self._addresses = range(*network.group_layout.offsets[[first, stop]])
        self.window_ticks, cores, packets = MAX_DELAY_TICKS, [], [np.zeros(0, np.int32)]
        seeds = core_seeds(network)
        for number, core in enumerate(network.groups[first:stop], first):
            here = (first <= core.target_core) & (core.target_core < stop)
            away = ~here & (core.target_core != NO_TARGET)
            delay = core.target_delay.astype(np.int32)
            self.window_ticks = int(delay.min(where=away, initial=self.window_ticks))
            packet = delay << TARGET_BITS | core.target_core * AXONS + core.target_axon
            packets.append(np.where(away, packet, 0))
            target = np.where(here, core.target_core - first, NO_TARGET)
            cores.append(detached(core, target_core=target, seed=seeds[number]))
        self._packets, self._first_core = np.concatenate(packets), first
        names = {core.name for core in cores}
        wires = [detached(each) for each in network.connections if each.target in names]
        if not cores:  # More ranks than cores: a core that never fires keeps this one in step.
            cores = [Core(name=network.groups[0].name, size=1)]
        own = network.replace(groups=cores, connections=wires, origin=None)
        self.engine = Engine(own, threads=threads)

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        counts, fired, _ = self.engine.advance(tick, ticks, inputs)
        return Spikes(counts, fired + np.int32(self._addresses.start))

    def outgoing(self, counts: Array, fired: Array) -> list[Array]:
        """For each rank, packets whose delay counts from the first tick after the window."""
        packets = self._packets[fired - self._addresses.start]
        early = np.repeat(np.arange(len(counts), 0, -1, dtype=np.int32), counts)
        packets = (packets - (early << TARGET_BITS))[packets != 0]
        core = (packets & ((1 << TARGET_BITS) - 1)) // AXONS
        rank = np.searchsorted(self._cuts[1:-1], core, side="right").astype(np.uint16)
        ends = np.cumsum(np.bincount(rank, minlength=len(self._cuts) - 1))
        return np.split(packets[np.argsort(rank, kind="stable")], ends[:-1])

    def receive(self, tick: int, ticks: int, incoming: list[Array], inputs: Events) -> None:
        packets = np.concatenate(incoming) - np.int32(self._first_core * AXONS)
        _deliver_all(self.engine._chip.ring, (tick + ticks) % RING_TICKS, packets)

    def locate(self, variable: str, addresses: Array) -> tuple[Array, Array]:
        own = (self._addresses.start <= addresses) & (addresses < self._addresses.stop)
        return own, addresses[own] - self._addresses.start


@kernel
def _deliver_all(ring: Array, tick: int, packets: Array) -> None:
    for packet in packets:
        deliver(ring, tick, packet, 0, ring.shape[1] * 64 // AXONS)
