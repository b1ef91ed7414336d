"""The functions that scalar bodies call, on the CPU and on CUDA. No step leaves 64 bits."""

import warnings
from typing import Any

import numpy as np
from numba import config

from emu.core.columns import Array
from emu.kernels.jit import inline
from emu.rules.cells import CAUSE_BITS, FAULT, FAULT_VALUE, FIRST_FAULT, SIZE
from emu.rules.draws import FIRST, SECOND, STEP, STREAM_BITS

if config.DISABLE_JIT:
    # The generator wraps on purpose, and NumPy's scalars warn of that.
    warnings.filterwarnings("ignore", "overflow encountered", RuntimeWarning, __name__)

_STEP, _FIRST, _SECOND = map(np.uint64, (STEP, FIRST, SECOND))


@inline
def sign(x: int) -> int:
    return 1 if x > 0 else -1 if x < 0 else 0


@inline
def clamp(x: int, low: int, high: int) -> int:
    return min(max(x, low), high)


@inline
def wrap_unsigned(x: int, bits: int) -> int:
    return x & ~(-1 << bits)


@inline
def wrap(x: int, bits: int) -> int:
    """What a signed register of this width keeps of x."""
    half = 1 << (bits - 1)
    return (wrap_unsigned(x, bits) ^ half) - half


@inline
def saturate(x: int, bits: int) -> int:
    half = 1 << (bits - 1)
    return clamp(x, -half, half - 1)


@inline
def shift_toward_zero(x: int, places: int) -> int:
    return x >> places if x >= 0 else (x + ((1 << places) - 1)) >> places


@inline
def mix(z: np.uint64) -> np.uint64:
    z = z + _STEP
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inline
def random(below: int, key: int, time: int, arrival: int, stream: int) -> Any:
    word = mix(mix(np.uint64(key) ^ np.uint64(time)) ^ np.uint64(arrival << STREAM_BITS | stream))
    return np.int64(word >> np.uint64(1)) % below


@inline
def cell(cells: Array, first: int, row: int, i: int) -> int:
    return first + row * cells[first + SIZE] + i


@inline
def note_fault(cells: Array, first: int, i: int, time: int, cause: int, value: int) -> None:
    """A neuron keeps its first fault. All threads of a tick write the same FIRST_FAULT."""
    if not cells[FIRST_FAULT]:
        cells[FIRST_FAULT] = time + 1
    if not cells[cell(cells, first, FAULT, i)]:
        cells[cell(cells, first, FAULT, i)] = ((time + 1) << CAUSE_BITS) + cause
        cells[cell(cells, first, FAULT_VALUE, i)] = value
