"""An engine with its clock: checked stimuli in, recorders fed, in calls short enough for Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events
from emu.core.errors import StimulusError, show, warn
from emu.core.network import Network
from emu.core.stimulus import Action, Reset, Stimulus, Write
from emu.core.variables import Role
from emu.host.access import checked_write
from emu.host.chips import make_engine
from emu.host.recorder import Recorder
from emu.host.snapshot import Snapshot

Progress = Callable[[int], None]

_CALL_SECONDS = 0.05
_FIRST_CALL_UPDATES = 1 << 22
_LONGEST_CALL_TICKS = 1 << 16


class Driver:
    def __init__(self, network: Network, backend: str, threads: int | None) -> None:
        self.network = network
        self.engine = make_engine(network, backend, threads)
        self.value_limits = list(network._value_limits)  # A write may narrow them, in place.
        self.tick = 0
        self.recorders: list[Recorder] = []
        # What a trace that starts now needs for its replay.
        self.restored: Snapshot | None = None
        self.actions_since_tick: list[Action] = []
        self._written: set[str] = set()
        self._call_ticks = max(1, _FIRST_CALL_UPDATES // network.group_layout.total // 16)

    def act(self, action: Action) -> None:
        """Apply a checked write, or a reset, before the next tick."""
        if isinstance(action, Write):
            start = self.network.variables[action.variable].layout.start(action.owner)
            self.engine.write(action.variable, start + action.indices, action.values)
            self._written.add(action.variable)
            self.value_limits[:] = _narrowed(self.network, self.value_limits, [action])
        else:
            self.engine.reset()
        self.actions_since_tick.append(action)
        for recorder in self.recorders:
            recorder.act(action)

    def advance(self, ticks: int, given: Events, merged: Events) -> Array:
        """One call of the engine, which may run fewer ticks. Returns the addresses that fired."""
        counts, fired = self.engine.advance(self.tick, ticks, merged)
        self.tick += len(counts)
        if self.actions_since_tick or self.restored:
            self.actions_since_tick, self.restored = [], None
        if self.recorders:
            if len(counts) < ticks:
                given = window(given, 0, self.tick)
            for recorder in self.recorders:
                recorder.add(self.engine, counts, fired, given)
        return fired

    def run(
        self, ticks: int, stimulus: Stimulus, actions: Sequence[Action], progress: Progress | None
    ) -> None:
        """Run a stimulus that `checked_actions` has passed. Ctrl-C stops it between two ticks."""
        start, stop = self.tick, self.tick + ticks
        given = Events(
            stimulus.tick + start if start else stimulus.tick, stimulus.address, stimulus.value
        )
        merged = stimulus.events
        merged = Events(merged.tick + start if start else merged.tick, *merged[1:])
        probing = any(recorder.probes.addresses for recorder in self.recorders)
        waiting = list(reversed(actions))
        with _deferred_interrupt() as interrupted:
            while self.tick < stop and not interrupted:
                while waiting and waiting[-1].tick == self.tick:
                    self.act(waiting.pop())
                now, began = self.tick, time.perf_counter()
                until = min(waiting[-1].tick if waiting else stop, now + self._call_ticks)
                until = now + 1 if probing else until
                self.advance(until - now, window(given, now, until), window(merged, now, until))
                if self.tick - now == self._call_ticks:
                    self._pace(time.perf_counter() - began)
                if progress:
                    progress(self.tick - start)

    def checked_actions(self, ticks: int, stimulus: Stimulus) -> list[Action]:
        return checked_actions(self.network, self.tick, ticks, stimulus, self.value_limits)

    def check_sums(self, merged: Events) -> None:
        check_values(self.network, merged, self.value_limits, summed=True)

    def read_all(self, name: str) -> Array:
        return self.engine.read(name, np.arange(self.network.variables[name].layout.total))

    def changed_variables(self) -> dict[str, Array]:
        """All state, and the parameters that no longer are the network's."""
        changed = {}
        for name, variable in self.network.variables.items():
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
        for name, variable in self.network.variables.items():
            if name in snapshot.variables or name in self._written:
                values = snapshot.variables.get(name)
                values = variable.initial() if values is None else values
                self.engine.write(name, np.arange(len(values)), values)
        writes = _changed_parameters(self.network, snapshot)
        self.value_limits[:] = _narrowed(self.network, self.network._value_limits, writes)
        self.engine.set_in_flight(snapshot.tick, snapshot.in_flight)
        self.tick, self._written = snapshot.tick, set(snapshot.variables)
        self.restored, self.actions_since_tick = snapshot, []

    def _pace(self, seconds: float) -> None:
        scaled = self._call_ticks * min(8, _CALL_SECONDS / max(seconds, 1e-9))
        self._call_ticks = min(max(1, int(scaled)), _LONGEST_CALL_TICKS)


def checked_actions(
    network: Network, start: int, ticks: int, stimulus: Stimulus, value_limits: Sequence[int]
) -> list[Action]:
    """Check a whole stimulus before its first tick, and return its actions from `start` on."""
    if stimulus.layout != network.input_layout:
        raise StimulusError("the stimulus was made for a network with other inputs")
    if late := len(stimulus.tick) - int(np.searchsorted(stimulus.tick, ticks)):
        warn(
            f"input after the run's last tick, {ticks - 1}, is not used: {late:,} of the spikes, "
            f"the latest in tick {stimulus.tick[-1]}"
        )
    # A source that states its length, as a TENNLab script does, may well end with a reset.
    first_late = ticks + (stimulus.ticks == ticks)
    if late := sum(action.tick >= first_late for action in stimulus.actions):
        warn(f"writes and resets after the run's last tick are not done: {late:,} of them")
    actions = [
        checked_write(network, start + a.tick, a.owner, a.variable, a.indices, a.values)
        if isinstance(a, Write)
        else Reset(start + a.tick)
        for a in stimulus.actions
        if a.tick < ticks
    ]
    rows = Events(stimulus.tick, stimulus.address, stimulus.value)
    value_limits = _narrowed(network, value_limits, actions)
    check_values(network, rows, value_limits, summed=False)
    if len(stimulus.events.tick) < len(stimulus.tick):
        check_values(network, stimulus.events, value_limits, summed=True)
    return actions


def _changed_parameters(network: Network, snapshot: Snapshot) -> list[Action]:
    """The writes that would give a snapshot's parameters."""
    writes: list[Action] = []
    for name, values in snapshot.variables.items():
        variable = network.variables[name]
        for owner in variable.layout.names if variable.role is Role.PARAMETER else ():
            own = values[variable.layout.span(owner)]
            changed = np.flatnonzero(own != variable.first_values(owner))
            writes.append(Write(snapshot.tick, owner, name, changed, own[changed]))
    return writes


def _narrowed(network: Network, limits: Sequence[int], actions: Sequence[Action]) -> list[int]:
    low, high = limits
    for action in actions:
        if isinstance(action, Write):
            largest = network._largest_input_after(action.variable, action.owner, action.values)
            low, high = max(low, -largest), min(high, largest)
    return [low, high]


def check_values(network: Network, events: Events, limits: Sequence[int], *, summed: bool) -> None:
    """Repeated rows add, and their sum has the limits of a value, unless a spike carries none."""
    (tick, address, value), (low, high) = events, limits
    if not len(value) or (summed and low == high) or (low <= value.min() and value.max() <= high):
        return
    row = int(np.argmax((value < low) | (value > high)))
    place, index = network.input_layout.split(address[row])
    rule = f"{low} on {network.chip}" if low == high else f"in {low}..{high}"
    raise StimulusError(
        f"tick {tick[row]}, input {show(network.inputs[place].name)}, index {index}: "
        f"the value must be {rule}, not {value[row]}"
    )


def window(events: Events, start: int, stop: int) -> Events:
    if not len(events.tick):
        return events
    first, last = events.tick.searchsorted(start), events.tick.searchsorted(stop)
    return Events(events.tick[first:last], events.address[first:last], events.value[first:last])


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
