"""The work in a run of a chip file's network. A file has no prices, so there are counts only."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emu.core.cost import Arrivals, Cost, Stretch, Switch
from emu.core.fit import Fit


class Meter:
    load_per_tick = 0

    def __init__(self, network: Any, fit: Fit, switches: Sequence[Switch]) -> None:
        projections = network.design.circuit(network).projections
        self._arrivals = Arrivals(network, [each.latency for each in projections])
        self._cascades = any(each.in_cascade.any() for each in projections)
        self.load_per_sender = np.zeros(network.sender_layout.total, np.int64)

    def add(self, stretch: Stretch) -> None:
        self._arrivals.add(stretch)

    def cost(self, ticks: int) -> Cost:
        doubt = "a neuron that fires several times in one cascade is counted once"
        return Cost(
            counts={"synaptic_events": self._arrivals.count}, doubts=(doubt,) * self._cascades
        )
