"""One tick after another on Loihi's meshes, event by event, in whole picoseconds.

An agent is a FIFO, a receiver or a sender. It is on the heap while its first message is not yet
ready, and in the queue of another agent while that has no room.
"""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.kernels import heap
from emu.kernels.jit import inline, kernel
from emu.loihi.timing import prices
from emu.loihi.timing.activity import ACTIVE, SPIKING

DEPTH = 8
MESHES = 2
EAST, WEST, NORTH, SOUTH = range(4)
DIRECTIONS = 4
AGENT_BITS = 18
NOBODY = -1

_VISIT, _ACTIVE, _SPIKE = (p.picoseconds for p in (prices.VISIT, prices.ACTIVE, prices.SPIKE))
_SEND, _ENTER = prices.SEND.picoseconds, prices.ENTER.picoseconds
_HOP_X, _HOP_Y = prices.HOP_X.picoseconds, prices.HOP_Y.picoseconds


def _record(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names])


# A FIFO between tiles belongs to the tile that it leads into. `blocked` is the time that others
# waited for this agent in this tick, and `passed` counts its messages in the whole run.
AGENT = _record(
    *("x", "y", "mesh", "first", "count", "passed"),
    *("first_waiter", "last_waiter", "next_waiter", "waiting_since", "blocked"),
)
# `work` is its sender's own until it left, and `entry` its row in the log.
MESSAGE = _record("ready", "axon", "source", "work", "entry")
AXON = _record("core", "picoseconds", "sender")
# A sender is at `place` in the order, with the axons `axon`..`last_axon` - 1 yet to serve. A
# receiver's present run of work began at `busy_since`, with a message of `woken_by`.
CORE = _record(
    *("x", "y", "first_place", "stop_place", "place", "axon", "last_axon", "sent", "sending"),
    *("sender_end", "received", "receiving", "receiver_end", "busy_since", "woken_by", "lead"),
)
# Of the last core to finish: the core whose sender led up to its last run of work, that sender's
# own work until then, and when the run began. `jam` is the agent that was waited for longest, and
# `fullest` the core whose receiver was.
TICK = _record("end", "bound", "last", "sender", "lead", "busy_since", "jam", "fullest")
SHARE = _record("sender_end", "work")
ENTRY = _record("tick", "axon", "sent", "arrived", "begun", "served")


class Mesh(NamedTuple):
    agents: Array  # FIFOs between tiles; the cores' FIFOs; receivers; senders.
    messages: Array  # [agent, DEPTH]. For a receiver, `ready` is when one has been served.
    cores: Array
    order: Array
    axon_starts: Array  # By sender.
    axons: Array
    heap: Array
    rows: int
    links: int
    log: Array  # Empty, or with room for every message.
    logged: Array


@inline
def receiver_of(s: Mesh, core: int) -> int:
    return s.links + MESHES * s.cores.size + core


@inline
def sender_of(s: Mesh, core: int) -> int:
    return s.links + (MESHES + 1) * s.cores.size + core


@inline
def wake(s: Mesh, agent: int, time: int) -> None:
    heap.push(s.heap, time << AGENT_BITS | agent)


@inline
def logged(s: Mesh, axon: int, now: int) -> int:
    entry = s.logged[0]
    if s.log.size:
        s.log[entry].axon, s.log[entry].sent = axon, now
        s.logged[0] += 1
    return entry


@inline
def visit(s: Mesh, state: Array, number: int, now: int) -> None:
    """The sender works on to its next message, or to its end."""
    core, work = s.cores[number], 0
    place, stop = core.place, core.stop_place
    while core.axon == core.last_axon and place < stop:
        compartment = s.order[place]
        place += 1
        work += _VISIT + _ACTIVE * (state[compartment] >= ACTIVE)
        if state[compartment] == SPIKING:
            work += _SPIKE
            core.axon, core.last_axon = s.axon_starts[compartment], s.axon_starts[compartment + 1]
    core.place = place
    if core.axon < core.last_axon:
        work += _SEND
        message = s.messages[sender_of(s, number), 0]
        message.axon, message.source, message.work = core.axon, number, core.sending + work
        core.axon += 1
        wake(s, sender_of(s, number), now + work)
    core.sending += work
    core.sender_end = now + work


@inline
def room_at(s: Mesh, number: int) -> int:
    """When a receiver has served all but seven of its messages."""
    received = s.cores[number].received
    return s.messages[receiver_of(s, number), received % DEPTH].ready if received >= DEPTH else 0


@inline
def receive(s: Mesh, axon: int, entry: int, now: int) -> bool:
    """True if the receiver was idle."""
    number = s.axons[axon].core
    core, work = s.cores[number], s.axons[axon].picoseconds
    begun = max(now, core.receiver_end)
    was_idle = now > core.receiver_end
    core.receiver_end = begun + work
    s.messages[receiver_of(s, number), core.received % DEPTH].ready = core.receiver_end
    core.received += 1
    core.receiving += work
    s.agents[receiver_of(s, number)].passed += 1
    if s.log.size:
        s.log[entry].arrived, s.log[entry].begun, s.log[entry].served = now, begun, begun + work
    return was_idle


@inline
def next_of(s: Mesh, agent: int) -> int:
    """Where an agent's first message goes: along x, then y."""
    if agent >= sender_of(s, 0):
        number = agent - sender_of(s, 0)
        return s.links + MESHES * number + s.cores[number].sent % MESHES
    here = s.agents[agent]
    number = s.axons[s.messages[agent, here.first].axon].core
    x, y, goal = here.x, here.y, s.cores[number]
    if goal.x != x:
        x, direction = (x + 1, EAST) if goal.x > x else (x - 1, WEST)
    elif goal.y != y:
        y, direction = (y + 1, NORTH) if goal.y > y else (y - 1, SOUTH)
    else:
        return receiver_of(s, number)
    return ((x * s.rows + y) * DIRECTIONS + direction) * MESHES + here.mesh


@inline
def move(s: Mesh, state: Array, agent: int, into: int, now: int) -> None:
    """An agent's first message takes its place in the next, and the agent goes on."""
    here, there = s.agents[agent], s.agents[into]
    message = s.messages[agent, here.first]
    if into >= receiver_of(s, 0):
        if receive(s, message.axon, message.entry, now):
            core = s.cores[into - receiver_of(s, 0)]
            core.busy_since, core.woken_by, core.lead = now, message.source, message.work
    else:
        latency = _HOP_X if into // MESHES % DIRECTIONS < NORTH else _HOP_Y
        if into >= s.links:
            latency, message.entry = _ENTER, logged(s, message.axon, now)
        message.ready = now + latency
        s.messages[into, (there.first + there.count) % DEPTH] = message
        there.count += 1
        there.passed += 1
        if there.count == 1:
            wake(s, into, now + latency)
    if agent >= sender_of(s, 0):
        s.cores[agent - sender_of(s, 0)].sent += 1
        visit(s, state, agent - sender_of(s, 0), now)
    else:
        here.first = (here.first + 1) % DEPTH
        here.count -= 1
        if here.count:
            wake(s, agent, max(now, s.messages[agent, here.first].ready))


@inline
def admit(s: Mesh, state: Array, agent: int, now: int) -> None:
    """An agent has room again. Its first waiter moves up, which makes room for that one's."""
    into = agent
    while s.agents[into].first_waiter != NOBODY:
        waiter = s.agents[into].first_waiter
        s.agents[into].first_waiter = s.agents[waiter].next_waiter
        s.agents[into].blocked += now - s.agents[waiter].waiting_since
        move(s, state, waiter, into, now)
        into = waiter


@inline
def act(s: Mesh, state: Array, agent: int, now: int) -> None:
    if receiver_of(s, 0) <= agent < sender_of(s, 0):
        admit(s, state, agent, now)
        if s.agents[agent].first_waiter != NOBODY:
            wake(s, agent, room_at(s, agent - receiver_of(s, 0)))
        return
    into = next_of(s, agent)
    there, is_receiver = s.agents[into], into >= receiver_of(s, 0)
    free_at = room_at(s, into - receiver_of(s, 0)) if is_receiver else 0
    if there.first_waiter == NOBODY and there.count < DEPTH and free_at <= now:
        move(s, state, agent, into, now)
        admit(s, state, agent, now)
        return
    s.agents[agent].waiting_since, s.agents[agent].next_waiter = now, NOBODY
    if there.first_waiter != NOBODY:
        s.agents[there.last_waiter].next_waiter = agent
    else:
        there.first_waiter = agent
        if is_receiver:
            wake(s, into, free_at)
    there.last_waiter = agent


@inline
def most_waited_for(agents: Array) -> int:
    found, longest = NOBODY, 0
    for agent in range(agents.size):
        if agents[agent].blocked > longest:
            found, longest = agent, agents[agent].blocked
    return found


@inline
def sum_up(s: Mesh, tick: Any) -> None:
    for number in range(s.cores.size):
        core = s.cores[number]
        tick.bound = max(tick.bound, core.sending, core.receiving)
        if core.sender_end > tick.end:
            tick.end, tick.last, tick.busy_since = core.sender_end, number, core.sender_end
            tick.sender, tick.lead = number, core.sending
        if core.receiver_end > tick.end:
            tick.end, tick.last, tick.busy_since = core.receiver_end, number, core.busy_since
            tick.sender, tick.lead = core.woken_by, core.lead
    tick.jam = most_waited_for(s.agents)
    tick.fullest = most_waited_for(s.agents[receiver_of(s, 0) : sender_of(s, 0)])
    for agent in range(s.agents.size):
        s.agents[agent].blocked = 0


@kernel
def run(
    fields: tuple[Any, ...],
    states: Array,
    offsets: Array,
    senders: Array,
    ticks: Array,
    shares: Array,
) -> None:
    """Fills `ticks`, and `shares` with a row for each core in each tick."""
    s = Mesh(*fields)
    for row in range(len(states)):
        state, first_entry = states[row], s.logged[0]
        for number in range(s.cores.size):
            core = s.cores[number]
            core.place, core.sent, core.sending = core.first_place, 0, 0
            core.received = core.receiving = core.receiver_end = core.busy_since = core.lead = 0
            visit(s, state, number, 0)
        for sender in senders[offsets[row] : offsets[row + 1]]:
            if sender < state.size:
                break
            for axon in range(s.axon_starts[sender], s.axon_starts[sender + 1]):
                receive(s, axon, logged(s, axon, 0), 0)
        while s.heap[0]:
            key = heap.pop(s.heap)
            act(s, state, key & ((1 << AGENT_BITS) - 1), key >> AGENT_BITS)
        sum_up(s, ticks[row])
        for number in range(s.cores.size):
            core, share = s.cores[number], shares[row, number]
            share.sender_end, share.work = core.sender_end, max(core.sending, core.receiving)
        for entry in range(first_entry, s.logged[0]):
            s.log[entry].tick = row


@kernel
def list_axons(
    synapses: tuple[Array, ...], cores: Array, held: Array, starts: Array, counts: Array
) -> None:
    """A sender has an axon to each core that holds one of its targets, in rising order of core.

    `counts` gets rows of that core and its synapses in each format, if it has any rows.
    """
    first_synapses, target, tag = synapses
    for sender in range(first_synapses.size - 1):
        low, high, axon = len(held), -1, starts[sender]
        for synapse in range(first_synapses[sender], first_synapses[sender + 1]):
            core = cores[target[synapse]]
            held[core, tag[synapse] & 3] += 1
            low, high = min(low, core), max(high, core)
        for core in range(low, high + 1):
            if held[core, 0] | held[core, 1] | held[core, 2]:
                for kind in range(3):
                    if len(counts):
                        counts[axon, 0], counts[axon, 1 + kind] = core, held[core, kind]
                    held[core, kind] = 0
                axon += 1
        starts[sender + 1] = axon
