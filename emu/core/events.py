"""Tables of timed events, and of the causes of ticks, as every timing model makes them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.timing import Cause


def event_records(names: Sequence[str], kinds: Sequence[tuple[Any, ...]]) -> Array:
    """Sorted records. Each kind has its times, its name, and then columns or single values."""
    words = sorted(kind[1] for kind in kinds)
    parts = [np.broadcast_arrays(time, words.index(word), *rest) for time, word, *rest in kinds]
    columns = [np.concatenate(each).astype(np.int64) for each in zip(*parts, strict=True)]
    order = np.lexsort(columns[::-1])
    columns[1] = np.array(words)[columns[1]]
    records = np.empty(order.size, [(n, c.dtype) for n, c in zip(names, columns, strict=True)])
    for name, column in zip(names, columns, strict=True):
        records[name] = column[order]
    return records


def distinct_causes(cause_of: Callable[..., Cause], *columns: Array) -> tuple[list[Cause], Array]:
    """The causes that the rows of these columns stand for, each once, and each row's place."""
    rows, which = np.unique(np.stack(columns, axis=1), axis=0, return_inverse=True)
    places: dict[Cause, int] = {}
    found = [places.setdefault(cause_of(*row), len(places)) for row in rows.tolist()]
    return list(places), np.array(found, np.int64)[which.ravel()]
