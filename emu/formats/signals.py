"""A signal is one neuron's spikes, one input line, or one probed value. Each has a key."""

from collections.abc import Iterable

import numpy as np

from emu.core import indexing
from emu.core.columns import Array
from emu.trace.rows import Rows

_INDEX_BITS, _VARIABLE_BITS = 31, 7


def keys_of(rows: Rows) -> Array:
    """They sort by group, variable and index."""
    keys = rows.group.astype(np.int64)
    keys <<= _VARIABLE_BITS
    keys |= rows.variable
    keys <<= _INDEX_BITS
    keys |= rows.index
    return keys


def split(keys: Array) -> tuple[Array, Array, Array]:
    """The group, variable and index of each."""
    rest, index = np.divmod(keys, 1 << _INDEX_BITS)
    return *np.divmod(rest, 1 << _VARIABLE_BITS), index


def distinct(tables: Iterable[Rows]) -> Array:
    """The sorted keys of all signals that have a row."""
    known, waiting, count = np.empty(0, np.int64), [], 0
    for rows in tables:
        waiting.append(keys_of(rows))
        count += len(rows)
        if count > len(known):
            known, waiting, count = indexing.distinct(np.concatenate([known, *waiting])), [], 0
    return indexing.distinct(np.concatenate([known, *waiting]))
