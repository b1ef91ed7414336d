"""A TrueNorth network in the terms of its chip file. Its axons need wiring of their own."""

import numpy as np

from emu.rules.cells import Population
from emu.truenorth.network import Network


def populations(network: Network) -> list[Population]:
    model = network.design.file().models["neuron"]  # type: ignore[misc]
    return [
        Population(
            model,
            core.size,
            {name: np.asarray(getattr(core, name)) for name in model.parameters}
            | {"potential": core.initial_potential},
        )
        for core in network.groups
    ]
