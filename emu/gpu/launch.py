"""Runs a program on a CUDA device. Arrays stay there between calls.

A call queues the launches of a whole stretch of ticks, and waits for the device once, at its end.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba import config, cuda

from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.gpu import kernels
from emu.gpu.directory import Kind, address_of, entries
from emu.gpu.kernels import History
from emu.gpu.program import ADDRESS_BITS, Program, Shape, unpacked

STRETCH_TICKS = 256
MOST_SAMPLES = 65_535
# A history may take this much, and the samples' own state as much again.
MEMORY_BYTES = 1 << 31

_BLOCK_THREADS = 128
# numba warns of a grid with fewer blocks. A thread beyond the work ends at once.
_FEWEST_BLOCKS = 128
_MOST_BLOCKS = 65_535
# The simulator runs blocks in turn, but a block's threads at once, where `add_at` is not atomic.
_SIMULATED_BLOCKS = 3


def launches(program: Program, threads: Array) -> list[tuple[tuple[kernels.Task, ...], list[int]]]:
    """The tasks and the ends of each launch of a tick, from the program's schedule."""
    fused: list[tuple[tuple[kernels.Task, ...], list[int]]] = []
    for place, first, stop, is_beside in threads.tolist():
        stage = program.stages[place]
        tasks, ends = fused.pop() if is_beside else ((), [])
        task = stage.body, kernels.LANES if stage.is_spread else 1
        fused.append(((*tasks, task), [*ends, first, stop]))
    return fused


class Machine:
    def __init__(self, program: Program, threads: Array, shape: Shape) -> None:
        self._launches, self._shape = launches(program, threads), shape
        self._row_bytes = shape.neurons * (1 + 8 * shape.has_values) + 9 * shape.lines
        self._count = cuda.device_array(1, np.int64)
        self._found = cuda.device_array((1 + shape.has_values, shape.spike_slots), np.int64)
        self._use(1, {})

    def upload(self, array: Array) -> Any:
        return cuda.to_device(array)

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

    def most_samples(self, state: Any) -> int:
        own = sum(each.size * each.dtype.itemsize for each in _changing(state).values())
        fitting = MEMORY_BYTES // max(own, self._row_bytes * STRETCH_TICKS)
        return max(1, min(fitting, MOST_SAMPLES))

    @contextmanager
    def sampling(self, state: Any, samples: int) -> Iterator[dict[str, Any]]:
        """Inside, copies of the state run side by side, and the state itself stays as it is.

        They are like one wide network: sample s has the neurons and the lines from s times their
        numbers on. It gives the copies by name, with the samples as their first axis.
        """
        copies = {
            name: cuda.to_device(np.repeat(each.copy_to_host()[None], samples, axis=0))
            for name, each in _changing(state).items()
        }
        self._use(samples, {id(getattr(state, name)): each for name, each in copies.items()})
        try:
            yield copies
        finally:
            self._use(1, {})

    def run(self, tick: int, ticks: int, inputs: Events, state: Any) -> Spikes:
        """One stretch, or fewer ticks. With none, it only compiles."""
        if state is not self._state:
            self._link(state)
        ticks, history, samples = min(ticks, self._stretch), self._history, self._samples
        when, address, value = inputs.between(tick, tick + ticks)
        sample, line = np.divmod(address, max(self._shape.lines, 1))
        if when.size:
            given = cuda.to_device(np.array([(when - tick) * samples + sample, line, value]))
            kernels.present[_grid(when.size)](history.fired, history.value, given, 1)
        for step in range(ticks):
            for kernel, ends in self._kernels:
                kernel(self._address, step, tick + step, ends)
        for kernel, ends in self._kernels if not ticks else ():
            kernel(self._address, 0, 0, (0,) * len(ends))
        if when.size:
            kernels.present[_grid(when.size)](history.fired, history.value, given, 0)
        return self._collected(ticks)

    def _collected(self, ticks: int) -> Spikes:
        history, neurons, rows = self._history, self._shape.neurons, ticks * self._samples
        while True:
            self._count.copy_to_device(np.zeros(1, np.int64))
            arguments = history.fired, history.sent, rows, neurons, self._count, self._found
            kernels.collect[_grid(rows * neurons)](*arguments)
            if (count := int(self._count.copy_to_host()[0])) <= self._found.shape[1]:
                break
            self._found = cuda.device_array((self._found.shape[0], 2 * count), np.int64)
        if not count:
            return Spikes(np.zeros(ticks, np.int64), np.zeros(0, np.int32))
        found = [self._found[row][:count].copy_to_host() for row in range(self._found.shape[0])]
        step, sample = np.divmod(found[0] >> ADDRESS_BITS, self._samples)
        neuron = found[0] & ((1 << ADDRESS_BITS) - 1)
        return unpacked(ticks, (step << ADDRESS_BITS) + sample * neurons + neuron, *found[1:])

    def _use(self, samples: int, copies: dict[int, Any]) -> None:
        neurons, lines, has_values, _ = self._shape
        self._samples, self._copies, self._state = samples, copies, None
        self._stretch = max(1, min(STRETCH_TICKS, MEMORY_BYTES // (self._row_bytes * samples)))
        rows = self._stretch * samples
        self._history = History(
            fired=cuda.to_device(np.zeros((rows, neurons + lines), np.uint8)),
            value=cuda.device_array((rows, lines), np.int64),
            sent=cuda.device_array((rows, neurons * has_values), np.int64),
        )

    def _link(self, state: Any) -> None:
        """Make the directory and the kernels for these arrays."""
        columns = [np.tile(entries(self._history), (self._samples, 1))]
        for array in state:
            own = np.tile(entries([array]), (self._samples, 1))
            if (copy := self._copies.get(id(array))) is not None:
                size = array.size * array.dtype.itemsize
                own[:, 0] = address_of(copy) + size * np.arange(self._samples)
            columns.append(own)
        self._state, self._directory = state, cuda.to_device(np.hstack(columns))
        self._address, self._kernels = address_of(self._directory), []
        for tasks, ends in self._launches:
            kernel = kernels.kernel_of(tasks, Kind.of(self._history), Kind.of(state))
            calls = np.diff(np.reshape(ends, (-1, 2))).ravel()
            threads = int((calls * [lanes for _, lanes in tasks]).max())
            blocks, size = _grid(threads, self._samples)
            self._kernels.append((kernel[(blocks, self._samples), size], tuple(ends)))


def _changing(state: Any) -> dict[str, Any]:
    """A state may name as FIXED the arrays that no stage writes."""
    fixed = getattr(state, "FIXED", ())
    return {name: each for name, each in state._asdict().items() if name not in fixed and each.size}


def _grid(threads: int, samples: int = 1) -> tuple[int, int]:
    if config.ENABLE_CUDASIM:
        return _SIMULATED_BLOCKS, 1
    wanted = max(-(-threads // _BLOCK_THREADS), -(-_FEWEST_BLOCKS // samples))
    return min(wanted, _MOST_BLOCKS), _BLOCK_THREADS
