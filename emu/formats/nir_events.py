"""Spikes as NIR's event data: a node for each group, with the observable `spikes`."""

import io
import logging
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from emu.core import columns, durations, limits
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import EmuError, FileError, TraceError, at, require, show, warn
from emu.core.io import hdf5
from emu.core.io.files import PathLike, replacing
from emu.core.io.foreign import imported_with, member
from emu.core.layout import Layout
from emu.core.part import checked_name
from emu.formats import tables
from emu.formats.logs.times import FLOAT32_NOISE
from emu.trace.header import Header
from emu.trace.internal import attachment_of, blocks_of, header_of, trace_of
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace

USUAL_TICK = Fraction(1, 1000)
_TICK_KEY = "neuroemu_tick_seconds"
_OBSERVABLE = "spikes"
_NO_EVENT = -1
_NEARLY_A_TICK = 1e-6

_log = logging.getLogger(__name__)


def tick_for_export(given: Duration | None, origin: Any, nominal: float | None) -> Fraction:
    for known in (given, imported_with(origin, "tick_seconds"), nominal):
        if known is not None:
            return durations.seconds(known)
    _log.info("NIR counts in seconds, and a tick is written as 1ms; --tick-length sets another")
    return USUAL_TICK


def write_events(path: PathLike, trace: Trace, what: str, tick_seconds: Duration | None) -> None:
    """Each time is the middle of its tick, so that dividing by the tick length cannot move it."""
    tables.check_recorded(trace, what)
    if what == "state":
        raise EmuError("NIR event data holds spikes or input, not state")
    nir, header = require("nir", extra="nir"), header_of(trace)
    origin = (attachment_of(trace, "network") or {}).get("origin")
    tick = tick_for_export(tick_seconds, origin, header.tick_seconds)
    length, rows = float(tick), Rows.join(list(tables.rows_of(trace, what)))
    end = trace.ticks * length
    while int(end / length) < trace.ticks:
        end = math.nextafter(end, math.inf)
    layout, nodes = header.groups if what == "spikes" else header.inputs, {}
    rows = rows[np.argsort(rows.group, kind="stable")]
    for name, size in zip(layout.names, layout.sizes, strict=True):
        place = header.owner_places[name]
        own = rows[slice(*np.searchsorted(rows.group, [place, place + 1]))]
        fields = {"idx": own.index[None].astype(np.int64), "time": (own.tick[None] + 0.5) * length}
        kind = nir.EventData
        if own.has_values:
            exact = limits.MAX_EXACT_FLOAT
            columns.integers("NIR holds values as floats, so a value", own.value, -exact, exact)
            kind, fields["value"] = nir.ValuedEventData, own.value[None].astype(np.float64)
        events = kind(**fields, n_neurons=size, t_max=end)
        nodes[hdf5.escaped(name)] = nir.NIRNodeData({_OBSERVABLE: events})
    nir.write_data(content := io.BytesIO(), nir.NIRGraphData(nodes))
    with require("h5py", extra="nir").File(content, "r+") as root:
        root.attrs[_TICK_KEY] = str(tick)
    with replacing(path) as file:
        file.write(content.getbuffer())
    if what == "spikes" and not header.observed_mask.all():
        warn(f"{path} cannot say which neurons were not observed; they look silent in it")
    if what == "input" and any(len(block.actions) for block in blocks_of(trace)):
        warn(f"{path} has no place for the host's writes and resets")


def is_events(content: Mapping[str, Any]) -> bool:
    return str(content.get(hdf5.ATTRIBUTES, {}).get("__type__")) == "NIRGraphData"


def read_events(
    content: Mapping[str, Any], tick_seconds: Duration | None
) -> tuple[Layout, Rows, int]:
    """The nodes, their events, and the number of ticks."""
    stated = content[hdf5.ATTRIBUTES].get(_TICK_KEY)
    known = stated if tick_seconds is None else tick_seconds
    length = None if known is None else float(durations.seconds(known))
    nodes, sizes, parts, ticks = member(content, "nodes"), {}, [], 0
    if not isinstance(nodes, Mapping):
        raise FileError(f"nodes must be a group, not {show(nodes)}")
    for place, (key, node) in enumerate(nodes.items()):
        with at(f"node {show(key)}"):
            name = checked_name("its name", key if stated is None else hdf5.unescaped(key))
            events = member(observables := member(node, "observables"), _OBSERVABLE)
            if others := sorted(observables.keys() - {_OBSERVABLE, hdf5.ATTRIBUTES}):
                warn(f"of the NIR node {show(key)} only the spikes are read, not {show(others)}")
            is_grid = isinstance(events, Mapping) and "data" in events
            sizes[name], rows, end = (_node_grid if is_grid else _node_events)(
                events, place, length
            )
        parts.append(rows)
        ticks = max(ticks, end)
    return Layout.of(sizes.items()), Rows.join(parts).sorted(), ticks


def events_trace(content: Mapping[str, Any], tick_seconds: Duration | None) -> Trace:
    groups, rows, ticks = read_events(content, tick_seconds)
    columns.integer("the number of neurons", groups.total, 1, limits.MAX_NEURONS)
    repeated = np.logical_and.reduce([np.diff(column) == 0 for column in rows.columns[:3]])
    if repeated.any():
        raise TraceError("a neuron has two events in a tick, which spikes cannot have")
    rows = rows[rows.value != 0]
    header = Header(
        chip="unknown",
        producer="NIR data",
        groups=groups,
        has_stimulus=False,
        spike_values=rows.has_values,
    )
    return trace_of(header, [Block(0, ticks, rows)])


def _node_grid(grid: Any, place: int, length: float | None) -> tuple[int, Rows, int]:
    """A step is a tick, unless a tick's length is given."""
    data, step = np.asarray(grid["data"]), _number(member(grid, hdf5.ATTRIBUTES), "dt")
    if data.ndim != 3 or len(data) != 1 or data.dtype.kind not in "biuf":
        raise FileError(f"data must be numbers for one sample, not of the shape {data.shape}")
    stride = 1 if length is None else round(step / length) if 0 < step / length < 1e9 else 0
    if length is not None and not (stride and math.isclose(stride * length, step, rel_tol=1e-6)):
        raise FileError(f"its step of {step:g} s must be a whole number of ticks of {length:g} s")
    size = columns.integer("the number of neurons", data.shape[2], 1, limits.MAX_NEURONS)
    tick, index = np.nonzero(data[0])
    most = limits.MAX_EXACT_FLOAT
    value = columns.integers("data", 1 * data[0, tick, index], -most, most)
    return size, Rows.of(tick * stride, place, index, value=value), data.shape[1] * stride


def _number(about: Any, key: str) -> float:
    if not isinstance(value := member(about, key), int | float | np.integer | np.floating):
        raise FileError(f"{key} must be a number, not {show(value)}")
    return float(value)


def _slack(position: Any, dtype: Any) -> Any:
    """Other writers put a spike at the very start of its step, which a float may fall short of."""
    share, cap = FLOAT32_NOISE
    noise = np.minimum(share * np.abs(position), cap) if np.dtype(dtype).itemsize <= 4 else 0
    return np.maximum(noise, _NEARLY_A_TICK)


def _node_events(events: Any, place: int, length: float | None) -> tuple[int, Rows, int]:
    if length is None:
        raise FileError("NIR data has times; give --tick-length (in Python, tick_seconds)")
    index, time = (_one_sample(events, key) for key in ("idx", "time"))
    value = _one_sample(events, "value") if "value" in events else np.ones(len(index))
    if not len(index) == len(time) == len(value):
        raise FileError("idx, time and value must have one length")
    about, real = member(events, hdf5.ATTRIBUTES), index != _NO_EVENT
    size = columns.integer("n_neurons", member(about, "n_neurons"), 1, limits.MAX_NEURONS)
    end, position = _number(about, "t_max") / length, time[real].astype(np.float64) / length
    last = np.ceil(end - _slack(end, np.asarray(about["t_max"]).dtype))
    ticks = columns.integer("the last tick", last, 0, limits.MAX_TICK)
    tick = np.floor(position + _slack(position, time.dtype))
    most = limits.MAX_EXACT_FLOAT
    rows = Rows.of(
        columns.integers("the tick of time", tick, 0, ticks - 1),
        place,
        columns.integers("idx", index[real], 0, size - 1),
        value=columns.integers("value", value[real], -most, most),
    )
    return size, rows, ticks


def _one_sample(events: Any, key: str) -> Array:
    values = np.asarray(member(events, key))
    if values.ndim != 2 or len(values) != 1 or values.dtype.kind not in "iuf":
        raise FileError(f"{key} must be numbers for one sample, not of the shape {values.shape}")
    return values[0]
