"""Runs a program's bodies as CUDA kernels. Arrays stay on the device between calls."""

from functools import cache
from typing import Any

import numpy as np
from numba import config, cuda
from numba.extending import overload

from emu.core.columns import Array
from emu.core.engine import Events
from emu.gpu.primitives import add_at, mul
from emu.gpu.program import Body, Port, Program, collect, present, withdraw

_BLOCK_THREADS = 128
# numba warns of a grid with fewer blocks. A thread beyond the work ends at once.
_FEWEST_BLOCKS = 128
_MOST_BLOCKS = 65_535
# The simulator runs blocks in turn, but a block's threads at once, where `add_at` is not atomic.
_SIMULATED_GRID = 3, 1

if not config.ENABLE_CUDASIM:
    from numba.cuda.libdevice import dmul_rn, fmul_rn

    @overload(mul, target="cuda")
    def _mul_on_gpu(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        rounded_product = fmul_rn if a.bitwidth == b.bitwidth == 32 else dmul_rn
        return lambda a, b: rounded_product(a, b)  # noqa: PLW0108

    @overload(add_at, target="cuda")
    def _add_at_on_gpu(array, index, amount):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return lambda array, index, amount: cuda.atomic.add(array, index, amount)  # noqa: PLW0108


@cache
def kernel_of(body: Body) -> Any:
    def threads(first: int, last: int, tick: int, port: Port, state: Any) -> None:
        for thread in range(first + cuda.grid(1), last, cuda.gridsize(1)):
            body(thread, tick, port, state)

    threads.__qualname__ = f"{body.__module__}.{body.__qualname__}_kernel"
    return cuda.jit(threads)


class Machine:
    def __init__(self, program: Program, threads: Array) -> None:
        self._launches = [(program.stages[place].body, *ends) for place, *ends in threads.tolist()]

    def upload(self, array: Array) -> Any:
        return cuda.to_device(array)

    def allocate(self, size: int) -> Any:
        return cuda.device_array(size, np.int64)

    def read(self, array: Any, addresses: Array | slice) -> Array:
        if isinstance(addresses, slice):
            return array[addresses].copy_to_host()
        if not addresses.size:
            return np.zeros(0, array.dtype)
        first = int(addresses.min())
        return array[first : int(addresses.max()) + 1].copy_to_host()[addresses - first]

    def write(self, array: Any, addresses: Array, values: Array) -> None:
        if addresses.size:
            first = int(addresses.min())
            span = array[first : int(addresses.max()) + 1]
            content = span.copy_to_host()
            content[addresses - first] = values
            span.copy_to_device(content)

    def run(self, tick: int, ticks: int, inputs: Events, port: Any, state: Any) -> tuple[int, int]:
        """Returns the ticks that ran, and the number of their spikes.

        Ticks are queued in batches that would fit in the spike buffer even if every neuron fired.
        Only the count is fetched between them, and the call ends when no further tick would fit.
        """
        rows = np.searchsorted(inputs.tick, np.arange(tick, tick + ticks + 1)).tolist()
        inputs = Events(*map(self.upload, inputs))
        neurons = port.fired.size - port.value.size
        port.count.copy_to_device(np.zeros(1, np.int64))
        if not ticks:
            self._compile(inputs, port, state)
        ran = count = 0
        while batch := min(ticks - ran, (port.spikes.size - count) // neurons):
            for step in range(ran, ran + batch):
                now, first_row, last_row = tick + step, rows[step], rows[step + 1]
                if last_row > first_row:
                    _launch(present, first_row, last_row, now, port, inputs)
                for body, first, stop in self._launches:
                    _launch(body, first, stop, now, port, state)
                _launch(collect, 0, neurons, step, port, inputs)
                if last_row > first_row:
                    _launch(withdraw, first_row, last_row, now, port, inputs)
            ran, count = ran + batch, int(port.count.copy_to_host()[0])
        return ran, count

    def _compile(self, inputs: Events, port: Port, state: Any) -> None:
        for port_body in (present, collect, withdraw):
            _launch(port_body, 0, 0, 0, port, inputs)
        for body, *_ in self._launches:
            _launch(body, 0, 0, 0, port, state)


def _launch(body: Body, first: int, last: int, tick: int, port: Port, state: Any) -> None:
    blocks = min(max(-((first - last) // _BLOCK_THREADS), _FEWEST_BLOCKS), _MOST_BLOCKS)
    grid = _SIMULATED_GRID if config.ENABLE_CUDASIM else (blocks, _BLOCK_THREADS)
    kernel_of(body)[grid](first, last, np.int64(tick), port, state)
