"""A Loihi network in the terms of its chip file."""

from functools import partial

import numpy as np

from emu.core.columns import Array
from emu.custom.circuit import Circuit, Projection
from emu.loihi.network import Connection, Network
from emu.rules.cells import Population

MODELS = {"loihi1": "compartment", "lava": "lif"}
_WEIGHT_SCALE = 64
_LARGEST_LOIHI1_WEIGHT = 2_097_088


def populations(network: Network) -> list[Population]:
    model = network.design.file().models[MODELS[network.profile]]  # type: ignore[misc]
    fixed = dict.fromkeys(model.state, 0) | {n: each.default for n, each in model.given.items()}
    return [
        Population(model, group.size, {n: getattr(group, n) for n in model.parameters} | fixed)
        for group in network.groups
    ]


def circuit(network: Network) -> Circuit | None:
    """None with learning, trees or noise, and where Lava rounds a connection's whole sum."""
    is_lava = network.profile == "lava"
    if (
        network._plastic
        or any(group._has_children or group.noise.any() for group in network.groups)
        or (is_lava and any(each.weight_exponent < 0 for each in network.connections))
    ):
        return None
    return Circuit(
        network=network,
        populations=populations(network),
        projections=[
            Projection(
                source=each.source,
                target=each.target,
                pre=each.pre,
                post=each.post,
                weight=each._stored_mantissas(network.profile),
                latency=each.delay + 1,
                charge=partial(_charges, each, is_lava),
                graded=each.graded,
            )
            for each in network.connections
        ],
        largest_charge=network.interface.flight_limits()[2],
        zero_arrives=True,
    )


def _charges(connection: Connection, is_lava: bool, mantissas: Array) -> Array:
    exponent = connection.weight_exponent
    scaled = _WEIGHT_SCALE * (mantissas.astype(np.int64) << max(exponent, 0) >> max(-exponent, 0))
    return scaled if is_lava else np.clip(scaled, -_LARGEST_LOIHI1_WEIGHT, _LARGEST_LOIHI1_WEIGHT)
