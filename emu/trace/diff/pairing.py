"""Pairing spikes one to one, where their ticks may differ by some tolerance."""

from collections import Counter, deque

import numpy as np

from emu.core.columns import Array
from emu.trace.rows import NO_ROWS, Rows


class Pairing:
    """Each spike takes the earliest free one of the other side with its neuron and value.

    On a line that pairs as many as can be. `lags` counts the pairs by B's tick minus A's.
    """

    def __init__(self, tolerance: int) -> None:
        self._tolerance = tolerance
        self._waiting = NO_ROWS, NO_ROWS
        self.lags: Counter[int] = Counter()

    def add(self, a: Rows, b: Rows, stop: int) -> tuple[Rows, Rows]:
        """Take the spikes before the tick `stop`; return those that are left with no partner."""
        a, b = (Rows.join(both) for both in zip(self._waiting, (a, b), strict=True))
        paired = self._paired(Rows.join([a, b]), np.arange(len(a) + len(b)) >= len(a))
        free = a[~paired[: len(a)]], b[~paired[len(a) :]]
        lost_a, lost_b = (int(np.searchsorted(r.tick, stop - self._tolerance)) for r in free)
        self._waiting = free[0][lost_a:], free[1][lost_b:]
        return free[0][:lost_a], free[1][:lost_b]

    def finish(self) -> tuple[Rows, Rows]:
        return self._waiting

    def _paired(self, rows: Rows, is_b: Array) -> Array:
        paired = np.zeros(len(rows), np.bool_)
        if not len(rows):
            return paired
        order = np.lexsort((rows.tick, rows.value, rows.index, rows.group))
        rows, is_b = rows[order], is_b[order]
        # No pair reaches across a change of neuron, or a gap that is longer than the tolerance.
        parts = [c[1:] != c[:-1] for c in (rows.group, rows.index, rows.value)]
        parted = np.logical_or.reduce([*parts, np.diff(rows.tick) > self._tolerance])
        starts = np.flatnonzero(np.r_[True, parted])
        sizes = np.diff(starts, append=len(rows))
        twos = starts[sizes == 2]
        first, second = [twos[is_b[twos] != is_b[twos + 1]]], []
        second.append(first[0] + 1)
        crowded = np.flatnonzero(np.repeat(sizes > 2, sizes))
        stretch = np.repeat(starts, sizes)[crowded]
        earlier, later = self._in_turn(crowded, stretch, rows.tick[crowded], is_b[crowded])
        one, other = np.r_[first[0], earlier].astype(int), np.r_[second[0], later].astype(int)
        paired[order[one]] = paired[order[other]] = True
        lags = (rows.tick[other] - rows.tick[one]) * np.where(is_b[other], 1, -1)
        self.lags.update(
            dict(zip(*(e.tolist() for e in np.unique(lags, return_counts=True)), strict=True))
        )
        return paired

    def _in_turn(self, *columns: Array) -> tuple[list[int], list[int]]:
        earlier, later, current = [], [], -1
        free: deque[tuple[int, int, bool]] = deque()  # All are of one side.
        for row, stretch, tick, is_b in zip(*(each.tolist() for each in columns), strict=True):
            if stretch != current:
                free.clear()
                current = stretch
            while free and free[0][1] < tick - self._tolerance:
                free.popleft()
            if free and free[0][2] != is_b:
                earlier.append(free.popleft()[0])
                later.append(row)
            else:
                free.append((row, tick, is_b))
        return earlier, later
