"""Compact forms of a network for the tuned kernels: shared parameters, and synapses by source."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike

from emu.core.columns import Array
from emu.kernels.jit import kernel
from emu.kernels.simd import aligned_copy

_PIECE = 1 << 18


class SharedRows:
    """Parameters in rows of `width` neurons. Equal rows are stored once, and so stay in the cache.

    Field f of neuron n is `values[starts[n // width, f] + n % width]`.
    """

    def __init__(self, fields: Sequence[Iterable[Array]], width: int, dtype: DTypeLike) -> None:
        self._width, self._unshared = width, set[int]()
        places: dict[bytes, int] = {}
        # One block's rows lie together, so that the kernel reads the memory from front to back.
        self.starts = np.array(
            [
                [places.setdefault(self._padded(row, dtype), len(places) * width) for row in rows]
                for rows in zip(*fields, strict=True)
            ],
            np.int64,
        )
        self.values = aligned_copy(np.frombuffer(b"".join(places), dtype), dtype)

    def read(self, field: int, neurons: Array) -> Array:
        return self.values[self._cells(field, neurons)].astype(np.int64)

    def write(self, field: int, neurons: Array, values: Array) -> bool:
        """True if the arrays are new ones, as after the first write to a field."""
        moved = field not in self._unshared
        if moved:
            own = self.values[self.starts[:, field, None] + np.arange(self._width)]
            self.starts[:, field] = self.values.size + np.arange(len(own)) * self._width
            self.values = aligned_copy(np.append(self.values, own), self.values.dtype)
            self._unshared.add(field)
        self.values[self._cells(field, neurons)] = values
        return moved

    def widen(self, dtype: DTypeLike) -> None:
        self.values = aligned_copy(self.values, dtype)

    def _cells(self, field: int, neurons: Array) -> Array:
        return self.starts[neurons // self._width, field] + neurons % self._width

    def _padded(self, row: Array, dtype: DTypeLike) -> bytes:
        size = self._width * np.dtype(dtype).itemsize
        return row.astype(dtype, copy=False).tobytes().ljust(size, b"\0")


def in_rows(values: Array, width: int, padding: int = 0) -> Array:
    """One value a neuron, as whole rows."""
    return np.pad(values, (0, -values.size % width), constant_values=padding).reshape(-1, width)


def pieces(size: int) -> Iterator[slice]:
    """Work on a large connection goes piece by piece, so that temporaries stay small."""
    return (slice(start, min(start + _PIECE, size)) for start in range(0, size, _PIECE))


class RowSorter:
    """A stable counting sort of items into rows. Give it all keys, then the same keys again."""

    def __init__(self, rows: int, keys: Iterable[Array]) -> None:
        self.starts = np.zeros(rows + 1, np.int64)
        for some in keys:
            np.add.at(self.starts[1:], some, 1)
        np.cumsum(self.starts, out=self.starts)
        self.rewind()

    def rewind(self) -> None:
        self._next = self.starts[:-1].copy()

    def places(self, keys: Array) -> Array:
        places = np.empty(keys.size, np.int64)
        _take_places(np.array(keys, np.int64), self._next, places)
        return places


@kernel
def _take_places(keys: Array, next_free: Array, places: Array) -> None:
    for item in range(keys.size):
        places[item] = next_free[keys[item]]
        next_free[keys[item]] += 1


def largest_magnitude(arrays: Iterable[Array]) -> int:
    distinct = (each[:1] if each.strides == (0,) else each for each in arrays if each.size)
    return max((max(-int(each.min()), int(each.max())) for each in distinct), default=0)
