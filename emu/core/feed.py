"""What a chip's wiring tells an explanation: who reaches some neurons, when, and with what."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import field, frozen

from emu.core.columns import Array
from emu.core.indexing import joined

# For more neurons, it is quicker to list all of a convolution's synapses.
_MOST_LOOKED_UP = 256


@frozen(kw_only=True, eq=False)
class Wires:
    """Ways from one group or input: a spike of `pre` reaches `post` after `latency` ticks."""

    source: str
    pre: Array
    post: Array
    latency: Array
    # As the network states them.
    delay: Array
    weight: Array
    # Where the host reads each weight: at `place` in this variable of this owner.
    owner: str
    variable: str = "weight"
    place: Array
    port: int = 0
    # If not, any spike counts as 1.
    graded: bool = True

    # The axon that each comes through. Spikes that meet on an axon count once.
    axon: Array | None = None
    # Whether a spike takes the weight that it finds on arrival, not the one with which it left.
    weighs_on_arrival: bool = False
    # Whether it takes the weight after that tick's learning.
    learns_first: bool = False
    # The variable that holds learned delays. There is then a row for each possible delay.
    learned_delay: str | None = None
    # Where a random draw decides what a spike brings.
    is_random: Array | bool = False

    # Expressions of the rule language, over `weight` and the constants: from a given weight to
    # the stored one, and from that times the spike's value to the charge.
    storing: str = "weight"
    scaling: str = "weight"
    constants: Mapping[str, int] = field(factory=dict)
    # Whether what leaves for a neuron with one tick and delay is added up before it is scaled.
    scales_sums: bool = False


@frozen(eq=False)
class Feed:
    wires: Sequence[Wires]
    # Whether the rules get more than these wires bring, such as random draws. The `cells` of
    # `chip.reference(network, cuda=False, native=True)` then hold it after each tick.
    has_more: bool = False
    # A state variable. The trace then shows a spike in each tick that starts with it set.
    shown: str | None = None
    # Whether an input of value 0 still arrives.
    zero_arrives: bool = False
    # The width at which a port's sum wraps, if it does.
    sum_bits: int | None = None


def reaching(connection: Any, neurons: Array) -> tuple[Array, Array, Array]:
    """The synapses onto these neurons: their sources, targets and places among the weights."""
    if connection.pre is not None:
        places = np.flatnonzero(np.isin(connection.post, neurons))
        return connection.pre[places], connection.post[places], places
    if len(neurons) > _MOST_LOOKED_UP:
        pre, post, places = connection.form.synapses()
        own = np.isin(post, neurons)
        return pre[own], post[own], places[own]
    found = [connection.form.onto(neuron) for neuron in neurons.tolist()]
    pre, places = (joined([each[column] for each in found]) for column in (0, 1))
    return pre, np.repeat(neurons, [len(each[0]) for each in found]), places
