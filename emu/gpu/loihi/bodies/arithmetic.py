"""The rounding rules and the random numbers that Loihi's bodies share."""

import warnings

import numpy as np
from numba import config

from emu.core.columns import Array
from emu.gpu.primitives import sign
from emu.kernels.jit import inline

WEIGHT_SCALE = 64
MAX_TRACE = 127
FRACTION_BITS = 7
ONE = 1 << FRACTION_BITS

_DECAY_ONE = 4096

if config.DISABLE_JIT:
    # The generator wraps on purpose, and NumPy's scalars warn of that.
    warnings.filterwarnings("ignore", "overflow encountered", RuntimeWarning, __name__)


@inline
def divide_toward_zero(x: int, divisor: int) -> int:
    return sign(x) * (abs(x) // divisor)


@inline
def decay(x: int, rate: int) -> int:
    """trunc(x * (4096 - rate) / 4096), in two parts: under lava the product may pass 64 bits."""
    whole, rest, kept = abs(x) // _DECAY_ONE, abs(x) % _DECAY_ONE, _DECAY_ONE - rate
    return sign(x) * (whole * kept + rest * kept // _DECAY_ONE)


@inline
def scale(x: int, exponent: int) -> int:
    return x * (1 << exponent) if exponent >= 0 else x >> -exponent


@inline
def mix(z: np.uint64) -> np.uint64:
    z = z + np.uint64(0x9E37_79B9_7F4A_7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58_476D_1CE4_E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D0_49BB_1331_11EB)
    return z ^ (z >> np.uint64(31))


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
