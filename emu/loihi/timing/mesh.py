"""A network on one placement: the kernel's tables, and the time and energy of its ticks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.cost import Stretch, Switch
from emu.core.errors import NetworkError
from emu.core.indexing import row_offsets
from emu.core.placement import Placement
from emu.core.stimulus import Reset, Write
from emu.core.timing import Job, MeshLoad
from emu.loihi.fit import positions_of
from emu.loihi.learning.updates import Updates
from emu.loihi.network import SYNAPSE_FORMATS
from emu.loihi.timing import kernel, prices
from emu.loihi.timing.activity import Activity, Synapses
from emu.loihi.timing.kernel import DIRECTIONS, MESHES

_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


class Ticks(NamedTuple):
    """Columns with a row for each tick. Times are in picoseconds."""

    found: Array  # `kernel.TICK`
    learning: Array
    learner: Array  # The core with the most learning updates.
    updates: Array
    active: Array
    spikes: Array
    messages: Array
    synaptic_events: Array
    hops: Array
    picojoules: Array


class Mesh:
    """Cores count from 0 with no gaps here; `numbers` has those of the placement."""

    def __init__(self, job: Job, synapses: Synapses, placement: Placement) -> None:
        self._job, self.placement = job, placement
        self.numbers, self.cores = np.unique(placement.cores, return_inverse=True)
        self.positions = positions_of(placement)[self.numbers]
        self.barrier = prices.barrier(len(np.unique(self.positions, axis=0)))
        self._shape = tuple((self.positions.max(axis=0) + 1).tolist())
        self._links = self._shape[0] * self._shape[1] * DIRECTIONS * MESHES
        if self._links + (MESHES + 2) * self.numbers.size >= 1 << kernel.AGENT_BITS:
            size = "{:,} x {:,} tiles".format(*self._shape)
            raise NetworkError(f"a mesh of {size} with {self.numbers.size:,} cores is too large")
        self._list_axons(synapses)
        self._agents = self._laid_out()
        self.logs: list[Array] = []
        self.shares: list[Array] = []

    def timed(self, stretches: Iterable[Activity], *, log: bool = False) -> Ticks:
        network, actions = self._job.network, self._job.actions
        switches = [
            Switch(each.tick, each.owner, bool(each.values[0]))
            for each in actions
            if isinstance(each, Write) and each.variable == "learning"
        ]
        updates = [Updates(network, each, self.cores, switches) for each in network._plastic]
        resets = np.array([*(a.tick for a in actions if isinstance(a, Reset)), self._job.ticks])
        nothing = np.zeros(1, np.int64)
        empty = Activity(0, np.zeros((0, self.cores.size), np.uint8), nothing, nothing[:0])
        parts = [self._timed(empty, [], resets, log=log)]
        parts += [self._timed(each, updates, resets, log=log) for each in stretches]
        return Ticks(*map(np.concatenate, zip(*parts, strict=True)))

    def work(self, stretches: Iterable[Activity]) -> Array:
        """By tick and core, the work of its sender or its receiver, whichever is more."""
        return np.concatenate([self._simulated(each, 0)[2]["work"] for each in stretches])

    def lengths(self, ticks: Ticks) -> Array:
        return ticks.found["end"] + ticks.learning + self.barrier

    def load(self) -> MeshLoad:
        passed = self._agents["passed"]
        entering = passed[: self._links].reshape(*self._shape, DIRECTIONS, MESHES).sum(axis=3)
        leaving = [np.roll(entering[..., n], -step, (0, 1)) for n, step in enumerate(_STEPS)]
        received = np.zeros(self._shape, np.int64)
        cores = self.numbers.size
        np.add.at(received, tuple(self.positions.T), passed[-2 * cores : -cores])
        return MeshLoad(np.stack(leaving, axis=2), received)

    def named(self, agent: int) -> str:
        if agent < self._links:
            here = np.array([self._agents[agent]["x"], self._agents[agent]["y"]])
            source = here - _STEPS[agent // MESHES % DIRECTIONS]
            return f"the link from tile {tuple(source.tolist())} to {tuple(here.tolist())}"
        if (core := (agent - self._links) // MESHES) < self.numbers.size:
            return f"the way from core {self.numbers[core]} into the mesh"
        return f"the way into core {self.numbers[agent - self._links - MESHES * self.numbers.size]}"

    def _list_axons(self, synapses: Synapses) -> None:
        starts = np.zeros(synapses.starts.size, np.int64)
        held = np.zeros((self.numbers.size, len(SYNAPSE_FORMATS)), np.int64)
        for _ in ("count", "fill"):
            counts = np.zeros((starts[-1], 1 + len(SYNAPSE_FORMATS)), np.int64)
            kernel.list_axons(tuple(synapses), self.cores, held, starts, counts)
        time, energy = np.array([prices.SYNAPSE[kind] for kind in SYNAPSE_FORMATS]).T
        self.axon_starts, self.axons = starts, np.zeros(len(counts), kernel.AXON)
        self.axons["core"] = counts[:, 0]
        self.axons["picoseconds"] = prices.RECEIVE.picoseconds + counts[:, 1:] @ time.astype(int)
        self.axons["sender"] = sender = np.repeat(np.arange(starts.size - 1), np.diff(starts))
        # Inputs are at their receivers from the start, so nothing sends or carries them.
        is_sent = sender < self.cores.size
        source = np.where(is_sent, self.cores.take(sender, mode="clip"), counts[:, 0])
        hops = np.abs(self.positions[counts[:, 0]] - self.positions[source])
        picojoules = counts[:, 1:] @ energy + is_sent * prices.SEND.picojoules
        picojoules += hops @ (prices.HOP_X.picojoules, prices.HOP_Y.picojoules)
        self._by_sender = [
            np.diff(starts),
            np.diff(synapses.starts),
            *(np.bincount(sender, each, starts.size - 1) for each in (hops.sum(1), picojoules)),
        ]

    def _laid_out(self) -> Array:
        agents = np.zeros(self._links + (MESHES + 2) * self.numbers.size, kernel.AGENT)
        tiles = np.concatenate(
            [
                np.repeat(np.argwhere(np.ones(self._shape)), DIRECTIONS * MESHES, axis=0),
                np.repeat(self.positions, MESHES, axis=0),
            ]
        )
        agents["x"][: len(tiles)], agents["y"][: len(tiles)] = tiles.T
        agents["mesh"], agents["first_waiter"] = np.arange(agents.size) % MESHES, kernel.NOBODY
        return agents

    def _simulated(self, activity: Activity, entries: int) -> tuple[Array, Array, Array]:
        cores, places = np.zeros(self.numbers.size, kernel.CORE), row_offsets(self.cores, 0)
        cores["x"], cores["y"] = self.positions.T
        cores["first_place"], cores["stop_place"] = places[:-1], places[1:]
        mesh = kernel.Mesh(
            agents=self._agents,
            messages=np.zeros((self._agents.size, kernel.DEPTH), kernel.MESSAGE),
            cores=cores,
            order=np.array(self.placement.order, np.int64),
            axon_starts=self.axon_starts,
            axons=self.axons,
            heap=np.zeros(self._agents.size + 2, np.int64),
            rows=self._shape[1],
            links=self._links,
            log=np.zeros(entries, kernel.ENTRY),
            logged=np.zeros(1, np.int64),
        )
        found = np.zeros(len(activity.state), kernel.TICK)
        shares = np.zeros((found.size, cores.size), kernel.SHARE)
        kernel.run(tuple(mesh), *activity[1:], found, shares)
        return found, mesh.log, shares

    def _timed(
        self, activity: Activity, updates: list[Updates], resets: Array, *, log: bool
    ) -> Ticks:
        start, state, offsets, senders = activity
        ticks = len(state)
        row = np.repeat(np.arange(ticks), np.diff(offsets))
        messages, events, hops, picojoules = (
            np.bincount(row, each[senders], ticks) for each in self._by_sender
        )
        found, entries, shares = self._simulated(activity, int(messages.sum()) * log)
        if log:
            entries["tick"] += start
            self.logs.append(entries)
            self.shares.append(shares)
        learned = np.zeros(shares.shape, np.int64)
        horizon = resets[np.searchsorted(resets, start + row, side="right")]
        for each in updates:
            at, counts = each.during(Stretch(start, start + ticks, start + row, senders, horizon))
            learned[at - start] += counts
        active = np.array([np.count_nonzero(each) for each in state], np.int64)
        spikes = np.bincount(row[senders < self.cores.size], minlength=ticks)
        for count, price in (
            (self.cores.size, prices.VISIT),
            (active, prices.ACTIVE),
            (spikes, prices.SPIKE),
            (learned.sum(axis=1), prices.LEARNING_UPDATE),
        ):
            picojoules = picojoules + count * price.picojoules
        return Ticks(
            found,
            learned.max(axis=1) * prices.LEARNING_UPDATE.picoseconds,
            learned.argmax(axis=1),
            learned.sum(axis=1),
            active,
            spikes,
            messages.astype(np.int64),
            events.astype(np.int64),
            hops.astype(np.int64),
            picojoules,
        )
