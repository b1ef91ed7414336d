"""A run of RANC's design: lays it out for the kernel, runs that in pieces, and keeps its logs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError
from emu.kernels.jit import announcing_compilation
from emu.truenorth.network import AXONS, MAX_DELAY_TICKS, Network
from emu.truenorth.timing import books, mesh, ranc
from emu.truenorth.timing.design import MAX_CYCLE, Design
from emu.truenorth.timing.neurons import NeuronBank
from emu.truenorth.timing.results import Logs, Outcome
from emu.truenorth.timing.routes import host_packets, neuron_routes

NO_MENDS = np.zeros(0, ranc.MEND)

_UPDATES_A_CALL = 1 << 20
_SPARE_ENTRIES = 1 << 12


class Run(NamedTuple):
    outcome: Outcome
    spikes: Array  # Sorted, as tick x neurons + flat address.
    potentials: Array
    host: Array  # The host's packets.


class Clocked:
    """A network on the clocked design. Each `run` starts afresh."""

    def __init__(self, network: Network) -> None:
        self.network, self._neurons = network, NeuronBank(network)

    def run(
        self,
        design: Design,
        ticks: int,
        host_spikes: Array,
        *,
        logs: Logs | None = None,
        mends: Array = NO_MENDS,
        progress: Callable[[int], None] = lambda ticks: None,
    ) -> Run:
        if (ticks + 2) * design.period > MAX_CYCLE:
            raise NetworkError(f"ticks x period may be at most {MAX_CYCLE:,} cycles")
        logs, size = logs or Logs(), self.network.group_layout.total
        chip = self._chip(design, ticks, host_spikes, mends)
        routers = mesh.mesh_of(design)
        records = books.books_of(ticks, 8 * chip.cores.size + _SPARE_ENTRIES, logs.keeps_all)
        # The kernel's next cycle is beyond this once nothing is left to do.
        end = 2 * MAX_CYCLE if design.cycles is None else design.cycles
        stride, spikes = design.period * max(_UPDATES_A_CALL // size, 1), [np.zeros(0, np.int64)]
        self._neurons.restart()
        with announcing_compilation("the clocked mesh"):
            while (cycle := int(chip.progress[ranc.CYCLE])) < end:
                routers = mesh.with_room(routers, chip.burst)
                neurons, stop = tuple(self._neurons.arrays), min(cycle + stride, end)
                ranc.run(tuple(chip), tuple(routers), neurons, tuple(records), stop)
                self._neurons.check()
                new = chip.spikes[: chip.progress[ranc.SPIKES]]
                spikes.append(new["tick"] * size + new["address"])
                chip.progress[ranc.SPIKES] = 0
                logs.add(*books.emptied(records))
                progress(int(chip.progress[ranc.PULSES]))
        # A neuron that still waits when the cycles run out has neither fired nor stored.
        waiting = chip.cores[chip.cores["phase"] == ranc.WAITING]
        fired, potentials = np.concatenate(spikes), self._neurons.potentials()
        fired.sort(kind="stable")  # It merges the long runs that are there.
        potentials[addresses := waiting["first"] + waiting["neuron"]] = waiting["stored"]
        fired = np.delete(fired, fired.searchsorted(waiting["tick"] * size + addresses))
        unfinished = chip.progress[ranc.CYCLE] < 2 * MAX_CYCLE
        outcome = Outcome(
            design=design,
            totals=records.totals,
            ticks=records.ticks,
            logs=logs,
            load=mesh.load_of(routers, design),
            host_packets=int(chip.progress[ranc.HOST_ROW]),
            is_cut_short=bool(unfinished),
        )
        return Run(outcome, fired, potentials, chip.host)

    def _chip(self, design: Design, ticks: int, host_spikes: Array, mends: Array) -> ranc.Chip:
        network, layout = self.network, self.network.group_layout
        host, groups = host_packets(network, design, host_spikes), len(layout.sizes)
        cores, places = np.zeros(np.prod(design.grid), ranc.CORE), design.place(design.positions)
        cores["group"], cores["done"], cores["pointer"] = mesh.NOTHING, -1, ranc.SLOTS - 1
        cores["group"][places], cores["size"][places] = np.arange(groups), layout.sizes
        cores["first"][places] = layout.offsets[:-1]
        # Where the cycles may run out, no neuron may be computed ahead of its time.
        cores["is_careful"] = design.cycles is not None
        cores["is_careful"][host["place"][host["offset"] == MAX_DELAY_TICKS]] = True
        joining = np.unique(host["cycle"], return_counts=True)[1].max(initial=0)
        return ranc.Chip(
            cores=cores,
            slots=np.zeros((groups, ranc.SLOTS, AXONS // 64), np.int64),
            active=np.zeros((groups + 1, AXONS), np.uint8),
            set_in=np.zeros((groups, AXONS), np.int64),
            sends=np.zeros(layout.total, np.bool_),
            routes=neuron_routes(network, design),
            host=host,
            mends=mends,
            spikes=np.empty(2 * layout.total + _SPARE_ENTRIES, ranc.SPIKE),
            progress=np.zeros(ranc.SPIKES + 1, np.int64),
            axons=design.axons,
            neurons=design.neurons,
            period=design.period,
            pulses=ticks,
            output=int(design.place(design.output_position)),
            burst=cores.size + int(joining),
        )
