"""One side's ticks in lock-step, gathered into a trace."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.engine import Events
from emu.core.network import Network
from emu.core.stimulus import Action
from emu.hil.protocol.replies import Shown, as_spikes
from emu.host.access import Probes
from emu.host.recorder import Memory, Recorder
from emu.trace.header import Header
from emu.trace.reader import read_trace
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace
from emu.trace.writer import BATCH_ROWS, TraceWriter


class Log:
    """With a path, the trace goes there as it is made."""

    def __init__(self, network: Network, header: Header, path: Path | None) -> None:
        self._header, self._path = header, path
        self._attachments = {"network": partial(network.to_dict, arrays=True)}
        self._recorder = Recorder(network, header, Probes((), {}), self)
        self._sink: Memory | TraceWriter | None = None
        self._state: list[tuple[Shown, list[int], list[int]]] = []
        self._tick = self._held_values = 0

    def act(self, action: Action) -> None:
        self._recorder.act(action)

    def step(
        self, inputs: Events, spikes: dict[int, int], shown: Shown | None, values: Any
    ) -> None:
        if shown:
            if not self._state or self._state[-1][0] is not shown:
                self._state.append((shown, [], []))
            self._state[-1][1].append(self._tick)
            self._state[-1][2].extend(values)
            self._held_values += len(values)
        self._tick += 1
        engine: Any = None  # Only probes would read it.
        self._recorder.add(engine, as_spikes(spikes), inputs)
        if self._held_values >= BATCH_ROWS:
            self._recorder.flush()

    def add(self, block: Block) -> None:
        state = Rows.join([self._state_rows(*run) for run in self._state])
        self._opened().add(evolve(block, state=state))
        self._state, self._held_values = [], 0

    def finish(self) -> Trace:
        self._recorder.flush()
        sink = self._opened()
        if isinstance(sink, Memory):
            return sink.trace()
        sink.close()
        assert self._path
        return read_trace(self._path)

    def _opened(self) -> Memory | TraceWriter:
        """A header names the probed state, which is known only after the first ticks."""
        if self._sink is None:
            probes = {f"{key[0]}.{key[1]}" for shown, *_ in self._state for key in shown.keys}
            header = evolve(self._header, probes=tuple(sorted(probes)))
            open_sink: Any = partial(TraceWriter, self._path) if self._path else Memory
            self._sink = open_sink(header, self._attachments)
        assert self._sink
        return self._sink

    def _state_rows(self, shown: Shown, ticks: list[int], values: list[int]) -> Rows:
        header = self._header
        keys = np.array(
            [
                (header.owner_places[owner], index, header.variable_names.index(variable))
                for owner, variable, index in shown.keys
            ]
        )
        owners, indices, variables = np.tile(keys, (len(ticks), 1)).T
        return Rows.of(np.repeat(ticks, len(keys)), owners, indices, variables, values).sorted()
