"""An engine with its clock: checked stimuli in, recorders fed, in calls short enough for Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_SPIKES, Events, Spikes
from emu.core.network import Network
from emu.core.stimulus import Action, Stimulus, Write, given_events, merged_events
from emu.core.variables import Role
from emu.host.chips import make_engine
from emu.host.gate import Gate
from emu.host.recorder import Recorder
from emu.host.snapshot import Snapshot

Progress = Callable[[int], None]

_CALL_SECONDS = 0.05
_FIRST_CALL_UPDATES = 1 << 22
_FEWEST_CUDA_TICKS = 256
_LONGEST_CALL_TICKS = 1 << 16


class Driver:
    def __init__(self, network: Network, backend: str, threads: int | None) -> None:
        self.network = network
        self.engine = make_engine(network, backend, threads)
        self.gate = Gate(network)
        self.tick = 0
        self.recorders: list[Recorder] = []
        # What a trace that starts now needs for its replay.
        self.restored: Snapshot | None = None
        self.actions_since_tick: list[Action] = []
        self._written: set[str] = set()
        # Each call ends with a wait for the device, which a GPU should seldom have to make.
        self._fewest_ticks = _FEWEST_CUDA_TICKS if backend == "cuda" else 1
        first_ticks = _FIRST_CALL_UPDATES // network.group_layout.total // 16
        self._call_ticks = max(self._fewest_ticks, first_ticks)

    def act(self, action: Action) -> None:
        """Apply a checked write, or a reset, before the next tick."""
        if isinstance(action, Write):
            start = self.network.interface.variables[action.variable].layout.start(action.owner)
            self.engine.write(action.variable, start + action.indices, action.values)
            self._written.add(action.variable)
            self.gate.note_write(action)
        else:
            self.engine.reset()
        self.actions_since_tick.append(action)
        for recorder in self.recorders:
            recorder.act(action)

    def advance(self, ticks: int, given: Events, merged: Events) -> Spikes:
        """One call of the engine, which may run fewer ticks."""
        spikes = self.engine.advance(self.tick, ticks, merged)
        self.tick += len(spikes.counts)
        if self.actions_since_tick or self.restored:
            self.actions_since_tick, self.restored = [], None
        if self.recorders:
            if len(spikes.counts) < ticks:
                given = given.between(0, self.tick)
            for recorder in self.recorders:
                recorder.add(self.engine, spikes, given)
        return spikes

    def run(
        self, ticks: int, stimulus: Stimulus, actions: Sequence[Action], progress: Progress | None
    ) -> None:
        """Run a stimulus that has passed the gate. Ctrl-C stops it between two ticks."""
        start, stop = self.tick, self.tick + ticks
        given, merged = given_events(stimulus).later(start), merged_events(stimulus).later(start)
        probing = any(recorder.probes.addresses for recorder in self.recorders)
        waiting = list(reversed(actions))
        with _deferred_interrupt() as interrupted:
            while self.tick < stop and not interrupted:
                while waiting and waiting[-1].tick == self.tick:
                    self.act(waiting.pop())
                now, began = self.tick, time.perf_counter()
                until = min(waiting[-1].tick if waiting else stop, now + self._call_ticks)
                until = now + 1 if probing else until
                self.advance(until - now, given.between(now, until), merged.between(now, until))
                if self.tick - now == self._call_ticks:
                    self._pace(time.perf_counter() - began)
                if progress:
                    progress(self.tick - start)

    def read_all(self, name: str) -> Array:
        return self.engine.read(
            name, np.arange(self.network.interface.variables[name].layout.total)
        )

    def changed_variables(self) -> dict[str, Array]:
        """All state, and the parameters that no longer are the network's."""
        changed = {}
        for name, variable in self.network.interface.variables.items():
            if variable.role is not Role.PARAMETER:
                changed[name] = self.read_all(name)
            elif (
                name in self._written and ((now := self.read_all(name)) != variable.initial()).any()
            ):
                changed[name] = now
        return changed

    def snapshot(self) -> Snapshot:
        return Snapshot(
            tick=self.tick,
            network_digest=self.network.digest,
            variables=self.changed_variables(),
            in_flight=self.engine.in_flight(self.tick),
        )

    def restore(self, snapshot: Snapshot) -> None:
        snapshot = snapshot._checked(self.network)
        for name, variable in self.network.interface.variables.items():
            if name in snapshot.variables or name in self._written:
                values = snapshot.variables.get(name)
                values = variable.initial() if values is None else values
                self.engine.write(name, np.arange(len(values)), values)
        self.gate.note_restore(snapshot)
        self.engine.set_in_flight(snapshot.tick, snapshot.in_flight)
        self.tick, self._written = snapshot.tick, set(snapshot.variables)
        self.restored, self.actions_since_tick = snapshot, []

    def _pace(self, seconds: float) -> None:
        scaled = self._call_ticks * min(8, _CALL_SECONDS / max(seconds, 1e-9))
        self._call_ticks = min(max(self._fewest_ticks, int(scaled)), _LONGEST_CALL_TICKS)


def advance_all(
    advance: Callable[[int, int, Events], Spikes],
    start: int,
    stop: int,
    inputs: Events,
) -> Spikes:
    """An engine's `advance`, called until the ticks start..stop - 1 are done, into new arrays."""
    parts = [NO_SPIKES]
    while start < stop:
        parts.append(advance(start, stop - start, inputs.between(start, stop)).copy())
        start += len(parts[-1].counts)
    return Spikes.join(parts)


@contextmanager
def _deferred_interrupt() -> Iterator[list[int]]:
    """Hold Ctrl-C back until the block ends; the list fills when it comes."""
    received: list[int] = []
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield received
        return
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if received:
        raise KeyboardInterrupt
