"""The bodies that change weights, after every group has run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from emu.floats.bodies.lanes import where
from emu.floats.bodies.neurons import flush
from emu.floats.state import State
from emu.gpu.primitives import mul
from emu.kernels.jit import inline

# (link, weight, at_post, since_pre, since_post, key) -> weight
Change = Callable[[Any, float, bool, float, float, int], float]


def timing_bodies(change: Change) -> tuple[Any, Any]:
    """Two bodies, whose `keys` is the link's `first_key` of the tick."""

    @inline
    def after_post(i: int, tick: int, s: State, c: int, keys: int) -> None:
        """The synapses from one source to the targets that have just fired."""
        link = s.links[c]
        source, target = s.populations[link.source], s.populations[link.target]
        since_pre = tick - s.last_spike[source.first + i]
        for k in range(s.spikes[link.target]):
            j = s.fired[target.first + k]
            since_post = tick - s.previous_spike[target.first + j]
            at = link.first_weight + i * target.padded + j
            key = keys + i * target.length + j
            s.weight[at] = change(link, s.weight[at], True, since_pre, since_post, key)

    @inline
    def after_pre(j: int, tick: int, s: State, c: int, keys: int) -> None:
        """The synapses to one target that `fired_lately`, from the sources that have just fired."""
        link = s.links[c]
        source, target = s.populations[link.source], s.populations[link.target]
        since_post = tick - s.last_spike[target.first + j]
        for k in range(s.spikes[link.source]):
            i = s.fired[source.first + k]
            since_pre = tick - s.previous_spike[source.first + i]
            at = link.first_weight + i * target.padded + j
            key = keys + i * target.length + j
            s.weight[at] = change(link, s.weight[at], False, since_pre, since_post, key)

    return after_post, after_pre


@inline
def fired_lately(j: Any, tick: int, s: State, c: int) -> Any:
    """One target, or a strip."""
    link = s.links[c]
    age = np.float64(tick) - s.last_spike[s.populations[link.target].first + j]
    return (age > 0.0) & (age < link.after_post)


@inline
def trace(i: Any, tick: int, s: State, link: Any, source: Any, target: Any) -> None:
    """NormAD's estimate of what one source, or a strip, adds to v through a weight of 1."""
    at = link.first_trace + i
    spike = where(s.last_spike[source.first + i] == np.float64(tick), 1.0, 0.0)
    current = mul(s.slow_trace[at], target.synaptic_decay) + spike
    s.slow_trace[at] = current
    if target.rises:
        fast = mul(s.fast_trace[at], target.rising_decay) + spike
        s.fast_trace[at], current = fast, current - fast
    s.eligibility[at] = mul(s.eligibility[at], link.eligibility_decay) + current


@inline
def flush_traces(at: Any, s: State) -> None:
    flush(s.slow_trace, at)
    flush(s.fast_trace, at)
    flush(s.eligibility, at)


@inline
def measure(s: State, c: int) -> None:
    """The length of the eligibilities, or 0 in a tick in which nothing is to be learned."""
    link = s.links[c]
    total = 0.0
    if s.spikes[link.teacher] + s.spikes[link.target]:
        for at in range(link.first_trace, link.first_trace + s.populations[link.source].length):
            total += mul(s.eligibility[at], s.eligibility[at])
    s.norm[c] = math.sqrt(total)


@inline
def descend(i: int, tick: int, s: State, c: int) -> None:
    """One source's synapses: up where a target missed a spike, down where it fired unasked."""
    link = s.links[c]
    eligibility = s.eligibility[link.first_trace + i]
    if eligibility == 0.0 or s.norm[c] == 0.0:
        return
    target, teacher = s.populations[link.target], s.populations[link.teacher]
    step, row = mul(eligibility, link.rate / s.norm[c]), link.first_pending + i * target.padded
    for k in range(s.spikes[link.teacher]):
        j = s.fired[teacher.first + k]
        if s.last_spike[target.first + j] != tick:
            s.pending[row + j] += step
    for k in range(s.spikes[link.target]):
        j = s.fired[target.first + k]
        if s.last_spike[teacher.first + j] != tick:
            s.pending[row + j] -= step


@inline
def ends_batch(tick: int, s: State, c: int) -> bool:
    return (tick + 1) % s.links[c].batch == 0


@inline
def apply_pending(synapse: Any, s: State, c: int) -> None:
    """One synapse, or a strip."""
    link = s.links[c]
    at, pending = link.first_weight + synapse, link.first_pending + synapse
    s.weight[at], s.pending[pending] = s.weight[at] + s.pending[pending], 0.0
