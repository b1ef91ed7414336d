"""RANC's core controller and scheduler, cycle by cycle, around the mesh.

A core has one timer: for its pointer's advance, its next neuron that may have to wait, or done.
Only a packet with offset 15 can change what a running core's neurons see. So a core that can get
none computes all its neurons at once, and a careful one computes each in its own cycle.
"""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.kernels import heap
from emu.kernels.jit import inline, kernel, outline
from emu.truenorth.timing import books, mesh
from emu.truenorth.timing.books import Books, note
from emu.truenorth.timing.design import POSITION_BITS
from emu.truenorth.timing.mesh import NOTHING, Mesh
from emu.truenorth.timing.neurons import Neurons, potential_of, update
from emu.truenorth.timing.routes import NOWHERE

SLOTS = 16
IDLE, STARTED, RUNNING, WAITING, FINISHED = range(5)
# Entries of `progress`.
CYCLE, PULSES, HOST_ROW, SPIKES = range(4)

# `group` is NOTHING where the network has no core. Neuron `neuron` began in cycle `begin`; if it
# waits, it has not yet stored its potential, and `stored` is what the core still holds.
CORE = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("group", "first", "size", "is_careful", "phase", "pointer", "tick", "active"),
            *("neuron", "begin", "waited", "stored", "done"),
        )
    ]
)
SPIKE = np.dtype([("tick", np.int64), ("address", np.int64)])
# A replay's "what if": this packet of `sender` and `tick` acts in the tick `due`, and only then.
MEND = np.dtype([(name, np.int64) for name in ("source", "sender", "tick", "place", "axon", "due")])


class Chip(NamedTuple):
    cores: Array  # By place.
    slots: Array  # [group, slot, axon // 64]
    # [group, :core.active]: the axons set in the slot in use, ascending. The last row is scratch.
    active: Array
    set_in: Array  # The cycles in which they were set.
    sends: Array  # By neuron: it has fired in this tick, and has a packet.
    routes: Array
    host: Array
    mends: Array
    spikes: Array
    progress: Array
    axons: int
    neurons: int
    period: int
    pulses: int
    output: int
    burst: int  # The most packets that can appear in one cycle.


@inline
def set_bit(c: Chip, group: int, slot: int, axon: int) -> bool:
    """False if it was set already."""
    word = c.slots[group, slot, axon >> 6]
    c.slots[group, slot, axon >> 6] = word | (1 << (axon & 63))
    return not (word >> (axon & 63)) & 1


@inline
def activate(c: Chip, core: Any, axon: int, cycle: int) -> None:
    axons, set_in, place = c.active[core.group], c.set_in[core.group], core.active
    while place and axons[place - 1] > axon:
        axons[place], set_in[place] = axons[place - 1], set_in[place - 1]
        place -= 1
    axons[place], set_in[place] = axon, cycle
    core.active += 1


@outline
def compute(c: Chip, n: Neurons, core: Any, start: int, stop: int, axons: Array) -> None:
    update(n, core.group, start, stop, axons, core.tick)
    for j in range(start, stop):
        address = core.first + j
        c.sends[address] = n.fired[j] and c.routes[address].place != NOWHERE
        if n.fired[j]:
            spike = c.spikes[c.progress[SPIKES]]
            spike.tick, spike.address = core.tick, address
            c.progress[SPIKES] += 1


@inline
def compute_one(c: Chip, n: Neurons, core: Any) -> None:
    """The neuron read axon a in cycle begin + a, and saw the bits of earlier cycles."""
    seen, count = c.active[len(c.active) - 1], 0
    for place in range(core.active):
        seen[count] = c.active[core.group, place]
        count += c.set_in[core.group, place] < core.begin + seen[count]
    core.stored = potential_of(n, core.group, core.neuron)
    compute(c, n, core, core.neuron, core.neuron + 1, seen[:count])


@inline
def proceed(c: Chip, m: Mesh, place: int) -> None:
    """Pass over the neurons that cannot wait, and set the timer."""
    core = c.cores[place]
    j = core.neuron
    while j < core.size and not (core.is_careful or c.sends[core.first + j]):
        j += 1
    if j >= core.size:
        j = c.neurons
    core.begin += (j - core.neuron) * (c.axons + 2)
    core.neuron = j
    core.phase = RUNNING if j < c.neurons else FINISHED
    mesh.set_timer(m, place, core.begin + (c.axons if j < c.neurons else 1))


@inline
def advance(c: Chip, m: Mesh, n: Neurons, place: int, cycle: int) -> None:
    core = c.cores[place]
    core.pointer = (core.pointer + 1) % SLOTS
    core.neuron, core.begin, core.active, core.waited = 0, cycle, 0, 0
    if core.group != NOTHING:
        for mend in c.mends:
            if mend.place == place and mend.due == core.tick:
                set_bit(c, core.group, core.pointer, mend.axon)
        for word in range(c.slots.shape[2]):
            bits, axon = c.slots[core.group, core.pointer, word], 64 * word
            while bits:
                if bits & 1:
                    activate(c, core, axon, NOTHING)
                bits, axon = (bits >> 1) & heap.NEVER, axon + 1
        if not core.is_careful:
            compute(c, n, core, 0, core.size, c.active[core.group, : core.active])
    proceed(c, m, place)


@inline
def try_to_finish(c: Chip, m: Mesh, n: Neurons, b: Books, place: int, cycle: int) -> None:
    core = c.cores[place]
    address = core.first + core.neuron
    if core.is_careful and core.phase == RUNNING:
        compute_one(c, n, core)
    if c.sends[address]:
        if mesh.must_wait(m, place):
            core.phase = WAITING
            return
        waited = cycle - core.begin - c.axons
        if waited:
            core.waited += waited
            note(b, books.STALL, cycle, place, waited, core.tick)
        packet = mesh.new_packet(
            m, mesh.route_of(c.routes, address), place, address, core.tick, cycle + 1
        )
        mesh.emit(m, packet, cycle + 1, core.waited)
        note(b, books.EMIT, cycle + 1, place, core.neuron, core.tick)
    core.neuron, core.begin = core.neuron + 1, cycle + 2
    proceed(c, m, place)


@inline
def finish(c: Chip, b: Books, place: int, cycle: int) -> None:
    core = c.cores[place]
    core.phase, core.done = IDLE, cycle
    if core.group != NOTHING:
        for word in range(c.slots.shape[2]):
            c.slots[core.group, core.pointer, word] = 0
    books.note_done(b, cycle, place, core.tick, c.period, core.waited)


@inline
def pulse(c: Chip, m: Mesh, b: Books, tick: int, cycle: int) -> None:
    for place in range(c.cores.size):
        core = c.cores[place]
        if place != c.output:
            note(b, books.START if core.phase == IDLE else books.OVERRUN, cycle, place, 0, tick)
            if core.phase == IDLE:
                core.phase, core.tick = STARTED, tick
                mesh.set_timer(m, place, cycle + 2)


@inline
def is_mended(c: Chip, packet: Any) -> bool:
    found = False
    for mend in c.mends:
        found |= (mend.source, mend.sender, mend.tick) == (
            packet.source,
            packet.sender,
            packet.tick,
        )
    return found


@inline
def arrive(c: Chip, m: Mesh, b: Books, packet: Any, cycle: int) -> None:
    place = packet.x * m.rows + packet.y
    core = c.cores[place]
    due = packet.tick + packet.offset + (packet.source != NOTHING)
    acts = max(cycle - 2, 0) // c.period + packet.offset
    if place == c.output:
        fate = books.OUTPUT
    elif core.done == cycle:
        fate = books.DROPPED
    else:
        slot = (core.pointer + 1 + packet.offset) % SLOTS
        is_new = not is_mended(c, packet) and set_bit(c, core.group, slot, packet.axon)
        if slot == core.pointer and core.phase > STARTED:
            acts = core.tick
            if is_new:
                activate(c, core, packet.axon, cycle)
        fate = books.ON_TIME if acts == due else books.LATE if acts > due else books.EARLY
    books.note_delivery(b, packet, cycle, place, fate, acts, c.period)


@kernel
def run(chip: Any, routers: Any, neurons: Any, logs: Any, stop: int) -> None:
    """Up to the cycle `stop`, or to one for which an array might lack room."""
    c, m, n, b = Chip(*chip), Mesh(*routers), Neurons(*neurons), Books(*logs)
    cycle = c.progress[CYCLE]
    while (
        cycle < stop
        and m.counts[mesh.FREE] >= c.burst
        and c.progress[SPIKES] + c.sends.size <= c.spikes.size
        and books.has_room(b, 4 * c.cores.size)
    ):
        while heap.least(m.timers) >> POSITION_BITS == cycle:
            place = heap.pop(m.timers) & ((1 << POSITION_BITS) - 1)
            if c.cores[place].phase == STARTED:
                advance(c, m, n, place, cycle)
            elif c.cores[place].phase == FINISHED:
                finish(c, b, place, cycle)
            else:
                try_to_finish(c, m, n, b, place, cycle)
        if c.progress[PULSES] < c.pulses and cycle == (c.progress[PULSES] + 1) * c.period:
            pulse(c, m, b, c.progress[PULSES], cycle)
            c.progress[PULSES] += 1
        row = c.progress[HOST_ROW]
        while row < c.host.size and c.host[row].cycle == cycle:
            packet = mesh.new_packet(
                m, mesh.route_of(c.host, row), NOTHING, row, c.host[row].tick, cycle
            )
            mesh.enter(m, packet, mesh.HOST_QUEUE, cycle)
            row += 1
        c.progress[HOST_ROW] = row
        mesh.step(m, cycle)
        for index in range(m.counts[mesh.ARRIVED]):
            arrive(c, m, b, m.packets[m.lists[mesh.ARRIVED, index]], cycle)
            mesh.release(m, m.lists[mesh.ARRIVED, index])
        cycle = mesh.next_cycle(m, cycle)
        if c.progress[PULSES] < c.pulses:
            cycle = min(cycle, (c.progress[PULSES] + 1) * c.period)
        if row < c.host.size:
            cycle = min(cycle, c.host[row].cycle)
    c.progress[CYCLE] = cycle
