"""What the engines of all chips share: arrays on a machine, variables in them, and spikes out."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, InFlight, Spikes
from emu.core.network import Network
from emu.core.variables import Role
from emu.gpu.program import Program, Shape, schedule, step_of
from emu.kernels.jit import announcing_compilation
from emu.rules import pointers
from emu.rules.cells import FIRST_FAULT, Cells, RangeError, Step, before_fault, rows

# The spike buffer has a slot for each neuron, so that one tick always fits, and this many more.
SPARE_SPIKE_SLOTS = 1 << 22

NOTHING_IN_FLIGHT = InFlight(*np.zeros((3, 0), np.int64))


class ProgramEngine:
    """A chip adds `in_flight` and `set_in_flight`.

    `state` is a named tuple of writable, contiguous arrays. A variable is the int64 or float64
    array of its name, unless `places` gives another array's name and its first index there.
    """

    def __init__(
        self,
        network: Network,
        program: Program,
        state: Any,
        *,
        cuda: bool,
        places: Mapping[str, tuple[str, int]] | None = None,
    ) -> None:
        self.program = program
        self._variables = network.interface.variables
        self._places = {name: (name, 0) for name in network.interface.variables} | dict(
            places or {}
        )
        neurons, lines = network.group_layout.total, network.input_layout.total
        limits = map(network.interface.spike_limits, network.group_layout.names)
        has_values = any(low < 0 or high > 1 for low, high in limits)
        shape = Shape(neurons, lines, has_values, neurons + SPARE_SPIKE_SLOTS)
        machine = import_module("emu.gpu.launch" if cuda else "emu.gpu.cpu")
        self.machine = machine.Machine(program, schedule(program.stages, state), shape)
        self.state = state._make(map(self.machine.upload, state))
        with announcing_compilation(f"the reference simulator for {program.name}"):
            self.machine.run(0, 0, NO_EVENTS, self.state)

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        return self.machine.run(tick, ticks, inputs, self.state)

    def read(self, variable: str, addresses: Array) -> Array:
        name, first = self._places[variable]
        return self.machine.read(getattr(self.state, name), first + addresses).view(np.int64)

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        name, first = self._places[variable]
        array = getattr(self.state, name)
        self.machine.write(array, first + addresses, values.view(array.dtype))

    def reset(self) -> None:
        for name, variable in self._variables.items():
            if variable.role is Role.STATE:
                self.write(name, np.arange(variable.layout.total), variable.initial())
        self.set_in_flight(0, NOTHING_IN_FLIGHT)

    def in_flight(self, tick: int) -> InFlight:
        raise NotImplementedError

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        raise NotImplementedError

    def fetch(self, name: str) -> Array:
        """A whole array of the state, to be read only."""
        return self.machine.read(getattr(self.state, name), slice(None))

    def replace(self, **arrays: Array) -> None:
        """Put new arrays, of any length, in the state."""
        uploaded = {name: self.machine.upload(array) for name, array in arrays.items()}
        self.state = self.state._replace(**uploaded)


class RuleEngine(ProgramEngine):
    """Wiring around neurons in `cells`, which is also the array of that name in the state.

    `native` calls the rules' machine code, on the CPU: then a new rule needs no new program.
    """

    def __init__(
        self,
        network: Network,
        program: Callable[[Step], Program],
        cells: Cells,
        state: Any,
        *,
        cuda: bool,
        native: bool,
        places: Mapping[str, tuple[str, int]] | None = None,
    ) -> None:
        self.cells = cells
        self._fault: RangeError | None = None
        self._linked = pointers.link(cells) if native else []
        step = step_of(cells, native=native)
        first, size = cells.firsts[0], cells.sizes[0]
        in_cells = {n: ("cells", first + row * size) for n, row in rows(cells.models[0]).items()}
        super().__init__(
            network, program(step), state, cuda=cuda, places=in_cells | dict(places or {})
        )

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        if self._fault:
            raise self._fault
        spikes = super().advance(tick, ticks, inputs)
        if not self.machine.read(self.state.cells, slice(FIRST_FAULT, FIRST_FAULT + 1))[0]:
            return spikes
        self._fault = self.cells.fault(partial(self.machine.read, self.state.cells))
        return before_fault(spikes, tick, self._fault)

    def clear_fault(self) -> None:
        """For `set_in_flight`, with which every reset and restore ends."""
        if self._fault:
            neurons = np.arange(self.cells.sizes.sum())
            places = np.r_[FIRST_FAULT, self.cells.places("#fault", neurons)]
            self.machine.write(self.state.cells, places, np.zeros_like(places))
            self._fault = None
