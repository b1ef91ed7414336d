"""The one Arrow schema of a trace, and blocks into its batches and back."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from emu.core.columns import Array
from emu.core.errors import TraceError
from emu.core.io.arrow import from_texts
from emu.core.io.json_text import parse_json
from emu.trace import framing
from emu.trace.header import Header
from emu.trace.rows import NO_VARIABLE, Block, Rows

HEADER_KEY = "emu.header"
TICKS_KEY = "emu.ticks"
DIGEST_KEY = "emu.digest"
ATTACHMENT_KEY = "emu.attachment"
DATA_KEY = "emu.data"
ATTACHMENT_PIECE_BYTES = 1 << 20

KINDS = ("spike", "input", "state", "write", "reset")
_SPIKE, _INPUT, _STATE, _WRITE, _RESET = range(len(KINDS))
_COLUMNS = ("tick", "kind", "group", "variable", "index", "value")


class Codec:
    """Converts for one trace, whose header gives the dictionaries."""

    def __init__(self, header: Header) -> None:
        self._header = header
        names = {"kind": KINDS, "group": header.owners, "variable": header.variable_names}
        self._dictionaries = {column: from_texts(texts) for column, texts in names.items()}
        group_code = pa.int16() if len(header.owners) < 1 << 15 else pa.int32()
        self._types = {
            "tick": pa.int64(),
            "kind": pa.dictionary(pa.int8(), pa.string()),
            "group": pa.dictionary(group_code, pa.string()),
            "variable": pa.dictionary(pa.int8(), pa.string()),
            "index": pa.uint8() if header.largest_index < 1 << 8 else pa.int32(),
            "value": pa.int64(),
        }
        # Bytes leave zstd little to gain, and its quickest levels halve the time of writing.
        self.zstd_level = -20 if self._types["index"] == pa.uint8() else 1
        self._constants: dict[str, Array] = {}

    def schema(self) -> pa.Schema:
        text = json.dumps(self._header.to_dict(), separators=(",", ":")).replace("#", "\\u0023")
        fields = [pa.field(name, kind, nullable=False) for name, kind in self._types.items()]
        return pa.schema(fields, {HEADER_KEY: text, framing.CRC_KEY: framing.BLANK_CRC})

    def encode(self, block: Block, schema: pa.Schema) -> pa.RecordBatch:
        spikes = block.spikes
        if not (self._header.spike_values or spikes.has_values):
            spikes = spikes.with_value(0)  # Zeros compress fastest.
        rows = Rows.join([spikes, *block.tables[1:]])
        _require(_within(rows.index, 0, self._header.largest_index), "an index is out of range")
        kind = np.repeat(np.arange(len(block.tables), dtype=np.int8), list(map(len, block.tables)))
        kind[len(rows) - len(block.actions) :][block.actions.variable == NO_VARIABLE] = _RESET
        values = (rows.tick, kind, rows.group, rows.variable, rows.index, rows.value)
        arrays = [self._array(*column) for column in zip(_COLUMNS, values, strict=True)]
        return pa.RecordBatch.from_arrays(arrays, schema=schema)

    def decode(self, batch: pa.RecordBatch, start: int, stop: int) -> Block:
        """A batch that any program may have written, so every row is checked."""
        tick, kind, group, variable, index, value = (self._numbers(batch, c) for c in _COLUMNS)
        if not len(tick):
            return Block(start, stop)
        _require(_within(tick, start, stop - 1), f"a tick is outside {start}..{stop - 1}")
        _require(_within(index, 0, self._header.largest_index), "an index is out of range")
        if kind.max() == _SPIKE:
            block = Block(start, stop, _spikes(Rows.of(tick, group, index, value=value)))
        else:
            rows = Rows.of(tick, group, index, variable, value)
            spikes, inputs, state = (rows[_rows_of(kind == k)] for k in (_SPIKE, _INPUT, _STATE))
            actions = _rows_of(kind >= _WRITE)
            resets = rows.variable[actions] == NO_VARIABLE
            _require((resets == (kind[actions] == _RESET)).all(), "only a write has a variable")
            block = Block(start, stop, _spikes(spikes), inputs, state, rows[actions])
        check_block(self._header, block)
        return block

    def _array(self, column: str, values: Array) -> pa.Array:
        kind = self._types[column]
        code = kind.index_type if column in self._dictionaries else kind
        dtype = _dtype(code)
        if len(values) and values.strides == (0,):
            kept = self._constants.get(column)
            if kept is None or len(kept) < len(values) or kept[0] != values[0]:
                kept = self._constants[column] = np.full(2 * len(values), values[0], dtype)
            values = kept[: len(values)]
        buffers = [None, pa.py_buffer(np.ascontiguousarray(values, dtype))]
        if column in self._dictionaries:
            dictionary = self._dictionaries[column]
            return pa.DictionaryArray.from_buffers(kind, len(values), buffers, dictionary)
        return pa.Array.from_buffers(kind, len(values), buffers)

    def _numbers(self, batch: pa.RecordBatch, column: str) -> Array:
        _require(batch.schema.get_field_index(column) >= 0, f"the column {column} is missing")
        array = batch.column(column)
        dictionary = self._dictionaries.get(column)
        if dictionary is not None:
            _require(
                pa.types.is_dictionary(array.type) and array.dictionary.equals(dictionary),
                f"the dictionary of {column} is not as the header lists it",
            )
            array = array.indices
        _require(
            pa.types.is_integer(array.type) and not array.null_count,
            f"{column} must hold integers and no nulls",
        )
        array.validate()
        values = np.frombuffer(array.buffers()[1] or b"", _dtype(array.type), len(array))
        if dictionary is not None:
            _require(_within(values, 0, len(dictionary) - 1), f"a {column} is out of range")
        return values


def read_header(schema: pa.Schema) -> Header:
    text = (schema.metadata or {}).get(HEADER_KEY.encode(), b"")
    _require(text, "it has no header")
    return Header.from_dict(parse_json(text.decode(errors="replace")))


def check_block(header: Header, block: Block) -> None:
    groups, inputs = header.groups, header.inputs
    for rows in block.tables[1:]:
        _require((rows.tick[1:] >= rows.tick[:-1]).all(), "the rows are not in the order of ticks")
    _require((block.state.variable != NO_VARIABLE).all(), "a state row has no variable")
    _require(_within(block.state.group, 0, len(header.owners) - 2), "a state row has no group")
    _require((block.inputs.variable == NO_VARIABLE).all(), "an input has a variable")
    lines, first = block.inputs, len(groups.names)
    _require(_within(lines.group, first, first + len(inputs.names) - 1), "an input is unknown")
    sizes = np.array(inputs.sizes, np.int64)
    _require((lines.index < sizes[lines.group - first]).all(), "an input's index is too large")
    spikes = block.spikes
    _require(_within(spikes.group, 0, first - 1), "a spike is in no group")
    largest = max(groups.sizes, default=1)
    _require(_within(spikes.index, 0, largest - 1), "a spike's index is too large")
    if largest * first == groups.total:  # Groups of one size need no look-ups, which are slow.
        address = spikes.group * largest + spikes.index
    else:
        offsets = groups.offsets.astype(np.int32)
        address = offsets.take(spikes.group) + spikes.index
        _require((address < offsets[1:].take(spikes.group)).all(), "a spike's index is too large")
    later, same = spikes.tick[1:] > spikes.tick[:-1], spikes.tick[1:] == spikes.tick[:-1]
    _require(
        (later | (same & (address[1:] > address[:-1]))).all(),
        "spikes must be sorted by tick, group and index, with no repeats",
    )
    if header.observed is not None:
        _require(header.observed_mask[address].all(), "a spike is of a neuron that is not observed")


def _spikes(stored: Rows) -> Rows:
    """A stored value of 0 stands for 1."""
    value = np.where(stored.value == 0, 1, stored.value) if stored.value.any() else 1
    return Rows.of(stored.tick, stored.group, stored.index, value=value)


def _dtype(kind: pa.DataType) -> str:
    return f"<{'i' if pa.types.is_signed_integer(kind) else 'u'}{kind.byte_width}"


def _rows_of(mask: Array) -> slice | Array:
    """A slice where the rows lie together, as they do in our own files."""
    first, count = int(mask.argmax()), int(np.count_nonzero(mask))
    return slice(first, first + count) if mask[first : first + count].all() else mask


def _within(values: Array, low: int, high: int) -> bool:
    return not len(values) or (low <= int(values.min()) and int(values.max()) <= high)


def _require(holds: Any, problem: str) -> None:
    if not holds:
        raise TraceError(problem)
