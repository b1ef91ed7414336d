"""Many runs of any engine's kernel in one call, each from the same first state.

The kernel is called by its address, with its arguments as a list of machine words. So the loop is
compiled once for all engines, and holds no lock.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events, Spikes
from emu.kernels.jit import announcing_compilation, inline, kernel
from emu.kernels.machine_code import ARGUMENTS, Function, call
from emu.kernels.simd import get, put
from emu.kernels.team import Team

_FIRST_ROOM = 1 << 16
# Among the words of a flat array.
_SIZE, _DATA, _LENGTH, _STRIDE, _ARRAY_WORDS = 2, 4, 5, 6, 7
_NOTHING = np.zeros(0, np.int64)


class Loop(NamedTuple):
    """What an engine's `loop(ticks, inputs)` gives, if its kernel needs no help between calls.

    The call is `kernel(*head, first_tick, *inputs, ticks, *tail)`, and returns the ticks done.
    """

    kernel: Any
    head: tuple[Any, ...]
    tail: tuple[Any, ...]
    state: Sequence[Array]  # All that a run changes and the next one reads.
    # cells(variable, addresses): for a variable that a run changes, as from `cells_of`.
    cells: Callable[[str, Array], Array]
    counts: Array  # Of each tick of a call, or with `are_ends` their running sum.
    fired: Array
    are_ends: bool = True
    values: Array = _NOTHING  # Beside `fired`, unless all are 1.
    fault: Array = _NOTHING  # If it has an entry other than 0, the run has failed.
    drops_zeros: bool = False  # The kernel must get no input whose value is 0.


def team_loop(function: Any, head: tuple[Any, ...], team: Team, **more: Any) -> Loop:
    """Of a `Team` kernel, on one thread."""
    _, ends, fired = buffers = team._meeting, team._ends, team._fired
    return Loop(function, head, (0, 1, *buffers), counts=ends[0, 1:], fired=fired[0], **more)


def cells_of(array: Array, indices: Array) -> Array:
    """The address and the bytes of some elements of a flat array of signed integers."""
    addresses = array.ctypes.data + indices.astype(np.int64) * array.itemsize
    return np.stack([addresses, np.full_like(addresses, array.itemsize)], axis=1)


class Repeater:
    """Made while the engine is in its first state, in which it also leaves it."""

    def __init__(self, loop: Loop) -> None:
        self.loop, self._room = loop, _FIRST_ROOM
        self._first = [each.copy() for each in loop.state]
        self._copies = np.array(
            [
                (each.ctypes.data, first.ctypes.data, each.nbytes)
                for each, first in zip(loop.state, self._first, strict=True)
            ],
            np.int64,
        )
        arguments = (*loop.head, 0, *NO_EVENTS, 0, *loop.tail)
        kinds = tuple(map(loop.kernel.typeof_pyval, arguments))
        loop.kernel.compile(kinds)
        code = loop.kernel.overloads[kinds]
        address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
        self._words = np.array([address, *_words_of(arguments)], np.int64)
        # After two pointers for the result, numba's convention has each word as an argument.
        shape = code.target_context.call_conv.get_function_type(types.int64, kinds)
        if len(shape.args) != len(self._words) + 1:
            raise AttributeError("numba's calling convention has changed")
        self._caller = Function.of(_caller(len(self._words)))
        self._call = self._caller.address, self._words, 1 + len(_words_of(loop.head))

    def run(
        self, ticks: int, inputs: Events, ends: Array, watched: tuple[Array, ...]
    ) -> tuple[Spikes, int]:
        """The spikes of the runs that came before any fault, and the number of those runs.

        `watched` is the cells to read in each tick and an array runs x ticks x cells for them,
        and then the same for the end of each run.
        """
        loop, runs = self.loop, len(ends) - 1
        if loop.drops_zeros and not inputs.value.all():
            kept = np.flatnonzero(inputs.value)
            inputs, ends = Events(*(each[kept] for each in inputs)), np.searchsorted(kept, ends)
        # One type for all, and the very layout that the words describe.
        inputs = Events(*(np.require(each, np.int64, ["C", "W"]) for each in inputs))
        engine = loop.counts, loop.are_ends, loop.fired, loop.values, loop.fault, self._copies
        counts, used = np.empty((runs, ticks), np.int32), np.zeros(2, np.int64)
        done, fired, values = 0, list[Array](), list[Array]()
        while not fired or (done < runs and not used[1]):
            buffers = (
                np.empty(self._room, np.int32),
                np.empty(self._room if loop.values.size else 0, np.int64),
            )
            with announcing_compilation("the loop of a batch"):
                done = _repeat(
                    *(self._call, engine, done, tuple(inputs), ends),
                    *(watched, counts, *buffers, used),
                )
            fired.append(buffers[0][: used[0]])
            values.append(buffers[1][: used[0]])
            self._room *= 4 if done < runs and not used[1] else 1
        joined = (each[0] if len(each) == 1 else np.concatenate(each) for each in (fired, values))
        return Spikes(counts[:done], next(joined), next(joined) if loop.values.size else None), done


def _words_of(value: Any) -> list[int]:
    """As numba passes it. An array starts with two owners, which a `kernel` never uses."""
    if isinstance(value, tuple):
        return [word for each in value for word in _words_of(each)]
    if isinstance(value, np.ndarray):
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    return [value or 0]


def _caller(words: int) -> str:
    """It calls the address in the first of some words with the others, and returns the result."""
    loads = "".join(
        f"%p{n} = getelementptr i64, ptr %words, i64 {n}\n%w{n} = load i64, ptr %p{n}\n"
        for n in range(words)
    )
    arguments = ", ".join(f"i64 %w{n}" for n in range(1, words))
    return f"""define i64 @run(ptr %words{", i64" * (ARGUMENTS - 1)}) {{
        %result = alloca i64
        %error = alloca ptr
        {loads}
        %kernel = inttoptr i64 %w0 to ptr
        %status = call i32 %kernel(ptr %result, ptr %error, {arguments})
        %done = load i64, ptr %result
        ret i64 %done
    }}"""


@inline
def _advance(call_of: Any, tick: int, ticks: int, inputs: Any, event: int, stop: int) -> int:
    caller, words, at = call_of
    put(words, at, tick)
    for column in range(3):
        first = at + 1 + column * _ARRAY_WORDS
        put(words, first + _SIZE, stop - event)
        put(words, first + _LENGTH, stop - event)
        put(words, first + _DATA, inputs[column].ctypes.data + 8 * event)
        put(words, first + _STRIDE, 8)
    put(words, at + 1 + 3 * _ARRAY_WORDS, ticks)
    return call(caller, (words.ctypes.data, 0, 0, 0, 0, 0, 0))


@intrinsic
def _copy(_: Any, target: Any, source: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ends = (builder.inttoptr(each, cgutils.voidptr_t) for each in args[:2])
        cgutils.raw_memcpy(builder, *ends, args[2], 1)

    return types.none(types.int64, types.int64, types.int64), emit


@intrinsic
def _peek(_: Any, address: Any, size: Any) -> Any:
    """The signed integer of 1, 2, 4 or 8 bytes at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        result = cgutils.alloca_once_value(builder, word(0))
        for bits in (8, 16, 32, 64):
            with builder.if_then(builder.icmp_signed("==", args[1], word(bits // 8))):
                value = builder.load(builder.inttoptr(args[0], ir.IntType(bits).as_pointer()))
                builder.store(builder.sext(value, word), result)
        return builder.load(result)

    return types.int64(types.int64, types.int64), emit


@inline
def _read(cells: Array, values: Array, first: int) -> None:
    for cell in range(len(cells)):
        put(values, first + cell, _peek(get(cells, 2 * cell), get(cells, 2 * cell + 1)))


@kernel
def _repeat(
    call_of: tuple[int, Array, int],
    engine: tuple[Any, ...],
    first_run: int,
    inputs: tuple[Array, ...],
    input_ends: Array,
    watched: tuple[Array, ...],
    counts: Array,
    fired: Array,
    values: Array,
    used: Array,
) -> int:
    """Returns the first run that is not done. `used` gets the spikes so far, and any fault."""
    own_counts, are_ends, own_fired, own_values, fault, copies = engine
    each_tick, probed, at_end, last = watched
    (runs, ticks), total = counts.shape, 0
    for run in range(first_run, runs):
        put(used, 0, total)
        tick, event, stop, is_whole = 0, get(input_ends, run), get(input_ends, run + 1), True
        while is_whole and tick < ticks:
            while event < stop and get(inputs[0], event) < tick:
                event += 1
            step = 1 if len(each_tick) else min(ticks - tick, own_counts.size)
            done, count = _advance(call_of, tick, step, inputs, event, stop), 0
            for each in range(done):
                own = get(own_counts, each) - count * are_ends
                put(counts, run * ticks + tick + each, own)
                count += own
            put(used, 1, get(fault, 0) if fault.size else 0)
            is_whole = total + count <= fired.size and not get(used, 1)
            if is_whole:
                _copy(fired.ctypes.data + 4 * total, own_fired.ctypes.data, 4 * count)
                if own_values.size:
                    _copy(values.ctypes.data + 8 * total, own_values.ctypes.data, 8 * count)
            _read(each_tick, probed, (run * ticks + tick) * probed.shape[2])
            tick, total = tick + done, total + count
        _read(at_end, last, run * last.shape[1])
        for row in range(0, copies.size, 3):
            _copy(get(copies, row), get(copies, row + 1), get(copies, row + 2))
        if not is_whole:
            return run
    put(used, 0, total)
    return runs
