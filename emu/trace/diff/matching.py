"""Matching the rows of two tables, by packing the columns that name a row into one integer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.trace.rows import NO_ROWS, Rows

_KEY_BITS = 62


def same_columns(a: Sequence[Array], b: Sequence[Array]) -> bool:
    return len(a[0]) == len(b[0]) and all(map(np.array_equal, a, b))


def _keys(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, Array]:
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
    ours, theirs = _keys(a, b)
    order = np.argsort(theirs, kind="stable")
    places = order[np.minimum(np.searchsorted(theirs[order], ours), len(order) - 1)]
    found = np.flatnonzero(theirs[places] == ours)
    return found, places[found]


class Unmatched(NamedTuple):
    """The spikes that only one of two tables has."""

    counts: Array  # By group, a column for each table.
    first: tuple[int, int, int, int]  # Its tick, group, index and table.
    last_tick: int


def unmatched(a: Rows, b: Rows, groups: int) -> Unmatched | None:
    """Of two sorted tables of spikes. One integer a spike, with its table in the lowest bit,
    makes this a merge; nothing is looked up row by row.
    """
    if same_columns(a.columns[:3], b.columns[:3]):
        return None
    filled = [rows for rows in (a, b) if len(rows)]
    start, last = min(int(r.tick[0]) for r in filled), max(int(r.tick[-1]) for r in filled)
    index_bits = max(int(rows.index.max()) for rows in filled).bit_length() + 1
    group_bits = (groups - 1).bit_length()
    bits = (last - start).bit_length() + group_bits + index_bits
    if bits > _KEY_BITS:
        return _unmatched_by_halves(a, b, groups, start, last)
    merged: Array = np.empty(len(a) + len(b), np.int32 if bits < 32 else np.int64)
    for table, (rows, key) in enumerate(((a, merged[: len(a)]), (b, merged[len(a) :]))):
        np.subtract(rows.tick, start, out=key, casting="unsafe")
        for column, width in ((rows.group, group_bits), (rows.index, index_bits - 1), (table, 1)):
            np.bitwise_or(np.left_shift(key, width, out=key), column, out=key)
    merged.sort(kind="stable")  # This kind merges two sorted runs in one pass.
    unpaired = np.ones(len(merged) + 1, np.bool_)
    np.not_equal(merged[1:] ^ 1, merged[:-1], out=unpaired[1:-1])
    lone = merged.take(np.flatnonzero(unpaired[1:] & unpaired[:-1]))
    codes = (lone >> (index_bits - 1) & ((1 << group_bits) - 1) << 1) | (lone & 1)
    (first_tick, rest), (last_tick, _) = (
        divmod(int(key), 1 << group_bits + index_bits) for key in (lone[0], lone[-1])
    )
    group, rest = divmod(rest, 1 << index_bits)
    counts = np.bincount(codes, minlength=2 * groups).reshape(groups, 2)
    return Unmatched(counts, (start + first_tick, group, rest >> 1, rest & 1), start + last_tick)


def _unmatched_by_halves(a: Rows, b: Rows, groups: int, start: int, last: int) -> Unmatched:
    middle = (start + last + 1) // 2
    spans = (start, middle), (middle, last + 1)
    found = [u for span in spans if (u := unmatched(a.between(*span), b.between(*span), groups))]
    counts = np.sum([each.counts for each in found], axis=0)
    return Unmatched(counts, found[0].first, found[-1].last_tick)


def with_other_values(a: Rows, b: Rows) -> tuple[Rows, Rows]:
    """The spikes that both tables have, but with different values, as each has them."""
    if not (a.has_values or b.has_values):
        return NO_ROWS, NO_ROWS
    if not same_columns(a.columns[:3], b.columns[:3]):
        in_a, in_b = matches(a.columns[:3], b.columns[:3])
        a, b = a[in_a], b[in_b]
    differs = a.value != b.value
    return a[differs], b[differs]


def spikes_at(spikes: Rows, places: Array) -> Rows:
    value = spikes.value[places] if spikes.has_values else 1
    return Rows.of(spikes.tick[places], spikes.group[places], spikes.index[places], value=value)


def sorted_spikes(spikes: Rows) -> Rows:
    """Spikes in the order of their ticks, sorted by group and index as well."""
    if len(spikes) < 2:
        return spikes
    index_bits, group_bits = (int(c.max()).bit_length() for c in (spikes.index, spikes.group))
    bits = int(spikes.tick[-1] - spikes.tick[0]).bit_length() + group_bits + index_bits
    if bits > _KEY_BITS or spikes.has_values:
        return spikes.sorted()
    key = (spikes.tick - spikes.tick[0]).astype(np.int32 if bits < 32 else np.int64)
    for column, width in ((spikes.group, group_bits), (spikes.index, index_bits)):
        key <<= width
        key |= column
    key.sort()
    group = (key >> index_bits) & ((1 << group_bits) - 1)
    return Rows.of(spikes.tick, group, key & ((1 << index_bits) - 1))
