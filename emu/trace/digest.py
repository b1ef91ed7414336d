"""The digest of a run: SHA-256 over its tick count and its spikes. docs/trace.md has the bytes."""

import hashlib
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import order_of
from emu.core.layout import Layout
from emu.trace.rows import Rows

_WORD = np.dtype("<u8")
_PIECE_ROWS = 1 << 14  # Small enough for the temporaries to stay in the cache.
_SPIKES_WORTH_A_KERNEL = 1 << 22  # Fewer would not pay for importing numba.


class Digest:
    """Takes the spikes of whole ticks, in order."""

    def __init__(self, groups: Layout) -> None:
        names = [name.encode() for name in groups.names]
        keys = b"".join(hashlib.sha256(name).digest()[:8] for name in names)
        self._keys = np.frombuffer(keys, _WORD).astype(np.uint64)
        by_name = np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
        self._ranks, self._keys_by_rank = np.argsort(by_name).astype(np.int32), self._keys[by_name]
        self._in_name_order = bool((self._ranks == np.arange(len(names))).all())
        self._counts, self._neurons = hashlib.sha256(), hashlib.sha256()
        self._values = hashlib.sha256()
        self.spikes, self.valued_spikes = 0, 0

    def add(self, spikes: Rows) -> None:
        self.spikes += len(spikes)
        start = 0
        if self.spikes > _SPIKES_WORTH_A_KERNEL and self._is_busy(spikes):
            start = self._add_by_kernel(spikes)
        while start < len(spikes):
            last_tick = spikes.tick[min(start + _PIECE_ROWS, len(spikes)) - 1]
            stop = int(np.searchsorted(spikes.tick, last_tick, side="right"))
            self._add_piece(spikes[start:stop])
            start = stop
        if spikes.has_values:
            self._add_values(spikes[spikes.value != 1])

    def finish(self, ticks: int) -> str:
        parts = ticks.to_bytes(8, "little"), self._counts.digest(), self._neurons.digest()
        values = self._values.digest() if self.valued_spikes else b""
        return hashlib.sha256(b"".join(parts) + values).hexdigest()

    def _add_values(self, spikes: Rows) -> None:
        self.valued_spikes += len(spikes)
        spikes = spikes[order_of(spikes.tick, self._ranks[spikes.group], spikes.index)]
        neurons = self._keys[spikes.group].view(np.int64) + spikes.index
        words = np.stack([spikes.tick, neurons, spikes.value], axis=1)
        self._values.update(words.astype("<i8", copy=False).data)

    def _is_busy(self, spikes: Rows) -> bool:
        """Whether the spikes outnumber the groups in each tick, which the kernel goes through."""
        ticks = int(spikes.tick[-1] - spikes.tick[0]) + 1 if len(spikes) else 0
        return len(spikes) > ticks * len(self._ranks)

    def _add_by_kernel(self, spikes: Rows) -> int:
        from emu.trace.digest_kernel import neuron_words

        ticks = np.arange(spikes.tick[0], spikes.tick[-1] + 2)
        starts = np.searchsorted(spikes.tick, ticks)
        counts = np.stack([ticks[:-1], np.diff(starts)], axis=1)
        self._counts.update(counts[counts[:, 1] > 0].astype(_WORD).data)
        for words in neuron_words(starts, spikes.group, spikes.index, self._ranks, self._keys):
            self._neurons.update(words.astype("<i8", copy=False).data)
        return len(spikes)

    def _add_piece(self, spikes: Rows) -> None:
        starts = np.flatnonzero(np.r_[True, spikes.tick[1:] != spikes.tick[:-1]])
        counts = np.diff(starts, append=len(spikes))
        self._counts.update(np.stack([spikes.tick[starts], counts], axis=1).astype(_WORD).data)
        keys, group, index = self._keys, spikes.group, spikes.index
        if not self._in_name_order:
            keys, (group, index) = self._keys_by_rank, self._sorted_by_name(counts, group, index)
        neurons = keys.take(group, mode="clip").view(np.int64)
        neurons += index
        self._neurons.update(neurons.astype("<i8", copy=False).data)

    def _sorted_by_name(self, counts: Array, group: Array, index: Array) -> tuple[Array, Array]:
        """The rank of each spike's name, and its index. Sorting packed words beats lexsort."""
        index_bits, rank_bits = int(index.max()).bit_length(), len(self._ranks).bit_length()
        bits = index_bits + rank_bits + len(counts).bit_length()
        rank = self._ranks.take(group, mode="clip")
        if bits > 63:
            order = np.lexsort((index, rank, np.repeat(range(len(counts)), counts)))
            return rank[order], index[order]
        word: Any = np.int32 if bits < 32 else np.int64
        packed = np.repeat(np.arange(len(counts), dtype=word) << rank_bits, counts)
        packed |= rank
        packed <<= index_bits
        packed |= index
        packed.sort(kind="stable")  # A merge sort: whole stretches are in order already.
        index = packed & ((1 << index_bits) - 1)
        packed >>= index_bits
        packed &= (1 << rank_bits) - 1
        return packed, index
