"""The work in a DANNA2 or RISP run. No energy figures are published, so there are counts only."""

from collections.abc import Sequence

import numpy as np

from emu.core.cost import Arrivals, Cost, Stretch, Switch
from emu.core.fit import Fit
from emu.danna2.network import Network


class Meter:
    load_per_tick = 0

    def __init__(self, network: Network, fit: Fit, switches: Sequence[Switch]) -> None:
        self._network = network
        self._arrivals = Arrivals(network, [network._latency(each) for each in network.connections])
        self.load_per_sender = np.zeros(network.sender_layout.total, np.int64)

    def add(self, stretch: Stretch) -> None:
        if self._network.params.fire_like_ravens:
            # The trace shows a neuron's spike one tick after it was sent.
            early = stretch.sender < self._network.group_layout.total
            stretch = stretch._replace(tick=stretch.tick - early)
        self._arrivals.add(stretch)

    def cost(self, ticks: int) -> Cost:
        return Cost(counts={"synaptic_events": self._arrivals.count})
