"""A trace summed into bins about the size of a pixel, in memory that does not grow with it."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.layout import Layout
from emu.formats import signals, tables
from emu.trace.internal import blocks_of, header_of
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace

# Fewer than the pixels of a panel, so that a lone spike shows.
TIME_BINS, ROW_BINS = 1000, 400
MOST_MARKS = 20_000
MOST_LINES = 8
_RATE_BINS = 250


@frozen
class Bins:
    """start..stop - 1 in bins of one whole width, but for the last: uneven ones make stripes."""

    start: int
    stop: int
    width: int

    @classmethod
    def of(cls, start: int, stop: int, most: int) -> "Bins":
        return cls(start, stop, max(1, -((start - stop) // most)))

    @property
    def edges(self) -> Array:
        return np.append(np.arange(self.start, self.stop, self.width), self.stop)

    @property
    def sizes(self) -> Array:
        return np.diff(self.edges)

    def __len__(self) -> int:
        return len(range(self.start, self.stop, self.width))

    def places(self, values: Array) -> Array:
        return (values - self.start) // self.width


@frozen(eq=False)
class View:
    """The part of a trace that is drawn: ticks, and indices of the chosen owners."""

    trace: Trace
    ticks: range
    chosen: Array  # For each of `Header.owners`.
    indices: range

    def blocks(self) -> Iterator[Block]:
        for block in blocks_of(self.trace):
            if block.start >= self.ticks.stop:
                return
            if block.stop > self.ticks.start:
                yield block.between(self.ticks.start, self.ticks.stop)

    def narrowed(self, rows: Rows) -> Rows:
        kept = self.chosen.take(rows.group)
        kept &= (rows.index >= self.indices.start) & (rows.index < self.indices.stop)
        return rows if kept.all() else rows[kept]

    def layout(self, whole: Layout) -> Layout:
        """The shown part of each group or input that has one."""
        places, indices = header_of(self.trace).owner_places, self.indices
        return Layout.of(
            (name, min(size, indices.stop) - indices.start)
            for name, size in zip(whole.names, whole.sizes, strict=True)
            if self.chosen[places[name]] and size > indices.start
        )


class SpikeBins:
    """Spikes or inputs by row and time, by group, and while they are few one by one."""

    def __init__(self, view: View, whole: Layout, observed: Array | None = None) -> None:
        self.view, self.layout = view, view.layout(whole)
        names, header = self.layout.names, header_of(view.trace)
        self.time = Bins.of(view.ticks.start, view.ticks.stop, TIME_BINS)
        self.rate_time = Bins.of(view.ticks.start, view.ticks.stop, _RATE_BINS)
        self.rows = Bins.of(0, self.layout.total, ROW_BINS)
        self.counts = np.zeros((len(self.time), len(self.rows)), np.int64)
        self.by_group = np.zeros(len(names), np.int64)
        self.lines = len(names) if len(names) <= MOST_LINES else 1
        self.by_line = np.zeros((len(self.rate_time), self.lines), np.int64)
        self.total = 0
        self.marks: list[tuple[Array, Array]] = []
        # A rate is over the neurons that could be seen to fire.
        self.watched = np.array(self.layout.sizes)
        if observed is not None:
            shown = slice(view.indices.start, view.indices.stop)
            self.watched = np.array([observed[whole.span(name)][shown].sum() for name in names])
        # The runs of rows that were not observed, as (first, stop).
        self.unseen = np.zeros((0, 2), np.int64)
        if observed is not None and names:
            seen = np.concatenate([observed[whole.span(name)][shown] for name in names])
            if len(self.rows) < len(seen):  # A bin is grey only if none of its rows was observed.
                seen = np.repeat(
                    np.logical_or.reduceat(seen, self.rows.edges[:-1]), self.rows.sizes
                )
            self.unseen = np.flatnonzero(np.diff(np.r_[True, seen, True])).reshape(-1, 2)
        self._places = np.zeros(len(header.owners), np.int64)
        self._places[[header.owner_places[name] for name in names]] = range(len(names))

    def add(self, rows: Rows) -> None:
        rows = self.view.narrowed(rows)
        place = self._places.take(rows.group)
        row = self.layout.offsets.take(place) + (rows.index - self.view.indices.start)
        _add(self.counts, self.time.places(rows.tick), self.rows.places(row))
        _add(self.by_line, self.rate_time.places(rows.tick), place if self.lines > 1 else 0)
        self.by_group += np.bincount(place, minlength=len(self.by_group))
        self.total += len(rows)
        if len(rows) and self.total <= MOST_MARKS:
            self.marks.append((rows.tick.copy(), row))


class StateBins:
    """One variable: the mean of each bin, and for a few signals the least and the greatest too."""

    def __init__(self, view: View, code: int, keys: Array) -> None:
        self.view, self.code, self.keys = view, code, keys
        self.name = header_of(view.trace).variable_names[code]
        self.time = Bins.of(view.ticks.start, view.ticks.stop, TIME_BINS)
        self.rows = Bins.of(0, len(keys), ROW_BINS)
        shape = len(self.time), len(self.rows)
        self.counts, self.sums = np.zeros(shape, np.int64), np.zeros(shape)
        self.least, self.greatest = np.full(shape, np.nan), np.full(shape, np.nan)
        self._is_float = tables.float_codes(view.trace)

    @classmethod
    def all_of(cls, view: View, variables: Sequence[str]) -> list["StateBins"]:
        """One for each of these variables that has rows in the view."""
        keys = signals.distinct(view.narrowed(block.state) for block in view.blocks())
        codes, names = signals.split(keys)[1], header_of(view.trace).variable_names
        probed = np.flatnonzero(np.bincount(codes)).tolist()
        return [cls(view, code, keys[codes == code]) for code in probed if names[code] in variables]

    @property
    def means(self) -> Array:
        return self.sums / np.where(self.counts, self.counts, np.nan)

    def add(self, rows: Rows) -> None:
        if not (mine := rows.variable == self.code).all():
            rows = rows[mine]
        rows = self.view.narrowed(rows)
        time = self.time.places(rows.tick)
        row = self.rows.places(np.searchsorted(self.keys, signals.keys_of(rows)))
        values = tables.as_floats(rows, self._is_float)
        _add(self.counts, time, row)
        _add(self.sums, time, row, values)
        if len(self.keys) <= MOST_LINES:
            np.fmin.at(self.least, (time, row), values)
            np.fmax.at(self.greatest, (time, row), values)


def _add(sums: Array, time: Array, row: Array | int, values: Array | None = None) -> None:
    """Times are in order, so a block touches few cells."""
    if len(time):
        part = np.bincount((time - time[0]) * sums.shape[1] + row, values)
        sums[time[0] :].reshape(-1)[: len(part)] += part
