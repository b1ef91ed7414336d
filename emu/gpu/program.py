"""A chip as a list of stages, and the loop that runs them on the CPU.

A stage is one CUDA kernel: `body(thread, tick, port, state)` for each of its threads, in any order.
A body allocates nothing and raises nothing. It writes only its own elements, or uses `add_at`, and
never reads what another thread of its stage writes. `state` is a named tuple of arrays.

A tick is `present` for its input rows, the chip's stages, `collect` for each neuron, `withdraw`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events
from emu.gpu.primitives import add_at
from emu.kernels.jit import inline

Body = Callable[[int, int, Any, Any], None]

ADDRESS_BITS = 32


class Port(NamedTuple):
    """Where spikes enter and leave. The sources are the neurons, and then the input lines."""

    fired: Array  # By source. The chip's stages set it, to 0 or 1, for every neuron in every tick.
    value: Array  # By input line, while it has fired.
    spikes: Array  # (tick within the call << ADDRESS_BITS) + neuron, in no order.
    count: Array  # type: ignore[assignment]  # One number: the slots of `spikes` in use.


class Stage(NamedTuple):
    body: Body
    threads: Callable[[Any], int]  # From the state as it is loaded.


class Program(NamedTuple):
    """`on_cpu` is a `kernel` beside the bodies that only calls their `cpu_loop`.

    It stands there because a kernel's cache is named after the sources that its file imports.
    """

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
        port.spikes[add_at(port.count, 0, 1)] = (np.int64(tick_in_call) << ADDRESS_BITS) + neuron


def cpu_loop(stages: tuple[Stage, ...]) -> Callable[..., int]:
    """`loop(first_tick, ticks, inputs, port, state, threads, order)`, which returns the ticks run.

    It stops early when one more tick might not fit in `port.spikes`. `threads` has each stage's
    count. `order` is empty, or a permutation that is as long as the largest count.
    """
    run_stages = _no_stage
    for place, stage in enumerate(stages):
        run_stages = _followed_by(run_stages, stage.body, place)

    @inline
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

    return loop


@inline
def _no_stage(tick: int, port: Port, state: Any, threads: Array, order: Array) -> None:
    pass


def _followed_by(earlier: Any, body: Body, place: int) -> Any:
    def run_stages(tick: int, port: Port, state: Any, threads: Array, order: Array) -> None:
        earlier(tick, port, state, threads, order)
        count = threads[place]
        for turn in range(order.size or count):
            thread = order[turn] if order.size else turn
            if thread < count:
                body(thread, tick, port, state)

    # numba names the machine code after the function, and cached code from any process may meet.
    run_stages.__qualname__ = f"{body.__module__}.up_to_{body.__name__}_{place}"
    return inline(run_stages)
