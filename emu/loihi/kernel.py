"""Loihi's tuned kernel. The numbered steps are those of docs/loihi.md.

Compartments go 64 at a time. A ring of accumulators holds the coming input in units of 64; under
`loihi1` that input wraps at 22 bits, so 16-bit accumulators are exact. A plain synapse is one
word: its weight above its delay above its target. Each thread owns a range of targets.
"""

from typing import Any, NamedTuple

from emu.core.columns import Array
from emu.kernels.jit import inline, kernel, outline
from emu.kernels.simd import (
    BLOCK,
    LIST_SLACK,
    bits,
    cast,
    get,
    list_bits,
    load,
    prefetch,
    put,
    store,
    where,
)
from emu.kernels.team import meet
from emu.loihi import draws
from emu.loihi.learning.kernel import Links, run_links
from emu.loihi.network import INPUT_BITS, JOINS, NOISE_MODES, SOMA, STATE_BITS

DECAY_BITS = 12
WEIGHT_UNIT_BITS = 6
LAVA_BITS = 32
# Columns of `blocks`: where each parameter's row starts, then the block's features.
TIMING, THRESHOLD, BIAS, V_MIN, V_MAX, NOISE, FEATURES = range(7)
BLOCK_COLUMNS = 7
# Small parameters share a row, which halves the memory that a tick reads: (first bit, bits).
KEEP_U, KEEP_V, PAUSE = (0, 13), (13, 13), (26, 6)
NOISE_MODE, NOISE_EXPONENT, NOISE_OFFSET = (0, 2), (2, 5), (7, 8)
HAS_PAUSE, HAS_NOISE, HAS_TREE = 1, 2, 4
# Entries of `settings`. From CUTS on come the first block of each share, and the last one's end.
IS_LAVA, ROW_BITS, CELL_BITS, SHARES, SOURCES, CUTS = range(6)
# Columns of a compartment in `trees`.
PARENT, JOIN, LATCH, FIRST_CHILD, NEXT_SIBLING, VALUE, ACTIVE = range(7)
NO_CHILD = -1
LEAST_NOISE_OFFSET = -128

_ADD, _MAX, _MIN, _GATE, _VETO, _OR, _AND = (
    JOINS.index(name) for name in ("add", "max", "min", "gate", "veto", "or", "and")
)
_CURRENT_NOISE = NOISE_MODES.index("current")
_NOISE_LANES = 16
_STATE_RANGE = 1 << STATE_BITS
_SPIKES_AHEAD = 6
_UNROLLED = 4


class Chip(NamedTuple):
    u: Array
    v: Array
    hold: Array
    parameters: Array
    blocks: Array
    resting: Array  # Blocks that a tick with no input leaves as they are.
    settings: Array
    ring: Array  # [tick % depth, compartment], flat; both sizes are powers of two
    row_starts: Array  # [share, source]; sources are the padded compartments, then the input lines
    synapses: Array
    noise_keys: Array  # Rows of streams mixed with the seed, and of indices less the block's start.
    noise_starts: Array
    scratch: Array  # A block's noise, then its drive.


@inline
def wrap(value: Any, width: int) -> Any:
    half = 1 << (width - 1)
    return ((value + half) & (2 * half - 1)) - half


@inline
def decay(value: Any, keep: Any) -> Any:
    """value * keep / 4096, rounded toward zero; in two parts, so that no product overflows."""
    fraction = (value & ((1 << DECAY_BITS) - 1)) * keep
    toward_zero = where(value < 0, fraction + ((1 << DECAY_BITS) - 1), fraction)
    return (value >> DECAY_BITS) * keep + (toward_zero >> DECAY_BITS)


@inline
def row(chip: Chip, block: int, column: int) -> Any:
    return load(chip.parameters, get(chip.blocks, block * BLOCK_COLUMNS + column), BLOCK)


@inline
def part(packed: Any, field: tuple[int, int]) -> Any:
    return (packed >> field[0]) & ((1 << field[1]) - 1)


@outline
def draw_noise(chip: Chip, block: int, tick: int) -> None:
    keys, settings = chip.noise_keys, get(chip.blocks, block * BLOCK_COLUMNS + NOISE)
    streams, offsets = get(chip.noise_starts, 2 * block), get(chip.noise_starts, 2 * block + 1)
    for lane in range(0, BLOCK, _NOISE_LANES):
        key = draws.mix(load(keys, streams + lane, _NOISE_LANES) ^ tick)
        index = load(keys, offsets + lane, _NOISE_LANES) + block * BLOCK
        drawn = draws.modulo_255(draws.mix(key ^ index))
        packed = cast(load(chip.parameters, settings + lane, _NOISE_LANES), drawn)
        offset = part(packed, NOISE_OFFSET) + LEAST_NOISE_OFFSET
        scaled = (drawn - 127 + (offset << 6)) << part(packed, NOISE_EXPONENT)
        store(chip.scratch, block * BLOCK + lane, where(scaled < 0, scaled + 127, scaled) >> 7)


@inline
def charge(chip: Chip, block: int, features: int, arrived: Any, u: Any) -> tuple[Any, Any]:
    """Steps 1 to 3: the new u, and what it adds to v."""
    q = cast(arrived, u) << WEIGHT_UNIT_BITS
    u, bias = decay(u, part(row(chip, block, TIMING), KEEP_U)), row(chip, block, BIAS)
    if get(chip.settings, IS_LAVA):
        u = wrap(u + q, LAVA_BITS)
        u = where(
            u > _STATE_RANGE // 2,
            u - _STATE_RANGE,
            where(u <= -_STATE_RANGE // 2, u + _STATE_RANGE, u),
        )
        return u, u + bias
    if features & HAS_NOISE:
        noise, mode = (
            load(chip.scratch, block * BLOCK, BLOCK),
            part(row(chip, block, NOISE), NOISE_MODE),
        )
        q = wrap(where(mode == _CURRENT_NOISE, q + noise, q), INPUT_BITS)
        bias = where(mode > _CURRENT_NOISE, bias + noise, bias)
    u = wrap(u + q, STATE_BITS)
    return u, wrap(u + bias, STATE_BITS)


@inline
def fire(chip: Chip, block: int, features: int, v: Any, drive: Any) -> int:
    """Steps 5 to 7. Returns the bits of the compartments that spike."""
    v = decay(v, part(row(chip, block, TIMING), KEEP_V)) + drive
    v = min(max(v, row(chip, block, V_MIN)), row(chip, block, V_MAX))
    fires = v > row(chip, block, THRESHOLD)
    if features & HAS_PAUSE:
        hold = load(chip.hold, block * BLOCK, BLOCK)
        v, fires = where(hold > 0, 0, v), fires & (hold == 0)
        pause = cast(part(row(chip, block, TIMING), PAUSE), hold)
        store(chip.hold, block * BLOCK, where(fires, pause, max(hold - 1, 0)))
    store(chip.v, block * BLOCK, where(fires, 0, v))
    return bits(fires)


@outline
def fire_trees(chip: Chip, trees: Array, block: int) -> int:
    """Steps 4 to 7, one compartment at a time: a child acts on its parent in the same tick."""
    fires, starts = 0, chip.blocks[block]
    for lane in range(BLOCK):
        at = block * BLOCK + lane
        own = trees[at]
        drive, blocked, any_or, every_and = get(chip.scratch, at), False, False, True
        child = get(own, FIRST_CHILD)
        while child != NO_CHILD:
            join, value, active = trees[child, JOIN], trees[child, VALUE], trees[child, ACTIVE] != 0
            if join == _ADD:
                drive += value
            elif join == _MAX:
                drive = max(drive, value)
            elif join == _MIN:
                drive = min(drive, value)
            blocked |= ((join == _GATE) & (not active)) | ((join == _VETO) & active)
            any_or |= (join == _OR) & active
            every_and &= (join != _AND) | active
            child = trees[child, NEXT_SIBLING]
        timing = get(chip.parameters, starts[TIMING] + lane)
        v = decay(get(chip.v, at), part(timing, KEEP_V))
        v = max(v + (0 if blocked else drive), get(chip.parameters, starts[V_MIN] + lane))
        v = min(v, get(chip.parameters, starts[V_MAX] + lane))
        flag = ((v > get(chip.parameters, starts[THRESHOLD] + lane)) | any_or) & every_and
        if chip.hold[at] > 0:
            chip.hold[at] -= 1
            v, flag = 0, False
        own[VALUE], own[ACTIVE] = v, flag
        if flag and (own[PARENT] == SOMA or not own[LATCH]):
            v, chip.hold[at] = 0, part(timing, PAUSE)
            fires |= (own[PARENT] == SOMA) << lane
        chip.v[at] = v
    return fires


@inline
def update_block(chip: Chip, trees: Array | None, block: int, tick: int, now: int) -> int:
    first = block * BLOCK
    arrived = load(chip.ring, now + first, BLOCK)
    quiet = bits(arrived != 0) == 0
    if quiet & (get(chip.resting, block) != 0):
        return 0
    store(chip.ring, now + first, arrived & 0)
    features = get(chip.blocks, block * BLOCK_COLUMNS + FEATURES)
    if features & HAS_NOISE:
        draw_noise(chip, block, tick)
    old_u, old_v = load(chip.u, first, BLOCK), load(chip.v, first, BLOCK)
    u, drive = charge(chip, block, features, arrived, old_u)
    store(chip.u, first, u)
    if trees is not None:  # noqa: SIM102 (numba prunes only a bare test of None)
        if features & HAS_TREE:
            store(chip.scratch, first, drive)
            return fire_trees(chip, trees, block)
    steady = False
    if quiet:
        steady = not (features & HAS_NOISE) | bits(load(chip.hold, first, BLOCK) != 0)
    fires = fire(chip, block, features, old_v, drive)
    if steady:
        steady = not fires | bits((u != old_u) | (load(chip.v, first, BLOCK) != old_v))
    put(chip.resting, block, steady)
    return fires


@inline
def deliver(ring: Array, word: int, later: int, cell_bits: int) -> None:
    cell = (word + later) & (ring.size - 1)
    put(ring, cell, get(ring, cell) + (word >> cell_bits))


@inline
def send(chip: Chip, sources: Array, first_source: int, share: int, later: int) -> None:
    """Add the synapses of these sources onto one share to the ring."""
    ring, synapses, starts = chip.ring, chip.synapses, chip.row_starts
    first_row, last = share * get(chip.settings, SOURCES) + first_source, sources.size - 1
    cell_bits = get(chip.settings, CELL_BITS)
    for spike in range(sources.size):
        prefetch(starts, first_row + get(sources, min(spike + 3 * _SPIKES_AHEAD, last)))
        # A later spike's row is fetched bit by bit, so that the ring's misses still get through.
        coming = get(starts, first_row + get(sources, min(spike + _SPIKES_AHEAD, last)))
        own = first_row + get(sources, spike)
        at, stop = get(starts, own), get(starts, own + 1)
        while at + _UNROLLED <= stop:
            prefetch(synapses, coming)
            words = (
                get(synapses, at),
                get(synapses, at + 1),
                get(synapses, at + 2),
                get(synapses, at + 3),
            )
            for word in words:
                deliver(ring, word, later, cell_bits)
            at, coming = at + _UNROLLED, coming + _UNROLLED + 1
        prefetch(synapses, coming)
        for synapse in range(at, stop):
            deliver(ring, get(synapses, synapse), later, cell_bits)


@kernel
def run(
    arrays: tuple[Array, ...],
    trees: Array | None,
    links: Links | None,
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
    """A `Team` kernel. With links, which cross the shares, there is one thread."""
    chip = Chip(*arrays)
    row_bits, stop_share = (
        get(chip.settings, ROW_BITS),
        thread + get(chip.settings, SHARES) // threads,
    )
    first_block = get(chip.settings, CUTS + thread)
    stop_block = get(chip.settings, CUTS + stop_share)
    room = all_fired.shape[1] - LIST_SLACK - (stop_block - first_block) * BLOCK
    fired, count, event = all_fired[thread], 0, 0
    for done in range(ticks):
        tick, before, first_event = first_tick + done, count, event
        now, later = (tick << row_bits) & (chip.ring.size - 1), (tick + 1) << row_bits
        for block in range(first_block, stop_block):
            count = list_bits(
                update_block(chip, trees, block, tick, now), block * BLOCK, fired, count
            )
        ends[thread, done + 1] = count
        while event < input_ticks.size and input_ticks[event] == tick:
            event += 1
        lines = input_lines[first_event:event]
        for share in range(thread, stop_share):
            send(chip, lines, chip.u.size, share, later)
        stop = meet(meeting, thread, threads, done + 1, count > room)
        for sender in range(threads):
            sources = all_fired[sender, ends[sender, done] : ends[sender, done + 1]]
            for share in range(thread, stop_share):
                send(chip, sources, 0, share, later)
        if links is not None:
            spikes = fired[before:count], lines, input_values[first_event:event]
            run_links(links, spikes, tick, chip.ring, row_bits)
        if stop:
            return done + 1
    return ticks
