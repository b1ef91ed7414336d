"""A device's spikes and state, checked against the network that it was given."""

from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.engine import Engine, Spikes
from emu.core.errors import DeviceError, show, suggest
from emu.core.network import Network
from emu.hil.protocol.responder import checked_rows
from emu.host.access import find_variable

_INT64 = (-(1 << 63), (1 << 63) - 1)


class Shown:
    """Which values a reply's state lists, in its order. Most devices list the same each tick."""

    def __init__(self, network: Network, rows: list[list[Any]]) -> None:
        self.keys: list[tuple[str, str, int]] = []
        places: dict[str, list[tuple[int, int]]] = {}
        for place, (owner, name, given, _) in enumerate(rows):
            variable = find_variable(network, owner, name)
            where, last = f"the index of {show(f'{owner}.{name}')}", variable.layout.size(owner) - 1
            index = columns.integer(where, given, 0, last)
            self.keys.append((owner, variable.name, index))
            places.setdefault(variable.name, []).append(
                (place, variable.layout.start(owner) + index)
            )
        self._reads = [(name, np.array(pairs).T.copy()) for name, pairs in places.items()]

    def read(self, engine: Engine) -> list[int]:
        """The same values, as an engine has them."""
        values: Array = np.empty(len(self.keys), np.int64)
        for name, (places, addresses) in self._reads:
            values[places] = engine.read(name, addresses)
        return values.tolist()


class Replies:
    def __init__(self, network: Network) -> None:
        self._network, layout = network, network.group_layout
        spans = zip(layout.offsets.tolist(), layout.sizes, strict=False)
        self._groups = dict(zip(layout.names, spans, strict=True))
        self._keys: list[Any] = []
        self._shown = Shown(network, [])

    def spikes(self, rows: Any) -> dict[int, int]:
        """The value at each flat address, ascending. Rows for one neuron add, and 0 is no spike."""
        spikes: dict[int, int] = {}
        for row in checked_rows("spikes", rows, "[group, index]", "[group, index, value]"):
            name, index, value = row if len(row) == 3 else (*row, 1)
            if name not in self._groups:
                hint = suggest(name, self._groups)
                raise DeviceError(f"it reports a spike in the unknown group {show(name)}; {hint}")
            start, size = self._groups[name]
            if type(index) is not int or not 0 <= index < size:
                where = f"it reports an unknown neuron: an index of {show(name)}"
                index = columns.integer(where, index, 0, size - 1)
            if len(row) == 3 or start + index in spikes:
                where = f"the value of the spike {show(row[:2])}"
                value = columns.integer(where, value, *_INT64) + spikes.get(start + index, 0)
                columns.integer(where, value, *_INT64)
            spikes[start + index] = value
        return {address: value for address, value in sorted(spikes.items()) if value}

    def state(self, rows: Any) -> tuple[Shown, list[int]]:
        keys = [row[:3] for row in checked_rows("state", rows, "[group, variable, index, value]")]
        if keys != self._keys:
            self._shown, self._keys = Shown(self._network, rows), keys
        values = [row[3] for row in rows]
        if not all(type(value) is int and _INT64[0] <= value <= _INT64[1] for value in values):
            values = [
                columns.integer(f"the value of {show(row[:3])}", row[3], *_INT64) for row in rows
            ]
        return self._shown, values


def as_spikes(values: dict[int, int]) -> Spikes:
    """One tick's spikes as an engine gives them."""
    fired, carried = np.array(list(values), np.int32), list(values.values())
    is_plain = carried.count(1) == len(carried)
    return Spikes(np.array([len(fired)]), fired, None if is_plain else np.array(carried, np.int64))
