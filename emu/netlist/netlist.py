"""An integrate-and-fire network as flat arrays, in terms that belong to no chip."""

from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.layout import Layout
from emu.core.network import Network

NEURON = np.dtype(
    [
        ("threshold", np.int64),  # It fires at this potential or above.
        ("floor", np.int64),
        ("leak_all", np.bool_),
        ("leak", np.int64),
        ("refractory", np.int64),
        ("serves", np.int64),  # The source's neuron, or input line, that a refusal names.
    ]
)
# A `pre` of -1 - n is the input line n.
SYNAPSE = np.dtype([(name, np.int64) for name in ("pre", "post", "weight", "latency")])


class PortError(NetworkError):
    """A network cannot be made to give exactly the same spikes on another chip."""


@frozen(kw_only=True, eq=False)
class Netlist:
    """The source's neurons by flat address, then any that were added.

    The source's tick t is this network's `stretch * t + offset`, and its input comes in
    `stretch * t`. The source reports a spike `lag` ticks after it is sent. It tests a threshold
    in every tick, or else only when a spike arrives.
    """

    source: Network
    neurons: Array
    synapses: Array
    tests_every_tick: bool
    lag: int = 0
    stretch: int = 1
    offset: int = 0

    @property
    def size(self) -> int:
        return len(self.neurons)

    def onto_each(self, amounts: Array) -> Array:
        """For each neuron, the sum of an amount over its incoming synapses."""
        sums = np.zeros(self.size, np.int64)
        np.add.at(sums, self.synapses["post"], amounts)
        return sums

    @property
    def excitation(self) -> Array:
        """The most that one tick's spikes can add to each neuron."""
        return self.onto_each(np.maximum(self.synapses["weight"], 0))

    @property
    def inhibition(self) -> Array:
        """The most that one tick's spikes can take from each neuron."""
        return self.onto_each(np.maximum(-self.synapses["weight"], 0))

    def with_relays(self, senders: Array) -> tuple[Self, Array]:
        """A new neuron for each sender, which fires on any arrival; and their numbers."""
        added = np.zeros(len(senders), NEURON)
        added["threshold"] = 1
        added["serves"] = self._served(senders)
        numbers = self.size + np.arange(len(senders))
        return evolve(self, neurons=np.concatenate([self.neurons, added])), numbers

    def refuse(self, offenders: Array, reason: str, *amounts: Array) -> None:
        """Name the first neuron of a mask. Each `{}` in the reason takes its entry of an array."""
        if (found := np.flatnonzero(offenders)).size:
            others = f" (and {found.size - 1:,} more)" if found.size > 1 else ""
            because = reason.format(*(f"{each[found[0]]:,}" for each in amounts))
            raise PortError(f"{self.name(found[0])}{others}: {because}")

    def name(self, sender: Any) -> str:
        served = int(self._served(np.array([sender]))[0])
        if served < 0:
            return _named("input", self.source.input_layout, -1 - served, "index")
        return _named("group", self.source.group_layout, served, "neuron")

    def _served(self, senders: Array) -> Array:
        return np.where(senders < 0, senders, self.neurons["serves"][np.maximum(senders, 0)])


def synapses(pre: Any, post: Any, weight: Any, latency: Any) -> Array:
    """Any column but `post` may be one value for all."""
    made = np.zeros(len(post), SYNAPSE)
    made["pre"], made["post"], made["weight"], made["latency"] = pre, post, weight, latency
    return made


def _named(kind: str, layout: Layout, address: int, member: str) -> str:
    place, index = layout.split(np.array(address))
    return f"{kind} {show(layout.names[place])}, {member} {index}"
