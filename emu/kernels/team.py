"""Threads that run one kernel together, each on its share, and meet once a tick.

A hand-off through the operating system costs more than many a tick, so each thread stays in the
kernel for the whole call, and they wait for each other by spinning.
"""

import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from emu.core.columns import Array
from emu.core.engine import Spikes
from emu.kernels.jit import inline, kernel
from emu.kernels.simd import LIST_SLACK, aligned_zeros, get, put

MAX_CALL_TICKS = 1 << 14

# Each thread's tick count has a cache line of its own in `meeting`; the first line is shared.
_LINE = 16
_STOP_AFTER = 0
_SPINS_BEFORE_YIELD = 2000
_SPARE_SPIKES = 1 << 17
_NEURONS_PER_THREAD = 1 << 13
_NEURONS_SURE_TO_GAIN = 100_000  # A smaller network starts on one thread, until a trial says more.
_SHORTEST_SHARED_CALL_SECONDS = 4e-4
_TRIAL_SECONDS = 2e-3
_SECONDS_BETWEEN_TRIALS = 0.15

_yield_core = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@intrinsic
def _observe(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.load_atomic(builder.gep(data, [args[1]]), "acquire", 8)

    return types.int64(array, types.int64), emit


@intrinsic
def _publish(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        builder.store_atomic(args[2], builder.gep(data, [args[1]]), "release", 8)

    return types.none(array, types.int64, types.int64), emit


@inline
def meet(meeting: Array, thread: int, threads: int, done: int, full: bool) -> bool:
    """Wait until all threads have done this many ticks. True if any must stop, for all alike."""
    if threads == 1:
        return full
    if full:
        _publish(meeting, _STOP_AFTER, done)
    _publish(meeting, (thread + 1) * _LINE, done)
    for other in range(threads):
        spins = 0
        while _observe(meeting, (other + 1) * _LINE) < done:
            spins += 1
            if spins > _SPINS_BEFORE_YIELD:
                _yield_core()
    return _observe(meeting, _STOP_AFTER) <= done


@kernel
def _gather(
    ends: Array, fired: Array, threads: int, ticks: int, counts: Array, merged: Array
) -> int:
    total = 0
    for tick in range(ticks):
        before = total
        for thread in range(threads):
            row = thread * fired.shape[1]
            start, stop = row + ends[thread, tick], row + ends[thread, tick + 1]
            for offset in range(stop - start):
                put(merged, total + offset, get(fired, start + offset))
            total += stop - start
        counts[tick] = total - before
    return total


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Team:
    """Calls a kernel on one thread, or on `size`.

    Its own arguments are followed by `ticks, thread, threads, meeting, ends, fired`.
    The kernel appends the addresses that fire to `fired[thread]`, sets `ends[thread, n]` to their
    number after n ticks, stops when fewer than its neurons would fit, and returns the ticks done.
    Unless `threads` is given, short trials decide whether sharing pays.
    """

    def __init__(self, threads: int | None, neurons: int, most_shares: int) -> None:
        wanted = threads or min(usable_cores(), neurons // _NEURONS_PER_THREAD)
        self.size = max(1, min(wanted, most_shares))
        self._automatic = threads is None and self.size > 1
        self._threads = self.size if neurons >= _NEURONS_SURE_TO_GAIN else 1
        self._tick_seconds, self._until_trial = 0.0, _TRIAL_SECONDS * 20
        self._meeting = aligned_zeros((self.size + 1) * _LINE, np.int64)
        self._ends = np.zeros((self.size, MAX_CALL_TICKS + _LINE), np.int64)
        self._fired = np.empty((self.size, neurons + LIST_SLACK + _SPARE_SPIKES), np.int32)
        self._counts = np.zeros(MAX_CALL_TICKS, np.int64)
        self._merged = np.empty(self._fired.size if self.size > 1 else 0, np.int32)
        self._pool: tuple[int, ThreadPoolExecutor] | None = None

    def prepare(self, function: Callable[..., int], arguments: tuple[Any, ...]) -> None:
        """Compile, or load from the cache, by running no ticks."""
        function(*arguments, 0, 0, 1, self._meeting, self._ends, self._fired)
        if self.size > 1:
            _gather(self._ends, self._fired, 1, 0, self._counts, self._merged)

    def run(self, function: Callable[..., int], arguments: tuple[Any, ...], ticks: int) -> Spikes:
        ticks = min(ticks, MAX_CALL_TICKS)
        if not self._automatic:
            return self._call(function, arguments, ticks, self.size)
        threads, expected = self._threads, ticks * self._tick_seconds
        trial = self._until_trial <= 0 and expected > _SHORTEST_SHARED_CALL_SECONDS
        if trial:
            threads = self.size if threads == 1 else 1
            ticks = min(ticks, 2 + int(_TRIAL_SECONDS / self._tick_seconds))
        elif 0 < expected < _SHORTEST_SHARED_CALL_SECONDS:
            threads = 1
        began = time.perf_counter()
        spikes = self._call(function, arguments, ticks, threads)
        seconds = time.perf_counter() - began
        self._until_trial -= seconds
        if trial:
            self._until_trial = max(_SECONDS_BETWEEN_TRIALS, 30 * seconds)
        if not trial or seconds / len(spikes.counts) < self._tick_seconds:
            self._threads = threads if trial else self._threads
            self._tick_seconds = seconds / len(spikes.counts)
        return spikes

    def _call(
        self, function: Callable[..., int], arguments: tuple[Any, ...], ticks: int, threads: int
    ) -> Spikes:
        meeting, ends, fired = self._meeting, self._ends, self._fired
        if threads == 1:
            done = function(*arguments, ticks, 0, 1, meeting, ends, fired)
            counts = ends[0, 1:2] if done == 1 else ends[0, 1 : done + 1] - ends[0, :done]
            return Spikes(counts, fired[0, : ends[0, done]])
        meeting[:] = 0
        meeting[_STOP_AFTER] = ticks + 1
        others = []
        try:
            for thread in range(1, threads):
                shared = ticks, thread, threads, meeting, ends, fired
                others.append(self._workers().submit(function, *arguments, *shared))
            done = function(*arguments, ticks, 0, threads, meeting, ends, fired)
        except BaseException:
            meeting[_STOP_AFTER], meeting[_LINE:] = 0, ticks + 1  # Nobody may wait for us.
            raise
        finally:
            for other in others:
                other.result()
        total = _gather(ends, fired, threads, done, self._counts, self._merged)
        return Spikes(self._counts[:done], self._merged[:total])

    def _workers(self) -> ThreadPoolExecutor:
        if self._pool is None or self._pool[0] != os.getpid():  # A fork has no threads.
            self._pool = os.getpid(), ThreadPoolExecutor(self.size - 1, "emu-kernel")
        return self._pool[1]
