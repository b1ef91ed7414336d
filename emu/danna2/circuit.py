"""A DANNA2 or RISP network in the terms of its chip file."""

from emu.custom.circuit import Circuit, Projection
from emu.danna2.network import LARGEST_CHARGE, Network
from emu.rules.cells import Population


def populations(network: Network) -> list[Population]:
    model, params = network.design.file().models["neuron"], network.params  # type: ignore[misc]
    shared = {
        "threshold_inclusive": int(params.threshold_inclusive),
        "min_potential": params.min_potential,
        "check": model.parameters["check"].choices.index(params.check),
        "fire_like_ravens": int(params.fire_like_ravens),
    }
    return [
        Population(
            model,
            group.size,
            {n: shared[n] if n in shared else getattr(group, n) for n in model.parameters}
            | dict.fromkeys(model.state, 0),
        )
        for group in network.groups
    ]


def circuit(network: Network) -> Circuit:
    return Circuit(
        network=network,
        populations=populations(network),
        projections=[
            Projection(
                source=each.source,
                target=each.target,
                pre=each.pre,
                post=each.post,
                weight=each.weight,
                latency=network._latency(each),
            )
            for each in network.connections
        ],
        largest_charge=2 * LARGEST_CHARGE,
        zero_arrives=True,
        shown="pending" if network.params.fire_like_ravens else None,
    )
