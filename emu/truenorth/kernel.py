"""TrueNorth's tuned kernel. The numbered steps are those of docs/truenorth.md.

The crossbar and the axon ring stay bits, and an active axon is one masked vector add. Neurons are
addressed as core * 256 + neuron here, whatever the cores' sizes.
"""

from typing import Any, NamedTuple

from emu.core.columns import Array
from emu.kernels.jit import inline, kernel, outline
from emu.kernels.simd import (
    BLOCK,
    CACHE_LINE_BYTES,
    LIST_SLACK,
    bits,
    cast,
    get,
    list_bits,
    load,
    load_mask,
    prefetch,
    put,
    shift_in_zeros,
    store,
    where,
)
from emu.kernels.team import meet
from emu.truenorth.network import AXONS, NEURONS, POTENTIAL_LIMIT, ROW_BYTES

RING_TICKS = 16
AXON_WORDS = AXONS // 64
# Weights add up in lanes of their own width, and this many of the chip's fit in 16 bits.
AXONS_PER_SUM = 128
# A packet is its delay above its target, core * 256 + axon.
TARGET_BITS = 27

# Columns of `cores`: where each parameter's row starts, the four weights first; then the rest.
LEAK, THRESHOLD, NEGATIVE_THRESHOLD, RESET_POTENTIAL, NOISE_MASK = range(4, 9)
SWITCHES, FEATURES, SEED, FIRST_ADDRESS = range(9, 13)
# The parameters that a core a little further on is the first to use, and so are not in the cache.
COMING_START, COMING_QUARTER, COMING_SWITCHES = range(13, 16)
FIRST_PACKED, STOP_PACKED = range(16, 18)
CORE_COLUMNS = 18
# Rows of bits in `switches`, after the four of the stochastic weights.
LEAK_REVERSAL, STOCHASTIC_LEAK, NEGATIVE_SATURATE, NORMAL, LINEAR, SATURATE = range(4, 10)
# What some neuron of a core uses, so that other cores need not pay for it.
HAS_STOCHASTIC_WEIGHT, HAS_STOCHASTIC_LEAK, HAS_NOISE, HAS_REVERSAL, IS_INCLUSIVE = 1, 2, 4, 8, 16
ALL_LINEAR, ALL_NORMAL = 32, 64

_LEAK_SLOT, _THRESHOLD_SLOT = 256, 257
_TICK_STRIDE = 0x9E3779B9
_WORD_MASK = 0xFFFFFFFF
_CHANCE_MASK = 255
_ROWS_AHEAD = 24
CORES_AHEAD = 2
_CORES_IN_CACHE = 64


class Chip(NamedTuple):
    potential: Array
    parameters: Array
    packed: Array  # Rows of parameters as bytes.
    unpacking: Array  # For each: where in `parameters` it goes, and what is added to it.
    cores: Array
    switches: Array
    crossbar: Array
    axon_type: Array
    packets: Array
    ring: Array  # [tick % 16, core]: the bits of the active axons
    resting: Array  # Cores that an empty tick leaves as they are.
    draw_slots: Array  # x ^ x >> 16 for x = neuron * 512, in 32-bit lanes
    input_starts: Array
    input_packets: Array
    active: Array  # Scratch, a row for each thread.
    outbox: Array  # [tick % 2, thread]: the packets just sent


@inline
def mix_word(x: int) -> int:
    x &= _WORD_MASK
    x = ((x ^ (x >> 16)) * 0x85EBCA6B) & _WORD_MASK
    x = ((x ^ (x >> 13)) * 0xC2B2AE35) & _WORD_MASK
    return x ^ (x >> 16)


@inline
def draw(chip: Chip, key: int, neuron: int, slot: int) -> Any:
    """The generator's mixer. Its first step, x ^ x >> 16, is taken apart for each part of x."""
    rest = key ^ slot
    x = (load(chip.draw_slots, neuron, BLOCK) ^ (rest ^ (rest >> 16))) * 0x85EBCA6B
    x = (x ^ shift_in_zeros(x, 13)) * 0xC2B2AE35
    return cast(x ^ shift_in_zeros(x, 16), chip.potential)


@inline
def by_chance(size: Any, stochastic: Any, drawn: Any) -> Any:
    """A weight or leak; where it is stochastic, its sign if its magnitude reaches the draw."""
    taken = where(abs(size) >= (drawn & _CHANCE_MASK), min(max(size, -1), 1), 0)
    return where(stochastic, taken, size)


@inline
def row(chip: Chip, core: int, column: int, neuron: int) -> Any:
    start = get(chip.cores, core * CORE_COLUMNS + column)
    return cast(load(chip.parameters, start + neuron, BLOCK), chip.potential)


@inline
def switch(chip: Chip, core: int, which: int, neuron: int) -> Any:
    start = get(chip.cores, core * CORE_COLUMNS + SWITCHES)
    return load_mask(chip.switches, start + which * ROW_BYTES + (neuron >> 3), BLOCK)


@inline
def integrate(chip: Chip, core: int, active: Array, at: int) -> int:
    """Step 1, for the axons of this core from `active[at]` on. Returns where they end."""
    axon = get(active, at)
    while axon < (core + 1) * AXONS:
        total, stop = load(chip.parameters, 0, NEURONS) & 0, at + AXONS_PER_SUM
        while (axon < (core + 1) * AXONS) & (at < stop):
            coming = get(active, at + _ROWS_AHEAD)
            prefetch(chip.crossbar, coming * ROW_BYTES)
            prefetch(chip.axon_type, coming)
            start = get(chip.cores, core * CORE_COLUMNS + get(chip.axon_type, axon))
            synapses = load_mask(chip.crossbar, axon * ROW_BYTES, NEURONS)
            total = where(synapses, total + load(chip.parameters, start, NEURONS), total)
            at += 1
            axon = get(active, at)
        potential = load(chip.potential, core * NEURONS, NEURONS)
        store(chip.potential, core * NEURONS, potential + cast(total, potential))
    return at


@outline
def integrate_by_chance(chip: Chip, core: int, key: int, active: Array, at: int) -> int:
    """Step 1, on a core with stochastic synapses."""
    while get(active, at) < (core + 1) * AXONS:
        axon = get(active, at)
        prefetch(chip.crossbar, get(active, at + _ROWS_AHEAD) * ROW_BYTES)
        kind = get(chip.axon_type, axon)
        for neuron in range(0, NEURONS, BLOCK):
            weight, stochastic = row(chip, core, kind, neuron), switch(chip, core, kind, neuron)
            synapses = load_mask(chip.crossbar, axon * ROW_BYTES + (neuron >> 3), BLOCK)
            if bits(stochastic):
                weight = by_chance(weight, stochastic, draw(chip, key, neuron, axon % AXONS))
            potential = load(chip.potential, core * NEURONS + neuron, BLOCK)
            store(chip.potential, core * NEURONS + neuron, potential + where(synapses, weight, 0))
        at += 1
    return at


@inline
def leak_and_fire(chip: Chip, core: int, neuron: int, features: int, key: int) -> tuple[int, int]:
    """Steps 2 to 7 for 64 neurons. Returns the bits of those that fire, and that changed."""
    before = load(chip.potential, core * NEURONS + neuron, BLOCK)
    leak = row(chip, core, LEAK, neuron)
    if features & HAS_STOCHASTIC_LEAK:
        stochastic = switch(chip, core, STOCHASTIC_LEAK, neuron)
        leak = by_chance(leak, stochastic, draw(chip, key, neuron, _LEAK_SLOT))
    potential = before + leak
    if features & HAS_REVERSAL:
        above, below = max(before + leak, 0), min(before - leak, 0)
        reversed_ = where(before > 0, above, where(before < 0, below, 0))
        potential = where(switch(chip, core, LEAK_REVERSAL, neuron), reversed_, potential)

    threshold = cap = row(chip, core, THRESHOLD, neuron)
    floor = lowest = -row(chip, core, NEGATIVE_THRESHOLD, neuron)
    if features & HAS_NOISE:
        mask = row(chip, core, NOISE_MASK, neuron)
        noise = draw(chip, key, neuron, _THRESHOLD_SLOT) & mask
        threshold, cap = threshold + noise, threshold + mask
        floor = where(switch(chip, core, NEGATIVE_SATURATE, neuron), lowest, lowest - noise)

    # Most cores have one reset mode, and most ticks meet neither the floor nor a limit.
    least = max(floor + ((features & IS_INCLUSIVE) != 0), -POTENTIAL_LIMIT)
    unusual = bits((potential > POTENTIAL_LIMIT) | (potential < least))
    if (unusual == 0) & ((features & (ALL_LINEAR | ALL_NORMAL)) != 0):
        fires = potential >= threshold
        if features & ALL_LINEAR:
            after = where(fires, potential - threshold, potential)
        else:
            after = where(fires, row(chip, core, RESET_POTENTIAL, neuron), potential)
        store(chip.potential, core * NEURONS + neuron, after)
        return bits(fires), bits(after != before)

    normal, linear = switch(chip, core, NORMAL, neuron), switch(chip, core, LINEAR, neuron)
    reset = row(chip, core, RESET_POTENTIAL, neuron)
    overflows = potential > POTENTIAL_LIMIT
    potential = min(max(potential, -POTENTIAL_LIMIT), POTENTIAL_LIMIT)
    fires = potential >= threshold
    sinks = potential < floor + ((features & IS_INCLUSIVE) != 0)
    kept = where(switch(chip, core, SATURATE, neuron), min(potential, cap), potential)
    after = where(
        fires, where(normal, reset, where(linear, potential - threshold, kept)), potential
    )
    if bits(sinks | overflows):
        raised = where(normal, -reset, where(linear, potential - floor, potential))
        raised = where(switch(chip, core, NEGATIVE_SATURATE, neuron), lowest, raised)
        after = where(overflows, potential, where(sinks & ~fires, raised, after))
    store(chip.potential, core * NEURONS + neuron, after)
    return bits(fires | overflows), bits(after != before)


@inline
def ring_word(ring: Array, tick: int, packet: int) -> int:
    row = (tick + (packet >> TARGET_BITS)) & (RING_TICKS - 1)
    return row * ring.shape[1] + ((packet & ((1 << TARGET_BITS) - 1)) >> 6)


@inline
def deliver(ring: Array, tick: int, packet: int, first_core: int, stop_core: int) -> None:
    """Step 8. A packet for another thread's core sets a spare word instead, with no branch."""
    target = packet & ((1 << TARGET_BITS) - 1)
    ours = (target >= first_core * AXONS) & (target < stop_core * AXONS)
    word = where(
        ours, ring_word(ring, tick, packet), RING_TICKS * ring.shape[1] + first_core * AXON_WORDS
    )
    put(ring, word, get(ring, word) | (1 << (target & 63)))


@inline
def list_active_axons(
    ring: Array, tick: int, first_core: int, stop_core: int, active: Array
) -> None:
    """Empty this tick's row of the ring into a list, which ends with an axon of no core."""
    start, count = (tick % RING_TICKS) * ring.shape[1], 0
    for core in range(first_core, stop_core):
        words = load(ring, start + core * AXON_WORDS, AXON_WORDS)
        if bits(words != 0):
            for word in range(core * AXON_WORDS, (core + 1) * AXON_WORDS):
                count = list_bits(get(ring, start + word), word * 64, active, count)
            store(ring, start + core * AXON_WORDS, words & 0)
    put(active, count, 1 << TARGET_BITS)


@inline
def fetch_ahead(chip: Chip, core: int, quarter: int) -> None:
    length = get(chip.cores, core * CORE_COLUMNS + COMING_QUARTER)
    at = get(chip.cores, core * CORE_COLUMNS + COMING_START) + quarter * length
    stop, line = at + length, CACHE_LINE_BYTES // chip.parameters.itemsize
    while at < stop:
        prefetch(chip.parameters, at)
        prefetch(chip.parameters, at + line)
        at += 2 * line
    first = get(chip.cores, core * CORE_COLUMNS + FIRST_PACKED)
    rows = get(chip.cores, core * CORE_COLUMNS + STOP_PACKED) - first
    at = (first + CORES_AHEAD * rows) * NEURONS + quarter * rows * BLOCK
    while rows:
        prefetch(chip.packed, at)
        at, rows = at + BLOCK, rows - 1
    for lane in range(0, BLOCK, CACHE_LINE_BYTES // 4):
        prefetch(chip.potential, (core + CORES_AHEAD) * NEURONS + quarter * BLOCK + lane)
    at = get(chip.cores, core * CORE_COLUMNS + COMING_SWITCHES) + quarter * CACHE_LINE_BYTES
    prefetch(chip.switches, at)
    prefetch(chip.switches, at + CACHE_LINE_BYTES)


@inline
def unpack(chip: Chip, core: int) -> None:
    first = get(chip.cores, core * CORE_COLUMNS + FIRST_PACKED)
    for at in range(first, get(chip.cores, core * CORE_COLUMNS + STOP_PACKED)):
        values = cast(load(chip.packed, at * NEURONS, NEURONS), chip.parameters)
        store(
            chip.parameters, get(chip.unpacking, 2 * at), values + get(chip.unpacking, 2 * at + 1)
        )


@inline
def update_cores(
    chip: Chip, tick: int, first_core: int, stop_core: int, active: Array, fired: Array, count: int
) -> int:
    at = 0
    for core in range(first_core, stop_core):
        quiet = get(active, at) >= (core + 1) * AXONS
        if quiet & (get(chip.resting, core) != 0):
            continue
        unpack(chip, core)
        features, key = get(chip.cores, core * CORE_COLUMNS + FEATURES), 0
        if features & (HAS_STOCHASTIC_WEIGHT | HAS_STOCHASTIC_LEAK | HAS_NOISE):
            key = mix_word(
                mix_word(get(chip.cores, core * CORE_COLUMNS + SEED)) + tick * _TICK_STRIDE
            )
        if features & HAS_STOCHASTIC_WEIGHT:
            at = integrate_by_chance(chip, core, key, active, at)
        elif not quiet:
            at = integrate(chip, core, active, at)
        restless = (features & (HAS_STOCHASTIC_LEAK | HAS_NOISE)) | (not quiet)
        for neuron in range(0, NEURONS, BLOCK):
            if chip.resting.size > _CORES_IN_CACHE:
                fetch_ahead(chip, core, neuron // BLOCK)
            fires, changed = leak_and_fire(chip, core, neuron, features, key)
            count = list_bits(fires, core * NEURONS + neuron, fired, count)
            restless |= fires | changed
        put(chip.resting, core, restless == 0)
    return count


@kernel
def run(
    arrays: tuple[Array, ...],
    first_tick: int,
    input_ticks: Array,
    input_lines: Array,
    input_values: Array,
    ticks: int,
    thread: int,
    threads: int,
    meeting: Array,
    ends: Array,
    all_fired: Array,
) -> int:
    """A `Team` kernel. `arrays` are those of a `Chip`: numba takes a plain tuple more quickly."""
    chip = Chip(*arrays)
    cores = chip.resting.size
    first_core, stop_core = cores * thread // threads, cores * (thread + 1) // threads
    room = all_fired.shape[1] - LIST_SLACK - (stop_core - first_core) * NEURONS
    active, fired, count, event = chip.active[thread], all_fired[thread], 0, 0
    for done in range(ticks):
        tick = first_tick + done
        while event < input_ticks.size and input_ticks[event] == tick:
            line = input_lines[event]
            for wire in range(chip.input_starts[line], chip.input_starts[line + 1]):
                deliver(chip.ring, tick, get(chip.input_packets, wire), first_core, stop_core)
            event += 1
        list_active_axons(chip.ring, tick, first_core, stop_core, active)
        before, outbox = count, chip.outbox[done & 1, thread]
        count = update_cores(chip, tick, first_core, stop_core, active, fired, count)
        for spike in range(before, count):
            neuron = get(fired, spike)
            prefetch(chip.packets, get(fired, min(spike + _ROWS_AHEAD, count - 1)))
            put(outbox, spike - before, get(chip.packets, neuron))
            first_address = get(chip.cores, (neuron >> 8) * CORE_COLUMNS + FIRST_ADDRESS)
            put(fired, spike, first_address + (neuron & (NEURONS - 1)))
        ends[thread, done + 1] = count
        stop = meet(meeting, thread, threads, done + 1, count > room)
        for sender in range(threads):
            inbox = chip.outbox[done & 1, sender]
            for spike in range(ends[sender, done + 1] - ends[sender, done]):
                prefetch(chip.ring, ring_word(chip.ring, tick, get(inbox, spike + _ROWS_AHEAD)))
                deliver(chip.ring, tick, get(inbox, spike), first_core, stop_core)
        if stop:
            return done + 1
    return ticks
