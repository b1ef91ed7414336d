"""From a network's parts to the flat arrays that bodies read."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from emu.core.columns import Array
from emu.core.indexing import joined, row_offsets
from emu.core.network import Network
from emu.rules.cells import rows
from emu.rules.model import Model


def table(length: int, dtype: DTypeLike = np.int64, /, **columns: Any) -> Array:
    """Records with these fields, all of one type. A body reads `table[row].field`."""
    records = np.empty(length, _record(tuple(columns), np.dtype(dtype)))
    for name, column in columns.items():
        records[name] = column
    return records


def table_of_rows(records: list[tuple[int, ...]], *fields: str) -> Array:
    return np.array(records, _record(fields, np.dtype(np.int64)))


def row_numbers(model: Model, *names: str) -> Array:
    """One record with the rows of these names in a model's cells; -1 for any that it lacks."""
    return table(1, **{name: rows(model).get(name, -1) for name in names})


def recoded(codes: Array, given: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """From places in the network's list of choices to places in the bodies' list."""
    return np.array([wanted.index(name) for name in given])[codes]


def grouped(keys: Array, count: int) -> tuple[Array, Array]:
    """`members[start[key]:start[key + 1]]` are the places with this key, in ascending order."""
    return row_offsets(keys, count), np.argsort(keys, kind="stable")


def sources(network: Network, connections: Iterable[Any]) -> Array:
    """The source of each synapse."""
    return joined([each.pre + network.sender_layout.start(each.source) for each in connections])


def targets(network: Network, connections: Iterable[Any]) -> Array:
    """The target neuron of each synapse."""
    start = network.group_layout.start
    return joined([each.post + start(each.target) for each in connections])


@cache
def _record(names: tuple[str, ...], dtype: Any) -> Any:
    # numba recognises a record type quickly only if it is the same object each time.
    return np.dtype((np.record, [(name, dtype) for name in names]), align=True)
