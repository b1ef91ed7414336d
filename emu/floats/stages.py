"""A tick as CUDA runs it: one stage after another, with a thread for every element.

`loop` calls the same bodies on the CPU, and leaves out the calls that change nothing.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from emu.floats.bodies import learning, neurons
from emu.floats.bodies.arithmetic import first_key
from emu.floats.bodies.lanes import WIDTH
from emu.floats.plan import Plan
from emu.floats.state import INPUT, NORMAD, POISSON, TIMING, State
from emu.floats.timing import bound_change
from emu.gpu.program import Port, Stage
from emu.kernels.jit import inline

PartBody = Callable[[int, int, Port, State, int], None]


def stages_of(plan: Plan) -> tuple[Stage, ...]:
    steps = [
        *(step for p in range(len(plan.populations)) for step in _population_steps(plan, p)),
        *(step for c in range(len(plan.links)) for step in _learning_steps(plan, c)),
    ]
    return tuple(Stage(_for_part(body, part), _constant(threads)) for body, part, threads in steps)


def _population_steps(plan: Plan, p: int) -> Iterator[tuple[PartBody, int, int]]:
    group = plan.populations[p]
    size = group["length"]
    if group["model"] < POISSON:
        for c in range(group["first_link"], group["stop_link"]):
            dense = plan.links[c]["dense"]
            yield (
                (deliver_dense, c, size) if dense else (deliver_listed, c, group["padded"] // WIDTH)
            )
        yield integrate, p, size
    elif group["model"] != INPUT:
        yield emit, p, size
    yield list_spikes, p, 1
    yield fire, p, size
    if group["inhibition"] or group["switch"] >= 0:
        yield settle, p, size


def _learning_steps(plan: Plan, c: int) -> Iterator[tuple[PartBody, int, int]]:
    link = plan.links[c]
    sources, target = plan.populations[link["source"]]["length"], plan.populations[link["target"]]
    if link["rule"] == TIMING:
        change = bound_change(plan.network, plan.connections[c].rule)
        after_post, after_pre = _timing_steps(change)
        yield after_post, c, sources
        if link["after_post"]:
            yield after_pre, c, target["length"]
    elif link["rule"] == NORMAD:
        yield trace, c, sources
        yield measure, c, 1
        yield descend, c, sources
        yield apply_pending, c, sources * target["padded"]


def _constant(threads: int) -> Callable[[State], int]:
    return lambda state: threads


@cache
def _for_part(body: PartBody, part: int) -> Any:
    def stage(thread: int, tick: int, port: Port, s: State) -> None:
        body(thread, tick, port, s, part)

    stage.__name__ = stage.__qualname__ = f"{body.__name__}_{part}"
    return inline(stage)


@inline
def emit(i: int, tick: int, port: Port, s: State, p: int) -> None:
    group = s.populations[p]
    neurons.prepare_source(i, tick, s, p)
    port.fired[group.address + i] = s.due[group.first + i] == tick


@inline
def deliver_dense(i: int, tick: int, port: Port, s: State, c: int) -> None:
    neurons.deliver_dense(i, s, c)


@inline
def deliver_listed(strip: int, tick: int, port: Port, s: State, c: int) -> None:
    neurons.deliver_listed(strip * WIDTH, (strip + 1) * WIDTH, s, c)


@inline
def integrate(i: int, tick: int, port: Port, s: State, p: int) -> None:
    group = s.populations[p]
    if tick % neurons.FLUSH_TICKS == 0:
        neurons.flush_neuron(group.first + i, s)
    if group.noisy:
        neurons.prepare_threshold(i, tick, s, p)
    port.fired[group.address + i] = neurons.integrate(i, tick, s, group, s.latest[p], True)


@inline
def list_spikes(_: int, tick: int, port: Port, s: State, p: int) -> None:
    """One thread, because the order of the list is that of the sums."""
    group, count = s.populations[p], 0
    for i in range(group.length):
        if port.fired[group.address + i]:
            s.fired[group.first + count] = i
            count += 1
            if group.single_winner:
                port.fired[group.address + i] = 0
    s.spikes[p] = count
    if count and group.single_winner:
        neurons.choose_winner(s, p)
        port.fired[group.address + s.fired[group.first]] = 1


@inline
def fire(k: int, tick: int, port: Port, s: State, p: int) -> None:
    if k < s.spikes[p]:
        neurons.fire(k, tick, s, p)


@inline
def settle(i: int, tick: int, port: Port, s: State, p: int) -> None:
    group = s.populations[p]
    if group.inhibition and s.spikes[p]:
        neurons.inhibit(i, tick, s, p)
    if group.switch >= 0 and s.learning[group.switch]:
        neurons.adapt_excitability(i, tick, s, p)


@cache
def _timing_steps(change: learning.Change) -> tuple[PartBody, PartBody]:
    on_post, on_pre = learning.timing_bodies(change)

    @inline
    def after_post(i: int, tick: int, port: Port, s: State, c: int) -> None:
        if s.learning[s.links[c].switch]:
            on_post(i, tick, s, c, first_key(s.links[c].stream, tick))

    @inline
    def after_pre(j: int, tick: int, port: Port, s: State, c: int) -> None:
        if s.learning[s.links[c].switch] and learning.fired_lately(j, tick, s, c):
            on_pre(j, tick, s, c, first_key(s.links[c].stream, tick))

    return after_post, after_pre


@inline
def trace(i: int, tick: int, port: Port, s: State, c: int) -> None:
    link = s.links[c]
    if tick % neurons.FLUSH_TICKS == 0:
        learning.flush_traces(link.first_trace + i, s)
    learning.trace(i, tick, s, link, s.populations[link.source], s.populations[link.target])


@inline
def measure(_: int, tick: int, port: Port, s: State, c: int) -> None:
    if s.learning[s.links[c].switch]:
        learning.measure(s, c)


@inline
def descend(i: int, tick: int, port: Port, s: State, c: int) -> None:
    if s.learning[s.links[c].switch]:
        learning.descend(i, tick, s, c)


@inline
def apply_pending(synapse: int, tick: int, port: Port, s: State, c: int) -> None:
    if s.learning[s.links[c].switch] and learning.ends_batch(tick, s, c):
        learning.apply_pending(synapse, s, c)
