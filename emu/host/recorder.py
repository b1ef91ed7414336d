"""Gathering what an engine does into the blocks of a trace."""

import time
from contextlib import nullcontext
from typing import Protocol

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Engine, Events, Spikes
from emu.core.indexing import joined
from emu.core.network import Network
from emu.core.stimulus import Action
from emu.host.access import Probes
from emu.trace.digest import Digest
from emu.trace.header import Header
from emu.trace.internal import trace_of
from emu.trace.rows import NO_ROWS, Block, Rows, spike_rows
from emu.trace.stimulus import action_rows, input_rows
from emu.trace.trace import Trace
from emu.trace.writer import BATCH_ROWS, FLUSH_SECONDS, Attachments, TraceWriter

_MOST_PIECES = 4096


class Sink(Protocol):
    """Where blocks go: a `TraceWriter`, a `Memory` or a `Tally`."""

    def add(self, block: Block) -> None: ...


class Memory:
    def __init__(self, header: Header, attachments: Attachments) -> None:
        self._header, self._attachments = header, attachments
        self._blocks: list[Block] = []

    def add(self, block: Block) -> None:
        self._blocks.append(block)

    def trace(self) -> Trace:
        return trace_of(self._header, self._blocks, self._attachments)


class Tally:
    """Keeps only the count and the digest."""

    def __init__(self, header: Header, attachments: Attachments) -> None:
        self._digest, self.ticks = Digest(header.groups), header.first_tick

    def add(self, block: Block) -> None:
        self._digest.add(block.spikes)
        self.ticks = block.stop

    @property
    def spike_count(self) -> int:
        return self._digest.spikes

    @property
    def digest(self) -> str:
        return self._digest.finish(self.ticks)


class Recorder:
    """Keeps small pieces as they come, and makes rows of many at once: a tick may take 1 us."""

    def __init__(self, network: Network, header: Header, probes: Probes, sink: Sink) -> None:
        self.header, self.probes, self.sink = header, probes, sink
        self.seconds_in_sink = 0.0
        self._spike_rows = spike_rows(network.group_layout)
        self._probed = probed_rows(network, header, probes)
        self._start = self._stop = header.first_tick
        self._actions: list[Rows] = []
        self._clear()

    def act(self, action: Action) -> None:
        self._actions.append(action_rows(self.header, action))

    def add(self, engine: Engine, spikes: Spikes, inputs: tuple[Array, ...]) -> None:
        """The ticks that the engine has just run; only one, if there are probes."""
        counts, fired, _ = spikes
        self._stop += len(counts)
        self._rows += len(fired) + len(inputs[0]) + len(self._probed) + len(counts)
        if len(inputs[0]):
            self._inputs.append(inputs)
        self._state += [engine.read(*probe) for probe in self.probes.addresses.items()]
        due = (
            self._rows >= BATCH_ROWS // 2
            or len(self._spikes) >= _MOST_PIECES
            or time.monotonic() - self._began > FLUSH_SECONDS
        )
        # The engine will overwrite its arrays, so whatever waits is copied.
        self._spikes.append(spikes if due else spikes.copy())
        if due:
            self.flush()

    def flush(self) -> None:
        if self._stop == self._start:
            return
        actions = Rows.join(self._actions)
        block = Block(
            self._start,
            self._stop,
            spikes=self._spike_rows(self._start, Spikes.join(self._spikes)),
            inputs=input_rows(self.header, Events(*_joined(self._inputs or [NO_EVENTS]))),
            state=state_rows(self._probed, self._start, self._stop, joined(self._state)),
            actions=actions.between(self._start, self._stop),
        )
        self._start, self._actions = self._stop, [actions[len(block.actions) :]]
        self._clear()
        began = time.perf_counter()
        self.sink.add(block)
        self.seconds_in_sink += time.perf_counter() - began

    def _clear(self) -> None:
        self._spikes: list[Spikes] = []
        self._inputs: list[tuple[Array, ...]] = []
        self._state: list[Array] = []
        self._rows, self._began = 0, time.monotonic()


def finish(recorder: Recorder) -> None:
    """Pass on the last ticks, and complete the file if there is one."""
    with recorder.sink if isinstance(recorder.sink, TraceWriter) else nullcontext():
        recorder.flush()


def probed_rows(network: Network, header: Header, probes: Probes) -> Rows:
    """The group, variable and index of each value that one tick's probes read."""
    parts = []
    for name, addresses in probes.addresses.items():
        layout = network.interface.variables[name].layout
        place, index = layout.split(addresses)
        owners = np.array([header.owner_places[owner] for owner in layout.names])
        parts.append(Rows.of(addresses, owners[place], index, header.variable_names.index(name)))
    return Rows.join(parts)


def state_rows(one_tick: Rows, start: int, stop: int, values: Array) -> Rows:
    """The `probed_rows` of each of some ticks, with their values."""
    if not len(one_tick):
        return NO_ROWS
    group, index, variable = (np.tile(column, stop - start) for column in one_tick.columns[1:4])
    return Rows(np.repeat(np.arange(start, stop), len(one_tick)), group, index, variable, values)


def _joined(pieces: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    if len(pieces) == 1:
        return pieces[0]
    return tuple(map(np.concatenate, zip(*pieces, strict=True)))
