"""The `loihi1` random generator (grade C): a draw is a function of seed, stream, tick and index."""

from typing import Any

import numpy as np

from emu.kernels.jit import inline, kernel
from emu.kernels.simd import shift_in_zeros

NOISE_STREAM, FIRST_TRACE_STREAM, FIRST_RULE_STREAM = 0, 2, 8
STREAMS_PER_PART = 16


def signed(word: int) -> int:
    """An unsigned 64-bit word as the int64 with the same bits, which wraps in the same way."""
    return word - (word >> 63 << 64)


_STEP, _FIRST, _SECOND = map(signed, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@inline
def mix(z: Any) -> Any:
    """On 64-bit lanes, or on one int64."""
    z = z + _STEP
    z = (z ^ shift_in_zeros(z, 30)) * _FIRST
    z = (z ^ shift_in_zeros(z, 27)) * _SECOND
    return z ^ shift_in_zeros(z, 31)


@kernel
def stream_key(seed: int, stream: int) -> int:
    return mix(mix(seed) ^ stream)


@inline
def tick_key(seed: int, stream: int, tick: int) -> int:
    return mix(stream_key(seed, stream) ^ tick)


@inline
def draw(key: int, index: int, below: int) -> int:
    return np.int64(np.uint64(mix(key ^ index)) % np.uint64(below))  # type: ignore[return-value]


@inline
def modulo_255(word: Any) -> Any:
    """Of unsigned 64-bit lanes. 256 is 1 modulo 255, so the bytes are added up."""
    word = shift_in_zeros(word, 32) + (word & 0xFFFFFFFF)
    word = (word >> 16) + (word & 0xFFFF)
    word = (word >> 8) + (word & 0xFF)
    word = (word >> 8) + (word & 0xFF)
    return (word + ((word + 1) >> 8)) & 0xFF
