"""The work of one thread on sources, synapses and neurons, in the order of a tick.

`p` is a population, `c` a link, and `i` an index within a population. A body whose `i` may also be
a strip of lanes says so; it then chooses with `where`, and branches only on what all lanes share.
Floats are summed by one thread, in the order of the links and then of their sources.
"""

from typing import Any

import numpy as np

from emu.floats.bodies.arithmetic import exp, first_key, log_of_chance, uniform, whole
from emu.floats.bodies.lanes import WIDTH, where
from emu.floats.state import DELTA, EACH, POISSON, PULSE, REGULAR, RESET, State
from emu.gpu.primitives import mul
from emu.kernels.jit import inline

# Decaying values are set to 0 now and then: numbers near the end of a float's range are slow.
FLUSH_TICKS = 256
_NEGLIGIBLE = 1e-100
# Below this chance a tick, 1 - chance has too few digits for its logarithm.
_RARE = 1e-8
_PHASE_SLACK_TICKS = 1e-6


@inline
def flush(values: Any, i: Any) -> None:
    """One value, or a strip."""
    values[i] = where(abs(values[i]) < _NEGLIGIBLE, 0.0, values[i])


@inline
def flush_neuron(cell: Any, s: State) -> None:
    flush(s.v, cell)
    flush(s.synaptic, cell)
    flush(s.rising, cell)
    flush(s.adaptation, cell)


@inline
def prepare_source(i: int, tick: int, s: State, p: int) -> None:
    """Plan the next spike, if a load, a reset or a new rate has left none."""
    group = s.populations[p]
    cell = group.first + i
    chance = mul(s.rate[cell], group.tick_seconds)
    if chance > 0.0:
        if group.model == REGULAR or chance < _RARE:
            s.spacing[cell] = 1.0 / chance
        else:
            s.spacing[cell] = -1.0 / log_of_chance(1.0 - chance) if chance < 1.0 else 0.0
    if not s.due[cell] >= tick:
        s.due[cell] = _next_spike(i, tick, s, p) if chance > 0.0 else np.inf


@inline
def _next_spike(i: int, earliest: int, s: State, p: int) -> float:
    group = s.populations[p]
    cell = group.first + i
    if group.model == POISSON:
        wait = -log_of_chance(uniform(first_key(group.stream, earliest) + i, 0))
        return earliest + whole(mul(wait, s.spacing[cell]))
    ideal = s.phase[cell] + s.spacing[cell]
    if not ideal > earliest:
        return np.float64(earliest)
    return whole(ideal) + where(ideal - whole(ideal) > _PHASE_SLACK_TICKS, 1.0, 0.0)


@inline
def prepare_threshold(i: int, tick: int, s: State, p: int) -> None:
    """Draw the threshold's random part, if a load or a reset has left none."""
    if s.jitter[s.populations[p].first + i] < 0.0:
        _draw_threshold(i, tick, s, p)


@inline
def _draw_threshold(i: int, first_tick: int, s: State, p: int) -> None:
    group = s.populations[p]
    draw = -log_of_chance(uniform(first_key(group.stream, first_tick) + i, 0))
    s.jitter[group.first + i] = mul(group.noise, draw)


@inline
def deliver_dense(i: Any, s: State, c: int) -> None:
    """To one target, or a strip."""
    link = s.links[c]
    target, fired = s.populations[link.target], s.populations[link.source].first
    total = s.arrived[target.first + i]
    for k in range(s.spikes[link.source]):
        total = total + s.weight[link.first_weight + s.fired[fired + k] * target.padded + i]
    s.arrived[target.first + i] = total


@inline
def deliver_listed(low: int, high: int, s: State, c: int) -> None:
    """To the targets low..high - 1, which are whole strips."""
    link = s.links[c]
    cells, fired = s.populations[link.target].first, s.populations[link.source].first
    first_post, first_weight = link.first_post, link.first_weight
    for k in range(s.spikes[link.source]):
        row = link.first_row + s.fired[fired + k]
        start, stop = s.row_start[row], s.row_start[row + 1]
        end = stop
        while low and start < end:
            middle = (start + end) // 2
            if s.post[first_post + middle] < low:
                start = middle + 1
            else:
                end = middle
        for synapse in range(start, stop):
            post = np.int64(s.post[np.uint64(first_post + synapse)])
            if post >= high:
                break
            cell = np.uint64(cells + post)
            s.arrived[cell] += s.weight[np.uint64(first_weight + synapse)]
            s.awake[cell // np.uint64(WIDTH)] = 1


@inline
def integrate(i: Any, tick: int, s: State, group: Any, latest: float, heard: bool) -> Any:
    """One neuron, or a strip. Returns whether it is above its threshold.

    `latest` is the group's last spike, and `heard` may be false if no spike has arrived.
    """
    now, cell = np.float64(tick), group.first + i
    is_deaf = now - latest <= group.deaf
    v = mul(s.v[cell], group.decay)
    if group.synapse != DELTA or group.driven:
        current = _steady_current(cell, s, group)
        if group.synapse != DELTA:
            current = current + _synaptic_current(i, tick, s, group)
        if is_deaf:
            current = where(s.last_spike[cell] == latest, current, 0.0)
        v = v + _pull(current, group)
    if group.synapse == DELTA and heard:
        arrived = _take_arrived(cell, s)
        v = v + (where(s.last_spike[cell] == latest, arrived, 0.0) if is_deaf else arrived)
    if group.has_floor:
        v = where(v < group.floor, group.floor, v)
    if group.adapts:
        s.adaptation[cell] = mul(s.adaptation[cell], group.adaptation_decay)
    limit = _limit(cell, s, group)
    if group.refractory:
        held = now - s.last_spike[cell] <= np.float64(group.refractory)
        v, limit = where(held, group.reset, v), where(held, np.inf, limit)
    # A negative v that underflows is -0.0, which must not depend on whether 0 was added above.
    v = v + 0.0
    s.v[cell] = v
    return v > limit


@inline
def _take_arrived(cell: Any, s: State) -> Any:
    arrived = s.arrived[cell]
    s.arrived[cell] = 0.0
    return arrived


@inline
def _synaptic_current(i: Any, tick: int, s: State, group: Any) -> Any:
    cell = group.first + i
    arrived = _take_arrived(cell, s)
    if group.synapse == PULSE:
        oldest = group.first_pulse + tick % group.pulse_ticks * group.padded + i
        synaptic = s.synaptic[cell] + (arrived - s.pulses[oldest])
        s.pulses[oldest] = arrived
    else:
        synaptic = mul(s.synaptic[cell], group.synaptic_decay) + arrived
    s.synaptic[cell] = synaptic
    if not group.rises:
        return synaptic
    rising = mul(s.rising[cell], group.rising_decay) + arrived
    s.rising[cell] = rising
    return synaptic - rising


@inline
def is_at_rest(i: Any, tick: int, s: State, p: int) -> Any:
    """Whether a neuron, or a strip, stays as it is until a spike arrives."""
    group = s.populations[p]
    cell = group.first + i
    v = s.v[cell]
    return (
        (abs(s.synaptic[cell]) + abs(s.rising[cell]) + abs(s.adaptation[cell]) == 0.0)
        & (mul(v, group.decay) + _pull(_steady_current(cell, s, group), group) == v)
        & (where(abs(v) < _NEGLIGIBLE, 0.0, v) == v)
        & (v >= group.floor)
        & (v <= _limit(cell, s, group))
        & (np.float64(tick) - s.last_spike[cell] > np.float64(group.refractory))
    )


@inline
def is_undriven(i: Any, s: State, p: int) -> Any:
    """Whether only spikes move a neuron, or a strip, away from 0."""
    group = s.populations[p]
    return abs(s.current[group.first + i]) + abs(group.rest) + np.float64(group.excitable) == 0.0


@inline
def _steady_current(cell: Any, s: State, group: Any) -> Any:
    return s.current[cell] + s.excitability[cell] if group.excitable else s.current[cell]


@inline
def _pull(current: Any, group: Any) -> Any:
    """Every method's step is v * decay plus this, since the equation is linear."""
    return mul(group.gain, group.rest + mul(group.resistance, current))


@inline
def _limit(cell: Any, s: State, group: Any) -> Any:
    limit = s.threshold[cell]
    if group.adapts:
        limit = limit + s.adaptation[cell]
    return limit + s.jitter[cell] if group.noisy else limit


@inline
def choose_winner(s: State, p: int) -> None:
    """Of those that crossed, keep the farthest above its threshold; of equals, the first."""
    group = s.populations[p]
    winner, widest = 0, 0.0
    for k in range(s.spikes[p]):
        i = s.fired[group.first + k]
        margin = s.v[group.first + i] - _limit(group.first + i, s, group)
        if margin > widest:
            winner, widest = i, margin
    s.fired[group.first], s.spikes[p] = winner, min(s.spikes[p], 1)


@inline
def fire(k: int, tick: int, s: State, p: int) -> None:
    """Spike number k of the population's `spikes`."""
    group = s.populations[p]
    i = s.fired[group.first + k]
    cell = group.first + i
    s.previous_spike[cell], s.last_spike[cell] = s.last_spike[cell], tick
    if k == 0:
        s.latest[p] = tick
    if group.model == REGULAR:
        ideal = s.phase[cell] + s.spacing[cell]
        s.phase[cell] = ideal if ideal > tick - 1 else np.float64(tick)
    if group.model == REGULAR or group.model == POISSON:
        s.due[cell] = _next_spike(i, tick + 1, s, p)
    elif group.model < POISSON:
        s.v[cell] = group.reset
        s.adaptation[cell] += group.adaptation_step
        if group.noisy:
            _draw_threshold(i, tick + 1, s, p)


@inline
def inhibit(i: Any, tick: int, s: State, p: int) -> None:
    """One neuron, or a strip, in a tick in which its group has fired."""
    group = s.populations[p]
    cell = group.first + i
    spikes = np.float64(s.spikes[p] if group.inhibition == EACH else 1)
    v = s.v[cell] - mul(spikes, group.inhibition_step)
    v = where(v < group.floor, group.floor, v)
    is_reset = np.float64(tick) - s.last_spike[cell] <= np.float64(group.refractory)
    if group.inhibition == RESET:
        s.v[cell] = group.reset
    else:
        s.v[cell] = where(is_reset, group.reset, v)


@inline
def adapt_excitability(i: Any, tick: int, s: State, p: int) -> None:
    """One neuron, or a strip."""
    group = s.populations[p]
    cell = group.first + i
    old, fired = s.excitability[cell], s.last_spike[cell] == np.float64(tick)
    step = mul(where(fired, group.up, -group.down), exp(where(fired, 0.0 - old, old)))
    s.excitability[cell] = old + step
