"""A trace's content in memory: blocks of whole ticks, each a few tables of the same columns."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.engine import Spikes
from emu.core.layout import Layout

NO_VARIABLE = 0
_DTYPES = (np.int64, np.int32, np.int32, np.int16, np.int64)


@frozen(eq=False)
class Rows:
    """Rows in the order of their ticks.

    `group` is a place in `Header.owners`, and `variable` one in `Header.variable_names`.
    A float's `value` is its 64 bits. A spike has no variable, and a value other than 0.
    """

    tick: Array
    group: Array
    index: Array
    variable: Array
    value: Array

    @classmethod
    def of(
        cls, tick: Any, group: Any, index: Any, variable: Any = NO_VARIABLE, value: Any = 1
    ) -> "Rows":
        """Any column but `tick` may be one value for all rows."""
        given = zip((tick, group, index, variable, value), _DTYPES, strict=True)
        arrays = (np.asarray(column, dtype) for column, dtype in given)
        return cls(*(each if each.ndim else _repeated(each, len(tick)) for each in arrays))

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else NO_ROWS
        return cls(*map(_joined, zip(*(part.columns for part in parts), strict=True)))

    @property
    def columns(self) -> tuple[Array, ...]:
        return self.tick, self.group, self.index, self.variable, self.value

    @property
    def has_values(self) -> bool:
        """Whether some value is not 1."""
        value = self.value[:1] if self.value.strides == (0,) else self.value
        return bool((value != 1).any())

    def __len__(self) -> int:
        return len(self.tick)

    def __getitem__(self, which: slice | Array) -> "Rows":
        return Rows(*(column[which] for column in self.columns))

    def with_value(self, value: Any) -> "Rows":
        return Rows.of(self.tick, self.group, self.index, self.variable, value)

    def between(self, start: int, stop: int) -> "Rows":
        return self[slice(*np.searchsorted(self.tick, [start, stop]))]

    def sorted(self) -> "Rows":
        """By tick, group, variable and index."""
        return self[np.lexsort((self.index, self.variable, self.group, self.tick))]


def _repeated(value: Array, length: int) -> Array:
    return np.ndarray((length,), value.dtype, value.tobytes(), strides=(0,))


def _joined(parts: Sequence[Array]) -> Array:
    if all(part.strides == (0,) and part[0] == parts[0][0] for part in parts):
        return _repeated(parts[0][:1], sum(map(len, parts)))
    return np.concatenate(parts)


NO_ROWS = Rows.of([], [], [], [], [])


@frozen(eq=False)
class Block:
    """All that happened in the ticks start..stop - 1.

    Spikes are sorted by tick, group and index, and none repeats. State is that at the end of its
    tick. `actions` are the host's, before their tick and in the order done: a row with a variable
    is a write, and one without is a reset.
    """

    start: int
    stop: int
    spikes: Rows = NO_ROWS
    inputs: Rows = NO_ROWS
    state: Rows = NO_ROWS
    actions: Rows = NO_ROWS

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> "Block":
        """Blocks that follow each other, as one."""
        tables = zip(*(block.tables for block in blocks), strict=True)
        return cls(blocks[0].start, blocks[-1].stop, *map(Rows.join, tables))

    @property
    def tables(self) -> tuple[Rows, ...]:
        return self.spikes, self.inputs, self.state, self.actions

    @property
    def row_count(self) -> int:
        return sum(map(len, self.tables))

    def between(self, start: int, stop: int) -> "Block":
        start, stop = max(start, self.start), min(stop, self.stop)
        return Block(start, max(start, stop), *(rows.between(start, stop) for rows in self.tables))


@lru_cache(maxsize=4)
def spike_rows(groups: Layout) -> Callable[[int, Spikes], Rows]:
    """Makes rows of what an engine gave from some tick on. It keeps none of the arrays."""
    size = groups.sizes[0]
    alike = size.bit_count() == 1 and set(groups.sizes) == {size}
    shift, offsets = size.bit_length() - 1, groups.offsets.astype(np.int32)
    places = np.arange(len(groups.sizes), dtype=np.int32)
    group_of = None if alike or len(places) == 1 else np.repeat(places, groups.sizes)

    def rows(start: int, spikes: Spikes) -> Rows:
        counts, addresses, values = spikes
        value = 1 if values is None else values.copy()
        tick = np.repeat(np.arange(start, start + len(counts)), counts)
        if len(places) == 1:
            return Rows.of(tick, 0, addresses.copy(), value=value)
        if group_of is None:
            return Rows.of(tick, addresses >> shift, addresses & (size - 1), value=value)
        group = group_of.take(addresses)
        return Rows.of(tick, group, addresses - offsets.take(group), value=value)

    return rows
