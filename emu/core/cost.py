"""What counting a run's work has in common on every chip.

A sender is a neuron's flat address, or an input line's after all the neurons.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from attrs import field, frozen

from emu.core.columns import Array, is_uniform
from emu.core.indexing import joined, order_of
from emu.core.network import Network


class Stretch(NamedTuple):
    """The spikes of the ticks start..stop - 1, each (tick, sender) once.

    `horizon` is, for each, the next reset or the run's end: what would arrive from then on is lost.
    """

    start: int
    stop: int
    tick: Array
    sender: Array
    horizon: Array


@frozen(kw_only=True)
class Cost:
    """`doubts` say why a count may not be exact, and `model` where the estimates come from."""

    counts: Mapping[str, int]
    estimates: Mapping[str, float] = field(factory=dict)
    model: str | None = None
    doubts: tuple[str, ...] = ()


class Meter(Protocol):
    """Takes a run stretch by stretch, in memory that does not grow with its length."""

    # The most array entries that one tick, and one spike of each sender, make it hold.
    load_per_tick: int
    load_per_sender: Array

    def add(self, stretch: Stretch) -> None: ...

    def cost(self, ticks: int) -> Cost: ...


class Switch(NamedTuple):
    """The host turned a connection's learning on or off before this tick."""

    tick: int
    connection: str
    on: bool


class Arrivals:
    """Counts the synapses that deliver before the horizon, given each connection's latencies."""

    def __init__(self, network: Network, latencies: Sequence[Array]) -> None:
        self.longest = max((int(each.max()) for each in latencies if each.size), default=0)
        keyed = list(self._keyed(network, latencies))
        keys, counts = (joined([each[column] for each in keyed]) for column in (0, 1))
        order = order_of(keys)
        self._keys, self._before = keys[order], np.r_[0, np.cumsum(counts[order])]
        firsts = np.arange(network.sender_layout.total + 1) * (self.longest + 1)
        self._offsets = np.searchsorted(self._keys, firsts)
        self.count = 0

    def add(self, stretch: Stretch) -> None:
        sender, room = stretch.sender, stretch.horizon - stretch.tick
        ends = self._offsets[sender + 1]
        cut = np.flatnonzero(room <= self.longest)
        ends[cut] = np.searchsorted(self._keys, sender[cut] * (self.longest + 1) + room[cut])
        self.count += int((self._before[ends] - self._before[self._offsets[sender]]).sum())

    def _keyed(self, network: Network, latencies: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """Each key of a sender and a latency, with the number of synapses that it stands for."""
        for connection, latency in zip(network.connections, latencies, strict=True):
            first, form = (
                network.sender_layout.start(connection.source),
                getattr(connection, "form", None),
            )
            if form and is_uniform(latency):
                senders = first + np.arange(form.sources)
                yield senders * (self.longest + 1) + latency[0], form.fans()[1]
                continue
            pre, _, entry = form.synapses() if form else (connection.pre, None, slice(None))
            keys = (first + pre.astype(np.int64)) * (self.longest + 1) + latency[entry]
            yield keys, np.ones_like(keys)
