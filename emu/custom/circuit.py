"""A network in the one form that the engines of chip files run: populations, and projections."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.engine import Events
from emu.core.indexing import joined
from emu.core.layout import Layout
from emu.core.network import Network
from emu.rules.cells import MAX_QUEUED_SPIKES, Population


@frozen(kw_only=True, eq=False, slots=False)
class Projection:
    """The synapses of one connection. `port` is a place among the target's ports."""

    source: str
    target: str
    pre: Array
    post: Array
    weight: Array  # As the host reads and writes it.
    latency: Array  # The ticks from a spike to its arrival.
    port: int = 0
    # From weights to what a spike of value 1 brings.
    charge: Callable[[Array], Array] = np.asarray
    # If not, any spike counts as 1.
    graded: bool = True

    @property
    def in_cascade(self) -> Array:
        return (self.latency == 0) & (self.source == self.target)

    @cached_property
    def most_arrivals(self) -> int:
        """At one neuron in one tick."""
        fan_in = int(np.bincount(self.post).max(initial=0))
        return fan_in * (MAX_QUEUED_SPIKES if self.in_cascade.any() else 1)


@frozen(kw_only=True, eq=False, slots=False)
class Circuit:
    """A population for each of the network's groups, and a projection for each connection."""

    network: Network
    populations: Sequence[Population]
    projections: Sequence[Projection]
    # No port's sum passes this, whatever the host gives or writes.
    largest_charge: int
    # Whether an input of value 0 still arrives.
    zero_arrives: bool = False
    # A state variable. The trace then shows a spike in each tick that starts with it set.
    shown: str | None = None

    @cached_property
    def synapse_starts(self) -> Array:
        """Synapses are numbered through the projections, as the variable `weight` is."""
        return np.cumsum([0, *(each.pre.size for each in self.projections)])

    @cached_property
    def site_starts(self) -> Array:
        """A site is one port of one neuron. They are numbered by population, port and neuron."""
        return np.cumsum([0, *(each.size * len(each.model.ports) for each in self.populations)])

    @cached_property
    def longest_latency(self) -> int:
        return max((int(p.latency.max()) for p in self.projections if p.pre.size), default=0)

    def population(self, group: str) -> Population:
        return self.populations[self.network.group_layout.places[group]]

    def by_synapse(self, column: Callable[[Projection], Any]) -> Array:
        """`column` gives one value for a projection, or one for each of its synapses."""
        return joined([np.broadcast_to(column(each), each.pre.size) for each in self.projections])

    def sources(self) -> Array:
        """Of each synapse, in `network.sender_layout`."""
        start = self.network.sender_layout.start
        return self.by_synapse(lambda each: each.pre.astype(np.int64) + start(each.source))

    def targets(self) -> Array:
        start = self.network.group_layout.start
        return self.by_synapse(lambda each: each.post.astype(np.int64) + start(each.target))

    def sites(self) -> Array:
        groups = self.network.group_layout

        def of(each: Projection) -> Array:
            first = self.site_starts[groups.places[each.target]]
            return first + each.port * groups.size(each.target) + each.post.astype(np.int64)

        return self.by_synapse(of)

    def is_event(self, projection: Projection) -> bool:
        """Whether its arrivals are taken one by one."""
        return "event" in self.population(projection.target).model.rules

    def arrival_order(self, synapses: Array, *first_keys: Array) -> Array:
        """These synapses by the keys, then by port, sending tick, source, target and the file."""
        neurons, sources = self.network.group_layout.total, self.sources()
        keys = (
            *(self.by_synapse(lambda each: each.port), -self.by_synapse(lambda each: each.latency)),
            *(sources < neurons, sources, self.targets()),
        )
        ordered = np.sort(synapses)
        return ordered[np.lexsort([key[ordered] for key in (*first_keys, *keys)][::-1])]

    def neurons(self, variable: str, addresses: Array) -> Array:
        """From a variable's flat addresses to the neurons'."""
        layout: Layout = self.network.interface.variables[variable].layout
        groups = self.network.group_layout
        if layout.total == groups.total:
            return addresses
        owner, index = layout.split(addresses)
        return np.array([groups.start(name) for name in layout.names])[owner] + index

    def arriving(self, inputs: Events) -> Events:
        if self.zero_arrives or inputs.value.all():
            return inputs
        return Events(*(column[inputs.value != 0] for column in inputs))


class Weights:
    """The variable `weight`, which an engine keeps only as charges."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._written: Array | None = None

    def read(self, synapses: Array) -> Array:
        return self._values()[synapses]

    def write(self, synapses: Array, values: Array) -> Array:
        """Returns their charges."""
        self._values()[synapses] = values
        charges = np.empty(len(synapses), np.int64)
        owner = np.searchsorted(self._circuit.synapse_starts, synapses, side="right") - 1
        for place in np.unique(owner):
            own = owner == place
            charges[own] = self._circuit.projections[place].charge(values[own])
        return charges

    def _values(self) -> Array:
        if self._written is None:
            self._written = self._circuit.by_synapse(lambda each: each.weight)
        return self._written
