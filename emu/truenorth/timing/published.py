"""TrueNorth itself, by its published figures. The spikes are the tick model's.

Each tick is timed from an empty mesh, so an overrun is counted and does not delay the next tick.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.stimulus import Reset, merged_events
from emu.core.timing import Job
from emu.kernels import heap
from emu.kernels.jit import announcing_compilation, inline, kernel
from emu.truenorth.network import AXONS, MAX_DELAY_TICKS, NEURONS, ROW_BYTES
from emu.truenorth.timing import books, mesh
from emu.truenorth.timing.books import Books, note
from emu.truenorth.timing.design import POSITION_BITS, Design
from emu.truenorth.timing.mesh import NOTHING, Mesh
from emu.truenorth.timing.results import Logs, Outcome
from emu.truenorth.timing.routes import NOWHERE, host_packets, neuron_routes, usual_spikes

NEURON_SECONDS, SYNAPSE_SECONDS = 186e-9, 67e-9

_RING_TICKS = MAX_DELAY_TICKS + 1


class Chip(NamedTuple):
    places: Array  # By group.
    groups: Array  # By place.
    firsts: Array
    crossbar: Array  # [group, axon, byte]
    routes: Array
    fired: Array
    ready: Array  # [group, neuron]: the cycles from the pulse until it is computed.
    neuron: Array  # By group: the next to send,
    waited: Array  # and the cycles that it has waited in this tick.
    events: Array  # Scratch, by neuron.
    hertz: float
    period: int
    output: int


def simulated(job: Job, design: Design, hertz: float, logs: Logs) -> tuple[Outcome, int]:
    """Also the synaptic events of the whole run."""
    network, places = job.network, design.place(design.positions)
    layout, groups = network.group_layout, np.full(np.prod(design.grid), NOTHING)
    groups[places] = np.arange(places.size)
    chip = Chip(
        places=places,
        groups=groups,
        firsts=layout.offsets,
        crossbar=network.column("crossbar").reshape(places.size, AXONS, ROW_BYTES),
        routes=neuron_routes(network, design),
        fired=np.zeros(layout.total, np.bool_),
        ready=np.zeros((places.size, NEURONS), np.int64),
        neuron=np.zeros(places.size, np.int64),
        waited=np.zeros(places.size, np.int64),
        events=np.zeros(NEURONS, np.int64),
        hertz=hertz,
        period=design.period,
        output=int(design.place(design.output_position)),
    )
    host = host_packets(network, design, usual_spikes(merged_events(job.stimulus), design.period))
    rows = np.searchsorted(host["tick"], np.arange(job.ticks + 2))
    room = (2 * layout.total if logs.keeps_all else layout.total) + 3 * places.size
    records = books.books_of(job.ticks, room + np.diff(rows).max(), logs.keeps_all)
    routers, events = mesh.mesh_of(design), 0
    with announcing_compilation("TrueNorth's timing model"):
        for tick, (active, fired) in enumerate(_activity(job, chip, host, rows), -1):
            # The host sends the next tick's input during this one.
            sent = host[rows[tick + 1] : rows[tick + 2]]
            routers = mesh.with_room(routers, fired + sent.size)
            events += _run(tuple(chip), tuple(routers), tuple(records), active, sent, tick)
            logs.add(*books.emptied(records))
    outcome = Outcome(
        design=design,
        totals=records.totals,
        ticks=records.ticks,
        logs=logs,
        load=mesh.load_of(routers, design),
        host_packets=host.size,
    )
    return outcome, events


def _activity(job: Job, chip: Chip, host: Array, rows: Array) -> Iterator[tuple[Array, int]]:
    """From tick -1 on, the active axons and the count of spikes. It sets `chip.fired`."""
    due = np.zeros((_RING_TICKS, chip.places.size, AXONS), np.bool_)

    def send(routes: Array, tick: int) -> None:
        routes = routes[(routes["place"] != NOWHERE) & (routes["place"] != chip.output)]
        slots = (tick + routes["offset"]) % _RING_TICKS
        due[slots, chip.groups[routes["place"]], routes["axon"]] = True

    yield due[0], 0
    for step in job.steps():
        if any(isinstance(action, Reset) for action in step.actions):
            due[:] = False
        send(host[rows[step.tick] : rows[step.tick + 1]], step.tick)
        chip.fired[step.fired] = True
        yield due[step.tick % _RING_TICKS], step.fired.size
        chip.fired[step.fired] = due[step.tick % _RING_TICKS] = False
        send(chip.routes[step.fired], step.tick + 1)


@inline
def _plan(c: Chip, group: int, active: Array) -> int:
    """A core takes all its neurons in turn, and works only on active axons with a synapse."""
    for j in range(NEURONS):
        c.events[j] = 0
    for axon in range(AXONS):
        if active[group, axon]:
            row = c.crossbar[group, axon]
            for j in range(NEURONS):
                c.events[j] += (row[j >> 3] >> (7 - (j & 7))) & 1
    events = 0
    for j in range(NEURONS):
        events += c.events[j]
        cycles = ((j + 1) * NEURON_SECONDS + events * SYNAPSE_SECONDS) * c.hertz
        # A time that is a whole number of cycles stays so, whatever the floats' last bit.
        c.ready[group, j] = max(np.ceil(cycles - 1e-6), 1)
    c.neuron[group] = c.waited[group] = 0
    return events


@inline
def _proceed(c: Chip, m: Mesh, b: Books, group: int, tick: int, earliest: int) -> None:
    first, place, pulse = c.firsts[group], c.places[group], (tick + 1) * c.period
    for j in range(c.neuron[group], c.firsts[group + 1] - first):
        if c.fired[first + j] and c.routes[first + j].place != NOWHERE:
            c.neuron[group] = j
            mesh.set_timer(m, place, max(pulse + c.ready[group, j] + c.waited[group], earliest))
            return
    done = pulse + c.ready[group, NEURONS - 1] + c.waited[group]
    books.note_done(b, done, place, tick, c.period, c.waited[group])
    if done > pulse + c.period:
        note(b, books.OVERRUN, pulse + c.period, place, 0, tick)


@inline
def _try_to_send(c: Chip, m: Mesh, b: Books, place: int, tick: int, cycle: int) -> None:
    if mesh.must_wait(m, place):
        return
    group = c.groups[place]
    j = c.neuron[group]
    waited = cycle - (tick + 1) * c.period - c.ready[group, j] - c.waited[group]
    if waited:
        c.waited[group] += waited
        note(b, books.STALL, cycle, place, waited, tick)
    address = c.firsts[group] + j
    packet = mesh.new_packet(m, mesh.route_of(c.routes, address), place, address, tick, cycle + 1)
    mesh.emit(m, packet, cycle + 1, c.waited[group])
    note(b, books.EMIT, cycle + 1, place, j, tick)
    c.neuron[group] += 1
    _proceed(c, m, b, group, tick, cycle + 2)


@kernel
def _run(chip: Any, routers: Any, logs: Any, active: Array, host: Array, tick: int) -> int:
    c, m, b = Chip(*chip), Mesh(*routers), Books(*logs)
    cycle, events = (tick + 1) * c.period, 0
    for group in range(c.places.size if tick >= 0 else 0):
        events += _plan(c, group, active)
        note(b, books.START, cycle, c.places[group], 0, tick)
        _proceed(c, m, b, group, tick, cycle)
    for row in range(host.size):
        packet = mesh.new_packet(
            m, mesh.route_of(host, row), NOTHING, host[row].line, tick + 1, cycle
        )
        mesh.enter(m, packet, mesh.HOST_QUEUE, cycle)
    while cycle < heap.NEVER >> POSITION_BITS:
        while heap.least(m.timers) >> POSITION_BITS == cycle:
            _try_to_send(c, m, b, heap.pop(m.timers) & ((1 << POSITION_BITS) - 1), tick, cycle)
        mesh.step(m, cycle)
        for index in range(m.counts[mesh.ARRIVED]):
            arrived = m.packets[m.lists[mesh.ARRIVED, index]]
            place, due = arrived.x * m.rows + arrived.y, tick + 1 + arrived.offset
            # A packet names its tick, so a long delay is slack.
            acts = max(due, cycle // c.period)
            fate = books.LATE if acts > due else books.ON_TIME
            fate = books.OUTPUT if place == c.output else fate
            books.note_delivery(b, arrived, cycle, place, fate, acts, c.period)
            mesh.release(m, m.lists[mesh.ARRIVED, index])
        cycle = mesh.next_cycle(m, cycle)
    return events
