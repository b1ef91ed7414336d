"""The runs of a batch on engines: inside a kernel where the engine allows it, else call by call."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_SPIKES, Events, Spikes
from emu.core.indexing import joined
from emu.core.network import Network
from emu.core.variables import Role
from emu.gpu.samples import run_samples
from emu.host.driver import Driver, advance_all
from emu.kernels.repeat import Loop, Repeater, cells_of
from emu.kernels.team import usable_cores

# A network of this size keeps all cores busy in a single run.
_NEURONS_FOR_A_TEAM = 100_000
# Making an engine ready may compile, which threads must not do at once.
_PREPARING = threading.Lock()

Addresses = Mapping[str, Array]


class Watch(NamedTuple):
    """For each network, what to read after each tick and after the last. Empty for nothing."""

    each_tick: Sequence[Addresses] = ()
    at_end: Sequence[Addresses] = ()

    def of(self, number: int) -> tuple[Addresses, Addresses]:
        each_tick, at_end = (each[number] if each else {} for each in self)
        return each_tick, at_end

    @property
    def widths(self) -> list[int]:
        return [max((sum(map(len, own.values())) for own in each), default=0) for each in self]


class Outcome(NamedTuple):
    spikes: Spikes  # With counts as runs x ticks.
    probed: Array  # Runs x ticks x values; zeros fill up a network that has fewer.
    last: Array  # Runs x values.


class Runner:
    """Threads may share it: each takes an engine of its own."""

    def __init__(self, networks: Sequence[Network], backend: str) -> None:
        self._networks, self._backend = networks, backend
        self._idle: dict[int, list[_Worker]] = {}
        packs = {each.design.pack for each in networks}
        pack = packs.pop() if backend == "fast" and len(packs) == 1 else None
        self._pack = pack and pack(networks)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_idle": {}}

    def gains_from_threads(self, runs: int) -> bool:
        return self._backend == "fast" and not self._needs_a_team(runs)

    def job(
        self, which: Array, ticks: int, inputs: Events, ends: Array, watch: Watch, total: int
    ) -> Callable[[], Outcome]:
        """Run r is of network `which[r]`, with the inputs from `ends[r]` to the next end.

        `total` is the number of runs in the whole batch. Another process may do the job.
        """
        if self._pack and not any(watch):
            return partial(_run_pack, self._pack, which, ticks, inputs, ends)
        return partial(self._run, which, ticks, inputs, ends, watch, total)

    def _run(
        self, which: Array, ticks: int, inputs: Events, ends: Array, watch: Watch, total: int
    ) -> Outcome:
        probed = np.zeros((len(which), ticks, watch.widths[0]), np.int64)
        last = np.zeros((len(which), watch.widths[1]), np.int64)
        parts = [NO_SPIKES._replace(counts=np.zeros((0, ticks), np.int32))] * (not len(which))
        for start, stop in pairwise([*np.flatnonzero(np.diff(which, prepend=-1)), len(which)]):
            worker = self._take(number := int(which[start]))
            events, own = inputs.rows(ends[start], ends[stop]), ends[start : stop + 1] - ends[start]
            wanted = _Wanted(*watch.of(number), probed[start:stop], last[start:stop])
            parts += worker.run(ticks, events, own, wanted, may_loop=not self._needs_a_team(total))
            self._idle[number].append(worker)
        return Outcome(Spikes.join(parts), probed, last)

    def _needs_a_team(self, runs: int) -> bool:
        if runs >= usable_cores():
            return False
        return max(each.group_layout.total for each in self._networks) >= _NEURONS_FOR_A_TEAM

    def _take(self, number: int) -> "_Worker":
        with suppress(IndexError):
            return self._idle.setdefault(number, []).pop()
        with _PREPARING:
            return _Worker(self._networks[number], self._backend)


def _run_pack(pack: Any, which: Array, ticks: int, inputs: Events, ends: Array) -> Outcome:
    probed, last = np.zeros((len(which), ticks, 0), np.int64), np.zeros((len(which), 0), np.int64)
    return Outcome(Spikes(*pack.run(which, ticks, inputs, ends)), probed, last)


class _Wanted(NamedTuple):
    each_tick: Addresses
    at_end: Addresses
    probed: Array
    last: Array


class _Worker:
    """An engine that is in its first state between runs."""

    def __init__(self, network: Network, backend: str) -> None:
        self._driver, self._backend = Driver(network, backend, None), backend
        self._variables = network.interface.variables
        learns = any(each.role is Role.LEARNED for each in self._variables.values())
        self._start = self._driver.snapshot() if learns else None
        self._repeater: Repeater | None = None

    def run(
        self, ticks: int, inputs: Events, ends: Array, wanted: _Wanted, *, may_loop: bool
    ) -> list[Spikes]:
        driver, runs, parts, done = self._driver, len(ends) - 1, [], 0
        if self._backend == "cuda" and runs > 1 and not (wanted.each_tick or wanted.at_end):
            together = run_samples(driver.engine, driver.network, ticks, inputs, ends)
            if together is not None:
                return [together._replace(counts=together.counts.reshape(runs, ticks))]
        if may_loop and (repeater := self._ready_repeater(ticks, inputs)):
            constants: list[Array] = []
            each_tick, at_end = (self._cells(repeater.loop, own, constants) for own in wanted[:2])
            watched = each_tick, wanted.probed, at_end, wanted.last
            spikes, done = repeater.run(ticks, inputs, ends, watched)
            parts.append(spikes)
        for run in range(done, runs):  # After a fault, the first of these says what it is.
            spikes = self._by_calls(ticks, inputs.rows(ends[run], ends[run + 1]), wanted, run)
            parts.append(spikes._replace(counts=spikes.counts.reshape(1, ticks)))
        return parts

    def _ready_repeater(self, ticks: int, inputs: Events) -> Repeater | None:
        if not hasattr(self._driver.engine, "loop"):
            return None
        with _PREPARING:
            if (loop := self._driver.engine.loop(ticks, inputs)) is None:
                return None
            if self._repeater is None or self._repeater.loop.head[0] is not loop.head[0]:
                self._repeater = None
                with suppress(AttributeError):  # A later numba may keep the address elsewhere.
                    self._repeater = Repeater(loop)
        return self._repeater

    def _cells(self, loop: Loop, addresses: Addresses, constants: list[Array]) -> Array:
        """`constants` keeps alive the copies of what no run changes."""
        parts = [np.zeros((0, 2), np.int64)]
        for name, own in addresses.items():
            if self._variables[name].role is Role.PARAMETER:
                constants.append(np.array(self._driver.engine.read(name, own), np.int64))
                parts.append(cells_of(constants[-1], np.arange(len(own))))
            else:
                parts.append(loop.cells(name, own))
        return np.concatenate(parts)

    def _by_calls(self, ticks: int, inputs: Events, wanted: _Wanted, run: int) -> Spikes:
        engine, parts = self._driver.engine, [NO_SPIKES]

        def read(addresses: Addresses, row: Array) -> None:
            values = joined([engine.read(*each) for each in addresses.items()])
            row[: len(values)] = values

        for tick in range(ticks if wanted.each_tick else 0):
            parts.append(advance_all(engine.advance, tick, tick + 1, inputs))
            read(wanted.each_tick, wanted.probed[run, tick])
        if not wanted.each_tick:
            parts = [advance_all(engine.advance, 0, ticks, inputs)]
        if wanted.at_end:
            read(wanted.at_end, wanted.last[run])
        if self._start is None:
            engine.reset()
        else:
            self._driver.restore(self._start)
        return Spikes.join(parts)
