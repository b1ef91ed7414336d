"""A DANNA2 or RISP network as the arrays of its bodies."""

import numpy as np

from emu.core.columns import Array
from emu.core.engine import InFlight, merge_in_flight
from emu.core.errors import DeviceError
from emu.core.indexing import joined
from emu.danna2.network import Connection, Network
from emu.gpu.danna2.bodies import PROGRAM
from emu.gpu.danna2.state import State
from emu.gpu.engine import ProgramEngine
from emu.gpu.tables import grouped, sources, table, targets

_MAX_SLOTS = 1 << 29


class Engine(ProgramEngine):
    def __init__(self, network: Network, *, cuda: bool) -> None:
        size, params, connections = network.group_layout.total, network.params, network.connections
        target = targets(network, connections)
        latency = joined([_latency(network, each) for each in connections])
        self._longest_latency = np.zeros(size, np.int64)
        np.maximum.at(self._longest_latency, target, latency)
        outgoing_start, outgoing = grouped(
            sources(network, connections), network.sender_layout.total
        )
        state = State(
            potential=np.zeros(size, np.int64),
            refractory_left=np.zeros(size, np.int64),
            pending=np.zeros(size, np.int64),
            threshold=network.column("threshold"),
            weight=joined([each.weight for each in connections]),
            params=table(
                1,
                threshold_inclusive=params.threshold_inclusive,
                min_potential=params.min_potential,
                check_every_tick=params.check == "every_tick",
                fire_like_ravens=params.fire_like_ravens,
            ),
            neurons=table(
                size, **{name: network.column(name) for name in ("leak_all", "leak", "refractory")}
            ),
            synapses=table(len(target), target=target, latency=latency),
            outgoing_start=outgoing_start,
            outgoing=outgoing,
            **_empty_rings(self._longest_latency + 1),
        )
        super().__init__(network, PROGRAM, state, cuda=cuda)

    def in_flight(self, tick: int) -> InFlight:
        start, slot = self.fetch("ring_start"), np.flatnonzero(self.fetch("arrivals"))
        neuron = np.searchsorted(start, slot, side="right") - 1
        wait = (slot - start[neuron] - tick) % np.diff(start)[neuron]
        return merge_in_flight(wait, neuron, self.fetch("charge")[slot])

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        # A snapshot may hold a longer wait than any synapse onto that neuron could cause.
        length = self._longest_latency + 1
        np.maximum.at(length, spikes.address, spikes.wait + 1)
        rings = _empty_rings(length)
        slot = rings["ring_start"][spikes.address] + (tick + spikes.wait) % length[spikes.address]
        rings["charge"][slot], rings["arrivals"][slot] = spikes.charge, 1
        self.replace(**rings)


def _latency(network: Network, connection: Connection) -> Array:
    between_neurons = connection.source not in network.input_layout
    return connection.delay + int(network.chip == "danna2" and between_neurons)


def _empty_rings(length: Array) -> dict[str, Array]:
    start = np.r_[0, np.cumsum(length)]
    if start[-1] > _MAX_SLOTS:
        raise DeviceError(
            f"the reference simulator keeps a slot for each tick of each neuron's longest delay, "
            f"and has {_MAX_SLOTS:,} slots, not {start[-1]:,}; the back end 'fast' needs none"
        )
    return {
        "ring_start": start,
        "charge": np.zeros(start[-1], np.int64),
        "arrivals": np.zeros(start[-1], np.int32),
    }
