"""The kernel for links: connections that learn, carry payloads, or round the sum of their weights.

Rules are data, so no rule compiles anything. Synapses whose dependencies fired are gathered in
batches, and each term is evaluated over a whole batch in tight loops.
"""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import inline, outline
from emu.kernels.simd import get, put
from emu.loihi import draws
from emu.loihi.learning.settings import MAX_TRACE, REWARD_RANGE

X, Y, R, U = range(4)  # The sides of a link, and with U the dependencies of a term.
TRACE_SIDES = (X, X, Y, Y, Y, R)
W, D, T = range(3)
# A factor's variable: a trace 0..5, then w, d and t, then the flags x0, y0 and r0.
FIRST_SYNAPTIC, FIRST_FLAG = 6, 9
NEVER_DECAYS = -1
BATCH = 256
RANDOM_TICKS = 1024
LARGEST_WEIGHT = 32767  # In units of 64.

LINK = np.dtype(
    [
        *((name, np.int64) for name in ("lava", "graded", "exponent", "from_input", "source")),
        *((name, np.int64) for name in ("target", "rows", "columns", "stream")),
        *((name, np.int64) for name in ("seed", "plastic", "switch", "epoch", "clock_mask")),
        *((name, np.int64) for name in ("stochastic", "precision", "reward", "reward_value")),
        *((name, np.int64) for name in ("reward_lines", "dependencies", "has_least_tag")),
        *((name, np.int64, 3) for name in ("sizes", "times", "spiked", "low", "high")),
        *((name, np.int64, 6) for name in ("traces", "impulse", "tau", "live")),
        ("keep", np.float64, 6),
        ("terms", np.int64, 4),  # Rule z has the terms terms[z]..terms[z + 1] - 1.
    ]
)
TERM = np.dtype([(name, np.int64) for name in ("dependency", "mantissa", "shift", "first", "stop")])
FACTOR = np.dtype([(name, np.int64) for name in ("variable", "constant", "sgn", "bits")])

_FRACTION_BITS = 7
_LAVA_BITS, _LAVA_FIRST_WIDTH, _LAVA_KEPT_WIDTH = 32, 4, 15
_LAVA_SUM_RANGE = (-32769, 32767)
_LEAST_LAVA_TAG = -257
# Rows of `batch`; the three sums follow.
_SYNAPSE, _PLACE, _PRODUCT, _FIRST_INDEX, _FIRST_SUM = 0, 1, 2, 3, 6
BATCH_ROWS = 9


class Links(NamedTuple):
    """A link's synapses are sorted by source. Trace T of neuron i at the epoch's place p is
    `memory[traces[T] + (p - 1) * size + i]`, and the last place holds the trace itself."""

    table: Array
    terms: Array
    factors: Array
    starts: Array  # From a link's `rows` on, by source; from its `columns` on, by target.
    by_target: Array
    pre: Array
    post: Array
    listed_at: Array  # A synapse's place in the file, which keys its draws.
    values: Array  # [w, d or t, synapse]
    memory: Array
    sums: Array  # Scratch in the shape of the ring.
    batch: Array
    randoms: Array  # Lava's [rx, ry, then each link's rz; tick % RANDOM_TICKS]


@inline
def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


@inline
def scale(value: int, exponent: int) -> int:
    return value << exponent if exponent >= 0 else value >> -exponent


@inline
def wrap_32(value: int) -> int:
    return (value << (64 - _LAVA_BITS)) >> (64 - _LAVA_BITS)


@inline
def first_from(addresses: Array, least: int) -> int:
    low, high = 0, addresses.size
    while low < high:
        middle = (low + high) >> 1
        if addresses[middle] < least:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def among(addresses: Array, start: int, size: int) -> tuple[int, int]:
    """The stretch of sorted addresses that lie in start..start + size - 1."""
    return first_from(addresses, start), first_from(addresses, start + size)


@inline
def trace_cell(link: Any, trace: int) -> int:
    return link.traces[trace] + (link.epoch - 1) * link.sizes[TRACE_SIDES[trace]]


@outline
def send(links: Links, link: Any, source: int, payload: int, sums: Array, cells: Any) -> None:
    """Under `loihi1` into the ring, and under `lava` into the sums that `pass_on` scales."""
    later, row_bits = cells
    w, d, exponent, target = links.values[W], links.values[D], link.exponent, link.target
    lava, delayed = link.lava, not (link.lava and link.plastic)
    for synapse in range(links.starts[link.rows + source], links.starts[link.rows + source + 1]):
        delay, weight = get(d, synapse) * delayed, get(w, synapse)
        cell = (later + (delay << row_bits) + target + get(links.post, synapse)) & (sums.size - 1)
        weight = weight * payload if lava else max(scale(weight, exponent), -LARGEST_WEIGHT)
        put(sums, cell, get(sums, cell) + weight)


@outline
def pass_on(links: Links, link: Any, source: int, ring: Array, cells: Any) -> None:
    later, row_bits = cells
    for synapse in range(links.starts[link.rows + source], links.starts[link.rows + source + 1]):
        delay = 0 if link.plastic else get(links.values[D], synapse)
        cell = later + (delay << row_bits) + link.target + get(links.post, synapse)
        cell &= ring.size - 1
        put(ring, cell, get(ring, cell) + scale(wrap_32(get(links.sums, cell)), link.exponent))
        put(links.sums, cell, 0)


@inline
def bump(links: Links, link: Any, side: int, neuron: int) -> None:
    for trace in range(5):
        if TRACE_SIDES[trace] == side:
            cell = trace_cell(link, trace) + neuron
            links.memory[cell] = min(links.memory[cell] + link.impulse[trace], MAX_TRACE)


@outline
def take_last_spikes(links: Links, link: Any, place: int) -> None:
    """Steps 1 and 2 of `loihi1`, and the traces' history for this place of the epoch."""
    memory = links.memory
    for side in range(3):
        spiked = link.spiked[side]
        for neuron in range(link.sizes[side]):
            if get(memory, spiked + neuron):
                memory[spiked + neuron], memory[link.times[side] + neuron] = 0, place
                bump(links, link, side, neuron)
                if side == R:
                    reward = (
                        memory[trace_cell(link, 5)] + link.impulse[5] * memory[link.reward_value]
                    )
                    memory[trace_cell(link, 5)] = clamp(reward, REWARD_RANGE[0], REWARD_RANGE[1])
    memory[link.reward_value] = 0
    for trace in range(6 if place < link.epoch else 0):
        size, now = link.sizes[TRACE_SIDES[trace]], trace_cell(link, trace)
        past = link.traces[trace] + (place - 1) * size
        for neuron in range(size):
            put(memory, past + neuron, get(memory, now + neuron))


@outline
def fade_traces(links: Links, link: Any, tick: int) -> None:
    """Step 4 of `loihi1`."""
    for trace in range(6):
        tau, now = link.tau[trace], trace_cell(link, trace)
        if tau == NEVER_DECAYS or not link.live[trace]:
            continue
        key = draws.tick_key(link.seed, link.stream + draws.FIRST_TRACE_STREAM + trace, tick)
        for neuron in range(link.sizes[TRACE_SIDES[trace]]):
            value = get(links.memory, now + neuron)
            if value:
                kept: Any = 0
                if tau > 1:
                    whole, rest = divmod(np.uint64(abs(value) * (tau - 1)), np.uint64(tau))
                    kept = np.int64(whole) + (draws.draw(key, neuron, tau) < np.int64(rest))
                put(links.memory, now + neuron, kept if value > 0 else -kept)


@outline
def make_lava_histories(links: Links, link: Any, tick: int) -> None:
    for trace in range(5):
        side = TRACE_SIDES[trace]
        size, random = link.sizes[side], links.randoms[side, tick % RANDOM_TICKS]
        for neuron in range(size if link.live[trace] else 0):
            value = links.memory[trace_cell(link, trace) + neuron]
            for place in range(1, link.epoch + 1):
                faded = link.keep[trace] * value
                value = int(faded) + (random < faded - int(faded))
                if place == links.memory[link.times[side] + neuron]:
                    value = min(value + link.impulse[trace], MAX_TRACE)
                links.memory[link.traces[trace] + (place - 1) * size + neuron] = value


@outline
def multiply(links: Links, link: Any, factor: Any, count: int) -> None:
    """The batch's products, times one factor."""
    batch, memory, variable = links.batch, links.memory, factor.variable
    lava, constant, sgn, limit = link.lava, factor.constant, factor.sgn, 1 << factor.bits
    is_trace, is_flag = variable < FIRST_SYNAPTIC, variable >= FIRST_FLAG
    side = TRACE_SIDES[variable] if is_trace else max(variable - FIRST_FLAG, 0)
    size, neurons = link.sizes[side], batch[_FIRST_INDEX + side]
    start = link.traces[variable] - size if is_trace else link.times[side]
    synaptic = links.values[clamp(variable - FIRST_SYNAPTIC, W, T)]
    for item in range(count):
        if is_trace:
            value = get(memory, start + get(batch[_PLACE], item) * size + get(neurons, item))
        elif is_flag:
            value = min(get(memory, start + get(neurons, item)), 1)
        else:
            value = get(synaptic, get(batch[_SYNAPSE], item))
        value = clamp(value + constant, -1, 1) if sgn else value + constant
        product = get(batch[_PRODUCT], item)
        product = wrap_32(product * clamp(value, -limit, limit - 1)) if lava else product * value
        put(batch[_PRODUCT], item, product)


@outline
def add_term(links: Links, link: Any, term: Any, sums: Array, count: int) -> None:
    batch, dependency, epoch = links.batch, term.dependency, link.epoch
    times, neurons = link.times[min(dependency, R)], batch[_FIRST_INDEX + min(dependency, R)]
    for item in range(count):
        place = epoch if dependency == U else get(links.memory, times + get(neurons, item))
        put(batch[_PLACE], item, max(place, 1))
        put(batch[_PRODUCT], item, min(place, 1))
    width = _LAVA_FIRST_WIDTH
    for number in range(term.first, term.stop):
        multiply(links, link, links.factors[number], count)
        width += links.factors[number].bits
    lava, mantissa, shift = link.lava, term.mantissa, term.shift
    dropped, (low, high) = clamp(width - _LAVA_KEPT_WIDTH, 0, _LAVA_BITS), _LAVA_SUM_RANGE
    for item in range(count):
        product, total = get(batch[_PRODUCT], item) * mantissa, get(sums, item)
        if lava:
            product = clamp(wrap_32(wrap_32(product) >> dropped << shift), low, high)
            put(sums, item, clamp(total + product, low, high))
        else:
            put(sums, item, total + (product << shift))


@outline
def apply_rule(links: Links, number: int, rule: int, count: int, tick: int) -> None:
    link, values, sums = links.table[number], links.values[rule], links.batch[_FIRST_SUM + rule]
    low, high, synapses = link.low[rule], link.high[rule], links.batch[_SYNAPSE]
    if link.lava:
        random = links.randoms[2 + number, tick % RANDOM_TICKS]
        for item in range(count):
            total = get(sums, item)
            value = (total >> _FRACTION_BITS) + (random < (total & 127) / 128)
            put(values, get(synapses, item), clamp(value, low, high))
            link.has_least_tag |= rule == T and value == _LEAST_LAVA_TAG
        return
    key = draws.tick_key(link.seed, link.stream + draws.FIRST_RULE_STREAM + rule, tick)
    step_bits, stochastic = link.precision if rule == W else 0, link.stochastic
    drawn_bits = step_bits + _FRACTION_BITS * stochastic
    for item in range(count):
        total, synapse = get(sums, item), get(synapses, item)
        if total:
            size = abs(total) if stochastic else (abs(total) + 127) >> _FRACTION_BITS
            steps, rest = size >> drawn_bits, size & ((1 << drawn_bits) - 1)
            if rest:
                steps += (
                    draws.mix(key ^ get(links.listed_at, synapse)) & ((1 << drawn_bits) - 1)
                ) < rest
            change = steps << step_bits if total > 0 else -(steps << step_bits)
            put(values, synapse, clamp(get(values, synapse) + change, low, high))


@outline
def learn_batch(links: Links, number: int, count: int, tick: int, live: int) -> None:
    """Evaluate the terms whose dependencies are among the bits of `live`."""
    link, batch, changed = links.table[number], links.batch, 0
    for item in range(count):
        synapse = get(batch[_SYNAPSE], item)
        put(batch[_FIRST_INDEX + X], item, get(links.pre, synapse))
        put(batch[_FIRST_INDEX + Y], item, get(links.post, synapse))
    for rule in range(3):
        sums = batch[_FIRST_SUM + rule]
        for term in range(link.terms[rule], link.terms[rule + 1]):
            dependency = links.terms[term].dependency
            # Lava clamps its sum after every term, even one that adds nothing.
            if not (live >> dependency) & 1 and not link.lava:
                continue
            if not (changed >> rule) & 1:
                changed |= 1 << rule
                for item in range(count):
                    old = get(links.values[rule], get(batch[_SYNAPSE], item))
                    put(sums, item, (old << _FRACTION_BITS) * link.lava)
            if (live >> dependency) & 1:
                add_term(links, link, links.terms[term], sums, count)
            else:
                for item in range(count):
                    put(sums, item, max(get(sums, item), _LAVA_SUM_RANGE[0]))
    for rule in range(3):  # Only now: all three rules read the old w, d and t.
        if (changed >> rule) & 1:
            apply_rule(links, number, rule, count, tick)


@outline
def learn(links: Links, number: int, tick: int) -> None:
    """Evaluate the rules on every synapse that they can change."""
    link, memory, synapses = links.table[number], links.memory, links.batch[_SYNAPSE]
    epochs = (tick + link.lava) // link.epoch
    live = 1 << X | 1 << Y | (memory[link.times[R]] > 0) << R | (epochs & link.clock_mask == 0) << U
    live &= link.dependencies
    # A tag of -257 lies below Lava's least sum, so any evaluation may move it.
    everywhere, link.has_least_tag = live >= 1 << R or link.has_least_tag != 0, 0
    count = 0
    for side in (X, Y):
        if not (side == X if everywhere else (live >> side) & 1):
            continue
        starts, x_done = link.rows if side == X else link.columns, side == Y and live & (1 << X)
        terms = live if side == X else 1 << Y
        for neuron in range(link.sizes[side]):
            if not (everywhere or get(memory, link.times[side] + neuron)):
                continue
            for at in range(links.starts[starts + neuron], links.starts[starts + neuron + 1]):
                synapse = at if side == X else get(links.by_target, at)
                put(synapses, count, synapse)
                count += not (x_done and get(memory, link.times[X] + get(links.pre, synapse)))
                if count == BATCH:
                    learn_batch(links, number, count, tick, terms)
                    count = 0
        if count:
            learn_batch(links, number, count, tick, terms)
            count = 0


@outline
def end_epoch(links: Links, number: int, tick: int) -> None:
    link = links.table[number]
    if link.lava:
        make_lava_histories(links, link, tick)
    if links.memory[link.switch]:
        learn(links, number, tick)
    for side in range(3):
        for neuron in range(link.sizes[side]):
            put(links.memory, link.times[side] + neuron, 0)


@inline
def note_spike(links: Links, link: Any, side: int, neuron: int, place: int) -> None:
    if not link.lava:
        links.memory[link.spiked[side] + neuron] = 1
        return
    if links.memory[link.times[side] + neuron]:
        bump(links, link, side, neuron)
    links.memory[link.times[side] + neuron] = place


@outline
def run_links(
    links: Links, spikes: tuple[Array, Array, Array], tick: int, ring: Array, row_bits: int
) -> None:
    """Learn and send, after a tick in which these compartments and input lines spiked."""
    fired, lines, values = spikes
    cells = (tick + 1) << row_bits, row_bits
    for number in range(links.table.size):
        link = links.table[number]
        place = tick % link.epoch + 1
        if link.plastic and not link.lava:
            take_last_spikes(links, link, place)
            if place == link.epoch:
                end_epoch(links, number, tick)
            fade_traces(links, link, tick)
            first, stop = among(lines, link.reward, link.reward_lines)
            for event in range(first, stop):
                links.memory[link.spiked[R]] = 1
                links.memory[link.reward_value] += values[event]

        if link.from_input:
            first, stop = among(lines, link.source, link.sizes[X])
        else:
            first, stop = among(fired, link.source, link.sizes[X])
        for spike in range(first, stop):
            source = (lines[spike] if link.from_input else fired[spike]) - link.source
            payload = values[spike] if link.graded else 1
            if link.lava:
                send(links, link, source, payload, links.sums, cells)
            else:
                send(links, link, source, payload, ring, cells)
            if link.plastic:
                note_spike(links, link, X, source, place)
        for spike in range(first, stop if link.lava else first):
            source = (lines[spike] if link.from_input else fired[spike]) - link.source
            pass_on(links, link, source, ring, cells)

        if link.plastic:
            first, stop = among(fired, link.target, link.sizes[Y])
            for spike in range(first, stop):
                note_spike(links, link, Y, fired[spike] - link.target, place)
            if link.lava and place == link.epoch:
                end_epoch(links, number, tick)
