"""The forward and error paths, tick by tick, 64 neurons at a time.

Numbers are 32-bit fixed point, with `THRESHOLD` as 1. All layers, the input too, share one range
of addresses, and each is padded to whole blocks. A matrix is [block of targets, source, lane], so
that the rows which one sample uses stay in the cache.
"""

from typing import Any, NamedTuple

from emu.core.columns import Array
from emu.kernels.jit import inline, kernel, outline
from emu.kernels.simd import (
    BLOCK,
    bits,
    get,
    list_bits,
    load,
    put,
    shift_in_zeros,
    store,
    where,
)

THRESHOLD = 1 << 20
RATE_BITS = 16
STEP_FRACTION_BITS = 8

# No phase is long enough to come back from here, and 32 bits are left room for a tick's input.
_FLOOR = -1024 * THRESHOLD
# The congruential generator of Numerical Recipes, of which only the high bits are used.
_MULTIPLIER, _INCREMENT = 1664525, 1013904223


class Layers(NamedTuple):
    """The layer tables have an entry for the input, and `starts` one more for the end."""

    starts: Array
    sizes: Array
    weight_starts: Array
    feedback_starts: Array
    weights: Array
    feedback: Array
    biases: Array


class Rule(NamedTuple):
    phase_length: int
    direct: bool
    symmetric: bool
    replay: bool
    subtract: bool
    step: float  # A weight's change for one spike on each side.
    most_activity: float  # Of a hidden layer, in squared counts; beyond it the step shrinks.
    bias_count: int  # A bias learns as a synapse with this many spikes.
    target_count: int
    error_threshold: int
    hidden_nudge: int
    output_nudge: int


class State(NamedTuple):
    """By address, except for the spike lists' ends and the first layer's input."""

    potential: Array
    spiked: Array
    free_counts: Array
    counts: Array
    positive: Array
    negative: Array
    nudges: Array
    steps: Array
    fired: Array  # A layer's lists start at twice its address, which leaves them slack.
    too_low: Array
    too_high: Array
    error_counts: Array  # [layer, channel]
    input_spikes: Array
    input_ends: Array
    input_drive: Array  # [tick, neuron]


@inline
def add_rows(total: Any, matrix: Array, start: int, sources: Array, first: int, stop: int) -> Any:
    for spike in range(first, stop):
        total = total + load(matrix, start + get(sources, spike) * BLOCK, BLOCK)
    return total


@inline
def width(layers: Layers, layer: int) -> int:
    return get(layers.starts, layer + 1) - get(layers.starts, layer)


@inline
def clear(array: Array, first: int) -> None:
    for at in range(first, array.size):
        put(array, at, 0)


@outline
def draw_input(layers: Layers, state: State, rates: Array, randoms: Array, ticks: int) -> None:
    """A phase of Poisson spikes, and what they add to the first layer in each tick."""
    count, spikes, ends = 0, state.input_spikes, state.input_ends
    for tick in range(ticks):
        for at in range(0, rates.size, BLOCK):
            random = load(randoms, at, BLOCK) * _MULTIPLIER + _INCREMENT
            store(randoms, at, random)
            fires = shift_in_zeros(random, 32 - RATE_BITS) < load(rates, at, BLOCK)
            counts = load(state.counts, at, BLOCK)
            store(state.counts, at, where(fires, counts + 1, counts))
            count = list_bits(bits(fires), at, spikes, count)
        put(ends, tick + 1, count)
    neurons = width(layers, 1)
    for lane in range(0, neurons, BLOCK):
        bias = load(layers.biases, get(layers.starts, 1) + lane, BLOCK)
        start = lane * get(layers.sizes, 0)
        for tick in range(ticks):
            first, stop = get(ends, tick), get(ends, tick + 1)
            drive = add_rows(bias, layers.weights, start, spikes, first, stop)
            store(state.input_drive, tick * neurons + lane, drive)


@outline
def forward(layers: Layers, state: State, tick: int, subtract: bool) -> None:
    """Equation 4.1: a spike reaches the next layer in its own tick."""
    first = stop = 0
    for layer in range(1, layers.sizes.size):
        address, neurons = get(layers.starts, layer), width(layers, layer)
        end = 2 * address
        for lane in range(0, neurons, BLOCK):
            at = address + lane
            if layer == 1:
                drive = load(state.input_drive, tick * neurons + lane, BLOCK)
            else:
                start = get(layers.weight_starts, layer) + lane * get(layers.sizes, layer - 1)
                bias = load(layers.biases, at, BLOCK)
                drive = add_rows(bias, layers.weights, start, state.fired, first, stop)
            level = load(state.potential, at, BLOCK) + drive + load(state.nudges, at, BLOCK)
            fires = level >= THRESHOLD
            spiked = where(fires, 1, level & 0)
            left = min(level - THRESHOLD, -_FLOOR) & -int(subtract)
            store(state.potential, at, where(fires, left, max(level, _FLOOR)))
            store(state.spiked, at, spiked)
            store(state.counts, at, load(state.counts, at, BLOCK) + spiked)
            end = list_bits(bits(fires), lane, state.fired, end)
        first, stop = 2 * address, end


@outline
def backward(layers: Layers, state: State, rule: Rule, target: int) -> None:
    """Two channels of error neurons in each layer. `target` spikes now, unless it is negative."""
    last, ends = layers.sizes.size - 1, state.error_counts
    if target >= 0:
        state.spiked[get(layers.starts, last) + target] -= 1
    for layer in range(last, 0, -1):
        address, above = get(layers.starts, layer), last if rule.direct else min(layer + 1, last)
        first, lows, highs = 2 * get(layers.starts, above), 2 * address, 2 * address
        threshold = THRESHOLD if layer == last else rule.error_threshold
        nudge = rule.output_nudge if layer == last else rule.hidden_nudge
        for lane in range(0, width(layers, layer), BLOCK):
            at = address + lane
            error = load(state.spiked, at, BLOCK) * -THRESHOLD
            zero = error & 0
            gate = zero + 1
            if layer < last:
                start = get(layers.feedback_starts, layer) + lane * get(layers.sizes, above)
                error = add_rows(zero, layers.feedback, start, state.too_low, first, ends[above, 0])
                error -= add_rows(
                    zero, layers.feedback, start, state.too_high, first, ends[above, 1]
                )
                gate = load(state.free_counts, at, BLOCK)
            positive = load(state.positive, at, BLOCK) + error
            negative = load(state.negative, at, BLOCK) - error
            low, high = (positive >= threshold) & (gate > 0), (negative >= threshold) & (gate > 0)
            store(state.positive, at, where(low, 0, max(positive, _FLOOR)))
            store(state.negative, at, where(high, 0, max(negative, _FLOOR)))
            store(state.nudges, at, where(low, nudge, zero) - where(high, nudge, zero))
            lows = list_bits(bits(low), lane, state.too_low, lows)
            highs = list_bits(bits(high), lane, state.too_high, highs)
        ends[layer, 0], ends[layer, 1] = lows, highs


@outline
def add_products(matrix: Array, start: int, rows: Array, columns: Array) -> None:
    half = 1 << (STEP_FRACTION_BITS - 1)
    for row in range(rows.size):
        factor = get(rows, row)
        if factor != 0:
            for lane in range(0, columns.size, BLOCK):
                at = start + lane * rows.size + row * BLOCK
                change = (load(columns, lane, BLOCK) * factor + half) >> STEP_FRACTION_BITS
                store(matrix, at, load(matrix, at, BLOCK) + change)


@outline
def update(layers: Layers, state: State, rule: Rule) -> None:
    """Equation 4.12. Under random feedback, activity grows until a fixed step would overshoot."""
    starts, sizes, steps, before = layers.starts, layers.sizes, state.steps, state.free_counts
    for layer in range(1, sizes.size):
        below, own = starts[layer - 1], starts[layer]
        sources, activity = before[below : below + sizes[layer - 1]], 0
        for source in range(sources.size if layer > 1 and not rule.symmetric else 0):
            activity += get(sources, source) ** 2
        rate = rule.step * (1 << STEP_FRACTION_BITS) / max(1.0, activity / rule.most_activity)
        for at in range(own, starts[layer + 1]):
            steps[at] = int(rate * (state.counts[at] - before[at]))
            layers.biases[at] += steps[at] * rule.bias_count >> STEP_FRACTION_BITS
        start = layers.weight_starts[layer]
        add_products(layers.weights, start, sources, steps[own : starts[layer + 1]])
        if rule.symmetric and layer > 1:
            start = layers.feedback_starts[layer - 1]
            add_products(layers.feedback, start, steps[own : own + sizes[layer]], before[below:own])


@kernel
def present(
    layers: Layers,
    state: State,
    rule: Rule,
    rates: Array,
    randoms: Array,
    labels: Array,
    answers: Array,
) -> None:
    """Show each sample, and learn from those whose label is not negative.

    `answers` is [sample, counts or potentials, output] at the end of the first phase.
    """
    ticks, hidden, outputs = rule.phase_length, layers.starts[1], layers.starts[-2]
    for sample in range(labels.size):
        for array in (state.potential, state.counts, state.positive, state.negative, state.nudges):
            clear(array, 0)
        draw_input(layers, state, rates[sample], randoms[sample], ticks)
        for tick in range(ticks):
            forward(layers, state, tick, rule.subtract)
        for output in range(answers.shape[2]):
            answers[sample, 0, output] = state.counts[outputs + output]
            answers[sample, 1, output] = state.potential[outputs + output]
        if labels[sample] < 0:
            continue
        for at in range(state.counts.size):
            put(state.free_counts, at, get(state.counts, at))
        clear(state.counts, hidden)
        if rule.replay:
            clear(state.potential, hidden)
        else:
            draw_input(layers, state, rates[sample], randoms[sample], ticks)
        for tick in range(ticks):
            forward(layers, state, tick, rule.subtract)
            is_due = (tick + 1) * rule.target_count // ticks > tick * rule.target_count // ticks
            backward(layers, state, rule, labels[sample] if is_due else -1)
        update(layers, state, rule)
