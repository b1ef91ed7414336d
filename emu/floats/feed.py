"""Who reaches a group's neurons."""

import numpy as np

from emu.core.columns import Array
from emu.core.feed import Feed, Wires
from emu.floats.network import Network


def feed(network: Network, group: str, neurons: Array) -> Feed:
    wires, places, size = [], network.group_layout.places, network.group_layout.size(group)
    for each in (each for each in network.connections if each.target == group):
        if each._is_dense:
            synapses = np.add.outer(np.arange(len(each.weight)) * size, neurons).ravel()
            pre, post = np.divmod(synapses, size)
        else:
            synapses = np.flatnonzero(np.isin(each.post, neurons))
            pre, post = each.pre[synapses], each.post[synapses]
        latency = np.full(len(pre), int(places.get(each.source, -1) >= places[group]))
        own = Wires(
            source=each.source,
            pre=pre,
            post=post,
            latency=latency,
            delay=latency,
            weight=each.weight.ravel()[synapses],
            owner=each.name,
            place=synapses,
            graded=False,
            weighs_on_arrival=True,
        )
        wires.append(own)
    return Feed(wires)
