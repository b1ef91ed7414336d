"""Sorting rows by several columns of whole numbers."""

import math

import numpy as np

from emu.core.columns import Array

_LONG_RUN = 20


def order_of(*keys: Array) -> Array | slice:
    """What puts rows in order, the first key counting most. Equal rows keep their order.

    Keys are not negative. Packed in one word, they sort many times quicker than by `lexsort`.
    """
    if not len(keys[0]):
        return slice(None)
    spans = [int(key.max()) + 1 for key in keys]
    if math.prod(spans) >= 1 << 63:
        return np.lexsort(keys[::-1])
    packed = keys[0].astype(np.int64)
    for key, span in zip(keys[1:], spans[1:], strict=True):
        packed *= span
        packed += key
    descents = np.count_nonzero(packed[1:] < packed[:-1])
    if not descents:
        return slice(None)
    row_bits = len(packed).bit_length()
    # A stable sort merges the runs that are there, which wins where they are long.
    if descents * _LONG_RUN < len(packed) or math.prod(spans) << row_bits >= 1 << 63:
        return np.argsort(packed, kind="stable")
    packed <<= row_bits
    packed |= np.arange(len(packed))
    packed.sort()
    return packed & ((1 << row_bits) - 1)
