"""A network neuron by neuron: each one's model, values and synapses, found when they are needed."""

from functools import cached_property

import numpy as np

from emu.core.feed import Feed
from emu.core.network import Network
from emu.core.variables import Role
from emu.rules import draws
from emu.rules.cells import Population
from emu.rules.model import Model
from emu.verify.causes.functions import slots
from emu.verify.causes.wiring import Synapse
from emu.verify.why.arrivals import feed_of

_MOST_SYNAPSES = 1 << 20


class Neurons:
    """Neurons are named by their flat addresses."""

    def __init__(self, network: Network) -> None:
        self._network, self._groups = network, network.group_layout
        self._values: dict[int, list[int]] = {}
        self._synapses: dict[int, list[Synapse]] = {}

    @cached_property
    def _populations(self) -> list[Population]:
        return self._network.design.populations(self._network)  # type: ignore[misc]

    @cached_property
    def _feeds(self) -> list[Feed | None]:
        groups = zip(self._groups.names, self._groups.sizes, strict=True)
        return [feed_of(self._network, name, np.arange(size)) for name, size in groups]

    @cached_property
    def is_plain(self) -> bool:
        """Whether wires and rules say all that happens, and the wires are few enough to list."""
        interface = self._network.interface
        learned = (each for each in interface.variables.values() if each.role is Role.LEARNED)
        learns = any(each.layout.names[0] not in self._groups for each in learned)
        if learns or interface.count_synapses() > _MOST_SYNAPSES:
            return False
        return not any(feed is None or feed.has_more for feed in self._feeds)

    @cached_property
    def traits(self) -> Feed:
        """For what holds on the whole network."""
        return feed_of(self._network, self._groups.names[0], np.zeros(1, np.int64)) or Feed([])

    def place(self, neuron: int) -> tuple[int, int]:
        """Its group's place, and its index there."""
        group = int(self._groups.offsets.searchsorted(neuron, "right")) - 1
        return group, neuron - int(self._groups.offsets[group])

    def model(self, neuron: int) -> Model:
        return self._populations[self.place(neuron)[0]].model

    def values(self, neuron: int) -> list[int]:
        """As the network is loaded, in the order of `slots`."""
        if neuron not in self._values:
            group, index = self.place(neuron)
            model, _, columns = self._populations[group]
            own = {n: int(np.take(each, index, mode="clip")) for n, each in columns.items()}
            key = draws.keys(self._network.seed, np.array([neuron]))[0] if model.draws else 0
            own |= {"index": index, "#key": int(key)}
            self._values[neuron] = [own.get(name, 0) for name in slots(model)]
        return self._values[neuron]

    def synapses(self, neuron: int) -> list[Synapse]:
        """Those onto a neuron, as they stand in the network."""
        if neuron not in self._synapses:
            self._list_synapses(self.place(neuron)[0])
        return self._synapses[neuron]

    def _list_synapses(self, group: int) -> None:
        network, first = self._network, int(self._groups.offsets[group])
        found: list[list[Synapse]] = [[] for _ in range(self._groups.sizes[group])]
        for wires in self._feeds[group].wires:  # type: ignore[union-attr]
            start, is_input = (
                network.sender_layout.start(wires.source),
                wires.source not in self._groups,
            )
            axons = [None] * len(wires.pre) if wires.axon is None else wires.axon.tolist()
            columns = wires.pre, wires.post, wires.latency, wires.delay, wires.weight, wires.place
            for axon, pre, post, *fixed, place in zip(
                axons, *(c.tolist() for c in columns), strict=True
            ):
                ends = start + pre, pre, is_input, first + post
                found[post].append(Synapse(*ends, *fixed, wires.port, axon, place, wires))  # type: ignore[call-arg]
        self._synapses.update(enumerate(found, first))
