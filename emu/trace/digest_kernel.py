"""The digest's words for the spikes of a long run, put in the order of names by counting."""

from collections.abc import Iterator

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import kernel
from emu.kernels.simd import get, put

_PIECE_WORDS = 1 << 15  # Few enough to be hashed while they are in the cache.


def neuron_words(
    starts: Array, group: Array, index: Array, ranks: Array, keys: Array
) -> Iterator[Array]:
    """Piece by piece, for the ticks whose spikes begin at `starts`. Each overwrites the last."""
    group, index = (np.require(each, np.int32, ["C", "W"]) for each in (group, index))
    words = np.empty(max(_PIECE_WORDS, int(np.diff(starts).max())), np.int64)
    shifts, by_name, tick = np.empty(2 * len(ranks), np.int64), np.argsort(ranks), 0
    while tick < len(starts) - 1:
        stop = int(np.searchsorted(starts, starts[tick] + len(words), side="right")) - 1
        _order(starts[tick : stop + 1], group, index, by_name, keys.view(np.int64), shifts, words)
        yield words[: starts[stop] - starts[tick]]
        tick = stop


@kernel
def _order(
    starts: Array,
    group: Array,
    index: Array,
    by_name: Array,
    keys: Array,
    shifts: Array,
    words: Array,
) -> None:
    """A tick's spikes are sorted by group, so those of a group all move by the same distance."""
    for tick in range(starts.size - 1):
        first, stop = get(starts, tick), get(starts, tick + 1)
        for each in range(keys.size):
            put(shifts, 2 * each, 0)
            put(shifts, 2 * each + 1, 0)
        for spike in range(first, stop):
            put(shifts, 2 * get(group, spike) + 1, spike + 1)
        for spike in range(stop - 1, first - 1, -1):
            put(shifts, 2 * get(group, spike), spike)
        place = first - get(starts, 0)
        for rank in range(keys.size):
            own = 2 * get(by_name, rank)
            begin, end = get(shifts, own), get(shifts, own + 1)
            put(shifts, own, place - begin)
            place += end - begin
        for spike in range(first, stop):
            own = get(group, spike)
            put(words, spike + get(shifts, 2 * own), get(keys, own) + get(index, spike))
