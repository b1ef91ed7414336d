"""A TrueNorth network as the arrays of its bodies."""

import numpy as np

from emu.core.columns import Array
from emu.core.engine import InFlight, merge_in_flight
from emu.core.indexing import joined
from emu.gpu.engine import RuleEngine
from emu.gpu.tables import grouped, row_numbers, sources, table
from emu.gpu.truenorth.bodies import program
from emu.gpu.truenorth.state import AXONS, RING_TICKS, State
from emu.rules.cells import Cells
from emu.truenorth import network as chip
from emu.truenorth.circuit import populations

# The four weights lie in rows that follow each other, and so do their flags.
_ROWS = (
    *("weight_0", "stochastic_0", "stochastic_leak", "threshold_noise_bits"),
    *("leak_draw", "threshold_draw"),
)


class Engine(RuleEngine):
    def __init__(self, network: chip.Network, *, cuda: bool, native: bool = False) -> None:
        self._ring_shape = RING_TICKS, len(network.groups) * AXONS
        cores = network.groups
        wire_start, wires = _wires(network)
        cells = Cells.as_one(populations(network), network.group_layout, network.seed)
        state = State(
            cells=cells.array,
            rows=row_numbers(cells.models[0], *_ROWS),
            neurons=_neurons(network),
            cores=table(
                len(cores),
                number=np.arange(len(cores)),
                seed=[-1 if core.seed is None else core.seed for core in cores],
                network_seed=network.seed % 2**32,
            ),
            crossbar=network.column("crossbar").reshape(len(cores), AXONS, -1),
            axon_type=network.column("axon_type").astype(np.uint8).reshape(-1, AXONS),
            due=np.zeros(self._ring_shape, np.int32),
            active=np.zeros((len(cores), AXONS), np.uint8),
            active_count=np.zeros(len(cores), np.int64),
            wire_start=wire_start,
            wires=wires,
        )
        super().__init__(network, program, cells, state, cuda=cuda, native=native)

    def in_flight(self, tick: int) -> InFlight:
        row, axon = np.nonzero(self.fetch("due"))
        return merge_in_flight((row - tick) % RING_TICKS, axon, np.ones_like(axon))

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        due = np.zeros(self._ring_shape, np.int32)
        due[(tick + spikes.wait) % RING_TICKS, spikes.address] = 1
        self.replace(due=due)
        self.clear_fault()


def _neurons(network: chip.Network) -> Array:
    layout = network.group_layout
    core, j = layout.split(np.arange(layout.total))
    routes = {name: network.column(name) for name in ("target_core", "target_axon", "target_delay")}
    return table(layout.total, core=core, j=j, **routes)


def _wires(network: chip.Network) -> tuple[Array, Array]:
    connections, place = network.connections, network.group_layout.place
    lines = sources(network, connections) - network.group_layout.total
    start, by_line = grouped(lines, network.input_layout.total)
    axon = joined([each.post + place(each.target) * AXONS for each in connections])
    delay = joined([each.delay for each in connections])
    return start, table(len(lines), axon=axon[by_line], delay=delay[by_line])
