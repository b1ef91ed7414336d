"""A tick on the CPU: the bodies of `stages`, in strips of threads, and only where they act.

A source is visited when it is due, a synapse when its source fires, and a strip of neurons unless
it is at rest. Rules are called by address, so that a new one does not compile this loop again.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from emu.core.columns import Array
from emu.core.engine import Events
from emu.floats.bodies import learning, neurons
from emu.floats.bodies.arithmetic import first_key
from emu.floats.bodies.lanes import WIDTH, bits, held, strip
from emu.floats.state import CALENDAR_TICKS, INPUT, NORMAD, POISSON, TIMING, WORD_BITS, State
from emu.gpu.program import ADDRESS_BITS, Output, Port, neuron_count
from emu.kernels.jit import inline, kernel
from emu.kernels.simd import lowest_bit

_ALL_LANES = (1 << WIDTH) - 1
CHANGE_SIGNATURE = types.float64(
    types.float64, types.int64, types.float64, types.float64, types.int64
)


@intrinsic
def _call(_: Any, address: Any, weight: Any, at_post: Any, pre: Any, post: Any, key: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.float64(types.int64, *CHANGE_SIGNATURE.args), build


@inline
def _change(link: Any, weight: float, at_post: bool, pre: float, post: float, key: int) -> float:
    return _call(link.change, weight, at_post, pre, post, key)


_after_post, _after_pre = learning.timing_bodies(_change)


@kernel
def run(
    first_tick: int,
    ticks: int,
    inputs: Events,
    port: Port,
    output: Output,
    s: State,
    threads: Array,
    order: Array,
) -> int:
    """As `cpu_loop` of emu.gpu.program, but it needs neither the threads nor their order."""
    row = filled = ran = 0
    while ran < ticks and filled + neuron_count(port) <= output.spikes.size:
        tick, slot = first_tick + ran, ran % CALENDAR_TICKS
        if tick % neurons.FLUSH_TICKS == 0:
            _flush(s)
        if slot == 0:
            _look_ahead(tick, min(ticks - ran, CALENDAR_TICKS), ran == 0, s)
        for p in range(s.populations.size):
            group = s.populations[p]
            if group.model == INPUT:
                row = _receive(tick, inputs, row, group.address - neuron_count(port), s, p)
            elif group.model >= POISSON:
                _emit(slot, s, p)
            else:
                _integrate(tick, s, p)
            for k in range(s.spikes[p]):
                neurons.fire(k, tick, s, p)
                i = s.fired[group.first + k]
                if group.model != INPUT:
                    output.spikes[filled] = (ran << ADDRESS_BITS) + group.address + i
                    filled += 1
                    if group.model >= POISSON:
                        _enter(i, tick - slot, slot + 1, s, p)
            _settle(tick, s, p)
        for c in range(s.links.size):
            if s.links[c].rule == TIMING:
                _learn_by_timing(tick, s, c)
            elif s.links[c].rule == NORMAD:
                _learn_by_descent(tick, s, c)
        ran += 1
    output.used[0] = filled
    return ran


@inline
def _flush(s: State) -> None:
    for p in range(s.populations.size):
        group = s.populations[p]
        if group.model < POISSON:
            for i in range(0, group.length, WIDTH):
                neurons.flush_neuron(strip(group.first + i), s)
    for at in range(0, s.eligibility.size, WIDTH):
        learning.flush_traces(strip(at), s)


@inline
def _look_ahead(tick: int, ticks: int, host_has_acted: bool, s: State) -> None:
    """Fill the calendar, and find the strips that need no work until a spike comes."""
    for slot in range(ticks):
        for word in range(s.calendar.shape[1]):
            s.calendar[slot, word] = 0
    for p in range(s.populations.size):
        group = s.populations[p]
        if POISSON <= group.model < INPUT:
            for i in range(group.length):
                if host_has_acted:
                    neurons.prepare_source(i, tick, s, p)
                _enter(i, tick, 0, s, p)
        elif group.model < POISSON and host_has_acted:
            undriven = _ALL_LANES
            for i in range(0, group.length, WIDTH):
                undriven &= bits(neurons.is_undriven(strip(i), s, p))
            group.driven = undriven != _ALL_LANES
            for i in range(group.length if group.noisy else 0):
                neurons.prepare_threshold(i, tick, s, p)
        if group.may_sleep:
            for i in range(0, group.padded, WIDTH):
                at_rest = bits(neurons.is_at_rest(strip(i), tick, s, p)) | _padding(i, group)
                s.awake[(group.first + i) // WIDTH] = at_rest != _ALL_LANES
    for n in range(s.stirred.size):
        at = strip(n * WIDTH)
        total = abs(s.slow_trace[at]) + abs(s.fast_trace[at]) + abs(s.eligibility[at])
        s.stirred[n] = bits(total == 0.0) != _ALL_LANES


@inline
def _padding(i: int, group: Any) -> int:
    return _ALL_LANES & (_ALL_LANES << min(group.length - i, WIDTH))


@inline
def _enter(i: int, first_tick: int, first_slot: int, s: State, p: int) -> None:
    group = s.populations[p]
    slot = s.due[group.first + i] - first_tick
    if first_slot <= slot < CALENDAR_TICKS and slot == np.int64(slot):
        s.calendar[np.int64(slot), group.first_word + i // WORD_BITS] |= 1 << (i % WORD_BITS)


@inline
def _list(word: int, first: int, s: State, at: int) -> int:
    while word:
        s.fired[at] = first + lowest_bit(word)
        word, at = word & (word - 1), at + 1
    return at


@inline
def _receive(tick: int, inputs: Events, row: int, first_line: int, s: State, p: int) -> int:
    group, first_row = s.populations[p], row
    stop = first_line + group.length
    while row < inputs.tick.size and inputs.tick[row] == tick and inputs.address[row] < stop:
        s.fired[group.first + row - first_row] = inputs.address[row] - first_line
        row += 1
    s.spikes[p] = row - first_row
    return row


@inline
def _emit(slot: int, s: State, p: int) -> None:
    group = s.populations[p]
    at = group.first
    for word in range((group.length + WORD_BITS - 1) // WORD_BITS):
        at = _list(s.calendar[slot, group.first_word + word], word * WORD_BITS, s, at)
    s.spikes[p] = at - group.first


@inline
def _integrate(tick: int, s: State, p: int) -> None:
    group, latest, heard = held(s.populations[p]), s.latest[p], False
    for c in range(group.first_link, group.stop_link):
        if not s.spikes[s.links[c].source]:
            continue
        heard = True
        if s.links[c].dense:
            for i in range(0, group.length, WIDTH):
                neurons.deliver_dense(strip(i), s, c)
        else:
            neurons.deliver_listed(0, group.length, s, c)
    at, first_strip = group.first, group.first // WIDTH
    for n in range(group.padded // WIDTH):
        if s.awake[np.uint64(first_strip + n)]:
            crossed = neurons.integrate(strip(n * WIDTH), tick, s, group, latest, heard)
            at = _list(bits(crossed), n * WIDTH, s, at)
    s.spikes[p] = at - group.first
    if group.single_winner and s.spikes[p]:
        neurons.choose_winner(s, p)


@inline
def _settle(tick: int, s: State, p: int) -> None:
    group = s.populations[p]
    if group.inhibition and s.spikes[p]:
        for i in range(0, group.length, WIDTH):
            neurons.inhibit(strip(i), tick, s, p)
    if group.switch >= 0 and s.learning[group.switch]:
        for i in range(0, group.length, WIDTH):
            neurons.adapt_excitability(strip(i), tick, s, p)


@inline
def _learn_by_timing(tick: int, s: State, c: int) -> None:
    link = s.links[c]
    if not s.learning[link.switch]:
        return
    keys = first_key(link.stream, tick)
    if s.spikes[link.target]:
        for i in range(s.populations[link.source].length):
            _after_post(i, tick, s, c, keys)
    if s.spikes[link.source] and tick - s.latest[link.target] < link.after_post:
        for j in range(0, s.populations[link.target].length, WIDTH):
            word = bits(learning.fired_lately(strip(j), tick, s, c))
            while word:
                _after_pre(j + lowest_bit(word), tick, s, c, keys)
                word &= word - 1


@inline
def _learn_by_descent(tick: int, s: State, c: int) -> None:
    link = held(s.links[c])
    source, target = held(s.populations[link.source]), held(s.populations[link.target])
    first_strip = link.first_trace // WIDTH
    for k in range(s.spikes[link.source]):
        s.stirred[first_strip + s.fired[source.first + k] // WIDTH] = 1
    for n in range(source.padded // WIDTH):
        if s.stirred[first_strip + n]:
            learning.trace(strip(n * WIDTH), tick, s, link, source, target)
    if not s.learning[link.switch]:
        return
    learning.measure(s, c)
    if s.norm[c]:
        for n in range(source.padded // WIDTH):
            if s.stirred[first_strip + n]:
                for i in range(n * WIDTH, (n + 1) * WIDTH):
                    learning.descend(i, tick, s, c)
    if learning.ends_batch(tick, s, c):
        for synapse in range(0, source.length * target.padded, WIDTH):
            learning.apply_pending(strip(synapse), s, c)
