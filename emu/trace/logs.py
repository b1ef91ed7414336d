"""The spikes that a user has in memory, checked, as a trace holds them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from attrs import evolve

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import TraceError, at, show
from emu.core.layout import Layout
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.trace.header import Header, checked_observed
from emu.trace.rows import Block, Rows
from emu.trace.schema import check_block

_INT64 = np.iinfo(np.int64)


def logged(
    network: Network, spikes: Any, ticks: int, observed: Mapping[str, Any] | None
) -> tuple[Header, Block]:
    if not isinstance(network, Network):
        raise TraceError(f"it needs a network, as emu.load gives one, not {show(network)}")
    groups, ticks = network.group_layout, columns.integer("ticks", ticks, 0, MAX_TICK, TraceError)
    header = Header.of(network, has_stimulus=False, observed=checked_observed(observed, groups))
    if isinstance(spikes, np.ndarray) and spikes.dtype.kind in "biu":
        if spikes.shape != (shape := (ticks, groups.total)):
            raise TraceError(f"a raster must have the shape {shape}, not {spikes.shape}")
        tick, address = np.nonzero(spikes)
        rows = Rows.of(tick, *groups.split(address), value=_values(spikes[tick, address]))
    else:
        rows = _rows(groups, ticks, spikes.tolist() if isinstance(spikes, np.ndarray) else spikes)
    check_block(header, block := Block(0, ticks, rows))
    return evolve(header, spike_values=header.spike_values or rows.has_values), block


def _values(given: Array) -> Any:
    if given.dtype == np.bool_:
        return 1
    return columns.integers("value", given, _INT64.min, _INT64.max, error=TraceError)


def _rows(groups: Layout, ticks: int, given: Any) -> Rows:
    if not isinstance(given, Iterable):
        raise TraceError(f"spikes must be rows or a raster, not {show(given)}")
    table: dict[tuple[int, int, int], int] = {}
    for number, each in enumerate(given):
        row = each.item() if isinstance(each, np.void) else each
        with at(f"row {number}"):
            if not isinstance(row, list | tuple) or len(row) not in (3, 4):
                raise TraceError(f"it must be (tick, group, index[, value]), not {show(row)}")
            tick = columns.integer("tick", row[0], 0, ticks - 1, TraceError)
            place = groups.place(str(row[1]))
            index = columns.integer("index", row[2], 0, groups.sizes[place] - 1, TraceError)
            if (tick, place, index) in table:
                raise TraceError(f"{show(row)} came before; a trace has spikes with no repeats")
            value = row[3] if len(row) == 4 else 1
            table[tick, place, index] = columns.integer(
                "value", value, _INT64.min, _INT64.max, TraceError
            )
    fired = [(*key, value) for key, value in sorted(table.items()) if value]
    ticks_fired, places, indices, values = np.array(fired, np.int64).reshape(-1, 4).T
    return Rows.of(ticks_fired, places, indices, value=values)
