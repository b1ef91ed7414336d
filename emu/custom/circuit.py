"""A network in the one form that the engines of chip files run: populations, and projections."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array, is_uniform
from emu.core.compact import Convolution, spread_over
from emu.core.engine import Events
from emu.core.indexing import joined
from emu.core.layout import Layout
from emu.core.network import Network
from emu.rules.cells import MAX_QUEUED_SPIKES, Population
from emu.rules.model import Model

WRAPPED_BITS = 32

_NO_SYNAPSES = dict.fromkeys(("pre", "post", "weight", "latency"), np.zeros(0, np.int64))


class Rounding(NamedTuple):
    """Of a tick's sum for one target and latency, `wrap(sum, bits) >> right << left` arrives."""

    bits: int
    right: int = 0
    left: int = 0


@frozen(kw_only=True, eq=False, slots=False)
class Projection:
    """The synapses of one connection. `port` is a place among the target's ports.

    With a `form`, `pre` and `post` are None, and `weight` and `latency` follow its kernel.
    """

    source: str
    target: str
    pre: Array
    post: Array
    form: Convolution | None = None
    weight: Array  # As the host reads and writes it.
    latency: Array  # The ticks from a spike to its arrival.
    port: int = 0
    # From weights to what a spike of value 1 brings.
    charge: Callable[[Array], Array] = np.asarray
    # If not, any spike counts as 1.
    graded: bool = True
    # Only in a circuit that `wraps`, and with no latency of 0.
    rounding: Rounding | None = None
    # Once expanded, the place in the kernel of each synapse's weight.
    entry: Array | None = None

    @property
    def in_cascade(self) -> Array:
        return (self.latency == 0) & (self.source == self.target)

    @cached_property
    def most_arrivals(self) -> int:
        """At one neuron in one tick."""
        if self.form is None:
            fan_in = int(np.bincount(self.post).max(initial=0))
        else:
            fan_in = self.weight.size // self.form.kernel_shape[0]
        return fan_in * (MAX_QUEUED_SPIKES if self.in_cascade.any() else 1)

    @cached_property
    def filter_latency(self) -> Array | None:
        """Of each filter of a form; None if a filter's weights differ in theirs."""
        filters = self.form.kernel_shape[0]  # type: ignore[union-attr]
        if is_uniform(self.latency):
            return self.latency[:filters]
        rows = self.latency.reshape(filters, -1)
        return rows[:, 0] if (rows == rows[:, :1]).all() else None

    def expanded(self) -> "Projection":
        if self.form is None:
            return self
        pre, post, entry = self.form.synapses()
        each = {name: spread_over(getattr(self, name), entry) for name in ("weight", "latency")}
        return evolve(self, form=None, pre=pre, post=post, entry=entry, **each)

    def bundles(self) -> tuple[Array, Array, Array]:
        """What is rounded together: each synapse's bundle, and a bundle's target and latency."""
        span = int(self.latency.max(initial=0)) + 1
        keys = self.post.astype(np.int64) * span + self.latency
        found, bundle = np.unique(keys, return_inverse=True)
        return bundle, *np.divmod(found, span)


@frozen(kw_only=True, eq=False, slots=False)
class Circuit:
    """A population for each of the network's groups, and a projection for each connection.

    Engines run each projection either synapse by synapse, among the `lists`, or as one of `wholes`.
    """

    network: Network
    populations: Sequence[Population]
    projections: Sequence[Projection]
    # No port's sum passes this, whatever the host gives or writes.
    largest_charge: int
    # Whether a port holds its sum wrapped at WRAPPED_BITS. Then no rule sees single arrivals.
    wraps: bool = False
    # Whether an input of value 0 still arrives.
    zero_arrives: bool = False
    # A state variable. The trace then shows a spike in each tick that starts with it set.
    shown: str | None = None
    # The reference simulator compiles these together, so that one program serves many networks.
    family: Sequence[Model] = ()

    @cached_property
    def wholes(self) -> dict[int, Projection]:
        """By place: those with a form, or with a rounding, of which only the sums matter."""
        models = {each.model for each in self.populations}
        if any("event" in model.rules or "arrivals" in model.reads for model in models):
            return {}
        found = {}
        for place, each in enumerate(self.projections):
            if each.form and each.filter_latency is not None:
                found[place] = each
            elif each.rounding and each.weight.size:
                found[place] = each.expanded()
        return found

    @cached_property
    def lists(self) -> list[Projection]:
        """Those among the `wholes` have no synapses here."""
        return [
            evolve(each, form=None, **_NO_SYNAPSES) if place in self.wholes else each.expanded()  # type: ignore[arg-type]
            for place, each in enumerate(self.projections)
        ]

    @cached_property
    def synapse_starts(self) -> Array:
        """Synapses are numbered through the `lists`."""
        return np.cumsum([0, *(each.pre.size for each in self.lists)])

    @cached_property
    def site_starts(self) -> Array:
        """A site is one port of one neuron. They are numbered by population, port and neuron."""
        return np.cumsum([0, *(each.size * len(each.model.ports) for each in self.populations)])

    @cached_property
    def longest_latency(self) -> int:
        return max((int(p.latency.max()) for p in self.projections if p.weight.size), default=0)

    def population(self, group: str) -> Population:
        return self.populations[self.network.group_layout.places[group]]

    def by_synapse(self, column: Callable[[Projection], Any]) -> Array:
        """`column` gives one value for a projection, or one for each of its synapses."""
        return joined([np.broadcast_to(column(each), each.pre.size) for each in self.lists])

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
        self._starts = np.cumsum([0, *(each.weight.size for each in circuit.projections)])
        self._held: Array | None = None

    def read(self, addresses: Array) -> Array:
        return self._values()[addresses]

    def write(self, addresses: Array, values: Array) -> tuple[Array, Array, list[int]]:
        """Returns the listed synapses that changed, their charges, and the wholes that did."""
        circuit, synapses, charges, wholes = self._circuit, [], [], []
        self._values()[addresses] = values
        owners = np.searchsorted(self._starts, addresses, side="right") - 1
        for place in np.unique(owners).tolist():
            own = owners == place
            listed, first = circuit.lists[place], circuit.synapse_starts[place]
            if place in circuit.wholes:
                wholes.append(place)
            elif listed.entry is None:
                synapses.append(first + addresses[own] - self._starts[place])
                charges.append(listed.charge(values[own]))
            else:
                synapses.append(first + np.arange(listed.entry.size))
                charges.append(self.charges(place))
        return joined(synapses), joined(charges), wholes

    def charges(self, place: int) -> Array:
        """All of one projection, in the form in which it runs."""
        each = self._circuit.wholes.get(place) or self._circuit.lists[place]
        if self._held is None:
            return each.charge(each.weight)
        weight = self._held[self._starts[place] : self._starts[place + 1]]
        return each.charge(weight if each.entry is None else weight[each.entry])

    def _values(self) -> Array:
        if self._held is None:
            self._held = joined([each.weight for each in self._circuit.projections])
        return self._held
