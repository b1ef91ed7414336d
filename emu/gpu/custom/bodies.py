"""One tick of a circuit: inputs send, and then each wave of neurons updates and sends."""

from functools import cache
from typing import Any

from emu.custom.cascades import CAUSE, NEURON, NO_CAUSE, VALUE, neuron_in_loop
from emu.custom.circuit import WRAPPED_BITS
from emu.gpu.custom.state import NO_QUEUE, NO_ROW, State
from emu.gpu.custom.wholes import sum_for
from emu.gpu.primitives import add_at
from emu.gpu.program import Port, Program, Stage, neuron_count, program_of, with_rule
from emu.kernels.jit import inline
from emu.rules.arithmetic import cell, note_fault, wrap
from emu.rules.cells import (
    ARRIVALS,
    CASCADE_CAUSE,
    FIRST_FAULT,
    FIRST_PORT,
    MAX_QUEUED_SPIKES,
    SPIKE_CAUSE,
    Step,
)

DUE, WEIGHT, SENT = range(3)


@inline
def slot_of(site: int, tick: int, s: State) -> int:
    return s.ring_start[site] + tick % (s.ring_start[site + 1] - s.ring_start[site])


@inline
def event_slot(synapse: Any, tick: int) -> int:
    return synapse.first_event + tick % (synapse.latency + 1)


@inline
def send(source: int, value: int, tick: int, port: Port, s: State) -> None:
    for place in range(
        s.outgoing_start[source] + port.lane, s.outgoing_start[source + 1], port.lanes
    ):
        k = s.outgoing[place]
        synapse = s.synapses[k]
        carried = value if synapse.graded else 1
        if synapse.is_event:
            slot = event_slot(synapse, tick + synapse.latency)
            s.events[slot, DUE], s.events[slot, WEIGHT], s.events[slot, SENT] = (
                1,
                s.weight[k],
                carried,
            )
        else:
            slot = slot_of(synapse.site, tick + synapse.latency, s)
            amount = s.weight[k] * carried
            add_at(s.charge, slot, wrap(amount, WRAPPED_BITS) if synapse.wraps else amount)
            add_at(s.arrivals, slot, 1)


@inline
def feed(line: int, tick: int, port: Port, s: State) -> None:
    source = neuron_count(port) + line
    if port.fired[source]:
        send(source, port.value[line], tick, port, s)


@inline
def pass_on(unit: int, tick: int, port: Port, s: State) -> None:
    start = s.populations[s.units[unit].population].start
    for source in range(start + s.units[unit].low, start + s.units[unit].high):
        if s.outbox[source] != 0:
            send(source, s.outbox[source], tick, port, s)


@inline
def send_sum(whole: Any, number: int, tick: int, at_once: bool, port: Port, s: State) -> None:
    """One of a whole's sums, if its latency is of the kind that is due now."""
    latency = s.whole_latency[whole.first_latency + number // whole.pixels]
    if (latency == 0) == at_once:
        target, total = sum_for(whole, number, port, s)
        add_at(s.charge, slot_of(whole.first_site + target, tick + latency, s), total)


@inline
def send_later(thread: int, tick: int, port: Port, s: State) -> None:
    place = 0
    while thread >= s.wholes[place].first_sum + s.wholes[place].sums:
        place += 1
    send_sum(s.wholes[place], thread - s.wholes[place].first_sum, tick, False, port, s)


@inline
def take_at_once(population: int, i: int, tick: int, port: Port, s: State) -> None:
    for place in range(len(s.wholes)):
        if s.wholes[place].target == population and not s.wholes[place].is_list:
            send_sum(s.wholes[place], i, tick, True, port, s)


@inline
def take_nothing(population: int, i: int, tick: int, port: Port, s: State) -> None:
    pass


@inline
def take_sums(own: Any, i: int, tick: int, s: State) -> None:
    count = 0
    for number in range(own.ports):
        slot = slot_of(own.first_site + number * own.length + i, tick, s)
        total = wrap(s.charge[slot], WRAPPED_BITS) if own.wraps else s.charge[slot]
        s.cells[cell(s.cells, own.first, FIRST_PORT + number, i)] = total
        count += s.arrivals[slot]
        s.charge[slot] = s.arrivals[slot] = 0
    s.cells[cell(s.cells, own.first, ARRIVALS, i)] = count


@inline
def queue_up(own: Any, i: int, spike: int, cause: int, queued: int, tick: int, s: State) -> int:
    """Returns how many spikes this tick has queued."""
    if spike == 0 or own.queue == NO_QUEUE or queued > MAX_QUEUED_SPIKES:
        return queued
    if spike < own.least_spike or spike > own.greatest_spike:
        note_fault(s.cells, own.first, i, tick, SPIKE_CAUSE, spike)
        return queued
    if queued < MAX_QUEUED_SPIKES:
        queue = s.queue[own.queue]
        queue[queued, NEURON], queue[queued, VALUE], queue[queued, CAUSE] = i, spike, cause
    return queued + 1


@cache
def program(step: Step, has_wholes: bool = False) -> Program:
    """A program that has no wholes compiles sooner."""
    step = step._replace(key=step.key + "_wholes" * has_wholes)
    take_wholes = take_at_once if has_wholes else take_nothing
    before, event, last = step.before, step.event, step.tick

    @with_rule(step)
    def arrive(own: Any, synapse: Any, weight: int, value: int, tick: int, s: State) -> int:
        s.cells[cell(s.cells, own.first, FIRST_PORT + synapse.port, synapse.post)] += weight * value
        s.cells[cell(s.cells, own.first, ARRIVALS, synapse.post)] += 1
        return event(s.cells, own.first, synapse.post, tick, synapse.port, weight, value)

    @with_rule(step)
    def take_events(unit: int, own: Any, tick: int, s: State) -> None:
        taken = queued = 0
        stop = s.incoming_start[unit + 1]
        for place in range(s.incoming_start[unit], stop):
            synapse = s.synapses[s.incoming[place]]
            slot = event_slot(synapse, tick)
            if s.events[slot, DUE]:
                s.events[slot, DUE] = 0
                spike = arrive(own, synapse, s.events[slot, WEIGHT], s.events[slot, SENT], tick, s)
                queued = queue_up(own, synapse.post, spike, NO_CAUSE, queued, tick, s)
            if place + 1 < stop and s.synapses[s.incoming[place + 1]].bundle == synapse.bundle:
                continue
            while taken < queued <= MAX_QUEUED_SPIKES:
                source = own.start + s.queue[own.queue, taken, NEURON]
                value = s.queue[own.queue, taken, VALUE]
                for link in range(s.cascade_start[source], s.cascade_start[source + 1]):
                    k = s.cascade[link]
                    spike = arrive(own, s.synapses[k], s.weight[k], value, tick, s)
                    queued = queue_up(own, s.synapses[k].post, spike, taken, queued, tick, s)
                taken += 1
        if queued > MAX_QUEUED_SPIKES:
            looping = neuron_in_loop(s.queue[own.queue], MAX_QUEUED_SPIKES - 1)
            note_fault(s.cells, own.first, looping, tick, CASCADE_CAUSE, 0)

    @with_rule(step)
    def update(unit: int, tick: int, port: Port, s: State) -> None:
        own = s.populations[s.units[unit].population]
        low, high = s.units[unit].low, s.units[unit].high
        if 0 < s.cells[FIRST_FAULT] <= tick:  # The run has ended, and a loop may be endless.
            return
        for i in range(low, high):
            if own.shown != NO_ROW:
                port.fired[own.start + i] = s.cells[cell(s.cells, own.first, own.shown, i)] != 0
            take_wholes(s.units[unit].population, i, tick, port, s)
            take_sums(own, i, tick, s)
            before(s.cells, own.first, i, tick)
        take_events(unit, own, tick, s)
        for i in range(low, high):
            spike = last(s.cells, own.first, i, tick)
            if own.shown == NO_ROW:
                port.fired[own.start + i] = spike != 0
            if port.sent.size:
                port.sent[own.start + i] = spike
            s.outbox[own.start + i] = spike

    stages = (
        Stage(feed, lambda s: len(s.outgoing_start) - len(s.cascade_start), is_spread=True),
        Stage(update, lambda s: s.waves),
        Stage(pass_on, lambda s: s.waves, is_spread=True),
        *[Stage(send_later, lambda s: int(s.wholes["sums"].sum()), is_beside=True)] * has_wholes,
    )
    return program_of("chip files", stages, step, __name__)
