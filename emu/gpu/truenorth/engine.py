"""A TrueNorth network as the arrays of its bodies."""

import numpy as np

from emu.core.columns import Array
from emu.core.engine import InFlight, merge_in_flight
from emu.core.indexing import joined
from emu.gpu.engine import ProgramEngine
from emu.gpu.tables import grouped, recoded, sources, table
from emu.gpu.truenorth.bodies import PROGRAM
from emu.gpu.truenorth.state import AXONS, RESET_MODES, RING_TICKS, State
from emu.truenorth import network as chip

_WRITABLE_FIELDS = (*chip.WEIGHTS, "leak", "threshold")
_FIXED_FIELDS = (
    *("stochastic_leak", "leak_reversal", "threshold_noise_bits", "reset_potential"),
    *("negative_threshold", "negative_saturate", "target_core", "target_axon", "target_delay"),
)


class Engine(ProgramEngine):
    def __init__(self, network: chip.Network, *, cuda: bool) -> None:
        self._ring_shape = RING_TICKS, len(network.groups) * AXONS
        cores = network.groups
        wire_start, wires = _wires(network)
        state = State(
            potential=network.column("initial_potential").astype(np.int64),
            **{name: network.column(name) for name in _WRITABLE_FIELDS},
            neurons=_neurons(network),
            cores=table(
                len(cores),
                number=np.arange(len(cores)),
                seed=[-1 if core.seed is None else core.seed for core in cores],
                network_seed=network.seed % 2**32,
                negative_threshold_inclusive=[core.negative_threshold_inclusive for core in cores],
            ),
            crossbar=network.column("crossbar").reshape(len(cores), AXONS, -1),
            axon_type=network.column("axon_type").astype(np.uint8).reshape(-1, AXONS),
            due=np.zeros(self._ring_shape, np.int32),
            active=np.zeros((len(cores), AXONS), np.uint8),
            active_count=np.zeros(len(cores), np.int64),
            wire_start=wire_start,
            wires=wires,
        )
        super().__init__(network, PROGRAM, state, cuda=cuda)

    def in_flight(self, tick: int) -> InFlight:
        row, axon = np.nonzero(self.fetch("due"))
        return merge_in_flight((row - tick) % RING_TICKS, axon, np.ones_like(axon))

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        due = np.zeros(self._ring_shape, np.int32)
        due[(tick + spikes.wait) % RING_TICKS, spikes.address] = 1
        self.replace(due=due)


def _neurons(network: chip.Network) -> Array:
    layout = network.group_layout
    core, j = layout.split(np.arange(layout.total))
    stochastic = [network.column(name) for name in chip.STOCHASTIC_WEIGHTS]
    return table(
        layout.total,
        core=core,
        j=j,
        stochastic_types=sum(flags << k for k, flags in enumerate(np.array(stochastic, np.int8))),
        reset_mode=recoded(network.column("reset_mode"), chip.RESET_MODES, RESET_MODES),
        **{name: network.column(name) for name in _FIXED_FIELDS},
    )


def _wires(network: chip.Network) -> tuple[Array, Array]:
    connections, place = network.connections, network.group_layout.place
    lines = sources(network, connections) - network.group_layout.total
    start, by_line = grouped(lines, network.input_layout.total)
    axon = joined([each.post + place(each.target) * AXONS for each in connections])
    delay = joined([each.delay for each in connections])
    return start, table(len(lines), axon=axon[by_line], delay=delay[by_line])
