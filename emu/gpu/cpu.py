"""Runs a program's bodies in a loop on the CPU."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events
from emu.gpu.program import Port, Program


class Machine:
    def __init__(self, program: Program, threads: Array) -> None:
        self._loop = program.on_cpu
        self.threads = threads
        self.order = np.zeros(0, np.int64)

    def upload(self, array: Array) -> Array:
        return array

    def allocate(self, size: int) -> Array:
        return np.empty(size, np.int64)

    def read(self, array: Array, addresses: Array | slice) -> Array:
        return array[addresses]

    def write(self, array: Array, addresses: Array, values: Array) -> None:
        array[addresses] = values

    def run(self, tick: int, ticks: int, inputs: Events, port: Port, state: Any) -> tuple[int, int]:
        """Returns the ticks that ran, and the number of their spikes."""
        ran = self._loop(tick, ticks, inputs, port, state, self.threads, self.order)
        return ran, port.count[0]
