"""A program's bodies as CUDA kernels.

The port of every tick in a stretch is a row of a `History`. So inputs are presented, and spikes
collected, once for the whole stretch, and a tick launches only the chip's own stages.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from numba import config, cuda
from numba.extending import overload

from emu.core.columns import Array
from emu.gpu.directory import Kind, opener
from emu.gpu.primitives import add_at, mul
from emu.gpu.program import ADDRESS_BITS, Body, Port
from emu.kernels.jit import inline

# The threads that share one source's synapses. No device has been at hand to choose the best.
LANES = 8

if not config.ENABLE_CUDASIM:
    from numba.cuda.libdevice import dmul_rn, fmul_rn

    @overload(mul, target="cuda")
    def _mul_on_gpu(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        rounded_product = fmul_rn if a.bitwidth == b.bitwidth == 32 else dmul_rn
        return lambda a, b: rounded_product(a, b)  # noqa: PLW0108

    @overload(add_at, target="cuda")
    def _add_at_on_gpu(array, index, amount):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return lambda array, index, amount: cuda.atomic.add(array, index, amount)  # noqa: PLW0108


class History(NamedTuple):
    """The fields of a `Port`. Row `step * samples + sample` is that sample's in that tick."""

    fired: Array
    value: Array
    sent: Array


# A body, and how many threads share each of its calls.
Task = tuple[Body, int]


@cache
def kernel_of(tasks: tuple[Task, ...], history_kind: Kind, state_kind: Kind) -> Any:
    """`kernel(directory, step, tick, ends)`, where `ends` has each task's first call and its end.

    The grid's second axis counts samples, and the directory has a history and a state for each.
    """
    open_history, open_state = opener(history_kind), opener(state_kind)
    state_start, sample_bytes = history_kind.bytes, history_kind.bytes + state_kind.bytes
    run = _no_task
    for place, task in enumerate(tasks):
        run = _followed_by(run, *task, place)

    def kernel(directory: int, step: int, tick: int, ends: tuple[int, ...]) -> None:
        (thread, sample), (threads, samples) = cuda.grid(2), cuda.gridsize(2)
        own = directory + sample * sample_bytes
        history, state = open_history(own), open_state(own + state_start)
        run(thread, threads, tick, ends, history, step * samples + sample, state)

    kernel.__qualname__ = "_and_".join(body.__qualname__ for body, _ in tasks)
    return cuda.jit(kernel)


@inline
def _no_task(
    thread: int, threads: int, tick: int, ends: Any, history: History, row: int, state: Any
) -> None:
    pass


def _followed_by(earlier: Any, body: Body, lanes: int, place: int) -> Callable[..., None]:
    def run(
        thread: int, threads: int, tick: int, ends: Any, history: History, row: int, state: Any
    ) -> None:
        earlier(thread, threads, tick, ends, history, row, state)
        first, stop = ends[2 * place], ends[2 * place + 1]
        for turn in range(thread, (stop - first) * lanes, threads):
            port = Port(
                history.fired[row], history.value[row], history.sent[row], turn % lanes, lanes
            )
            body(first + turn // lanes, tick, port, state)

    return inline(run)


@cuda.jit
def present(fired: Array, value: Array, inputs: Array, is_present: int) -> None:
    """`inputs` has the rows, the lines and the values. A second call withdraws them."""
    for event in range(cuda.grid(1), inputs.shape[1], cuda.gridsize(1)):
        row, line = inputs[0, event], inputs[1, event]
        fired[row, fired.shape[1] - value.shape[1] + line] = is_present
        value[row, line] = inputs[2, event]


@cuda.jit
def collect(fired: Array, sent: Array, rows: int, neurons: int, count: Array, found: Array) -> None:
    """Counts all spikes, and lists those that fit: (row << ADDRESS_BITS) + neuron, and a value."""
    for place in range(cuda.grid(1), rows * neurons, cuda.gridsize(1)):
        row, neuron = place // neurons, place % neurons
        if fired[row, neuron]:
            slot = add_at(count, 0, 1)
            if slot < found.shape[1]:
                found[0, slot] = (row << ADDRESS_BITS) + neuron
                if sent.shape[1]:
                    found[1, slot] = sent[row, neuron]
