"""Who reaches a core's neurons: each sender onto an axon, once for each crossbar bit."""

from collections.abc import Iterator

import numpy as np

from emu.core.columns import Array
from emu.core.feed import Feed, Wires
from emu.truenorth.network import WEIGHTS, Network


def feed(network: Network, group: str, neurons: Array) -> Feed:
    core, wires = network.part(group), []
    connected = core.synapses[:, neurons]
    for source, pre, axon, delay in _senders(network, group):
        for kind, name in enumerate(WEIGHTS):
            row, column = np.nonzero(connected[axon] & (core.axon_type[axon] == kind)[:, None])
            post = neurons[column]
            if row.size:
                own = Wires(
                    source=source,
                    pre=pre[row],
                    post=post,
                    latency=delay[row].astype(np.int64),
                    delay=delay[row],
                    weight=getattr(core, name)[post],
                    owner=group,
                    variable=name,
                    place=post,
                    graded=False,
                    axon=axon[row],
                    weighs_on_arrival=True,
                    is_random=getattr(core, f"stochastic_{kind}")[post] != 0,
                )
                wires.append(own)
    draws = (core.stochastic_leak[neurons], core.threshold_noise_bits[neurons])
    return Feed(wires, has_more=any(map(np.any, (*draws, *(each.is_random for each in wires)))))


def _senders(network: Network, group: str) -> Iterator[tuple[str, Array, Array, Array]]:
    for each in network.connections:
        if each.target == group:
            yield each.source, each.pre, each.post, each.delay
    for source in network.groups:
        pre = np.flatnonzero(source.target_core == network.group_layout.place(group))
        if pre.size:
            yield source.name, pre, source.target_axon[pre], source.target_delay[pre]
