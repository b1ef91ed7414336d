"""One tick of the profile `loihi1`: traces rise, compartments update, rules apply, spikes leave."""

from functools import cache
from typing import Any

from emu.gpu.loihi.bodies.arithmetic import (
    FRACTION_BITS,
    MAX_TRACE,
    ONE,
    WEIGHT_SCALE,
    divide_stochastically,
    divide_toward_zero,
    draw,
    random_bits,
    scale,
)
from emu.gpu.loihi.bodies.operands import (
    history_address,
    operand_value,
    place_in_epoch,
    term_place,
    trace_address,
)
from emu.gpu.loihi.state import (
    ADD,
    AND,
    GATE,
    MAX,
    MIN,
    NEVER_DECAYS,
    OR,
    R1,
    VETO,
    State,
)
from emu.gpu.primitives import add_at
from emu.gpu.program import Port, Program, Stage, neuron_count, program_of, with_rule
from emu.kernels.jit import inline
from emu.rules.arithmetic import cell, clamp, sign
from emu.rules.cells import FIRST, FIRST_PORT, Step

INPUT_BITS = 22

_MAX_DELAY_TICKS = 62
_NO_LIMIT = 1 << 51
_MAX_WEIGHT = 2_097_088
_NOISE_STREAM, _FIRST_TRACE_STREAM, _FIRST_RULE_STREAM = 0, 2, 8


@inline
def raise_traces(i: int, tick: int, port: Port, s: State) -> None:
    site = s.sites[i]
    connection = s.connections[site.connection]
    place = place_in_epoch(connection, tick)
    if s.spiked[i]:
        s.time[i] = place
    for kind in range(site.first_trace, site.last_trace + 1):
        at, impulse = trace_address(site, kind, s), s.trace_settings[site.connection, kind].impulse
        if s.spiked[i] and kind == R1:
            reward = impulse * s.reward_value[site.connection]
            s.traces[at] = clamp(s.traces[at] + reward, -128, 127)
        elif s.spiked[i]:
            s.traces[at] = min(MAX_TRACE, s.traces[at] + impulse)
        if place < connection.epoch:
            s.history[history_address(site, kind, place, s)] = s.traces[at]


@inline
def at(row: int, n: int, s: State) -> int:
    return cell(s.cells, FIRST, row, n)


@inline
def join_children(n: int, s: State) -> None:
    """Sums, maxima and minima in any order come to one sum, held between two limits."""
    rows, total, floor, ceiling = s.rows[0], 0, -_NO_LIMIT, _NO_LIMIT
    blocked = fires = objects = False
    for place in range(s.child_start[n], s.child_start[n + 1]):
        child = s.children[place]
        join, value = s.compartments[child].join, s.cells[at(rows.offered, child, s)]
        active = s.offered_active[child] != 0
        if join == ADD:
            total += value
            floor += value if floor > -_NO_LIMIT else 0
            ceiling += value if ceiling < _NO_LIMIT else 0
        elif join == MAX:
            floor, ceiling = max(floor, value), max(ceiling, value)
        elif join == MIN:
            floor, ceiling = min(floor, value), min(ceiling, value)
        blocked |= (join == GATE and not active) or (join == VETO and active)
        fires |= join == OR and active
        objects |= join == AND and not active
    s.cells[at(rows.child_sum, n, s)], s.cells[at(rows.blocked, n, s)] = total, blocked
    s.cells[at(rows.child_floor, n, s)], s.cells[at(rows.child_ceiling, n, s)] = floor, ceiling
    s.cells[at(rows.child_fires, n, s)], s.cells[at(rows.child_objects, n, s)] = fires, objects


@inline
def give(n: int, tick: int, s: State) -> None:
    own, now = s.compartments[n], tick % s.q.shape[0]
    s.cells[at(FIRST_PORT, n, s)], s.q[now, n] = s.q[now, n], 0
    if own.has_noise:
        bits = random_bits(s.seed, own.group, _NOISE_STREAM, tick, own.index)
        s.cells[at(s.rows[0].noise_draw, n, s)] = draw(bits, 255) - 127
    if s.child_start[n] < s.child_start[n + 1]:
        join_children(n, s)


@inline
def sum_in_128ths(k: int, rule: Any, epoch_number: int, s: State) -> int:
    total = 0
    for number in range(rule.first_term, rule.end_term):
        term = s.terms[number]
        place = term_place(k, term, epoch_number, s)
        if place:
            product = term.mantissa * (1 << (term.exponent + FRACTION_BITS))
            for f in range(term.first_factor, term.end_factor):
                factor = s.factors[f]
                value = operand_value(k, factor.operand, place, s) + factor.constant
                product *= sign(value) if factor.sgn else value
            total += product
    return total


@inline
def change(k: int, which: int, step: int, tick: int, s: State) -> int:
    """What rule 0, 1 or 2 adds to w, d or t: a multiple of `step`."""
    number = s.synapses[k].connection
    connection = s.connections[number]
    total = sum_in_128ths(k, s.rules[number, which], tick // connection.epoch, s)
    if total == 0:
        return 0
    index = k - connection.first_synapse
    bits = random_bits(s.seed, connection.position, _FIRST_RULE_STREAM + which, tick, index)
    if not connection.stochastic_rounding:
        away_from_zero = sign(total) * ((abs(total) + ONE - 1) // ONE)
        return step * divide_stochastically(away_from_zero, step, bits)
    return step * divide_stochastically(total, ONE * step, bits)


@inline
def learn(k: int, tick: int, port: Port, s: State) -> None:
    connection = s.connections[s.synapses[k].connection]
    if (tick + 1) % connection.epoch or not s.learning[s.synapses[k].connection]:
        return
    step = connection.precision
    dw, dd, dt = change(k, 0, step, tick, s), change(k, 1, 1, tick, s), change(k, 2, 1, tick, s)
    least = step * divide_toward_zero(connection.least_mantissa, step)
    greatest = step * divide_toward_zero(connection.greatest_mantissa, step)
    s.w[k] = clamp(s.w[k] + dw, least, greatest)
    s.d[k] = clamp(s.d[k] + dd, 0, _MAX_DELAY_TICKS)
    s.t[k] = clamp(s.t[k] + dt, -256, 255)


@inline
def fade_traces(i: int, tick: int, port: Port, s: State) -> None:
    site = s.sites[i]
    connection = s.connections[site.connection]
    if (tick + 1) % connection.epoch == 0:
        s.time[i] = 0
    for kind in range(site.first_trace, site.last_trace + 1):
        at, tau = trace_address(site, kind, s), s.trace_settings[site.connection, kind].tau
        if tau == 0:
            s.traces[at] = 0
        elif tau != NEVER_DECAYS:
            stream = _FIRST_TRACE_STREAM + kind
            bits = random_bits(s.seed, connection.position, stream, tick, site.index)
            s.traces[at] = divide_stochastically(s.traces[at] * (tau - 1), tau, bits)


@inline
def remember_spikes(i: int, tick: int, port: Port, s: State) -> None:
    site, spiked, reward = s.sites[i], 0, 0
    for source in range(site.first_source, site.end_source):
        if port.fired[source]:
            spiked = 1
            if site.first_trace == R1:
                reward += port.value[source - neuron_count(port)]
    s.spiked[i] = spiked
    if site.first_trace == R1:
        s.reward_value[site.connection] = reward


@inline
def send(source: int, tick: int, port: Port, s: State) -> None:
    if not port.fired[source]:
        return
    for place in range(
        s.outgoing_start[source] + port.lane, s.outgoing_start[source + 1], port.lanes
    ):
        k = s.outgoing[place]
        connection = s.connections[s.synapses[k].connection]
        weight = WEIGHT_SCALE * scale(s.w[k], connection.weight_exponent)
        arrival = (tick + 1 + s.d[k]) % s.q.shape[0], connection.first_target + s.synapses[k].post
        add_at(s.q, arrival, clamp(weight, -_MAX_WEIGHT, _MAX_WEIGHT))


@cache
def program(step: Step) -> Program:
    before, last = step.before, step.tick

    @with_rule(step)
    def update_tree(soma: int, tick: int, port: Port, s: State) -> None:
        """A child acts on its parent in the same tick, so one thread takes the whole neuron."""
        for place in range(s.tree_start[soma], s.tree_start[soma + 1]):
            n = s.tree[place]
            give(n, tick, s)
            before(s.cells, FIRST, n, tick)
            s.offered_active[n] = last(s.cells, FIRST, n, tick)
            port.fired[n] = s.offered_active[n] if n == soma else 0

    stages = (
        Stage(raise_traces, lambda s: len(s.sites)),
        Stage(update_tree, lambda s: len(s.compartments), is_beside=True),
        Stage(learn, lambda s: len(s.t)),
        Stage(fade_traces, lambda s: len(s.sites)),
        Stage(remember_spikes, lambda s: len(s.sites), is_beside=True),
        Stage(send, lambda s: len(s.outgoing_start) - 1, is_spread=True, is_beside=True),
    )
    return program_of("Loihi", stages, step, __name__)
