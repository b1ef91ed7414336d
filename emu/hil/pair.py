"""A device and the emulator, loaded with one network and stepped together."""

from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from emu.core.device import UnsupportedError
from emu.core.engine import Events
from emu.core.network import Network
from emu.core.stimulus import Action, Stimulus, Write, given_events, merged_events
from emu.hil.log import Log
from emu.hil.protocol.client import Client, wire_rows
from emu.host.driver import Driver
from emu.rules.cells import RangeError
from emu.trace.header import PRODUCER, Header
from emu.trace.trace import Trace

TRACE_NAMES = ("emulator.trace", "device.trace")

_WINDOW_TICKS = 4096
_LONGEST_PRODUCER = 200


class Tick(NamedTuple):
    """What the host does before and in one tick. `merged` has the repeats of `given` added up."""

    actions: list[Action]
    rows: list[list[Any]]
    given: Events
    merged: Events


class Pair:
    """`spikes` and `values` count what has been compared. `suspect` is the flat address of a
    neuron in which the two sides differ, if they differ in one.
    """

    def __init__(
        self, network: Network, client: Client, *, spikes_only: bool, backend: str = "fast"
    ) -> None:
        self.network, self.client, self._spikes_only = network, client, spikes_only
        self._producer = f"{PRODUCER}, {backend}"
        self.driver = Driver(network, backend, 1)
        client.load(network)
        self._observed: set[int] | None = None
        if client.observed is not None:
            start = network.group_layout.start
            self._observed = {
                start(name) + index
                for name, each in client.observed.items()
                for index in each.tolist()
            }
            if not self._observed and (spikes_only or "state" not in client.can):
                raise UnsupportedError("it observes no neuron, so nothing could be compared")
        self._logs: tuple[Log, ...] = ()
        self._unlogged: tuple[Any, ...] = ()
        self.fired: dict[int, int] = {}  # The emulator's last spikes: values by flat address.
        self.spikes = self.values = 0
        self.suspect: int | None = None

    def record(self, folder: Path | None) -> None:
        """Keep both sides' traces from now on: in memory, or in a folder."""
        ours = Header.of(self.network, producer=self._producer)
        theirs = evolve(
            ours, producer=self.client.name[:_LONGEST_PRODUCER], observed=self.client.observed
        )
        self._logs = tuple(
            Log(self.network, header, folder and folder / name)
            for header, name in zip((ours, theirs), TRACE_NAMES, strict=True)
        )

    def ticks_of(self, ticks: int, stimulus: Stimulus) -> Iterator[Tick]:
        """Checks the whole stimulus at once, and gives it a tick at a time."""
        actions: dict[int, list[Action]] = {}
        for action in self.driver.gate.checked_actions(0, ticks, stimulus):
            if isinstance(action, Write) and "write" not in self.client.can:
                raise UnsupportedError("the stimulus has writes, and it cannot write")
            actions.setdefault(action.tick, []).append(action)
        return _ticks(ticks, stimulus, actions)

    def step(self, tick: Tick) -> bool:
        """Whether the two sides agree in this tick."""
        for action in tick.actions:
            self._act(action)
        self.client._send_step(tick.rows)
        self._log_last_tick()  # While the device works.
        try:
            _, fired, carried = self.driver.advance(1, tick.given, tick.merged)
        except RangeError:
            self.client._receive_step()  # Else the next request would meet this reply.
            raise
        carries = repeat(1) if carried is None else carried.tolist()
        self.fired = expected = dict(zip(fired.tolist(), carries, strict=False))
        spikes, state = self.client._receive_step()
        if self._observed is not None:
            expected, spikes = self._within_view(expected, spikes)
        shown, values = state if state and not self._spikes_only else (None, [])
        expected_values = shown.read(self.driver.engine) if shown else []
        self._unlogged = (
            (tick.given, self.fired, shown, expected_values),
            (tick.given, spikes, shown, values),
        )
        self.spikes += len(expected)
        self.values += len(values)
        if spikes != expected:
            self.suspect = min(spikes.items() ^ expected.items())[0]
            return False
        if shown and values != expected_values:
            owner, _, index = shown.keys[int(np.argmax(np.not_equal(values, expected_values)))]
            layout = self.network.group_layout
            self.suspect = layout.start(owner) + index if owner in layout else None
            return False
        return True

    def traces(self) -> tuple[Trace, Trace]:
        """End the recording. The emulator's trace comes first."""
        self._log_last_tick()
        return self._logs[0].finish(), self._logs[1].finish()

    def _log_last_tick(self) -> None:
        unlogged, self._unlogged = self._unlogged, ()
        for log, entry in zip(self._logs, unlogged, strict=False):
            log.step(*entry)

    def _act(self, action: Action) -> None:
        self._log_last_tick()
        if isinstance(action, Write):
            self.client._apply(action)
        else:
            self.client.reset()
        self.driver.act(action)
        for log in self._logs:
            log.act(action)

    def _within_view(
        self, expected: dict[int, int], spikes: dict[int, int]
    ) -> tuple[dict[int, int], dict[int, int]]:
        view = self._observed or ()
        seen = {address: value for address, value in spikes.items() if address in view}
        if len(seen) < len(spikes) and self._logs:
            self.client._warn_once("spikes outside its 'observed' are left out")
        return {address: value for address, value in expected.items() if address in view}, seen


def _ticks(ticks: int, stimulus: Stimulus, actions: dict[int, list[Action]]) -> Iterator[Tick]:
    given, merged = given_events(stimulus), merged_events(stimulus)
    has_repeats = len(merged.tick) < len(given.tick)
    for start in range(0, ticks, _WINDOW_TICKS):
        bounds = np.arange(start, min(start + _WINDOW_TICKS, ticks) + 1)
        cuts, merged_cuts = (each.tick.searchsorted(bounds).tolist() for each in (given, merged))
        window = slice(cuts[0], cuts[-1])
        rows = wire_rows(stimulus.layout, given.address[window], given.value[window])
        for place in range(len(bounds) - 1):
            first, stop = cuts[place], cuts[place + 1]
            summed = merged.rows(merged_cuts[place], merged_cuts[place + 1])
            yield Tick(
                actions.get(start + place, []),
                rows[first - cuts[0] : stop - cuts[0]],
                given.rows(first, stop) if has_repeats else summed,
                summed,
            )
