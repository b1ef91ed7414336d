"""Counting learning updates: a synapse has one in each epoch in which a dependency is set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.cost import Stretch, Switch
from emu.core.indexing import members, row_offsets
from emu.loihi.network import Connection, Network


class Updates:
    """The updates of one plastic connection, which follow from the spikes alone."""

    def __init__(
        self, network: Network, connection: Connection, cores: Array, switches: Sequence[Switch]
    ) -> None:
        learning = connection.learning
        assert learning is not None
        self._epoch, self._lava = learning.epoch, network.profile == "lava"
        names = {term.dependency for rule in learning._rules.values() for term in rule}
        self._period = next((1 << int(name[1]) for name in names if name[0] == "u"), None)

        def senders(name: str | None) -> slice:
            start = 0 if name is None else network.sender_layout.start(name)
            return slice(start, start + (0 if name is None else network.part(name).size))

        self.sources, targets = senders(connection.source), senders(connection.target)
        sides = {"x0": self.sources, "y0": targets, "r0": senders(learning.reward)}
        self._sides = {name: side for name, side in sides.items() if name in names}
        # Spikes whose epoch has not ended, as rows of (its last tick, index).
        self._waiting = {name: np.zeros((0, 2), np.int64) for name in self._sides}
        self._cores, self._core_count = cores[targets], int(cores.max()) + 1
        self._offsets = row_offsets(connection.pre, self.sources.stop - self.sources.start)
        self._posts = connection.post[np.argsort(connection.pre, kind="stable")]
        self._fan_in = np.bincount(connection.post, minlength=self._cores.size)
        self._by_core = np.bincount(self._cores[connection.post], minlength=self._core_count)
        own = [switch for switch in switches if switch.connection == connection.name]
        self._switch_ticks = np.array([switch.tick for switch in own], np.int64)
        self._switched_on = np.array([True, *(switch.on for switch in own)])
        self.fan_out = np.diff(self._offsets)
        self.load_per_tick = (self.fan_out.size + self._cores.size) // 8 + self._core_count

    def during(self, stretch: Stretch) -> tuple[Array, Array]:
        """The ticks that end an epoch, and the updates in each of them on each core."""
        ends = np.arange(self._epoch_end(stretch.start), stretch.stop, self._epoch)
        is_on = self._switched_on[np.searchsorted(self._switch_ticks, ends, side="right")]
        flags = {name: self._flags(name, stretch, ends) for name in self._sides}
        everywhere = np.zeros(ends.size, np.bool_)
        if self._period:
            everywhere |= (ends // self._epoch + self._lava) % self._period == 0
        if "r0" in flags:
            everywhere |= flags["r0"].any(axis=1)
        counts = np.outer(everywhere & is_on, self._by_core)
        by_spikes = (is_on & ~everywhere)[:, None]
        if "y0" in flags:
            epoch, post = np.nonzero(flags["y0"] & by_spikes)
            np.add.at(counts, (epoch, self._cores[post]), self._fan_in[post])
        if "x0" in flags:
            epoch, pre = np.nonzero(flags["x0"] & by_spikes)
            spike, synapse = members(self._offsets, pre)
            epoch, post = epoch[spike], self._posts[synapse]
            cells = epoch * self._core_count + self._cores[post]
            cells = cells[~flags["y0"][epoch, post]] if "y0" in flags else cells
            counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)
        return ends, counts

    def _epoch_end(self, tick: Any) -> Any:
        return tick // self._epoch * self._epoch + self._epoch - 1

    def _flags(self, name: str, stretch: Stretch, ends: Array) -> Array:
        """Whether a dependency is set, by epoch and index."""
        side = self._sides[name]
        own = np.flatnonzero((stretch.sender >= side.start) & (stretch.sender < side.stop))
        # Under loihi1 a spike sets its dependency in the next tick.
        end = self._epoch_end(stretch.tick[own] + (not self._lava))
        new = np.stack([end, stretch.sender[own] - side.start], axis=1)[end < stretch.horizon[own]]
        rows = np.concatenate([self._waiting[name], new])
        is_due = rows[:, 0] < stretch.stop
        self._waiting[name] = rows[~is_due]
        flags = np.zeros((ends.size, side.stop - side.start), np.bool_)
        flags[np.searchsorted(ends, rows[is_due, 0]), rows[is_due, 1]] = True
        return flags
