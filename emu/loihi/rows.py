"""A network's synapses by target, and the rows that they form on any one core.

A place is a compartment's turn in a mapping. A row is one source of one connection.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import announcing_compilation, kernel
from emu.loihi.network import Connection, Network
from emu.loihi.sharing import MULTIPLIERS, values_of

# `content` is the same for rows that differ only in the place at which they start.
_FIELDS = "length", "first", "last", "has_gap", "content"
_ROW = np.dtype([(name, np.int64) for name in _FIELDS])


class Rows(NamedTuple):
    """In rising order. A dense one covers adjacent compartments, each once."""

    number: Array
    length: Array
    is_dense: Array
    content: Array


class ByTarget:
    """The synapses onto place p are `offsets[p]`..`offsets[p + 1]` - 1 in `rows` and `values`."""

    def __init__(self, network: Network, connections: Sequence[Connection], order: Array) -> None:
        layout, place = network.group_layout, np.argsort(order)
        self.first_rows = np.cumsum([0, *(network.part(each.source).size for each in connections)])
        counts = np.zeros(layout.total, np.int64)
        for each in connections:
            counts[layout.span(each.target)] += np.bincount(
                each.post, None, layout.size(each.target)
            )
        self.offsets = np.concatenate([[0], np.cumsum(counts[order])])
        self.rows, self.values = np.empty((2, self.offsets[-1]), np.int64)
        ends = self.offsets[place]
        self._scratch = np.zeros(self.first_rows[-1], _ROW)
        self._found = np.empty(self.first_rows[-1], np.int64)
        with announcing_compilation("Loihi's mapping"):
            for each, first_row in zip(connections, self.first_rows, strict=False):
                synapses = each.pre + first_row, each.post.astype(np.int64), values_of(each)
                _distribute(*synapses, ends[layout.span(each.target)], self.rows, self.values)
            self.between(0, 0)

    def between(self, start: int, stop: int) -> Rows:
        """The rows of a core that holds the places start..stop - 1."""
        offsets = self.offsets[start : stop + 1]
        count = _gather(offsets, self.rows, self.values, self._scratch, self._found)
        numbers = np.sort(self._found[:count])
        # NumPy moves plain rows many times faster than records.
        words = self._scratch.view(np.int64).reshape(-1, len(_FIELDS))
        rows = words.take(numbers, axis=0).view(_ROW).ravel()
        words[numbers] = 0
        return Rows(numbers, rows["length"], rows["has_gap"] == 0, rows["content"].view(np.uint64))


@kernel
def _distribute(
    row: Array, post: Array, value: Array, ends: Array, rows: Array, values: Array
) -> None:
    for synapse in range(row.size):
        at = ends[post[synapse]]
        ends[post[synapse]], rows[at], values[at] = at + 1, row[synapse], value[synapse]


@kernel
def _gather(offsets: Array, rows: Array, values: Array, scratch: Array, found: Array) -> int:
    count = 0
    for place in range(offsets.size - 1):
        for synapse in range(offsets[place], offsets[place + 1]):
            row = scratch[rows[synapse]]
            if not row.length:
                found[count], row.first, row.last = rows[synapse], place, place - 1
                count += 1
            word = ((place - row.first + 1) << 40) + values[synapse]
            for multiplier in MULTIPLIERS:
                word = (word ^ (word >> 29)) * multiplier
            row.content += word ^ (word >> 32)
            row.has_gap |= place != row.last + 1
            row.length, row.last = row.length + 1, place
    return count
