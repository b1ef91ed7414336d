"""A trace's spikes, input or state as an Arrow table, and as Parquet."""

import json
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from emu.core.errors import TraceError
from emu.core.io import arrow
from emu.core.io.files import PathLike, replacing
from emu.core.limits import MAX_EXACT_FLOAT
from emu.formats import tables
from emu.trace.internal import header_of, label_of
from emu.trace.rows import NO_ROWS, Rows
from emu.trace.schema import HEADER_KEY, TICKS_KEY
from emu.trace.trace import Trace

_ROW_GROUP_ROWS = 1 << 20


def to_table(trace: Trace, what: str) -> pa.Table:
    return pa.Table.from_batches(list(_batches(trace, what)))


def write_parquet(path: PathLike, trace: Trace, what: str = "spikes") -> None:
    from pyarrow import parquet

    batches = _batches(trace, what)
    waiting = [next(batches)]
    with (
        replacing(path) as file,
        parquet.ParquetWriter(file, waiting[0].schema, compression="zstd") as writer,
    ):
        rows = 0
        for batch in batches:
            if rows >= _ROW_GROUP_ROWS:
                writer.write_table(pa.Table.from_batches(waiting), rows)
                waiting, rows = [], 0
            waiting.append(batch)
            rows += len(batch)
        writer.write_table(pa.Table.from_batches(waiting))


def _batches(trace: Trace, what: str) -> Iterator[pa.RecordBatch]:
    """The first is empty, so that there is always a schema."""
    tables.check_recorded(trace, what)
    header, names = header_of(trace), tables.columns_of(trace, what)
    owners = {"spikes": header.groups.names, "input": header.inputs.names}
    groups = arrow.from_texts(owners.get(what, header.owners[:-1]))
    first_group = len(header.groups.names) if what == "input" else 0
    variables, is_float = arrow.from_texts(header.variables), tables.float_codes(trace)
    notes = {HEADER_KEY: json.dumps(header.to_dict()), TICKS_KEY: str(trace.ticks)}

    def column(rows: Rows, name: str) -> pa.Array:
        if name == "group":
            return pa.DictionaryArray.from_arrays(
                arrow.from_numpy(rows.group - first_group), groups
            )
        if name == "variable":
            return pa.DictionaryArray.from_arrays(arrow.from_numpy(rows.variable - 1), variables)
        if name == "value" and what == "state" and is_float.any():
            whole = rows.value[~is_float.take(rows.variable)]
            if np.any((whole > MAX_EXACT_FLOAT) | (whole < -MAX_EXACT_FLOAT)):
                raise TraceError(
                    f"{label_of(trace)}: no column holds its floats and integers; use CSV"
                )
            return arrow.from_numpy(tables.as_floats(rows, is_float))
        return arrow.from_numpy(getattr(rows, name))

    for rows in chain([NO_ROWS], tables.sorted_rows(trace, what)):
        yield pa.RecordBatch.from_arrays([column(rows, n) for n in names], names, metadata=notes)
