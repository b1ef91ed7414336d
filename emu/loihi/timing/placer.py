"""A placement with shorter ticks: share the work among more cores, then shorten the routes.

Each candidate is checked against the cores' limits and timed on the run itself.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from emu.core.columns import Array
from emu.core.fit import Options
from emu.core.indexing import starts_of_runs
from emu.core.placement import Placement
from emu.core.timing import Job
from emu.kernels import routes
from emu.loihi.fit import CORES_PER_CHIP, CORES_PER_TILE, MESH_COLUMNS, MESH_ROWS, fit
from emu.loihi.mapping import somas_of
from emu.loihi.timing import prices
from emu.loihi.timing.activity import Activity, Synapses
from emu.loihi.timing.mesh import Mesh

# The most cores with each length of the barrier.
_BUDGETS = [tiles * CORES_PER_TILE for tiles in prices.BARRIER_PICOSECONDS]
# A tick lasts as long as its busiest core. This norm also sees the cores that are close behind.
_SHARPNESS = 6.0


def improved(
    job: Job, synapses: Synapses, sample: Sequence[Activity], starts: Sequence[Placement]
) -> Placement:
    """The quickest that breaks no limit which the first of `starts` keeps; that one, at worst."""
    placer = _Placer(job, synapses, sample)
    tried = [placer.scored(starts[0])]
    for start in starts:
        tried += map(placer.scored, placer.candidates(start))

    def broken(placement: Placement) -> set[tuple[str, str]]:
        found = fit(job.network, Options(placement=placement)).violations
        return {(each.where, each.what.partition(" on the ")[0]) for each in found}

    excused = broken(starts[0])
    ranked = (placement for _, placement in sorted(tried, key=lambda each: each[0]))
    return next(each for each in ranked if each is starts[0] or broken(each) <= excused)


class _Placer:
    def __init__(self, job: Job, synapses: Synapses, sample: Sequence[Activity]) -> None:
        self._job, self._synapses, self._sample = job, synapses, sample
        senders, size = job.network.sender_layout.total, job.network.group_layout.total
        self._spikes, self._visits = np.zeros(senders), np.zeros(size)
        for each in sample:
            self._spikes += np.bincount(each.senders, minlength=senders)
            self._visits += np.count_nonzero(each.state, axis=0) * prices.ACTIVE.picoseconds
            self._visits += len(each.state) * prices.VISIT.picoseconds
        arrivals = np.repeat(self._spikes, np.diff(synapses.starts))
        self._events = np.bincount(synapses.target, arrivals, size)
        self._somas = somas_of(job.network)

    def scored(self, placement: Placement) -> tuple[tuple[int, int], Placement]:
        mesh = Mesh(self._job, self._synapses, placement)
        ticks = mesh.timed(self._sample)
        return (int(mesh.lengths(ticks).sum()), int(ticks.hops.sum())), placement

    def candidates(self, start: Placement) -> Iterator[Placement]:
        mesh = Mesh(self._job, self._synapses, start)
        if mesh.numbers.size > CORES_PER_CHIP:
            yield self._routed(start)
            return
        work = self._work(mesh)[start.order]
        firsts = starts_of_runs(mesh.cores[start.order])
        may_cut = np.zeros(start.order.size + 1, np.bool_)
        may_cut[starts_of_runs(self._somas[start.order])] = may_cut[-1] = True
        counts, by_tick = set(), mesh.work(self._sample)
        for budget in (mesh.numbers.size, *(n for n in _BUDGETS if n > mesh.numbers.size)):
            cuts = _cuts(work, firsts, np.flatnonzero(may_cut), _pieces(by_tick, budget))
            if cuts.size not in counts:
                counts.add(cuts.size)
                cores = np.empty_like(start.order)
                cores[start.order] = np.searchsorted(cuts, np.arange(cores.size), "right") - 1
                yield self._routed(Placement(start.layout, cores, start.order, None))

    def _work(self, mesh: Mesh) -> Array:
        """Each compartment's share of its core's sending or receiving, whichever is more."""
        size, axons = mesh.cores.size, mesh.axons
        sends = prices.SPIKE.picoseconds + prices.SEND.picoseconds * np.diff(mesh.axon_starts)
        sending = self._visits + (self._spikes * sends)[:size]
        received = self._spikes[axons["sender"]] * axons["picoseconds"]
        by_core = np.bincount(axons["core"], received, mesh.numbers.size)
        an_event = by_core / np.maximum(np.bincount(mesh.cores, self._events), 1)
        return np.maximum(sending, self._events * an_event[mesh.cores])

    def _routed(self, placement: Placement) -> Placement:
        """On as few tiles as hold the cores, since the barrier takes longer with more."""
        mesh = Mesh(self._job, self._synapses, placement)
        count, sent = mesh.numbers.size, mesh.axons[mesh.axons["sender"] < mesh.cores.size]
        if count > CORES_PER_CHIP:
            sites = mesh.positions
        else:
            tiles = np.argwhere(np.ones((MESH_COLUMNS, MESH_ROWS)))
            tiles = tiles[np.argsort(tiles.max(axis=1), kind="stable")]
            sites = np.repeat(tiles[: -(-count // CORES_PER_TILE)], CORES_PER_TILE, axis=0)
        traffic = mesh.cores[sent["sender"]], sent["core"], self._spikes[sent["sender"]].astype(int)
        site = routes.shortened(*traffic, sites, np.arange(count))
        return Placement(placement.layout, mesh.cores, placement.order, sites[site])


def _pieces(work: Array, budget: int) -> Array:
    """Into how many each core is cut. Each further one goes where it shortens the ticks most."""
    pieces = np.ones(work.shape[1], np.int64)
    powers = (work / work.max()) ** _SHARPNESS
    for _ in range(budget - pieces.size):
        now, split = powers / pieces**_SHARPNESS, powers / (pieces + 1.0) ** _SHARPNESS
        lengths = (now.sum(axis=1, keepdims=True) - now + split) ** (1 / _SHARPNESS)
        pieces[lengths.sum(axis=0).argmin()] += 1
    return pieces


def _cuts(work: Array, firsts: Array, allowed: Array, pieces: Array) -> Array:
    """Where cores start if each is cut into pieces of like work.

    A piece of a core that keeps its limits keeps them too, but for the output axons.
    """
    before = np.concatenate([[0], np.cumsum(work)])
    loads = np.diff(before[np.append(firsts, work.size)])
    marks = [
        before[first] + load * np.arange(1, count) / count
        for first, load, count in zip(firsts, loads, pieces, strict=True)
    ]
    # Each cut goes to the nearest place between two neurons.
    middles = (before[allowed][1:] + before[allowed][:-1]) / 2
    cuts = allowed[np.searchsorted(middles, np.concatenate(marks))]
    return np.union1d(firsts, cuts[cuts < work.size])
