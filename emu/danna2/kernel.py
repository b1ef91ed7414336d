"""The tuned kernel of DANNA2 and RISP. The numbered steps are those of docs/danna2.md.

Arrivals add up in a ring of accumulators, and mark their block of 64 neurons. Only marked blocks
are updated, so a quiet network costs little. An accumulator holds twice the charge, and its
lowest bit says that something arrived. Latencies beyond the ring wait in a calendar. Each
thread owns a range of neurons, and adds up what comes to them.
"""

from typing import Any, NamedTuple

from emu.core.columns import Array
from emu.kernels.jit import inline, kernel, outline
from emu.kernels.simd import (
    BLOCK,
    CACHE_LINE_BYTES,
    LIST_SLACK,
    bits,
    get,
    list_bits,
    load,
    lowest_bit,
    prefetch,
    put,
    shift_in_zeros,
    store,
    where,
)
from emu.kernels.team import meet

BLOCK_BITS = 6
# Columns of `starts`. LEAST_FIRING is the threshold, plus 1 where the test is strict.
LEAST_FIRING, LEAK, REFRACTORY = range(3)
FIELDS = 3
# Entries of `settings`.
FLOOR, FEATURES, ROW_BITS, FIRST_FREE, FREE_COUNT, SHARES, SOURCES, SYNAPSES = range(8)
HAS_LEAK, HAS_REFRACTORY, CHECKS_EVERY_TICK, FIRES_LATE = 1, 2, 4, 8
LEAK_ALL = -1  # A leak is stored doubled, so this halves to the largest number of any width.
# Columns of a far synapse, and of a node in the calendar.
TARGET, CHARGE, LATENCY = range(3)
NEXT = LATENCY
NO_NODE = -1

_SPIKES_AHEAD = 4
_UNROLLED = 4
# Up to this size every block is updated in every tick, and the marks are not kept.
SMALL_NEURONS = 2 * BLOCK
# Threads take whole strips of neurons, whose marks fill a cache line.
STRIP_NEURONS = BLOCK * BLOCK


class Chip(NamedTuple):
    potential: Array
    waiting: Array  # The refractory count, or the pending flag: no network has both.
    any_waiting: Array  # By block; where it is 0, `waiting` need not be read.
    parameters: Array
    starts: Array
    settings: Array
    ring: Array  # [tick % depth, neuron], flat; both sizes are powers of two
    marks: Array  # One for each block of the ring.
    row_starts: Array  # [share, source]; sources are the padded neurons, then the input lines
    cells: Array  # latency * row + target
    charges: Array  # Twice the weight.


class Calendar(NamedTuple):
    row_starts: Array
    synapses: Array
    heads: Array  # [tick % size]: the first node that is due
    nodes: Array


@inline
def arrive(chip: Chip, cell: int, doubled_charge: int, marking: bool) -> None:
    put(chip.ring, cell, (get(chip.ring, cell) + doubled_charge) | 1)
    if marking:
        put(chip.marks, cell >> BLOCK_BITS, 1)


@inline
def send(chip: Chip, own_row: int, value: int, now: int, marking: bool) -> None:
    ring, cells, charges = chip.ring.size - 1, chip.cells, chip.charges
    at, stop = get(chip.row_starts, own_row), get(chip.row_starts, own_row + 1)
    while at + _UNROLLED <= stop and not marking:
        # Reading these before any write lets the four misses in the ring overlap.
        first, second = get(cells, at), get(cells, at + 1)
        third, fourth = get(cells, at + 2), get(cells, at + 3)
        a, b, c, d = (
            get(charges, at),
            get(charges, at + 1),
            get(charges, at + 2),
            get(charges, at + 3),
        )
        for cell, charge in ((first, a), (second, b), (third, c), (fourth, d)):
            arrive(chip, (now + cell) & ring, charge * value, False)
        at += _UNROLLED
    while at < stop:
        arrive(chip, (now + get(cells, at)) & ring, get(charges, at) * value, marking)
        at += 1


@inline
def send_all(chip: Chip, firing: Array, first_row: int, now: int, marking: bool) -> None:
    starts, last = chip.row_starts, firing.size - 1
    for spike in range(firing.size):
        if chip.potential.size > SMALL_NEURONS:
            prefetch(starts, first_row + get(firing, min(spike + 3 * _SPIKES_AHEAD, last)))
            coming = get(starts, first_row + get(firing, min(spike + _SPIKES_AHEAD, last)))
            for line in range(3):
                prefetch(chip.cells, coming + line * (CACHE_LINE_BYTES // 4))
            for line in range(2):
                prefetch(chip.charges, coming + line * (CACHE_LINE_BYTES // 2))
        send(chip, first_row + get(firing, spike), 1, now, marking)


@outline
def send_far(calendar: Calendar, settings: Array, source: int, value: int, tick: int) -> None:
    for synapse in range(calendar.row_starts[source], calendar.row_starts[source + 1]):
        node = settings[FIRST_FREE]
        day = (tick + calendar.synapses[synapse, LATENCY]) & (calendar.heads.size - 1)
        settings[FIRST_FREE] = calendar.nodes[node, NEXT]
        settings[FREE_COUNT] -= 1
        calendar.nodes[node, TARGET] = calendar.synapses[synapse, TARGET]
        calendar.nodes[node, CHARGE] = calendar.synapses[synapse, CHARGE] * value
        calendar.nodes[node, NEXT], calendar.heads[day] = calendar.heads[day], node


@outline
def take_due(chip: Chip, calendar: Calendar, tick: int, now: int) -> None:
    day = tick & (calendar.heads.size - 1)
    while calendar.heads[day] != NO_NODE:
        node = calendar.heads[day]
        arrive(chip, now + calendar.nodes[node, TARGET], 2 * calendar.nodes[node, CHARGE], True)
        calendar.heads[day] = calendar.nodes[node, NEXT]
        calendar.nodes[node, NEXT], chip.settings[FIRST_FREE] = chip.settings[FIRST_FREE], node
        chip.settings[FREE_COUNT] += 1


@inline
def row(chip: Chip, block: int, field: int) -> Any:
    return load(chip.parameters, get(chip.starts, block * FIELDS + field), BLOCK)


@inline
def update(
    chip: Chip, block: int, now: int, floor: int, features: int, any_waiting: bool
) -> tuple[int, int, int]:
    """Steps 1 to 7 for 64 neurons: the bits of those that fire, are recorded, and can't rest."""
    first, late = block * BLOCK, (features & FIRES_LATE) != 0
    every_tick = (features & CHECKS_EVERY_TICK) != 0
    arrived = load(chip.ring, now + first, BLOCK)
    store(chip.ring, now + first, arrived & 0)
    potential, least = load(chip.potential, first, BLOCK), row(chip, block, LEAST_FIRING)
    waiting = load(chip.waiting, first, BLOCK) if any_waiting else potential & 0
    pending, deaf = (waiting > 0) & late, (waiting > 0) & (not late)
    level = where(pending, 0, potential) + (arrived >> 1)
    fires = ((arrived != 0) | every_tick) & (level >= least) & ~deaf
    level = where(fires & (not late), 0, level)
    leak = shift_in_zeros(row(chip, block, LEAK), 1) if features & HAS_LEAK else potential & 0
    level = level - min(max(level, -leak), leak)
    potential = where(deaf, potential, max(level, floor))
    store(chip.potential, first, potential)
    restless = bits(((leak != 0) & (potential != 0)) | ((potential >= least) & every_tick))
    if any_waiting | ((bits(fires) != 0) & ((features & HAS_REFRACTORY) != 0)):
        waiting = where(fires, row(chip, block, REFRACTORY), max(waiting - 1, 0))
        store(chip.waiting, first, waiting)
        put(chip.any_waiting, block, bits(waiting > 0) != 0)
        restless |= bits(waiting > 0)
    return bits(fires), bits(pending) if late else bits(fires), restless


@inline
def update_block(
    chip: Chip, block: int, now: int, floor: int, features: int
) -> tuple[int, int, int]:
    """`update` with constants for the common cases, so that the compiler drops what they lack."""
    if not features:
        return update(chip, block, now, floor, 0, False)
    any_waiting = get(chip.any_waiting, block) != 0
    if any_waiting | ((features & (FIRES_LATE | CHECKS_EVERY_TICK)) != 0):
        return update(chip, block, now, floor, features, any_waiting)
    return update(chip, block, now, floor, HAS_LEAK | (features & HAS_REFRACTORY), False)


@inline
def mark_all(marks: Array, row_bits: int, first_strip: int, stop_strip: int) -> None:
    """In every tick of the ring. A row shorter than a strip runs on into the next, or the slack."""
    for row_start in range(0, marks.size - BLOCK, max(BLOCK, 1 << (row_bits - BLOCK_BITS))):
        for strip in range(first_strip, stop_strip):
            at = row_start + strip * BLOCK
            store(marks, at, load(marks, at, BLOCK) | 1)


@inline
def run_ticks(
    chip: Chip,
    calendar: Calendar | None,
    first_tick: int,
    inputs: tuple[Array, Array, Array],
    ticks: int,
    ends: Array,
    fired: Array,
    firings: Array,
    team: tuple[int, int, Array],
) -> int:
    """Append the spikes to `fired` from `ends[0]` on, and return the number of ticks done.

    `firings` is [tick % 2, thread]: the number of neurons that have just fired, then those.
    """
    thread, threads, meeting = team
    input_ticks, input_lines, input_values = inputs
    floor, features = get(chip.settings, FLOOR), get(chip.settings, FEATURES)
    row_bits, neurons = get(chip.settings, ROW_BITS), chip.potential.size
    late = features & FIRES_LATE
    blocks, count, event = neurons >> BLOCK_BITS, get(ends, 0), 0
    strips, rows = -(-neurons // STRIP_NEURONS), get(chip.settings, SOURCES)
    first_strip, stop_strip = strips * thread // threads, strips * (thread + 1) // threads
    stop_share, synapses = (
        thread + get(chip.settings, SHARES) // threads,
        get(chip.settings, SYNAPSES),
    )
    room = fired.size - neurons - LIST_SLACK
    for done in range(ticks):
        tick = first_tick + done
        now = (tick << row_bits) & (chip.ring.size - 1)
        if count > room:
            return done
        if calendar is not None:
            if chip.settings[FREE_COUNT] < len(calendar.synapses):
                return done
            take_due(chip, calendar, tick, now)
        first_event = event
        while event < input_ticks.size and get(input_ticks, event) == tick:
            if calendar is not None:
                source, value = neurons + get(input_lines, event), get(input_values, event)
                send_far(calendar, chip.settings, source, value, tick)
            event += 1
        for share in range(thread, stop_share):
            for each in range(first_event, event):
                own_row = share * rows + neurons + get(input_lines, each)
                send(chip, own_row, get(input_values, each), now, True)

        firing, sending, marks = firings[done & 1, thread], 1, now >> BLOCK_BITS
        next_marks = ((now + (1 << row_bits)) & (chip.ring.size - 1)) >> BLOCK_BITS
        for first_block in range(first_strip * BLOCK, stop_strip * BLOCK, BLOCK):
            # A vector load would wait for the byte stores just made: too slow for a small network.
            marked = (1 << blocks) - 1
            if neurons > SMALL_NEURONS:
                marked = bits(load(chip.marks, marks + first_block, BLOCK) != 0)
                marked &= -1 if blocks - first_block >= BLOCK else (1 << (blocks - first_block)) - 1
            while marked:
                block = first_block + lowest_bit(marked)
                marked &= marked - 1
                put(chip.marks, marks + block, 0)
                fires, recorded, restless = update_block(chip, block, now, floor, features)
                if restless:
                    put(chip.marks, next_marks + block, 1)
                if late and recorded:
                    count = list_bits(recorded, block * BLOCK, fired, count)
                if fires:
                    sending = list_bits(fires, block * BLOCK, firing, sending)

        put(firing, 0, sending)
        for spike in range(1, sending):
            source = get(firing, spike)
            if calendar is not None:
                send_far(calendar, chip.settings, source, 1, tick)
            if not late:
                put(fired, count + spike - 1, source)
        count += 0 if late else sending - 1
        put(ends, done + 1, count)

        stop = meet(meeting, thread, threads, done + 1, count > room)
        for sender in range(threads):
            theirs = firings[done & 1, sender]
            sources = theirs[1 : get(theirs, 0)]
            # With more arrivals than blocks in the ring, it is quicker to mark them all.
            is_busy = sources.size * threads * synapses > chip.marks.size * neurons
            if is_busy and neurons > SMALL_NEURONS:
                mark_all(chip.marks, row_bits, first_strip, stop_strip)
            for share in range(thread, stop_share):
                if is_busy or neurons <= SMALL_NEURONS:
                    send_all(chip, sources, share * rows, now, False)
                else:
                    send_all(chip, sources, share * rows, now, True)
        if stop:
            return done + 1
    return ticks


@kernel
def run(
    arrays: tuple[Array, ...],
    calendar: Calendar | None,
    firings: Array,
    first_tick: int,
    input_ticks: Array,
    input_lines: Array,
    input_values: Array,
    ticks: int,
    thread: int,
    threads: int,
    meeting: Array,
    ends: Array,
    fired: Array,
) -> int:
    """A `Team` kernel. With a calendar it has one thread, and stops as soon as that is full."""
    chip, inputs = Chip(*arrays), (input_ticks, input_lines, input_values)
    own, team = (ends[thread], fired[thread]), (thread, threads, meeting)
    return run_ticks(chip, calendar, first_tick, inputs, ticks, *own, firings, team)
