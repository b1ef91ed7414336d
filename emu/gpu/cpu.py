"""Runs a program's bodies in a loop on the CPU."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.gpu.program import Output, Port, Program, Shape, unpacked


class Machine:
    def __init__(self, program: Program, threads: Array, shape: Shape) -> None:
        self._loop, self.threads = program.on_cpu, threads
        self.order = np.zeros(0, np.int64)
        self.port = Port(
            fired=np.zeros(shape.neurons + shape.lines, np.uint8),
            value=np.zeros(shape.lines, np.int64),
            sent=np.zeros(shape.neurons * shape.has_values, np.int64),
            lane=0,
            lanes=1,
        )
        self.output = Output(
            spikes=np.empty(shape.spike_slots, np.int64),
            values=np.empty(shape.spike_slots * shape.has_values, np.int64),
            used=np.zeros(1, np.int64),
        )

    def upload(self, array: Array) -> Array:
        return array

    def read(self, array: Array, addresses: Array | slice) -> Array:
        return array[addresses]

    def write(self, array: Array, addresses: Array, values: Array) -> None:
        array[addresses] = values

    def run(self, tick: int, ticks: int, inputs: Events, state: Any) -> Spikes:
        spikes, values, used = output = self.output
        ran = self._loop(tick, ticks, inputs, self.port, output, state, self.threads, self.order)
        found = spikes[: used[0]], values[: used[0]] if values.size else None
        return unpacked(ran, *found, in_order=not self.order.size)
