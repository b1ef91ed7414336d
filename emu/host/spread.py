"""From an engine's flat addresses to the tick, group and index of each spike."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from emu.core.columns import Array
from emu.core.layout import Layout

Speller = Callable[[int, Array, Array], tuple[Array, Array | int, Array]]


@lru_cache(maxsize=4)
def spike_speller(groups: Layout) -> Speller:
    """A function of the first tick, each tick's count and the addresses. It returns new arrays."""
    size = groups.sizes[0]
    alike = size.bit_count() == 1 and set(groups.sizes) == {size}
    shift, offsets = size.bit_length() - 1, groups.offsets.astype(np.int32)
    places = np.arange(len(groups.sizes), dtype=np.int32)
    group_of = None if alike or len(places) == 1 else np.repeat(places, groups.sizes)

    def spell(start: int, counts: Array, addresses: Array) -> tuple[Array, Array | int, Array]:
        tick = np.repeat(np.arange(start, start + len(counts)), counts)
        if len(places) == 1:
            return tick, 0, addresses.copy()
        if group_of is None:
            return tick, addresses >> shift, addresses & (size - 1)
        group = group_of.take(addresses)
        return tick, group, addresses - offsets.take(group)

    return spell
