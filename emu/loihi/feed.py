"""Who reaches a group's compartments, and how a weight becomes a charge."""

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.feed import Feed, Wires, reaching
from emu.custom.circuit import WRAPPED_BITS
from emu.loihi.circuit import projection
from emu.loihi.models import LIF_FAMILY
from emu.loihi.network import Connection, Network

_SCALED = "64 * (weight << up >> down)"


def feed(network: Network, group: str, neurons: Array) -> Feed:
    own, wraps = network.part(group), network.profile == "lava" and bool(network._circuit_reason)
    into = [each for each in network.connections if each.target == group]
    in_tree = (own.parent[neurons] >= 0).any() or np.isin(own.parent, neurons).any()
    return Feed(
        [_wires(network, each, neurons, wraps) for each in into],
        has_more=bool(in_tree or own.noise[neurons].any()),
        zero_arrives=not network._loihi2_features,
        sum_bits=WRAPPED_BITS if wraps else None,
    )


def _wires(network: Network, connection: Connection, neurons: Array, wraps: bool) -> Wires:
    is_lava, learns = network.profile == "lava", connection.learning is not None
    lowered = projection(network, connection)
    pre, post, place = reaching(connection, neurons)
    delay, latency = (each[place].astype(np.int64) for each in (connection.delay, lowered.latency))
    if learns_delays := learns and not is_lava:
        every = np.arange(network._longest_delay + 1)
        delay = np.tile(every, len(place))
        pre, post, place = (np.repeat(each, len(every)) for each in (pre, post, place))
        latency = delay + 1
    floors = is_lava and connection.sign_mode != "inhibitory"
    exponent = connection.weight_exponent
    constants = {"up": max(exponent, 0), "down": max(-exponent, 0)}
    wires = Wires(
        source=connection.source,
        pre=pre,
        post=post,
        latency=latency,
        delay=delay,
        weight=connection.weight[place],
        owner=connection.name,
        variable="w" if learns else "weight",
        place=place,
        port=lowered.port,
        graded=lowered.graded,
        learns_first=learns_delays,
        learned_delay="d" if learns_delays else None,
        storing="weight >> cut << cut" if floors else "shift_toward_zero(weight, cut) << cut",
        scaling=_SCALED if is_lava else f"clamp({_SCALED}, -2097088, 2097088)",
        constants=constants | {"cut": connection._precision.bit_length() - 1},
        scales_sums=is_lava,
    )
    if not wraps:
        return wires
    bits = lowered.rounding.bits if lowered.rounding else WRAPPED_BITS
    unit = 64 if network.part(connection.target).model in LIF_FAMILY else 1
    early, late = (1, unit) if exponent < 0 else (unit, 1)
    scaling = f"{late} * (wrap({early} * (weight << up), {bits}) >> down)"
    return evolve(wires, weight=lowered.weight[place], storing="weight", scaling=scaling)
