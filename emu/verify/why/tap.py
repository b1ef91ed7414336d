"""A replay on a chip's plain wiring, which shows all that a neuron's rules were given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.engine import Events, Spikes
from emu.core.network import Network


class Tap:
    """`network` runs as the given one does. `values[tick]` then has, for each tick from `since`,
    these names of the neuron at `address`.
    """

    def __init__(self, network: Network, address: int, names: Sequence[str], since: int) -> None:
        self.values: dict[int, dict[str, int]] = {}
        engine: Any = network.design.reference(network, cuda=False, native=True)
        self._engine = engine
        places = [engine.cells.places(name, np.array([address])) for name in names]
        self._names, self._places, self._since = names, np.concatenate(places), since
        self.network = evolve(network, design=evolve(network.design, fast=lambda *_, **__: self))

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        ticks = min(ticks, max(self._since - tick, 1))
        spikes = self._engine.advance(tick, ticks, inputs.between(tick, tick + ticks))
        if tick >= self._since:
            values = self._engine.state.cells[self._places].tolist()
            self.values[tick] = dict(zip(self._names, values, strict=True))
        return spikes

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)
