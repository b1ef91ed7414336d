"""Who reaches a group's compartments, and how a weight becomes a charge."""

import numpy as np

from emu.core.columns import Array
from emu.core.feed import Feed, Wires
from emu.loihi.network import Connection, Network

_SCALED = "64 * (weight << up >> down)"


def feed(network: Network, group: str, neurons: Array) -> Feed:
    own = network.part(group)
    wires = [_wires(network, each, neurons) for each in network.connections if each.target == group]
    in_tree = (own.parent[neurons] >= 0).any() or np.isin(own.parent, neurons).any()
    return Feed(wires, has_more=bool(in_tree or own.noise[neurons].any()), zero_arrives=True)


def _wires(network: Network, connection: Connection, neurons: Array) -> Wires:
    is_lava, learns = network.profile == "lava", connection.learning is not None
    synapses = np.flatnonzero(np.isin(connection.post, neurons))
    delay = connection.delay[synapses].astype(np.int64)
    if learns_delays := learns and not is_lava:
        every = np.arange(network._longest_delay + 1)
        synapses, delay = np.repeat(synapses, len(every)), np.tile(every, len(synapses))
    floors = is_lava and connection.sign_mode != "inhibitory"
    return Wires(
        source=connection.source,
        pre=connection.pre[synapses],
        post=connection.post[synapses],
        latency=delay + 1,
        delay=delay,
        weight=connection.weight[synapses],
        owner=connection.name,
        variable="w" if learns else "weight",
        place=synapses,
        graded=connection.graded,
        learns_first=learns_delays,
        learned_delay="d" if learns_delays else None,
        storing="weight >> cut << cut" if floors else "shift_toward_zero(weight, cut) << cut",
        scaling=_SCALED if is_lava else f"clamp({_SCALED}, -2097088, 2097088)",
        constants={
            "cut": connection._precision.bit_length() - 1,
            "up": max(connection.weight_exponent, 0),
            "down": max(-connection.weight_exponent, 0),
        },
        scales_sums=is_lava,
    )
