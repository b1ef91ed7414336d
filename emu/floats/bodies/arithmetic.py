"""What bodies and rules compute with: the same bits on every CPU and GPU.

Libraries differ in their last bits, so `exp` and `log` are made of additions and products.
"""

import math

import numpy as np

from emu.floats.bodies.lanes import where
from emu.gpu.primitives import mul
from emu.kernels.jit import inline

LN2 = 0.6931471805599453

_WORD = (1 << 32) - 1
_EXP_SQUARINGS = 10
_EXP_REACH = 700.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(9, -1, -1))
_ATANH_SERIES = tuple(1 / power for power in range(21, 0, -2))
_HALVINGS = tuple(
    (float(count), 2.0**count, 2.0 ** (0.5 - count)) for count in (32, 16, 8, 4, 2, 1)
)
_LEAST_CHANCE, _SQRT2 = 2.0**-63, math.sqrt(2)
_FARTHEST = 2.0**60


@inline
def exp(x: float) -> float:
    """Within 1 part in 10^12 for |x| <= 100. Beyond 700 it stays at that value."""
    x = where(x < -_EXP_REACH, -_EXP_REACH, where(x > _EXP_REACH, _EXP_REACH, x))
    small = mul(x, 1 / (1 << _EXP_SQUARINGS))
    total = mul(small, _EXP_SERIES[0]) + _EXP_SERIES[1]
    for term in range(2, len(_EXP_SERIES)):
        total = mul(total, small) + _EXP_SERIES[term]
    for _ in range(_EXP_SQUARINGS):
        total = mul(total, total)
    return total


@inline
def log(x: float) -> float:
    """The natural logarithm: -inf of 0, and NaN of a negative number."""
    if not 0.0 < x < np.inf:
        return -np.inf if x == 0.0 else x if x > 0.0 else np.nan
    halvings = 0.0
    while x > _SQRT2:
        x, halvings = mul(x, 0.5), halvings + 1.0
    while x < _LEAST_CHANCE:
        x, halvings = x + x, halvings - 1.0
    return log_of_chance(x) + mul(halvings, LN2)


@inline
def log_of_chance(x: float) -> float:
    """`log` with no branches, for 2^-63 <= x <= 2^0.5."""
    doublings = 0.0
    for count, factor, below in _HALVINGS:
        doublings += where(x < below, count, 0.0)
        x = mul(x, where(x < below, factor, 1.0))
    ratio = (x - 1.0) / (x + 1.0)
    square, total = mul(ratio, ratio), 0.0
    for coefficient in _ATANH_SERIES:
        total = mul(total, square) + coefficient
    return mul(ratio + ratio, total) - mul(doublings, LN2)


@inline
def whole(x: float) -> float:
    """The whole part of a number that is not negative, up to 2^60."""
    return np.float64(np.int64(where(x < _FARTHEST, x, _FARTHEST)))


@inline
def first_key(stream: int, tick: int) -> int:
    """The key of a part's element 0 in a tick. That of another element is this plus its index."""
    return _scramble(_scramble(stream ^ (tick & _WORD)) ^ (tick >> 32))


@inline
def uniform(key: int, draw: int) -> float:
    """The key's draw number 0, 1, 2, ...: between 0 and 1, and never either."""
    word = _scramble((_scramble(key & _WORD) + (draw + 1) * 0x61C88647) & _WORD)
    return mul(np.float64(word) + 0.5, 1 / (_WORD + 1))


@inline
def _scramble(word: int) -> int:
    # Factors below 2^31 keep every product inside an int64.
    word = ((word ^ (word >> 16)) * 0x21F0AAAD) & _WORD
    word = ((word ^ (word >> 15)) * 0x735A2D97) & _WORD
    return word ^ (word >> 15)
