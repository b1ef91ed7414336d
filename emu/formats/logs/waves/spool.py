"""Gathers a waveform's rows tick by tick, in a temporary file once they are many."""

import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.errors import FileError
from emu.core.limits import MAX_TICK
from emu.formats.logs.found import Found
from emu.trace.header import Header
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace

_BLOCK_ROWS = 1 << 16
_BYTES_IN_MEMORY = 1 << 22


class Spool:
    """Groups and variables are places in `Found`'s lists until the trace is read."""

    def __init__(self, found: Found) -> None:
        self._found, self._lock = found, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        # For each block: the tick after it, where it is in the file, and its numbers of rows.
        self._blocks: list[tuple[int, int, int, int]] = []
        self._spikes: list[int] = []
        self._state: list[int] = []
        self.spikes = self.values = 0
        self.has_values = False
        # The first tick with a spike, and the one after the last.
        self.busy: tuple[int, int] | None = None

    def add(self, tick: int, spikes: dict[tuple[int, int], int], state: Sequence[Any]) -> None:
        """One tick's values by (group, index), and its state as (group, index, variable, bits)."""
        if tick > MAX_TICK:
            raise FileError(f"it may have {MAX_TICK:,} ticks, and has more")
        if spikes:
            self.busy = self.busy[0] if self.busy else tick, tick + 1
        for (group, index), value in spikes.items():
            self._spikes += tick, group, index, 0, value
        for row in state:
            self._state += tick, *row
        if len(self._spikes) + len(self._state) >= 5 * _BLOCK_ROWS:
            self._flush(tick + 1)

    def trace(self, header: Header, first: int, stop: int) -> Trace:
        self._flush(stop)
        header = evolve(
            header, first_tick=first, spike_values=header.spike_values or self.has_values
        )
        return Trace(header, blocks=lambda: self._read(header), ticks=stop)

    def _flush(self, stop: int) -> None:
        rows = np.array(self._spikes + self._state, np.int64).reshape(-1, 5)
        spikes, values = len(self._spikes) // 5, len(self._state) // 5
        self._blocks.append((stop, self._file.tell(), spikes, values))
        self._file.write(rows.data.cast("B") if rows.size else b"")
        self.spikes, self.values = self.spikes + spikes, self.values + values
        self.has_values |= bool((rows[:spikes, 4] != 1).any())
        self._spikes, self._state = [], []

    def _read(self, header: Header) -> Iterator[Block]:
        start = header.first_tick
        for stop, place, spikes, values in self._blocks:
            with self._lock:
                self._file.seek(place)
                data = self._file.read(5 * 8 * (spikes + values))
            rows = Rows.of(*np.frombuffer(data, np.int64).reshape(-1, 5).T)
            own, state = (
                self._found.renumbered(r, header).sorted() for r in (rows[:spikes], rows[spikes:])
            )
            if stop > start:
                yield Block(start, stop, own, state=state)
            start = stop
