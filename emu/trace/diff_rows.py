"""Matching the rows of two tables, by packing the columns that name a row into one integer."""

from collections.abc import Sequence

import numpy as np

from emu.core.columns import Array
from emu.trace.rows import Rows

_KEY_BITS = 62


def same_columns(a: Sequence[Array], b: Sequence[Array]) -> bool:
    return len(a[0]) == len(b[0]) and all(map(np.array_equal, a, b))


def keys(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, Array]:
    """For two tables with rows: integers that order the rows as their columns do."""
    lows = [min(int(x.min()), int(y.min())) for x, y in zip(a, b, strict=True)]
    highs = [max(int(x.max()), int(y.max())) for x, y in zip(a, b, strict=True)]
    widths = [(high - low).bit_length() for low, high in zip(lows, highs, strict=True)]
    if sum(widths) > _KEY_BITS:
        both = np.concatenate([np.stack(a, axis=1), np.stack(b, axis=1)])
        ranks = np.unique(both, axis=0, return_inverse=True)[1].reshape(-1)
        return ranks[: len(a[0])], ranks[len(a[0]) :]

    def packed(columns: Sequence[Array]) -> Array:
        key: Array = np.zeros(len(columns[0]), np.int32 if sum(widths) < 31 else np.int64)
        for column, low, width in zip(columns, lows, widths, strict=True):
            if width:
                key <<= width
                np.add(key, column - low if low else column, out=key, casting="unsafe")
        return key

    return packed(a), packed(b)


def matches(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, Array]:
    """The rows of `a` that are in `b` too, and where each of them is in `b`."""
    if not len(a[0]) or not len(b[0]):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    ours, theirs = keys(a, b)
    order = np.argsort(theirs, kind="stable")
    places = order[np.minimum(np.searchsorted(theirs[order], ours), len(order) - 1)]
    found = np.flatnonzero(theirs[places] == ours)
    return found, places[found]


def unmatched(a: Rows, b: Rows) -> tuple[Rows, Rows]:
    """The spikes that only `a` has, and those that only `b` has. Both are sorted."""
    if not len(a) or not len(b):
        return a, b
    if same_columns(a.columns[:3], b.columns[:3]):
        return a[:0], b[:0]
    ours, theirs = keys(a.columns[:3], b.columns[:3])
    merged = np.concatenate([ours << 1, theirs << 1 | 1])
    merged.sort()
    paired = np.zeros(len(merged) + 1, np.bool_)
    np.equal(merged[1:] ^ 1, merged[:-1], out=paired[1:-1])
    alone = np.flatnonzero(~(paired[1:] | paired[:-1]))
    # Before the n-th lone spike lie n lone ones, and pairs that hold one row of each table.
    pairs, is_b = (alone - np.arange(len(alone))) >> 1, (merged[alone] & 1).astype(np.bool_)
    before_a, before_b = pairs[np.flatnonzero(~is_b)], pairs[np.flatnonzero(is_b)]
    return (
        spikes_at(a, before_a + np.arange(len(before_a))),
        spikes_at(b, before_b + np.arange(len(before_b))),
    )


def spikes_at(spikes: Rows, places: Array) -> Rows:
    return Rows.of(*(column[places] for column in spikes.columns[:3]))


def sorted_spikes(spikes: Rows) -> Rows:
    """Spikes in the order of their ticks, sorted by group and index as well."""
    if len(spikes) < 2:
        return spikes
    index_bits, group_bits = (int(c.max()).bit_length() for c in (spikes.index, spikes.group))
    bits = int(spikes.tick[-1] - spikes.tick[0]).bit_length() + group_bits + index_bits
    if bits > _KEY_BITS:
        return spikes.sorted()
    key = (spikes.tick - spikes.tick[0]).astype(np.int32 if bits < 32 else np.int64)
    for column, width in ((spikes.group, group_bits), (spikes.index, index_bits)):
        key <<= width
        key |= column
    key.sort()
    group = (key >> index_bits) & ((1 << group_bits) - 1)
    return Rows.of(spikes.tick, group, key & ((1 << index_bits) - 1))
