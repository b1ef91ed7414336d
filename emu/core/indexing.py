"""Sorting, grouping and joining columns of whole numbers."""

import math
from collections.abc import Sequence

import numpy as np

from emu.core.columns import Array
from emu.core.errors import EmuError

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


def joined(arrays: Sequence[Array]) -> Array:
    """Integer arrays end to end as int64, even if there are none."""
    return np.concatenate([np.zeros(0, np.int64), *arrays])


def distinct(values: Array) -> Array:
    """As np.unique, which is many times slower where it hashes."""
    ordered = np.sort(values)
    return ordered[starts_of_runs(ordered)]


def starts_of_runs(ordered: Array) -> Array:
    first = np.ones(ordered.size, np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return np.flatnonzero(first)


def row_offsets(rows: Array, count: int) -> Array:
    """Where each of `count` rows starts once its members are sorted by row, and then the end."""
    return np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=count))])


def members(offsets: Array, rows: Array) -> tuple[Array, Array]:
    """Every member of the listed rows: its row's place in that list, and its own place."""
    sizes = offsets[rows + 1] - offsets[rows]
    which = np.repeat(np.arange(rows.size), sizes)
    return which, np.arange(which.size) + (offsets[rows] - np.cumsum(sizes) + sizes)[which]


def sum_repeats(major: Array, minor: Array, values: Array) -> tuple[Array, Array, Array]:
    """Each (major, minor) pair once and in order, with the sum of its values."""
    major, minor, values = (np.asarray(column, np.int64) for column in (major, minor, values))
    if not major.size:
        return major, minor, values
    order = np.lexsort((minor, major))
    major, minor = major[order], minor[order]
    first = np.flatnonzero(np.r_[True, (major[1:] != major[:-1]) | (minor[1:] != minor[:-1])])
    return major[first], minor[first], np.add.reduceat(values[order], first)


def add_up(totals: Array, places: Array, values: Array | None) -> None:
    """Add each of the spikes' values, or 1 for None, to the int64 total at its place."""
    if values is None:
        totals += np.bincount(places, minlength=len(totals))
        return
    roughly = totals + np.bincount(places, values, len(totals))
    np.add.at(totals, places, values)
    if (np.abs(roughly - totals) > 2.0**63).any():
        raise EmuError("the sum of a neuron's spike values does not fit 64 bits")


def ranks(counts: Array) -> Array:
    """0, 1, ... within each of the runs that `np.repeat` makes from these counts."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
