"""The host's side of the kernel's calendar: a list of nodes for each tick, and a free list."""

import numpy as np

from emu.core.columns import Array
from emu.core.engine import InFlight
from emu.danna2.kernel import (
    CHARGE,
    FIRST_FREE,
    FREE_COUNT,
    LATENCY,
    NEXT,
    NO_NODE,
    TARGET,
    Calendar,
)
from emu.kernels.jit import kernel


def empty(row_starts: Array, synapses: Array, settings: Array) -> Calendar:
    heads = np.full(1 << int(synapses[:, LATENCY].max()).bit_length(), NO_NODE, np.int64)
    return with_room(Calendar(row_starts, synapses, heads, np.zeros((0, 3), np.int64)), settings)


def with_room(calendar: Calendar, settings: Array, needed: int = 0) -> Calendar:
    """With enough free nodes for a tick in which every far synapse sends."""
    needed += len(calendar.synapses)
    if settings[FREE_COUNT] >= needed:
        return calendar
    old = len(calendar.nodes)
    added = np.zeros((old + 2 * needed, 3), np.int64)
    added[:, NEXT] = np.append(old + np.arange(1, len(added)), settings[FIRST_FREE])
    settings[FIRST_FREE] = old
    settings[FREE_COUNT] += len(added)
    return calendar._replace(nodes=np.concatenate([calendar.nodes, added]))


def clear(calendar: Calendar, settings: Array) -> None:
    if settings[FREE_COUNT] < len(calendar.nodes):
        calendar.heads[:] = NO_NODE
        calendar.nodes[:, NEXT] = np.arange(1, len(calendar.nodes) + 1)
        settings[FIRST_FREE], settings[FREE_COUNT] = 0, len(calendar.nodes)


def contents(calendar: Calendar, tick: int) -> tuple[Array, Array, Array]:
    """The wait, target and charge of every node in use."""
    days = np.full(len(calendar.nodes), NO_NODE, np.int64)
    _find_days(calendar.heads, calendar.nodes, days)
    used = days != NO_NODE
    wait = (days[used] - tick) % len(calendar.heads)
    return wait, calendar.nodes[used, TARGET], calendar.nodes[used, CHARGE]


def filled(calendar: Calendar, settings: Array, tick: int, spikes: InFlight) -> Calendar:
    """A cleared calendar with these spikes, which are sorted by their wait."""
    count, days = len(spikes.wait), (tick + spikes.wait) % len(calendar.heads)
    size = max(len(calendar.nodes), count + len(calendar.synapses))
    nodes = np.zeros((size, 3), np.int64)
    nodes[:, NEXT] = np.arange(1, size + 1)
    nodes[:count, TARGET], nodes[:count, CHARGE] = spikes.address, spikes.charge
    firsts = np.flatnonzero(np.diff(days, prepend=-1))
    calendar.heads[days[firsts]] = firsts
    nodes[np.flatnonzero(np.diff(days, append=-1)), NEXT] = NO_NODE
    settings[FIRST_FREE], settings[FREE_COUNT] = count, size - count
    return calendar._replace(nodes=nodes)


@kernel
def _find_days(heads: Array, nodes: Array, days: Array) -> None:
    for day in range(heads.size):
        node = heads[day]
        while node != NO_NODE:
            days[node] = day
            node = nodes[node, NEXT]
