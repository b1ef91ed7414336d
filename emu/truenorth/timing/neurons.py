"""The clocked design's neurons: the crossbar here, and the rule as its chip file compiles it."""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.custom.neurons import FEWEST_TO_SPECIALISE
from emu.kernels.jit import inline
from emu.kernels.simd import get, put
from emu.rules import cells, pointers
from emu.truenorth.circuit import populations
from emu.truenorth.kernel import mix_word
from emu.truenorth.network import AXONS, MAX_NOISE_BITS, NEURONS, Network
from emu.truenorth.tables import core_seeds

_TICK_STEP = 0x9E37_79B9
_SLOTS, _LEAK_SLOT, _THRESHOLD_SLOT = 512, 256, 257
_CHANCE_MASK, _NOISE_MASK = 255, (1 << MAX_NOISE_BITS) - 1
# The four weights lie in rows that follow each other, and so do their flags.
_ROWS = (
    *("potential", "weight_0", "stochastic_0", "stochastic_leak", "threshold_noise_bits"),
    *("leak_draw", "threshold_draw"),
)
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# A plain core draws no number, and its one rule, `tick`, needs only the sum of the weights.
_CORE = np.dtype([(name, np.int64) for name in ("first", "size", "seed", "is_plain", *_ROWS)])


class Neurons(NamedTuple):
    cells: Array
    cores: Array  # By group, with the place in `cells` of each of `_ROWS`.
    crossbar: Array  # [group, axon, j // 64], with neuron j in bit j % 64
    axon_type: Array
    fired: Array  # Of the core that `update` ran last.


class NeuronBank:
    def __init__(self, network: Network) -> None:
        layout, groups = network.group_layout, network.groups
        self._cells = cells.Cells(populations(network), layout, network.seed)
        model, bounds = self._cells.models[0], {}
        for name in model.parameters if layout.total >= FEWEST_TO_SPECIALISE else ():
            values = np.concatenate([each.values[name] for each in self._cells.populations], None)
            bounds[name] = int(values.min()), int(values.max())
        self._linked = pointers.link(self._cells, bounds)
        cores = np.zeros(len(groups), _CORE)
        cores["first"], cores["size"] = self._cells.firsts, layout.sizes
        cores["seed"] = core_seeds(network)
        for name in _ROWS:
            cores[name] = self._cells.places(name, layout.offsets[:-1])
        random = (*(f"stochastic_{kind}" for kind in (0, 1, 2, 3, "leak")), "threshold_noise_bits")
        draws = np.logical_or.reduce([network.column(name) != 0 for name in random])
        cores["is_plain"] = ~np.logical_or.reduceat(draws, layout.offsets[:-1])
        cores["is_plain"] &= set(model.rules) == {"tick"} and not model.counts_arrivals
        crossbar = network.column("crossbar").tobytes().translate(_REVERSED_BITS)
        self.arrays = Neurons(
            cells=self._cells.array,
            cores=cores,
            crossbar=np.frombuffer(crossbar, "<i8").reshape(len(groups), AXONS, -1),
            axon_type=network.column("axon_type").reshape(len(groups), AXONS),
            fired=np.zeros(NEURONS, np.bool_),
        )
        self._places = {n: self._cells.places(n, np.arange(layout.total)) for n in model.state}
        self._first = {name: self._cells.array[places] for name, places in self._places.items()}

    def restart(self) -> None:
        for name, places in self._places.items():
            self._cells.array[places] = self._first[name]

    def potentials(self) -> Array:
        return self._cells.array[self._places["potential"]]

    def check(self) -> None:
        """Raise the error of a rule that has left its range."""
        if self._cells.array[cells.FIRST_FAULT]:
            raise self._cells.fault(self._cells.array.__getitem__)


@inline
def potential_of(n: Neurons, group: int, j: int) -> int:
    return n.cells[n.cores[group].potential + j]


@inline
def _prepare(n: Neurons, group: int, j: int, axons: Array, tick: int) -> tuple[int, int]:
    """One neuron's draws, and its rules up to the last. Gives its input and its arrivals."""
    core: Any = n.cores[group]
    key, total, count = mix_word(mix_word(core.seed) + tick * _TICK_STEP), 0, 0
    if n.cells[core.stochastic_leak + j]:
        n.cells[core.leak_draw + j] = mix_word(key ^ (j * _SLOTS + _LEAK_SLOT)) & _CHANCE_MASK
    if n.cells[core.threshold_noise_bits + j]:
        drawn = mix_word(key ^ (j * _SLOTS + _THRESHOLD_SLOT))
        n.cells[core.threshold_draw + j] = drawn & _NOISE_MASK
    pointers.before(n.cells, core.first, j, tick)
    for axon in axons:
        if (n.crossbar[group, axon, j >> 6] >> (j & 63)) & 1:
            of_type = n.axon_type[group, axon] * core.size + j
            weight = n.cells[core.weight_0 + of_type]
            if n.cells[core.stochastic_0 + of_type]:
                drawn = mix_word(key ^ (j * _SLOTS + axon)) & _CHANCE_MASK
                weight = min(max(weight, -1), 1) if abs(weight) >= drawn else 0
            pointers.event(n.cells, core.first, j, tick, 0, weight, 1)
            total, count = total + weight, count + 1
    return total, count


@inline
def update(n: Neurons, group: int, start: int, stop: int, axons: Array, tick: int) -> None:
    """The neurons start..stop - 1 of a core, with these active axons in rising order."""
    core: Any = n.cores[group]
    first, size = core.first, core.size
    inputs = n.cells[first + cells.FIRST_PORT * size :]
    arrivals = n.cells[first + cells.ARRIVALS * size :]
    if core.is_plain:
        for j in range(start, stop):
            put(inputs, j, 0)
        for axon in axons:
            weights = n.cells[core.weight_0 + n.axon_type[group, axon] * size :]
            for base in range(start & -64, stop, 64):
                word = n.crossbar[group, axon, base >> 6]
                for j in range(max(base, start), min(base + 64, stop)):
                    put(inputs, j, get(inputs, j) + (-((word >> (j - base)) & 1) & get(weights, j)))
    else:
        for j in range(start, stop):
            inputs[j], arrivals[j] = _prepare(n, group, j, axons, tick)
    for j in range(start, stop):
        put(n.fired, j, pointers.tick(n.cells, first, j, tick) != 0)
