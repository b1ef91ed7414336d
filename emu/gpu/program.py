"""A chip as a list of stages, and the loop that runs them on the CPU.

A stage is `body(thread, tick, port, state)` for each of its threads, in any order.
A body allocates nothing and raises nothing. It writes only its own elements, or uses `add_at`, and
never reads what another thread of its stage writes. `state` is a named tuple of arrays.

A tick is `present` for its input rows, the chip's stages, `collect` for each neuron, `withdraw`.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.kernels.jit import Function, inline, kernel_calling
from emu.rules import pointers, scalar
from emu.rules.cells import Cells, Step

Body = Callable[[int, int, Any, Any], None]

ADDRESS_BITS = 32


class Port(NamedTuple):
    """Where spikes enter and leave. The sources are the neurons, and then the input lines."""

    fired: Array  # By source. The chip's stages set it, to 0 or 1, for every neuron in every tick.
    value: Array  # By input line, while it has fired.
    sent: Array  # By neuron: the value of its spike. Empty unless spikes have values.
    # In a stage that is spread, this many threads make the same call, and this one is `lane`.
    lane: int
    lanes: int


class Output(NamedTuple):
    """Where the CPU loop lists the spikes."""

    spikes: Array  # (tick within the call << ADDRESS_BITS) + neuron
    values: Array  # Empty unless spikes have values.
    used: Array  # One number: the slots in use.


class Shape(NamedTuple):
    """What a machine must know of a network."""

    neurons: int
    lines: int
    has_values: bool
    spike_slots: int


class Stage(NamedTuple):
    body: Body
    # From the state as it is loaded: their number, or where each wave of them starts and the last
    # ends. Stages with waves that follow each other take turns, wave by wave.
    threads: Callable[[Any], int | Array]
    # Its body takes only every `port.lanes`-th of its synapses, from `port.lane` on.
    is_spread: bool = False
    # It shares nothing with the stage before it, so on CUDA the two are one launch.
    is_beside: bool = False


class Program(NamedTuple):
    """`on_cpu` is a `kernel` that does what the stages' `cpu_loop` does."""

    name: str
    stages: tuple[Stage, ...]
    on_cpu: Callable[..., int]


@inline
def neuron_count(port: Port) -> int:
    return port.fired.size - port.value.size


@inline
def present(row: int, tick: int, port: Port, inputs: Events) -> None:
    port.fired[neuron_count(port) + inputs.address[row]] = 1
    port.value[inputs.address[row]] = inputs.value[row]


@inline
def withdraw(row: int, tick: int, port: Port, inputs: Events) -> None:
    port.fired[neuron_count(port) + inputs.address[row]] = 0


@inline
def collect(neuron: int, tick_in_call: int, port: Port, output: Output) -> None:
    if port.fired[neuron]:
        output.spikes[output.used[0]] = (np.int64(tick_in_call) << ADDRESS_BITS) + neuron
        if port.sent.size:
            output.values[output.used[0]] = port.sent[neuron]
        output.used[0] += 1


def unpacked(
    ticks: int, spikes: Array, values: Array | None = None, *, in_order: bool = False
) -> Spikes:
    """From spikes as an `Output` holds them."""
    order = slice(None) if in_order else np.argsort(spikes)
    counts = np.bincount(spikes >> ADDRESS_BITS, minlength=ticks)
    return Spikes(counts, spikes[order].astype(np.int32), None if values is None else values[order])


def schedule(stages: tuple[Stage, ...], state: Any) -> Array:
    """The steps of a tick in order: a stage's place, its first thread, its end, and whether it
    may run beside the step before it.
    """
    steps, block, launch, had_waves = [], 0, 0, False
    for place, stage in enumerate(stages):
        threads = stage.threads(state)
        has_waves = isinstance(threads, np.ndarray)
        block += not (has_waves and had_waves)
        launch, had_waves = launch + (not stage.is_beside), has_waves
        for wave, (first, stop) in enumerate(pairwise(threads if has_waves else (0, threads))):  # type: ignore[arg-type]
            if stop > first:
                steps.append((block, wave, launch, place, first, stop))
    table = np.array(sorted(steps), np.int64).reshape(-1, 6)
    is_beside = (np.diff(table[:, 1:3], axis=0, prepend=-1) == 0).all(axis=1)
    return np.column_stack([table[:, 3:], is_beside])


def step_of(cells: Cells, *, native: bool) -> Step:
    """It stands here because the cache of a program is named after what its bodies import."""
    return pointers.NATIVE if native else scalar.step(cells.models)


def with_rule(step: Step) -> Callable[[Function], Function]:
    """`inline`, for a body that calls the functions of a rule."""

    def compiled(function: Function) -> Function:
        # As in `_or_else`, the name must differ wherever the code does.
        function.__qualname__ = f"{function.__name__}_{step.key}"
        return inline(function)

    return compiled


def program_of(name: str, stages: tuple[Stage, ...], step: Step, module: str) -> Program:
    """Of bodies in this module that call the functions of a rule."""
    return Program(name, stages, kernel_calling(cpu_loop(stages, step.key), module, step.key))


def cpu_loop(stages: tuple[Stage, ...], key: str = "") -> Callable[..., int]:
    """`loop(first_tick, ticks, inputs, port, output, state, threads, order)`: the ticks that ran.

    It stops early when one more tick might not fit in `output`. `threads` is the
    `schedule`. `order` is empty, or a permutation that is as long as the largest launch.
    """
    run_step = _no_stage
    for place, stage in enumerate(stages):
        run_step = _or_else(run_step, stage.body, place, key)

    def loop(
        first_tick: int,
        ticks: int,
        inputs: Events,
        port: Port,
        output: Output,
        state: Any,
        threads: Array,
        order: Array,
    ) -> int:
        output.used[0] = last_row = 0
        for step in range(ticks):
            if output.used[0] + neuron_count(port) > output.spikes.size:
                return step
            tick, first_row = first_tick + step, last_row
            while last_row < inputs.tick.size and inputs.tick[last_row] == tick:
                present(last_row, tick, port, inputs)
                last_row += 1
            for number in range(len(threads)):
                run_step(threads[number], tick, port, state, order)
            for turn in range(order.size or neuron_count(port)):
                neuron = order[turn] if order.size else turn
                if neuron < neuron_count(port):
                    collect(neuron, step, port, output)
            for row in range(first_row, last_row):
                withdraw(row, tick, port, inputs)
        return ticks

    loop.__qualname__ = f"{run_step.__qualname__}_loop"
    return inline(loop)


@inline
def _no_stage(step: Array, tick: int, port: Port, state: Any, order: Array) -> None:
    pass


def _or_else(other: Any, body: Body, place: int, key: str) -> Any:
    def run_step(step: Array, tick: int, port: Port, state: Any, order: Array) -> None:
        if step[0] != place:
            other(step, tick, port, state, order)
            return
        first, count = step[1], step[2] - step[1]
        for turn in range(order.size or count):
            thread = order[turn] if order.size else turn
            if thread < count:
                body(first + thread, tick, port, state)

    # numba names the machine code after the function, and cached code from any process may meet.
    run_step.__qualname__ = f"{body.__module__}.up_to_{body.__name__}_{place}_{key}"
    return inline(run_step)
