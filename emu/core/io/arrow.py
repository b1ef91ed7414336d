"""Between NumPy and Arrow. Arrow's own conversions import pandas, which outlasts a small run."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from emu.core.columns import Array


def from_numpy(values: Array) -> pa.Array:
    if values.dtype == np.bool_:
        bits = np.packbits(values, bitorder="little")
        return pa.Array.from_buffers(pa.bool_(), len(values), [None, pa.py_buffer(bits)])
    buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def from_texts(texts: Iterable[str], encoding: str = "utf-8") -> pa.Array:
    encoded = [text.encode(encoding) for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def to_numpy(values: pa.Array | pa.ChunkedArray) -> Array:
    """Signed integers, floats or booleans, with no nulls."""
    if values.type == pa.bool_():
        return to_numpy(values.cast(pa.int8())).view(np.bool_)
    dtype = np.dtype(f"{'f' if pa.types.is_floating(values.type) else 'i'}{values.type.byte_width}")
    chunks = values.chunks if isinstance(values, pa.ChunkedArray) else [values]
    parts = [
        np.frombuffer(chunk.buffers()[1], dtype, len(chunk), chunk.offset * dtype.itemsize)
        for chunk in chunks
        if len(chunk)
    ]
    return np.concatenate([np.empty(0, dtype), *parts])


def text_bytes(texts: pa.Array) -> pa.Buffer:
    """All the texts of an array, end to end."""
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int32)
    return data[int(ends[texts.offset]) : int(ends[texts.offset + len(texts)])]
