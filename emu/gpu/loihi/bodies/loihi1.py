"""One tick of the profile `loihi1`: traces rise, compartments update, rules apply, spikes leave."""

from typing import Any

from emu.gpu.loihi.bodies.arithmetic import (
    FRACTION_BITS,
    MAX_TRACE,
    ONE,
    WEIGHT_SCALE,
    decay,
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
    CURRENT_NOISE,
    GATE,
    MAX,
    MIN,
    NEVER_DECAYS,
    OR,
    R1,
    VETO,
    VOLTAGE_NOISE,
    State,
)
from emu.gpu.primitives import add_at, clamp, sign, wrap
from emu.gpu.program import Port, Program, Stage, cpu_loop, neuron_count
from emu.kernels.jit import inline, kernel

INPUT_BITS = 22

_MAX_DELAY_TICKS = 62
_STATE_BITS = 24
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
def noise(own: Any, mode: int, tick: int, s: State) -> int:
    if own.noise != mode:
        return 0
    r = draw(random_bits(s.seed, own.group, _NOISE_STREAM, tick, own.index), 255) - 127
    return divide_toward_zero((r + 64 * own.noise_offset) * (1 << own.noise_exponent), 128)


@inline
def join_input(n: int, c: int, s: State) -> int:
    blocked = False
    for place in range(s.child_start[n], s.child_start[n + 1]):
        child = s.children[place]
        join, value = s.compartments[child].join, s.offered_value[child]
        active = s.offered_active[child] != 0
        if join == ADD:
            c += value
        elif join == MAX:
            c = max(c, value)
        elif join == MIN:
            c = min(c, value)
        elif (join == GATE and not active) or (join == VETO and active):
            blocked = True
    return 0 if blocked else c


@inline
def join_flag(n: int, over_threshold: bool, s: State) -> bool:
    either, every = over_threshold, True
    for place in range(s.child_start[n], s.child_start[n + 1]):
        child = s.children[place]
        if s.compartments[child].join == OR and s.offered_active[child]:
            either = True
        if s.compartments[child].join == AND and not s.offered_active[child]:
            every = False
    return either and every


@inline
def update_compartment(n: int, tick: int, s: State) -> None:
    own, now = s.compartments[n], tick % s.q.shape[0]
    q = wrap(s.q[now, n] + noise(own, CURRENT_NOISE, tick, s), INPUT_BITS)
    s.q[now, n] = 0
    s.u[n] = wrap(decay(s.u[n], own.current_decay) + q, _STATE_BITS)
    bias = s.bias_mantissa[n] * (1 << s.bias_exponent[n])
    c = wrap(s.u[n] + bias + noise(own, VOLTAGE_NOISE, tick, s), _STATE_BITS)
    c = join_input(n, c, s)
    v_min, v_max = 1 - (1 << own.v_min_exponent), (1 << (9 + 2 * own.v_max_exponent)) - 1
    v = clamp(decay(s.v[n], own.voltage_decay) + c, v_min, v_max)
    if s.hold[n] > 0:
        s.hold[n] -= 1
        s.v[n] = s.offered_value[n] = s.offered_active[n] = 0
        return
    flag = join_flag(n, v > WEIGHT_SCALE * s.threshold_mantissa[n], s)
    s.offered_value[n], s.offered_active[n] = v, flag
    if flag and (own.is_soma or not own.latch):
        v = 0
        s.hold[n] = own.refractory - 1
    s.v[n] = v


@inline
def update_tree(soma: int, tick: int, port: Port, s: State) -> None:
    """A child acts on its parent in the same tick, so one thread takes the whole neuron."""
    for place in range(s.tree_start[soma], s.tree_start[soma + 1]):
        n = s.tree[place]
        update_compartment(n, tick, s)
        port.fired[n] = s.offered_active[n] if n == soma else 0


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
    for place in range(s.outgoing_start[source], s.outgoing_start[source + 1]):
        k = s.outgoing[place]
        connection = s.connections[s.synapses[k].connection]
        weight = WEIGHT_SCALE * scale(s.w[k], connection.weight_exponent)
        arrival = (tick + 1 + s.d[k]) % s.q.shape[0], connection.first_target + s.synapses[k].post
        add_at(s.q, arrival, clamp(weight, -_MAX_WEIGHT, _MAX_WEIGHT))


_STAGES = (
    Stage(raise_traces, lambda s: len(s.sites)),
    Stage(update_tree, lambda s: len(s.compartments)),
    Stage(learn, lambda s: len(s.t)),
    Stage(fade_traces, lambda s: len(s.sites)),
    Stage(remember_spikes, lambda s: len(s.sites)),
    Stage(send, lambda s: len(s.outgoing_start) - 1),
)
_loop = cpu_loop(_STAGES)


@kernel
def _on_cpu(*arguments: Any) -> int:
    return _loop(*arguments)


PROGRAM = Program("Loihi", _STAGES, _on_cpu)
