"""A `Step` that calls machine code by address, so that wiring compiled once runs any rule."""

from collections.abc import Mapping

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import inline
from emu.kernels.machine_code import Function, call
from emu.rules.cells import BEFORE, EVENT, FIRST_FAULT, TABLE, TICK, Cells, Step, rows
from emu.rules.model import Model
from emu.rules.native import Column, compile_rule
from emu.rules.syntax import INT64, Range

_HEADS = {"before": BEFORE, "event": EVENT, "tick": TICK}


@inline
def before(cells: Array, first: int, i: int, time: int) -> int:
    address = cells[first + BEFORE]
    return call(address, (cells[first + TABLE], i, 0, time, 0, 0, 0)) if address else 0


@inline
def event(cells: Array, first: int, i: int, time: int, port: int, weight: int, value: int) -> int:
    address = cells[first + EVENT]
    return call(address, (cells[first + TABLE], i, 0, time, port, weight, value)) if address else 0


@inline
def tick(cells: Array, first: int, i: int, time: int) -> int:
    return call(cells[first + TICK], (cells[first + TABLE], i, 0, time, 0, 0, 0))


NATIVE = Step("native", before, event, tick)


def link(cells: Cells, bounds: Mapping[str, Range] | None = None) -> list[object]:
    """Put the addresses that `NATIVE` needs in the cells. Keep the result while they run.

    `bounds` are narrower ranges of rows that nothing will write. A constant costs no memory read.
    """
    array, kept = cells.array, list[object]()
    compiled = {model: _functions(model, bounds or {}) for model in cells.models}
    for first, each in zip(cells.firsts, cells.populations, strict=True):
        places = [*(first + each.size * np.arange(len(rows(each.model)))), FIRST_FAULT]
        table = np.repeat(array.ctypes.data + array.itemsize * np.array(places, np.int64), 2)
        array[first + TABLE] = table.ctypes.data
        for kind, function in compiled[each.model].items():
            array[first + _HEADS[kind]] = function.address
        kept.append(table)
    return [*kept, compiled]


def _functions(model: Model, bounds: Mapping[str, Range]) -> dict[str, Function]:
    ranges = {**model.ranges("before"), **bounds}
    columns = {name: Column(row, 64, ranges.get(name, INT64)) for name, row in rows(model).items()}
    columns["#flag"] = Column(len(columns), 64)
    arriving = {"weight": INT64, "value": INT64}
    return {kind: compile_rule(model, kind, columns, arriving, single=True) for kind in model.rules}
