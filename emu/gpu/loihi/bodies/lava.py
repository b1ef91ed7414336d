"""One tick of the profile `lava`: compartments update, spikes leave, and then the rules apply."""

from functools import cache
from typing import Any

import numpy as np

from emu.gpu.loihi.bodies.arithmetic import (
    FRACTION_BITS,
    MAX_TRACE,
    ONE,
    WEIGHT_SCALE,
    scale,
)
from emu.gpu.loihi.bodies.operands import (
    history_address,
    operand_value,
    place_in_epoch,
    term_place,
    trace_address,
)
from emu.gpu.loihi.state import X0, X1, State, W
from emu.gpu.primitives import add_at, mul
from emu.gpu.program import Port, Program, Stage, neuron_count, program_of, with_rule
from emu.kernels.jit import inline
from emu.rules.arithmetic import cell, clamp, sign, wrap
from emu.rules.cells import FIRST, FIRST_PORT, Step

RX, RY, FIRST_RZ = range(3)

_SUM_OF_WEIGHTS_BITS = _PRODUCT_BITS = 32
_SUM_BITS = 15
_LEAST_SUM, _GREATEST_SUM = -32769, 32767


@inline
def sum_mantissas(source: int, tick: int, port: Port, s: State) -> None:
    if not port.fired[source]:
        return
    for place in range(
        s.outgoing_start[source] + port.lane, s.outgoing_start[source + 1], port.lanes
    ):
        k = s.outgoing[place]
        graded = s.connections[s.synapses[k].connection].graded
        payload = port.value[source - neuron_count(port)] if graded else 1
        add_at(s.bundle_sum, s.synapses[k].bundle, s.w[k] * payload)


@inline
def send(b: int, tick: int, port: Port, s: State) -> None:
    """The weight exponent applies to the sum, not to each synapse."""
    if s.bundle_sum[b]:
        bundle, total = s.bundles[b], wrap(s.bundle_sum[b], _SUM_OF_WEIGHTS_BITS)
        arrival = (tick + 1 + bundle.delay) % s.q.shape[0], bundle.target
        add_at(s.q, arrival, WEIGHT_SCALE * scale(total, bundle.weight_exponent))
        s.bundle_sum[b] = 0


@inline
def chance(column: int, tick: int, s: State) -> float:
    return s.chances[tick % s.chances.shape[0], column]


@inline
def note_spike(i: int, tick: int, port: Port, s: State) -> None:
    site = s.sites[i]
    if not port.fired[site.first_source]:
        return
    if s.time[i] > 0:
        for kind in range(site.first_trace, site.last_trace + 1):
            at = trace_address(site, kind, s)
            impulse = s.trace_settings[site.connection, kind].impulse
            s.traces[at] = min(MAX_TRACE, s.traces[at] + impulse)
    s.time[i] = place_in_epoch(s.connections[site.connection], tick)


@inline
def make_histories(i: int, tick: int, port: Port, s: State) -> None:
    site = s.sites[i]
    epoch = s.connections[site.connection].epoch
    if (tick + 1) % epoch:
        return
    r = chance(RX if site.first_trace == X1 else RY, tick, s)
    for kind in range(site.first_trace, site.last_trace + 1):
        h = s.traces[trace_address(site, kind, s)]
        for j in range(1, epoch + 1):
            f = mul(s.trace_decay[site.connection, kind], np.float64(h))
            whole = np.int64(f)
            h = whole + (1 if r < f - whole else 0)
            if j == s.time[i]:
                h = min(MAX_TRACE, h + s.trace_settings[site.connection, kind].impulse)
            if j < epoch:
                s.history[history_address(site, kind, j, s)] = h
        s.traces[trace_address(site, kind, s)] = h


@inline
def term_value(k: int, term: Any, epoch_number: int, s: State) -> int:
    place = term_place(k, term, epoch_number, s)
    if not place:
        return 0
    a, width = 1, 4
    for f in range(term.first_factor, term.end_factor):
        factor = s.factors[f]
        value = operand_value(k, factor.operand, place, s) + factor.constant
        value = sign(value) if factor.sgn else value
        n = 7 if factor.operand < X0 else 1 if factor.operand < W else 9
        a = wrap(a * clamp(value, -(1 << n), (1 << n) - 1), _PRODUCT_BITS)
        width += n
    a = wrap(a * term.mantissa, _PRODUCT_BITS) >> clamp(width - _SUM_BITS, 0, 63)
    a = wrap(a * (1 << (term.exponent + FRACTION_BITS)), _PRODUCT_BITS)
    return clamp(a, _LEAST_SUM, _GREATEST_SUM)


@inline
def apply_rule(k: int, which: int, z: int, tick: int, s: State) -> int:
    """The new w, d or t by rule 0, 1 or 2."""
    number = s.synapses[k].connection
    connection, rule, total = s.connections[number], s.rules[number, which], ONE * z
    for t in range(rule.first_term, rule.end_term):
        value = term_value(k, s.terms[t], (tick + 1) // connection.epoch, s)
        total = clamp(total + value, _LEAST_SUM, _GREATEST_SUM)
    rz = chance(connection.rz_column, tick, s)
    return total // ONE + (1 if mul(rz, np.float64(ONE)) < total % ONE else 0)


@inline
def learn(k: int, tick: int, port: Port, s: State) -> None:
    connection = s.connections[s.synapses[k].connection]
    if (tick + 1) % connection.epoch or not s.learning[s.synapses[k].connection]:
        return
    w = apply_rule(k, 0, s.w[k], tick, s)
    d = apply_rule(k, 1, s.d[k], tick, s)
    t = apply_rule(k, 2, s.t[k], tick, s)
    s.w[k] = clamp(w, connection.least_mantissa, connection.greatest_mantissa)
    s.d[k] = clamp(d, 0, 255)
    s.t[k] = clamp(t, -257, 255)


@inline
def end_epoch(i: int, tick: int, port: Port, s: State) -> None:
    if (tick + 1) % s.connections[s.sites[i].connection].epoch == 0:
        s.time[i] = 0


@cache
def program(step: Step) -> Program:
    before, last = step.before, step.tick

    @with_rule(step)
    def update(n: int, tick: int, port: Port, s: State) -> None:
        now = tick % s.q.shape[0]
        s.cells[cell(s.cells, FIRST, FIRST_PORT, n)], s.q[now, n] = s.q[now, n], 0
        before(s.cells, FIRST, n, tick)
        port.fired[n] = last(s.cells, FIRST, n, tick) != 0

    stages = (
        Stage(update, lambda s: len(s.compartments)),
        Stage(sum_mantissas, lambda s: len(s.outgoing_start) - 1, is_spread=True),
        Stage(note_spike, lambda s: len(s.sites), is_beside=True),
        Stage(send, lambda s: len(s.bundles)),
        Stage(make_histories, lambda s: len(s.sites), is_beside=True),
        Stage(learn, lambda s: len(s.t)),
        Stage(end_epoch, lambda s: len(s.sites)),
    )
    return program_of("Loihi's lava profile", stages, step, __name__)
