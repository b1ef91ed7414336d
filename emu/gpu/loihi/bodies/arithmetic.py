"""The rounding rules and the random numbers that Loihi's bodies share."""

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import inline
from emu.rules.arithmetic import mix, sign

WEIGHT_SCALE = 64
MAX_TRACE = 127
FRACTION_BITS = 7
ONE = 1 << FRACTION_BITS


@inline
def divide_toward_zero(x: int, divisor: int) -> int:
    return sign(x) * (abs(x) // divisor)


@inline
def scale(x: int, exponent: int) -> int:
    return x * (1 << exponent) if exponent >= 0 else x >> -exponent


@inline
def random_bits(seed: Array, position: int, k: int, tick: int, index: int) -> np.uint64:
    """`position` is that of the group or connection in its list, and k says what is drawn for."""
    stream = np.uint64(16 * position + k)
    return mix(mix(mix(mix(seed[0]) ^ stream) ^ np.uint64(tick)) ^ np.uint64(index))


@inline
def draw(bits: np.uint64, n: int) -> int:
    return np.int64(bits % np.uint64(n))  # type: ignore[return-value]


@inline
def divide_stochastically(x: int, divisor: int, bits: np.uint64) -> int:
    """x / divisor, whose magnitude is rounded up with the probability of its fraction."""
    return sign(x) * (abs(x) // divisor + (1 if draw(bits, divisor) < abs(x) % divisor else 0))
