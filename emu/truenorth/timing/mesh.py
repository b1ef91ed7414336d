"""RANC's routers, cycle by cycle. Only an arbiter whose FIFOs have changed is looked at.

A FIFO is a list of packets, and has the number 4 x its arbiter + its priority there.
"""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.timing import MeshLoad
from emu.kernels import heap
from emu.kernels.jit import inline
from emu.kernels.simd import aligned_zeros, get, prefetch, put
from emu.truenorth.timing.design import POSITION_BITS, Design

EAST, WEST, NORTH, SOUTH, LOCAL = range(5)
ARBITERS = 5
INPUT_BITS = 2
NOTHING = -1
HOST_QUEUE = 0

# `on` goes on in the arbiter's own direction. Where a packet is not to, it takes `up`, or `down`
# if it is bound south. `waiting` has a bit for each input that is not empty. A busy arbiter moves
# `packet` from the FIFO `chosen` to `into`. `passed` counts those that went on, or have arrived.
# An arbiter takes one line of the cache, and so do its inputs.
ARBITER = np.dtype(
    [(name, np.int32) for name in ("x", "y", "on", "up", "down", "chosen", "packet", "into")]
    + [(name, np.int32) for name in ("kind", "waiting", "full_outputs", "is_busy")]
    + [(name, np.int64) for name in ("passed", "unused")]
)
# `feeder` is the arbiter that fills it, or NOTHING for a core or the host.
FIFO = np.dtype([(name, np.int32) for name in ("head", "tail", "count", "feeder")])
# `since` is when it entered its FIFO. It has waited longest, `wait` cycles, for the arbiter `jam`.
# `source` is the place of its core, or NOTHING for the host, whose `sender` is a row of its own.
# Its core had `stalled` for so many cycles of the tick when it was emitted.
PACKET = np.dtype(
    [(name, np.int32) for name in ("next", "x", "y", "jam", "source", "sender")]
    + [(name, np.int64) for name in ("since", "wait", "emitted", "tick", "stalled")]
    + [(name, np.int32) for name in ("axon", "offset")]
)
# Rows of `lists`. The arbiters whose packets enter a FIFO in cycle c are in row c mod 4, and the
# packets that cores emit then in row EMITTING + c mod 2.
ENTERING, EMITTING, CHOSEN, CHANGED, ARRIVED, LISTS = 0, 4, 6, 7, 8, 9
# Entries of `counts`, after the lengths of those rows.
FIRST_FREE, FREE = LISTS, LISTS + 1


class Mesh(NamedTuple):
    arbiters: Array
    fifos: Array
    packets: Array
    lists: Array
    counts: Array
    is_stalled: Array  # By place: its core waits for room.
    timers: Array  # A heap of cycle << POSITION_BITS | place.
    rows: int
    depth: int


def mesh_of(design: Design) -> Mesh:
    width, height = design.grid
    places = width * height
    arbiters = aligned_zeros(places * ARBITERS, ARBITER).reshape(places, ARBITERS)
    arbiters["x"], arbiters["y"] = np.divmod(np.arange(places)[:, None], height)
    arbiters["kind"] = np.arange(ARBITERS)
    fifos = aligned_zeros(arbiters.size << INPUT_BITS, FIFO)
    fifos["feeder"] = NOTHING
    # Each output is an input of another arbiter: (places away, its kind, the priority there).
    for kind, outputs in {
        EAST: {"on": (height, EAST, 0), "up": (0, NORTH, 1), "down": (0, SOUTH, 1)},
        WEST: {"on": (-height, WEST, 0), "up": (0, NORTH, 2), "down": (0, SOUTH, 2)},
        NORTH: {"on": (1, NORTH, 0), "up": (0, LOCAL, 0)},
        SOUTH: {"on": (-1, SOUTH, 0), "up": (0, LOCAL, 1)},
    }.items():
        for output, (away, reader, priority) in outputs.items():
            place = np.arange(max(-away, 0), places - max(away, 0))
            fifo = (((place + away) * ARBITERS + reader) << INPUT_BITS) + priority
            arbiters[output][place, kind], fifos["feeder"][fifo] = fifo, place * ARBITERS + kind
    return Mesh(
        arbiters=arbiters.ravel(),
        fifos=fifos,
        packets=np.zeros(0, PACKET),
        lists=np.zeros((LISTS, 4 * arbiters.size), np.int32),
        counts=np.zeros(FREE + 1, np.int64),
        is_stalled=np.zeros(places, np.bool_),
        timers=np.zeros(places + 2, np.int64),
        rows=height,
        depth=design.fifo_depth,
    )


def with_room(mesh: Mesh, packets: int) -> Mesh:
    """One that can take at least so many more packets."""
    if mesh.counts[FREE] >= packets:
        return mesh
    old, added = mesh.packets.size, np.zeros(max(mesh.packets.size, 2 * packets), PACKET)
    added["next"] = np.append(old + 1 + np.arange(added.size - 1), mesh.counts[FIRST_FREE])
    mesh.counts[FIRST_FREE] = old
    mesh.counts[FREE] += added.size
    return mesh._replace(packets=np.concatenate([mesh.packets, added]))


def load_of(mesh: Mesh, design: Design) -> MeshLoad:
    passed = mesh.arbiters["passed"].reshape(*design.grid, ARBITERS)
    return MeshLoad(passed[..., :LOCAL].copy(), passed[..., LOCAL].copy())


@inline
def item(records: Array, index: int) -> Any:
    """Without numba's test for a negative index."""
    return records[np.uint64(index)]


@inline
def append(m: Mesh, row: int, value: int) -> None:
    m.lists[np.uint64(row), np.uint64(get(m.counts, row))] = value
    put(m.counts, row, get(m.counts, row) + 1)


@inline
def listed(m: Mesh, row: int, index: int) -> int:
    return np.int64(m.lists[np.uint64(row), np.uint64(index)])  # type: ignore[return-value]


@inline
def set_timer(m: Mesh, place: int, cycle: int) -> None:
    heap.push(m.timers, cycle << POSITION_BITS | place)


@inline
def core_fifo(place: int, kind: int) -> int:
    return ((place * ARBITERS + kind) << INPUT_BITS) + 1


@inline
def must_wait(m: Mesh, place: int) -> bool:
    """Whether either of a core's FIFOs is full. If so, its timer is set once one has room."""
    east, west = m.fifos[core_fifo(place, EAST)], m.fifos[core_fifo(place, WEST)]
    m.is_stalled[place] = max(east.count, west.count) >= m.depth
    return m.is_stalled[place]


@inline
def route_of(routes: Array, row: int) -> tuple[int, int, int]:
    return routes[row].place, routes[row].axon, routes[row].offset


@inline
def new_packet(m: Mesh, route: Any, source: int, sender: int, tick: int, cycle: int) -> int:
    number = m.counts[FIRST_FREE]
    packet = m.packets[number]
    m.counts[FIRST_FREE] = packet.next
    m.counts[FREE] -= 1
    place, packet.axon, packet.offset = route
    packet.x, packet.y = divmod(place, m.rows)
    packet.source, packet.sender = source, sender
    packet.tick, packet.emitted, packet.jam = tick, cycle, NOTHING
    packet.wait = packet.stalled = 0
    return number


@inline
def release(m: Mesh, number: int) -> None:
    m.packets[number].next = m.counts[FIRST_FREE]
    m.counts[FIRST_FREE] = number
    m.counts[FREE] += 1


@inline
def emit(m: Mesh, number: int, cycle: int, stalled: int) -> None:
    """A core's packet enters its FIFO in this cycle, which is the next to run."""
    m.packets[number].stalled = stalled
    append(m, EMITTING + (cycle & 1), number)


@inline
def enter(m: Mesh, number: int, into: int, cycle: int) -> None:
    fifo, reader = item(m.fifos, into), item(m.arbiters, into >> INPUT_BITS)
    item(m.packets, number).since = cycle
    if fifo.count:
        item(m.packets, fifo.tail).next = number
    else:
        fifo.head = number
        reader.waiting |= 1 << (into & 3)
        append(m, CHANGED, into >> INPUT_BITS)
    fifo.tail = number
    fifo.count += 1
    if fifo.count == m.depth and fifo.feeder != NOTHING:
        item(m.arbiters, fifo.feeder).full_outputs += 1


@inline
def carry(m: Mesh, which: int, number: int, cycle: int) -> None:
    """The arbiter holds a packet, which enters the next FIFO in this cycle."""
    arbiter, packet = item(m.arbiters, which), item(m.packets, number)
    goes_on = packet.x != arbiter.x if arbiter.kind < NORTH else packet.y != arbiter.y
    turn = arbiter.down if packet.y < arbiter.y else arbiter.up
    arbiter.is_busy, arbiter.packet, arbiter.into = True, number, arbiter.on if goes_on else turn
    prefetch(m.arbiters, arbiter.into >> INPUT_BITS)
    append(m, ENTERING + (cycle & 3), which)


@inline
def is_open(m: Mesh, fifo: int) -> bool:
    """Whether a packet that enters now is sure to be chosen now, and never fills the FIFO."""
    reader = item(m.arbiters, fifo >> INPUT_BITS)
    is_held = (fifo & 3) | (reader.waiting & 1) | reader.is_busy | reader.full_outputs
    return not is_held and m.depth > 1


@inline
def leave(m: Mesh, which: int, cycle: int) -> None:
    """The arbiter takes a packet from the FIFO that it chose."""
    arbiter = item(m.arbiters, which)
    out_of = arbiter.chosen
    fifo = item(m.fifos, out_of)
    packet = item(m.packets, fifo.head)
    carry(m, which, fifo.head, cycle + 1)
    fifo.head = packet.next
    if cycle - 1 - packet.since > packet.wait:
        packet.wait, packet.jam = cycle - 1 - packet.since, which
    if fifo.count == m.depth:
        if fifo.feeder != NOTHING:
            item(m.arbiters, fifo.feeder).full_outputs -= 1
            append(m, CHANGED, fifo.feeder)
        elif m.is_stalled[which // ARBITERS]:
            m.is_stalled[which // ARBITERS] = False
            set_timer(m, which // ARBITERS, cycle + 1)
    fifo.count -= 1
    if not fifo.count:
        arbiter.waiting &= ~(1 << (out_of & 3))


@inline
def pass_on(m: Mesh, which: int, cycle: int) -> None:
    arbiter = item(m.arbiters, which)
    if arbiter.kind == LOCAL:
        append(m, ARRIVED, arbiter.packet)
    elif is_open(m, arbiter.into):
        carry(m, arbiter.into >> INPUT_BITS, arbiter.packet, cycle + 2)
    else:
        enter(m, arbiter.packet, arbiter.into, cycle)
    # The local arbiter has no outputs, so for it the two are always equal.
    arbiter.passed += arbiter.into == arbiter.on
    arbiter.is_busy = False
    if arbiter.waiting:
        append(m, CHANGED, which)


@inline
def step(m: Mesh, cycle: int) -> None:
    """All of a cycle's moves, then its choices. The row ARRIVED lists what has left the mesh."""
    entering, emitting = ENTERING + (cycle & 3), EMITTING + (cycle & 1)
    put(m.counts, ARRIVED, 0)
    for index in range(get(m.counts, CHOSEN)):
        leave(m, listed(m, CHOSEN, index), cycle)
    put(m.counts, CHOSEN, 0)
    for index in range(get(m.counts, entering)):
        pass_on(m, listed(m, entering, index), cycle)
    for index in range(get(m.counts, emitting)):
        packet = m.packets[listed(m, emitting, index)]
        kind = WEST if packet.x < packet.source // m.rows else EAST
        enter(m, listed(m, emitting, index), core_fifo(packet.source, kind), cycle)
    for index in range(get(m.counts, CHANGED)):
        which = listed(m, CHANGED, index)
        arbiter = item(m.arbiters, which)
        if arbiter.waiting and not (arbiter.is_busy | arbiter.full_outputs):
            first = 0 if arbiter.waiting & 1 else 1 if arbiter.waiting & 2 else 2
            arbiter.is_busy, arbiter.chosen = True, (which << INPUT_BITS) + first
            append(m, CHOSEN, which)
    for row in (entering, emitting, CHANGED):
        put(m.counts, row, 0)


@inline
def next_cycle(m: Mesh, cycle: int) -> int:
    """The next in which a packet moves or a core's timer is due."""
    soon = ENTERING + ((cycle + 1) & 3), EMITTING + ((cycle + 1) & 1)
    if m.counts[CHOSEN] | m.counts[soon[0]] | m.counts[soon[1]]:
        return cycle + 1
    timer = heap.least(m.timers) >> POSITION_BITS
    return min(timer, cycle + 2) if m.counts[ENTERING + ((cycle + 2) & 3)] else timer
