"""The engine of float networks, on the CPU or on CUDA."""

from functools import cache

import numpy as np
from numba import config

from emu.core.columns import Array
from emu.core.engine import InFlight
from emu.core.variables import Role
from emu.floats import loop
from emu.floats.network import NEVER, Network
from emu.floats.plan import Plan
from emu.floats.stages import stages_of
from emu.floats.state import TIMING
from emu.floats.timing import address_of
from emu.gpu.engine import NOTHING_IN_FLIGHT, ProgramEngine
from emu.gpu.program import Program, cpu_loop


class Engine(ProgramEngine):
    def __init__(self, network: Network, *, cuda: bool) -> None:
        self._plan, self._cuda = Plan(network), cuda
        self._where = cache(self._plan.places)
        state = self._plan.state()
        if not config.DISABLE_JIT:
            # Also for CUDA, which has no use for the address: a faulty rule gets the same error.
            for c in np.flatnonzero(state.links["rule"] == TIMING):
                state.links["change"][c] = address_of(network, self._plan.connections[c])
        stages = stages_of(self._plan)
        # Lanes exist only in compiled code, so without the compiler every thread runs by itself.
        on_cpu = cpu_loop(stages) if config.DISABLE_JIT else loop.run
        kept = (
            name.lstrip("_")
            for name, v in network.interface.variables.items()
            if v.role is Role.STATE
        )
        self._first = {name: getattr(state, name).copy() for name in (*kept, "spikes", "latest")}
        super().__init__(network, Program("float networks", stages, on_cpu), state, cuda=cuda)

    def read(self, variable: str, addresses: Array) -> Array:
        array = getattr(self.state, variable.lstrip("_"))
        return self.machine.read(array, self._where(variable)[addresses]).view(np.int64)

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        array, places = getattr(self.state, variable.lstrip("_")), self._where(variable)[addresses]
        self.machine.write(array, places, values.view(array.dtype))
        if variable == "rate":
            self.machine.write(self.state.due, places, np.full(places.size, NEVER))

    def reset(self) -> None:
        self._fill(**self._first)

    def in_flight(self, tick: int) -> InFlight:
        return NOTHING_IN_FLIGHT

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        """The spikes in flight are those of the tick before, which `_last_spike` tells."""
        last_spike, populations = self.fetch("last_spike"), self._plan.populations
        fired, count, latest = np.zeros(last_spike.size, np.int64), [], []
        for first, size in zip(populations["first"], populations["length"], strict=True):
            indices = np.flatnonzero(last_spike[first : first + size] == tick - 1)
            fired[first : first + indices.size] = indices
            count.append(indices.size)
            latest.append(last_spike[first : first + size].max())
        self._fill(fired=fired, spikes=np.array(count, np.int64), latest=np.array(latest))

    def _fill(self, **arrays: Array) -> None:
        for name, values in arrays.items():
            if self._cuda:
                getattr(self.state, name).copy_to_device(values)
            else:
                getattr(self.state, name)[:] = values
