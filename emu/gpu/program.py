"""A chip as a list of stages, and the loop that runs them on the CPU.

A stage is one CUDA kernel: `body(thread, tick, port, state)` for each of its threads, in any order.
A body allocates nothing and raises nothing. It writes only its own elements, or uses `add_at`, and
never reads what another thread of its stage writes. `state` is a named tuple of arrays.

A tick is `present` for its input rows, the chip's stages, `collect` for each neuron, `withdraw`.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events
from emu.gpu.primitives import add_at
from emu.kernels.jit import Function, inline, kernel_calling
from emu.rules import pointers, scalar
from emu.rules.cells import Cells, Step

Body = Callable[[int, int, Any, Any], None]

ADDRESS_BITS = 32


class Port(NamedTuple):
    """Where spikes enter and leave. The sources are the neurons, and then the input lines."""

    fired: Array  # By source. The chip's stages set it, to 0 or 1, for every neuron in every tick.
    value: Array  # By input line, while it has fired.
    spikes: Array  # (tick within the call << ADDRESS_BITS) + neuron, in no order.
    count: Array  # type: ignore[assignment]  # One number: the slots of `spikes` in use.
    # Both are empty unless spikes have values: by neuron, as `fired` is, and beside `spikes`.
    sent: Array
    spike_values: Array


class Stage(NamedTuple):
    body: Body
    # From the state as it is loaded: their number, or where each wave of them starts and the last
    # ends. A wave begins only when the one before it is done.
    threads: Callable[[Any], int | Array]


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
def collect(neuron: int, tick_in_call: int, port: Port, inputs: Events) -> None:
    if port.fired[neuron]:
        slot = add_at(port.count, 0, 1)
        port.spikes[slot] = (np.int64(tick_in_call) << ADDRESS_BITS) + neuron
        if port.sent.size:
            port.spike_values[slot] = port.sent[neuron]


def schedule(stages: tuple[Stage, ...], state: Any) -> Array:
    """A row for each launch of a tick: the stage's place, its first thread, and its end."""
    rows = []
    for place, stage in enumerate(stages):
        threads = stage.threads(state)
        edges = threads.tolist() if isinstance(threads, np.ndarray) else [0, threads]
        rows += [(place, first, stop) for first, stop in pairwise(edges) if stop > first]
    return np.array(rows, np.int64).reshape(-1, 3)


def step_of(cells: Cells, *, native: bool) -> Step:
    """It stands here because the cache of a program is named after what its bodies import."""
    return pointers.NATIVE if native else scalar.step(cells.models)


def with_rule(step: Step) -> Callable[[Function], Function]:
    """`inline`, for a body that calls the functions of a rule."""

    def compiled(function: Function) -> Function:
        # As in `_followed_by`, the name must differ wherever the code does.
        function.__qualname__ = f"{function.__name__}_{step.key}"
        return inline(function)

    return compiled


def program_of(name: str, stages: tuple[Stage, ...], step: Step, module: str) -> Program:
    """Of bodies in this module that call the functions of a rule."""
    return Program(name, stages, kernel_calling(cpu_loop(stages, step.key), module, step.key))


def cpu_loop(stages: tuple[Stage, ...], key: str = "") -> Callable[..., int]:
    """`loop(first_tick, ticks, inputs, port, state, threads, order)`, which returns the ticks run.

    It stops early when one more tick might not fit in `port.spikes`. `threads` is the
    `schedule`. `order` is empty, or a permutation that is as long as the largest launch.
    """
    run_stages = _no_stage
    for place, stage in enumerate(stages):
        run_stages = _followed_by(run_stages, stage.body, place, key)

    def loop(
        first_tick: int,
        ticks: int,
        inputs: Events,
        port: Port,
        state: Any,
        threads: Array,
        order: Array,
    ) -> int:
        port.count[0] = last_row = 0
        for step in range(ticks):
            if port.count[0] + neuron_count(port) > port.spikes.size:
                return step
            tick, first_row = first_tick + step, last_row
            while last_row < inputs.tick.size and inputs.tick[last_row] == tick:
                present(last_row, tick, port, inputs)
                last_row += 1
            run_stages(tick, port, state, threads, order)
            for turn in range(order.size or neuron_count(port)):
                neuron = order[turn] if order.size else turn
                if neuron < neuron_count(port):
                    collect(neuron, step, port, inputs)
            for row in range(first_row, last_row):
                withdraw(row, tick, port, inputs)
        return ticks

    loop.__qualname__ = f"{run_stages.__qualname__}_loop"
    return inline(loop)


@inline
def _no_stage(tick: int, port: Port, state: Any, threads: Array, order: Array) -> None:
    pass


def _followed_by(earlier: Any, body: Body, place: int, key: str) -> Any:
    def run_stages(tick: int, port: Port, state: Any, threads: Array, order: Array) -> None:
        earlier(tick, port, state, threads, order)
        for launch in range(len(threads)):
            first, count = threads[launch, 1], threads[launch, 2] - threads[launch, 1]
            for turn in range((order.size or count) if threads[launch, 0] == place else 0):
                thread = order[turn] if order.size else turn
                if thread < count:
                    body(first + thread, tick, port, state)

    # numba names the machine code after the function, and cached code from any process may meet.
    run_stages.__qualname__ = f"{body.__module__}.up_to_{body.__name__}_{place}_{key}"
    return inline(run_stages)
