"""What a back end implements. The `Emulator` checks, probes and records; an engine computes."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import sum_repeats


class Events(NamedTuple):
    """Checked inputs as contiguous int64 arrays, sorted by tick, then by flat input address.

    For an engine, rows with one tick and address are merged, their values added.
    """

    tick: Array
    address: Array
    value: Array

    def rows(self, first: int, stop: int) -> "Events":
        return Events(self.tick[first:stop], self.address[first:stop], self.value[first:stop])

    def between(self, start: int, stop: int) -> "Events":
        """Those of the ticks start..stop - 1."""
        if not len(self.tick):
            return self
        return self.rows(int(self.tick.searchsorted(start)), int(self.tick.searchsorted(stop)))

    def later(self, ticks: int) -> "Events":
        return self._replace(tick=self.tick + ticks) if ticks else self


class InFlight(NamedTuple):
    """What has been sent and has not arrived, in the one form that all back ends share.

    int64 arrays, sorted by wait and then address, with each pair once. Wait 0 arrives in the
    next tick that runs. Each chip's `Interface.flight_limits` says what address and charge mean.
    """

    wait: Array
    address: Array
    charge: Array


class Spikes(NamedTuple):
    """What some ticks gave. An engine's next call may overwrite the arrays."""

    counts: Array  # Of each tick that ran.
    fired: Array  # The int32 flat addresses, ascending within each tick.
    values: Array | None = None  # int64 and never 0, one a spike. None if all are 1.

    def copy(self) -> "Spikes":
        values = None if self.values is None else self.values.copy()
        return Spikes(self.counts.copy(), self.fired.copy(), values)

    @classmethod
    def join(cls, parts: Sequence["Spikes"]) -> "Spikes":
        """At least one part, each of the ticks after the one before."""
        if len(parts) == 1:
            return parts[0]
        counts, fired, values = zip(*parts, strict=True)
        if all(each is None for each in values):
            return cls(np.concatenate(counts), np.concatenate(fired))
        filled = [np.ones(len(p.fired), np.int64) if p.values is None else p.values for p in parts]
        return cls(*map(np.concatenate, (counts, fired, filled)))


NO_EVENTS = Events(*np.zeros((3, 0), np.int64))
NO_SPIKES = Spikes(np.zeros(0, np.int64), np.zeros(0, np.int32))


class Engine(Protocol):
    """Made as `Engine(network, threads=...)`, with its kernels compiled and ready for tick 0.

    It trusts its arguments. Variables and their flat addresses are those of `network.interface`.
    The caller keeps the tick count; `tick` is always the next tick to run.
    """

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        """Run up to `ticks` ticks, and at least one. `inputs` holds none before `tick`."""

    def read(self, variable: str, addresses: Array) -> Array:
        """The values as a new int64 array."""

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        """Spikes in flight keep the weights with which they were sent."""

    def reset(self) -> None:
        """Return every `Role.STATE` variable to its first value, and drop what is in flight."""

    def in_flight(self, tick: int) -> InFlight: ...

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        """Replace all that is in flight."""


def merge_in_flight(wait: Array, address: Array, charge: Array) -> InFlight:
    """Sort, and add up the charges with one wait and address."""
    return InFlight(*sum_repeats(wait, address, charge))
