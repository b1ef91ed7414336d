"""Many short runs in one call of the kernel, for which a call each would be too slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events
from emu.danna2.engine import Tables
from emu.danna2.kernel import Chip, run_ticks
from emu.danna2.network import Network
from emu.kernels.jit import announcing_compilation, kernel
from emu.kernels.simd import BLOCK, LIST_SLACK, aligned_copy, aligned_zeros
from emu.kernels.tables import largest_magnitude

_PACKED = ("parameters", "starts", "settings", "row_starts", "cells", "charges")
_TYPED = ("parameters", "charges")
_SPARE_SPIKES = 1 << 18


class Pack:
    """The tables of many networks, end to end. Runs share nothing, so threads may share a pack."""

    def __init__(self, tables: Sequence[Tables]) -> None:
        chips = [each._chip for each in tables]
        self._arrays = {n: np.concatenate([getattr(c, n).ravel() for c in chips]) for n in _PACKED}
        sizes = [[getattr(chip, name).size for name in _PACKED] for chip in chips]
        self._bounds = np.cumsum([[0] * len(_PACKED), *sizes], axis=0)
        self._shapes = np.array([(chip.potential.size, chip.ring.size) for chip in chips])
        self._widest = tables[0]
        self._widest._largest_level = max(each._largest_level for each in tables)
        self._widest._largest_reach = np.max([e._largest_reach for e in tables], axis=0).tolist()
        self._by_type: dict[Any, tuple[Array, ...]] = {}

    @classmethod
    def of(cls, networks: Sequence[Network]) -> "Pack | None":
        """None if a latency is so long that it needs the calendar."""
        tables = [Tables(network) for network in networks]
        return None if any(each._calendar for each in tables) else cls(tables)

    def run(
        self, which: Array, ticks: int, inputs: Events, input_ends: Array
    ) -> tuple[Array, Array]:
        """Run r is of network `which[r]`, with the inputs from `input_ends[r]` to the next end.

        Returns the spike count of each run and tick, and all the addresses that fired.
        """
        dtype = self._widest.needed_type(max(1, largest_magnitude([inputs.value])))
        if dtype not in self._by_type:
            self._by_type[dtype] = tuple(
                aligned_copy(array, dtype) if name in _TYPED else array
                for name, array in self._arrays.items()
            )
        neurons, cells = self._shapes.max(axis=0).tolist()
        state = (
            *(aligned_zeros(size, dtype) for size in (neurons, neurons, cells)),
            *(np.zeros(size // BLOCK + BLOCK, np.uint8) for size in (neurons, cells)),
            np.zeros((2, 1, 1 + neurons + LIST_SLACK), np.int32),
        )
        counts, ends = np.empty((len(which), ticks), np.int32), np.zeros(ticks + 1, np.int64)
        tables = self._by_type[dtype], self._bounds, self._shapes
        room, done, fired = _SPARE_SPIKES + 2 * neurons, 0, []
        while done < len(which):
            buffer, before = np.empty(room, np.int32), done
            with announcing_compilation("the kernel for batches"):
                done = _run_many(
                    *tables, state, which, done, tuple(inputs), input_ends, ends, counts, buffer
                )
            fired.append(buffer[: ends[0]])
            room *= 2 if done == before else 1
        return counts, np.concatenate([np.zeros(0, np.int32), *fired])


@kernel
def _run_many(
    packed: tuple[Array, ...],
    bounds: Array,
    shapes: Array,
    state: tuple[Array, ...],
    which: Array,
    first_run: int,
    inputs: tuple[Array, ...],
    input_ends: Array,
    ends: Array,
    counts: Array,
    fired: Array,
) -> int:
    """Returns the first run that did not fit into `fired`; `ends[0]` of its entries are used."""
    parameters, starts, settings, row_starts, cells, charges = packed
    potential, waiting, ring, any_waiting, marks, firings = state
    ticks, ends[0] = counts.shape[1], 0
    for run in range(first_run, which.size):
        low, high, (neurons, ring_cells) = (
            bounds[which[run]],
            bounds[which[run] + 1],
            shapes[which[run]],
        )
        potential[:neurons] = 0
        waiting[:neurons] = 0
        ring[:ring_cells] = 0
        marks[: ring_cells // BLOCK] = 1
        chip = Chip(
            potential=potential[:neurons],
            waiting=waiting,
            any_waiting=any_waiting,
            parameters=parameters[low[0] : high[0]],
            starts=starts[low[1] : high[1]],
            settings=settings[low[2] : high[2]],
            ring=ring[:ring_cells],
            marks=marks[: ring_cells // BLOCK + BLOCK],
            row_starts=row_starts[low[3] : high[3]],
            cells=cells[low[4] : high[4]],
            charges=charges[low[5] : high[5]],
        )
        own = slice(input_ends[run], input_ends[run + 1])
        events = inputs[0][own], inputs[1][own], inputs[2][own]
        if run_ticks(chip, None, 0, events, ticks, ends, fired, firings, (0, 1, ends)) < ticks:
            return run
        for tick in range(ticks):
            counts[run, tick] = ends[tick + 1] - ends[tick]
        ends[0] = ends[ticks]
    return which.size
