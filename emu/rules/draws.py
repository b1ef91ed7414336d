"""The numbers of `random(n)`: a function of seed, neuron, tick, call and arrival alone.

    key  = mix(mix(seed) ^ the neuron's flat address)
    draw = (mix(mix(key ^ time) ^ (arrival << 16 | stream)) >> 1) % n

`mix` is SplitMix64's, on unsigned 64-bit words. `arrival` counts the neuron's earlier runs of
`event` in this tick, and is 0 in the other rules.
"""

from typing import Any

import numpy as np

from emu.core.columns import Array

STEP, FIRST, SECOND = 0x9E37_79B9_7F4A_7C15, 0xBF58_476D_1CE4_E5B9, 0x94D0_49BB_1331_11EB
STREAM_BITS = 16

_WORD = (1 << 64) - 1
_RULES = ("before", "event", "tick")


def stream(rule: str, site: int) -> int:
    return site * len(_RULES) + _RULES.index(rule)


def mix(word: Any) -> Any:
    """Of a Python integer, or of an array of uint64."""
    word = (word + STEP) & _WORD
    word = ((word ^ (word >> 30)) * FIRST) & _WORD
    word = ((word ^ (word >> 27)) * SECOND) & _WORD
    return word ^ (word >> 31)


def keys(seed: int, addresses: Array) -> Array:
    """Each neuron's key, as the int64 with the same bits."""
    return mix(addresses.astype(np.uint64) ^ np.uint64(mix(seed))).view(np.int64)


def draw(key: int, time: int, arrival: int, stream: int, below: int) -> int:
    return (mix(mix((key & _WORD) ^ time) ^ (arrival << STREAM_BITS | stream)) >> 1) % below
