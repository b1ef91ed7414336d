"""Moving cores between the sites of a mesh so that their packets travel less far."""

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import row_offsets, sum_repeats
from emu.kernels.jit import announcing_compilation, inline, kernel

_ROUNDS = 40
_TRIES_A_CORE = 60
_MOST_WORK_A_ROUND = 1 << 23
_EMPTY = -1


def hops(source: Array, target: Array, packets: Array, positions: Array) -> int:
    return int(packets @ np.abs(positions[source] - positions[target]).sum(axis=1))


def shortened(
    source: Array, target: Array, packets: Array, sites: Array, start: Array, ports: int = 0
) -> Array:
    """Each core's place in `sites`, with no more hops than at `start`, by seeded annealing.

    The last `ports` sites hold ends of routes that cannot move. Their numbers follow the cores'.
    """
    apart = source != target
    ends = np.append(source[apart], target[apart]), np.append(target[apart], source[apart])
    core, partner, weight = sum_repeats(*ends, np.tile(packets[apart], 2))
    if not core.size:
        return start
    free = len(sites) - ports
    site = np.append(start, free + np.arange(ports)).astype(np.int64)
    holder = np.full(len(sites), _EMPTY)
    holder[site] = np.arange(site.size)
    offsets, sites = row_offsets(core, site.size), np.ascontiguousarray(sites, np.int64)
    tries = min(_TRIES_A_CORE * free, _MOST_WORK_A_ROUND * start.size // core.size + 1)
    best, fewest = site.copy(), hops(source, target, packets, sites[site])
    generator = np.random.default_rng(0)
    hottest = fewest / start.size / 2
    with announcing_compilation("the placer"):
        for heat in (*(hottest * np.geomspace(1, 1e-3, _ROUNDS)), 0.0, 0.0):
            if not heat:  # The last rounds improve the best so far, which may be the start itself.
                site[:], holder[:] = best, _EMPTY
                holder[site] = np.arange(site.size)
            movers, places = (generator.integers(n, size=tries) for n in (start.size, free))
            allowed = heat * generator.exponential(size=tries)
            _swap(offsets, partner, weight, sites, site, holder, movers, places, allowed)
            if (found := hops(source, target, packets, sites[site])) < fewest:
                best, fewest = site.copy(), found
    return best[: start.size]


@inline
def _growth(links: tuple[Array, ...], core: int, other: int, old: int, new: int) -> int:
    """Of the hops of one core's packets if it moved; those to `other` stay as they are."""
    offsets, partner, weight, sites, site = links
    total = 0
    for link in range(offsets[core], offsets[core + 1]):
        if partner[link] != other:
            x, y = sites[site[partner[link]], 0], sites[site[partner[link]], 1]
            after = abs(sites[new, 0] - x) + abs(sites[new, 1] - y)
            total += weight[link] * (after - abs(sites[old, 0] - x) - abs(sites[old, 1] - y))
    return total


@kernel
def _swap(
    offsets: Array,
    partner: Array,
    weight: Array,
    sites: Array,
    site: Array,
    holder: Array,
    movers: Array,
    places: Array,
    allowed: Array,
) -> None:
    links = offsets, partner, weight, sites, site
    for turn in range(movers.size):
        core, new = movers[turn], places[turn]
        old, other = site[core], holder[new]
        growth = _growth(links, core, other, old, new)
        if other != _EMPTY:
            growth += _growth(links, other, core, new, old)
        if growth < allowed[turn]:
            site[core], holder[new], holder[old] = new, core, other
            if other != _EMPTY:
                site[other] = old
