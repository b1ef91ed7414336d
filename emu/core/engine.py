"""What a back end implements. The `Emulator` checks, probes and records; an engine computes."""

from typing import NamedTuple, Protocol

import numpy as np

from emu.core.columns import Array


class Events(NamedTuple):
    """Checked inputs as contiguous int64 arrays, sorted by tick, then by flat input address.

    Rows with one tick and address are already merged, their values added.
    """

    tick: Array
    address: Array
    value: Array


class InFlight(NamedTuple):
    """What has been sent and has not arrived, in the one form that all back ends share.

    int64 arrays, sorted by wait and then address, with each pair once. Wait 0 arrives in the
    next tick that runs. Each chip's `Network._flight_limits` says what address and charge mean.
    """

    wait: Array
    address: Array
    charge: Array


NO_EVENTS = Events(*np.zeros((3, 0), np.int64))


class Engine(Protocol):
    """Made as `Engine(network, threads=...)`, with its kernels compiled and ready for tick 0.

    It trusts its arguments. Variables and their flat addresses are those of `network.variables`.
    The caller keeps the tick count; `tick` is always the next tick to run.
    """

    def advance(self, tick: int, ticks: int, inputs: Events) -> tuple[Array, Array]:
        """Run up to `ticks` ticks, and at least one. `inputs` holds none before `tick`.

        Returns the spike count of each tick that ran, and the int32 flat addresses that fired,
        ascending within each tick. Both may be overwritten by the next call.
        """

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


def sum_repeats(major: Array, minor: Array, values: Array) -> tuple[Array, Array, Array]:
    """Each (major, minor) pair once and in order, with the sum of its values."""
    major, minor, values = (np.asarray(column, np.int64) for column in (major, minor, values))
    if not major.size:
        return major, minor, values
    order = np.lexsort((minor, major))
    major, minor = major[order], minor[order]
    first = np.flatnonzero(np.r_[True, (major[1:] != major[:-1]) | (minor[1:] != minor[:-1])])
    return major[first], minor[first], np.add.reduceat(values[order], first)
