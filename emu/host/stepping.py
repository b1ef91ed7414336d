"""One tick's inputs and spikes as small dictionaries, quickly enough for closed loops."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Events
from emu.core.errors import StimulusError, at, show
from emu.core.indexing import sum_repeats
from emu.core.layout import Layout
from emu.host.gate import Gate, check_values

_SILENT = columns.frozen_copy(np.zeros(0), np.int32)
_SHORT_LIST = 64
_SHORTEST_ROW = 4


class Fired(dict[str, Array]):
    """The indices that fired, by group. A silent group is not listed, but looks up as empty."""

    __slots__ = ("_groups", "_values")
    _groups: Layout
    _values: dict[str, Array]

    def with_values(self) -> dict[str, dict[int, int]]:
        """`{group: {index: value}}`, which is also how a step takes inputs."""
        values = getattr(self, "_values", {})
        return {
            name: dict(zip(own.tolist(), values[name].tolist(), strict=True))
            if name in values
            else dict.fromkeys(own.tolist(), 1)
            for name, own in self.items()
        }

    def __missing__(self, name: str) -> Array:
        self._groups.place(name)
        return _SILENT


class Stepper:
    def __init__(self, gate: Gate) -> None:
        self._gate, interface = gate, gate.network.interface
        self._row_limits = interface.row_limits if interface.adds_rows_first else None
        self._checks_sums = interface.adds_rows_first or not gate.limits[0] <= 1 <= gate.limits[1]
        self._inputs, self._groups = gate.network.input_layout, gate.network.group_layout
        self._starts = self._inputs.offsets.tolist()
        self._offsets = self._groups.offsets.tolist()

    def events(self, tick: int, inputs: Any) -> tuple[Events, Events]:
        """The rows as given, sorted; and as an engine takes them, with repeats merged."""
        if inputs is None:
            return NO_EVENTS, NO_EVENTS
        if type(inputs) is not dict and not isinstance(inputs, Mapping):
            raise StimulusError(
                f"a step's inputs must be like {{'in': [3, 7]}}, not {show(inputs)}"
            )
        addresses: list[int] = []
        values: list[int] = []
        for name, given in inputs.items():
            place = self._inputs.place(name, "input")
            indices, carried = self._checked(name, given, self._inputs.sizes[place])
            start = self._starts[place]
            addresses += [start + index for index in indices] if start else indices
            values += carried
        if not addresses:
            return NO_EVENTS, NO_EVENTS
        ordered = sorted(set(addresses))
        if ordered != addresses:
            addresses, values = map(
                list, zip(*sorted(zip(addresses, values, strict=True)), strict=True)
            )
        table = np.array([[tick] * len(addresses), addresses, values])
        rows = Events(table[0], table[1], table[2])
        if len(ordered) == len(addresses):
            if self._checks_sums:
                check_values(self._gate.network, rows, self._gate.limits, summed=True)
            return rows, rows
        merged = Events(*sum_repeats(*rows))
        check_values(self._gate.network, merged, self._gate.limits, summed=True)
        return rows, merged

    def fired(self, addresses: Array, values: Array | None = None) -> Fired:
        if values is not None:
            fired = self.fired(addresses)
            ends = np.cumsum([len(own) for own in fired.values()], dtype=np.int64)
            fired._values = dict(zip(fired, np.split(values.copy(), ends), strict=False))
            return fired
        fired = Fired()
        fired._groups = self._groups
        names, offsets = self._groups.names, self._offsets
        if len(names) == 1:
            if len(addresses):
                fired[names[0]] = addresses.copy()
            return fired
        listed, start = addresses.tolist(), 0
        while start < len(listed):
            place = bisect_right(offsets, listed[start]) - 1
            stop = bisect_left(listed, offsets[place + 1], start)
            fired[names[place]] = addresses[start:stop] - offsets[place]
            start = stop
        return fired

    def _checked(self, name: str, given: Any, size: int) -> tuple[list[int], list[int]]:
        if isinstance(given, np.ndarray):
            is_mask = given.dtype == np.bool_ and given.shape == (size,)
            given = (np.flatnonzero(given) if is_mask else given).tolist()
        elif isinstance(given, set | frozenset | tuple):
            given = list(given)
        if type(given) is list and len(given) == size:
            if all(isinstance(each, bool | np.bool_) for each in given):
                given = np.flatnonzero(given).tolist()
            elif size >= _SHORTEST_ROW:
                _refuse_row(name, given)
        if type(given) is list and len(given) <= _SHORT_LIST:
            for index in given:
                if type(index) is not int or not 0 <= index < size:
                    break
            else:
                return given, [1] * len(given)
        values: Any = 1
        low, high = self._row_limits or self._gate.limits
        if isinstance(given, Mapping):
            given, values = list(given), list(given.values())
            if all(type(index) is int and 0 <= index < size for index in given) and all(
                type(value) is int and low <= value <= high for value in values
            ):
                return given, values
        with at(f"input {show(name)}"):
            indices = columns.integers("index", given, 0, size - 1, error=StimulusError)
            carried = columns.integers(
                "value", values, low, high, length=len(indices), error=StimulusError
            )
        return indices.tolist(), carried.tolist()


def _refuse_row(name: str, given: list[Any]) -> None:
    """One entry a line, all 0 or 1 or else mostly 0: a raster's row, not a list of indices."""
    if not all(isinstance(each, Real) for each in given):
        return
    if set(given) <= {0, 1} or 2 * given.count(0) >= len(given):
        raise StimulusError(
            f"input {show(name)}: {show(given)} looks like a value for each line; a step takes "
            "indices, an array of booleans, or {index: value}"
        )
