"""The fast wiring of any circuit. It calls the rules' machine code, so it is compiled only once.

Arrivals add up in a ring with a row for each tick to come. Those for a rule `event` wait in
buckets instead, one for each tick and port, where they already stand in the order of the contract.
"""

from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.custom.cascades import CAUSE, NEURON, NO_CAUSE, VALUE, neuron_in_loop
from emu.custom.whole_kernel import LANES, Wholes, send_wholes, sort_by_channel
from emu.kernels.jit import inline, kernel, outline
from emu.kernels.machine_code import call
from emu.kernels.simd import (
    BLOCK,
    CACHE_LINE_BYTES,
    bits,
    compressed,
    count_bits,
    get,
    list_bits,
    load,
    lowest_bit,
    prefetch,
    put,
    shift_in_zeros,
    store,
)
from emu.rules.cells import CASCADE_CAUSE, CAUSE_BITS, MAX_QUEUED_SPIKES, SPIKE_CAUSE

# Columns of `groups`. The first four are addresses, and 0 for a rule that the model lacks.
TABLE, BEFORE, EVENT, TICK, START, SIZE, PADDED, FIRST_BUCKET, PORTS = range(9)
IS_GRADED, CASCADES, LEAST_SPIKE, GREATEST_SPIKE, CHANNELS, HAS_LISTS = range(9, 15)
GROUP_COLUMNS = 15
# Columns of `inputs`. A STRAIGHT input has one synapse a line, all alike, onto adjacent cells.
FIRST_LINE, STOP_LINE, WAY, WIRE_CELL, WIRE_CHARGE = range(5)
INPUT_COLUMNS = 5
UNLISTED, BY_SYNAPSE, STRAIGHT = range(3)
# A source has a row of synapses of each kind: times its value, plain, to buckets, in a cascade.
WEIGHTED, PLAIN, QUEUED, CASCADING = range(4)
# Columns of `links`, the synapses onto a rule `event`. SENDER is one for each arriving spike.
BUCKET, LATENCY, POST, PORT, WEIGHT, CELL, COUNT_CELL, SENDER, COUNTS_VALUE = range(9)
LINK_COLUMNS = 9
# Entries of `settings`. MARK is 1 where a cell holds twice its sum, and a bit for any arrival.
ROW, DEPTH, MARK, FIRST_FAULT = range(4)

_SPIKES_AHEAD = 6
_FEW_SPIKES = 8  # Of a word. More are quicker to list a vector at a time.
_ORDINALS = np.arange(LANES, dtype=np.int32)


class Wiring(NamedTuple):
    settings: Array
    groups: Array
    inputs: Array
    ring: Array  # [tick % depth, cell], flat
    starts: Array  # [source, 2]: its WEIGHTED and PLAIN rows in `cells` and `charges`
    cells: Array  # latency * row + cell
    charges: Array
    link_starts: Array  # [source, 2]: its QUEUED and CASCADING rows in `links`
    links: Array
    bucket_starts: Array
    bucket_sizes: Array  # [tick % depth, bucket]
    records: Array  # [tick % depth, place in the buckets, 3]: the link, its weight, the value
    queue: Array
    fired_bits: Array  # Of the group that ran last, as `values` is.
    values: Array
    faults: Array  # [2, padded neuron]: the code and the value
    spike_values: Array  # Beside `fired`. Empty if all spikes have the value 1.


@inline
def scatter(wiring: Wiring, row: int, value: int, now: int) -> None:
    ring, cells, charges = wiring.ring, wiring.cells, wiring.charges
    mark = get(wiring.settings, MARK)
    for synapse in range(get(wiring.starts, row), get(wiring.starts, row + 1)):
        cell = now + get(cells, synapse)
        cell = cell - ring.size if cell >= ring.size else cell
        put(ring, cell, (get(ring, cell) + get(charges, synapse) * value) | mark)


@outline
def enqueue(wiring: Wiring, source: int, value: int, slot: int) -> None:
    links, depth = wiring.links, get(wiring.settings, DEPTH)
    buckets, room = wiring.bucket_sizes.shape[1], wiring.records.shape[1]
    for link in range(get(wiring.link_starts, 2 * source), get(wiring.link_starts, 2 * source + 1)):
        at = link * LINK_COLUMNS
        bucket, due = get(links, at + BUCKET), slot + get(links, at + LATENCY)
        due = due - depth if due >= depth else due
        size = get(wiring.bucket_sizes, due * buckets + bucket)
        put(wiring.bucket_sizes, due * buckets + bucket, size + 1)
        record = 3 * (due * room + get(wiring.bucket_starts, bucket) + size)
        put(wiring.records, record, link)
        put(wiring.records, record + 1, get(links, at + WEIGHT))
        put(wiring.records, record + 2, value if get(links, at + COUNTS_VALUE) else 1)


@inline
def send(wiring: Wiring, source: int, value: int, slot: int, now: int) -> None:
    scatter(wiring, 2 * source + WEIGHTED, value, now)
    scatter(wiring, 2 * source + PLAIN, 1, now)
    if wiring.links.size:
        enqueue(wiring, source, value, slot)


@inline
def arrive(
    wiring: Wiring, group: Array, link: int, weight: int, value: int, tick: int, now: int
) -> int:
    """Run `event` for one arrival, and return its spike."""
    links, ring, at = wiring.links, wiring.ring, link * LINK_COLUMNS
    cell, count = now + get(links, at + CELL), now + get(links, at + COUNT_CELL)
    put(ring, cell, get(ring, cell) + (weight * value << get(wiring.settings, MARK)))
    put(ring, count, get(ring, count) + 1)
    neuron, port = get(links, at + POST), get(links, at + PORT)
    return call(get(group, EVENT), (get(group, TABLE), neuron, 0, tick, port, weight, value))


@outline
def note_fault(wiring: Wiring, neuron: int, tick: int, cause: int, value: int) -> None:
    if not wiring.settings[FIRST_FAULT]:
        wiring.settings[FIRST_FAULT] = tick + 1
    if not wiring.faults[0, neuron]:
        wiring.faults[0, neuron], wiring.faults[1, neuron] = (tick + 1 << CAUSE_BITS) + cause, value


@inline
def push(
    wiring: Wiring, group: Array, link: int, spike: int, cause: int, queued: int, tick: int
) -> int:
    """Put a run's spike on the cascade's queue, and return how many this tick has queued."""
    neuron, queue = get(wiring.links, link * LINK_COLUMNS + POST), wiring.queue
    if queued > MAX_QUEUED_SPIKES:
        return queued
    if not group[LEAST_SPIKE] <= spike <= group[GREATEST_SPIKE]:
        note_fault(wiring, group[PADDED] + neuron, tick, SPIKE_CAUSE, spike)
        return queued
    if queued < MAX_QUEUED_SPIKES:
        queue[queued, NEURON], queue[queued, VALUE], queue[queued, CAUSE] = neuron, spike, cause
    return queued + 1


@outline
def cascade(wiring: Wiring, group: Array, taken: int, queued: int, tick: int, now: int) -> int:
    """Empty the queue from `taken` on."""
    while taken < queued <= MAX_QUEUED_SPIKES:
        row, value = (
            2 * (group[START] + wiring.queue[taken, NEURON]) + 1,
            wiring.queue[taken, VALUE],
        )
        for link in range(wiring.link_starts[row], wiring.link_starts[row + 1]):
            spike = arrive(wiring, group, link, wiring.links[link, WEIGHT], value, tick, now)
            if spike:
                queued = push(wiring, group, link, spike, taken, queued, tick)
        taken += 1
    return queued


@outline
def take_events(wiring: Wiring, group: Array, tick: int, slot: int, now: int) -> None:
    records, links, cascades = wiring.records, wiring.links, group[CASCADES]
    taken = queued = 0
    for bucket in range(group[FIRST_BUCKET], group[FIRST_BUCKET] + group[PORTS]):
        first = slot * records.shape[1] + wiring.bucket_starts[bucket]
        stop = first + wiring.bucket_sizes[slot, bucket]
        wiring.bucket_sizes[slot, bucket] = 0
        for record in range(first, stop):
            link, weight = get(records, 3 * record), get(records, 3 * record + 1)
            spike = arrive(wiring, group, link, weight, get(records, 3 * record + 2), tick, now)
            if not cascades:
                continue
            if spike:
                queued = push(wiring, group, link, spike, NO_CAUSE, queued, tick)
            if (
                record + 1 == stop
                or links[get(records, 3 * record + 3), SENDER] != links[link, SENDER]
            ):
                taken = queued = cascade(wiring, group, taken, queued, tick, now)
    if queued > MAX_QUEUED_SPIKES:
        looping = neuron_in_loop(wiring.queue, MAX_QUEUED_SPIKES - 1)
        note_fault(wiring, group[PADDED] + looping, tick, CASCADE_CAUSE, 0)


@inline
def list_fired(wiring: Wiring, size: int, start: int, listed: Array, count: int) -> int:
    """Append `start` plus the place of each neuron that fired, and return the new length."""
    words, last = wiring.fired_bits, (size - 1) // BLOCK
    put(words, last, get(words, last) & shift_in_zeros(-1, -size % BLOCK))
    for first in range(0, last + 1, LANES):
        # A test of each word would often be mispredicted.
        busy = bits(load(words, first, LANES) != 0) & (2 << min(last - first, LANES)) - 1
        while busy:
            place = first + lowest_bit(busy)
            word, busy = get(words, place), busy & busy - 1
            if count_bits(word) <= _FEW_SPIKES:
                count = list_bits(word, start + place * BLOCK, listed, count)
                continue
            for lane in range(0, BLOCK, LANES):
                neurons = load(_ORDINALS, 0, LANES) + (start + place * BLOCK + lane)
                store(listed, count, compressed(neurons, word >> lane))
                count += count_bits(word >> lane & (1 << LANES) - 1)
    return count


@inline
def take_spikes(
    wiring: Wiring, w: Wholes | None, place: int, now: int, fired: Array, count: int
) -> int:
    """Append a group's spikes to `fired`, send them through its wholes, and count them in."""
    group, values = wiring.groups[place], wiring.spike_values
    start, size, is_graded = get(group, START), get(group, SIZE), get(group, IS_GRADED)
    if w is None:
        stop = list_fired(wiring, size, start, fired, count)
        for spike in range(count, stop if values.size else count):
            put(values, spike, get(wiring.values, get(fired, spike) - start) if is_graded else 1)
        return stop
    own, channels = list_fired(wiring, size, 0, w.listed, 0), get(group, CHANNELS)
    if not own:
        return count
    for spike in range(own if values.size else 0):
        put(w.payloads, spike, get(wiring.values, get(w.listed, spike)) if is_graded else 1)
    if get(w.starts, place) < get(w.starts, place + 1):
        send_wholes(w, place, own, wiring.ring, now)
    if channels > 1:
        sort_by_channel(w, own, (start, channels, size // channels), values, fired, count)
        return count + own
    for spike in range(0, own, LANES):
        store(fired, count + spike, load(w.listed, spike, LANES) + start)
        if values.size:
            store(values, count + spike, load(w.payloads, spike, LANES))
    return count + own


@inline
def run_group(
    wiring: Wiring, w: Wholes | None, place: int, tick: int, slot: int, fired: Array, count: int
) -> int:
    """Append its spikes to `fired`, and return their new number."""
    group = wiring.groups[place]
    table, size = get(group, TABLE), get(group, SIZE)
    now, earlier = slot * get(wiring.settings, ROW), count
    if get(group, BEFORE):
        call(get(group, BEFORE), (table, 0, size, tick, 0, 0, 0))
    if get(group, EVENT):
        take_events(wiring, group, tick, slot, now)
    call(get(group, TICK), (table, 0, size, tick, now, 0, 0))
    count = take_spikes(wiring, w, place, now, fired, count)
    for spike in range(earlier, count if get(group, HAS_LISTS) else earlier):
        coming = get(wiring.starts, 2 * get(fired, min(spike + _SPIKES_AHEAD, count - 1)))
        for line in range(2):
            prefetch(wiring.cells, coming + line * (CACHE_LINE_BYTES // 4))
            prefetch(wiring.charges, coming + line * (CACHE_LINE_BYTES // 4))
        value = get(wiring.spike_values, spike) if get(group, IS_GRADED) else 1
        send(wiring, get(fired, spike), value, slot, now)
    return count


@inline
def feed(
    wiring: Wiring, w: Wholes | None, place: int, lines: Array, values: Array, slot: int
) -> None:
    """Send one tick's spikes of one input."""
    own, ring, now = wiring.inputs[place], wiring.ring, slot * get(wiring.settings, ROW)
    start, neurons = get(own, FIRST_LINE), wiring.groups[-1, START] + wiring.groups[-1, SIZE]
    if get(own, WAY) == STRAIGHT:
        first, charge = (now + get(own, WIRE_CELL)) % ring.size - start, get(own, WIRE_CHARGE)
        for event in range(lines.size):
            cell = first + get(lines, event)
            put(ring, cell, get(ring, cell) + charge * get(values, event))
    for event in range(lines.size if get(own, WAY) == BY_SYNAPSE else 0):
        send(wiring, neurons + get(lines, event), get(values, event), slot, now)
    if w is None:
        return
    sender = len(wiring.groups) + place
    if get(w.starts, sender) < get(w.starts, sender + 1):
        for event in range(lines.size):
            put(w.listed, event, get(lines, event) - start)
            put(w.payloads, event, get(values, event))
        send_wholes(w, sender, lines.size, ring, now)


@inline
def first_from(ordered: Array, start: int, stop: int, least: int) -> int:
    """The first place in start..stop - 1 whose value is at least `least`; else `stop`."""
    step = 1
    while start + step < stop and get(ordered, start + step) < least:
        start, step = start + step, 2 * step
    stop = min(stop, start + step)
    while start < stop:
        middle = (start + stop) >> 1
        start, stop = (middle + 1, stop) if get(ordered, middle) < least else (start, middle)
    return start


@kernel
def run(
    arrays: tuple[Array, ...],
    wholes: Wholes | None,
    first_tick: int,
    input_ticks: Array,
    input_lines: Array,
    input_values: Array,
    ticks: int,
    counts: Array,
    fired: Array,
) -> int:
    """Returns the ticks done. It stops when `fired` might not hold another, or after a fault."""
    wiring = Wiring(*arrays)
    groups, depth = wiring.groups, get(wiring.settings, DEPTH)
    neurons = groups[-1, START] + groups[-1, SIZE]
    count, event, slot = 0, 0, first_tick % depth
    for done in range(ticks):
        if count + neurons + LANES > fired.size or get(wiring.settings, FIRST_FAULT):
            return done
        tick, earlier, place = first_tick + done, count, 0
        stop = first_from(input_ticks, event, input_ticks.size, tick + 1)
        while event < stop:
            until = first_from(input_lines, event, stop, wiring.inputs[place, STOP_LINE])
            if until > event:
                feed(
                    wiring, wholes, place, input_lines[event:until], input_values[event:until], slot
                )
            event, place = until, place + 1
        for place in range(len(groups)):
            count = run_group(wiring, wholes, place, tick, slot, fired, count)
        put(counts, done, count - earlier)
        slot = slot + 1 if slot + 1 < depth else 0
    return ticks
