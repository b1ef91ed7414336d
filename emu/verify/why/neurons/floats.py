"""A neuron of a float network, for an explanation."""

from typing import Any

import numpy as np

from emu.verify.why.history import History, Wish
from emu.verify.why.neurons.base import Arrival, Neuron, Spikes, Wires


class FloatNeuron(Neuron):
    def __init__(self, network: Any, group: str, index: int) -> None:
        super().__init__(network, group, index)
        self.rule = "It fires when v > threshold + adaptation + noise."
        if self.group._is_source:
            self.rule = f"It is a {self.group.model} spike source."

    def wires(self) -> list[Wires]:
        wires, places = [], self.network.group_layout.places
        for each in (each for each in self.network.connections if each.target == self.name):
            if each._is_dense:
                pre = np.arange(len(each.weight))
                synapses = pre * self.group.size + self.index
            else:
                synapses = np.flatnonzero(each.post == self.index)
                pre = each.pre[synapses]
            next_tick = places.get(each.source, -1) >= places[self.name]
            wires.append(Wires(each.source, pre, np.full(len(pre), int(next_tick)), synapses, each))
        return wires

    def wishes(self, possible: Spikes) -> list[Wish]:
        name = possible.wires.connection.name
        return [Wish(name, "weight", possible.arriving - 1, possible.synapse)]

    def arrivals(self, history: History, spikes: Spikes) -> list[Arrival]:
        name = spikes.wires.connection.name
        weights = history.all_before(name, "weight", spikes.arriving, spikes.synapse)
        return spikes.arrivals(weights, [{"synapse": f"{name}[{n}]"} for n in spikes.synapse])
