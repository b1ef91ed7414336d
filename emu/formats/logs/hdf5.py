"""Spikes in HDF5: SONATA, NWB 1 and 2, the Heidelberg data sets, and plain arrays."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa

from emu.core import columns
from emu.core.columns import Array
from emu.core.durations import SECONDS_IN
from emu.core.errors import FileError, show, suggest
from emu.core.io import arrow, hdf5
from emu.core.io.readers import File
from emu.core.words import listed
from emu.formats.logs import arrays, events
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Cells, Table
from emu.formats.logs.terms import Terms
from emu.formats.logs.times import MILLISECOND
from emu.trace.diff.side import Side

_SECOND = Fraction(1)


def read_hdf5(file: File, terms: Terms) -> Side:
    reading, members = Reading(file, terms, "HDF5"), file.hdf5_members
    if {"nwb_version", "nwbVersion", "file_create_date"} & members.keys():
        reading.format = "NWB"
        return (_units if "units" in members else _spike_trains)(file, reading)
    spikes = hdf5.read(file.path, "spikes") if members.get("spikes") else {}
    if "units" in spikes and "times" in spikes:
        return _heidelberg(reading, spikes)
    populations = {"": spikes} if "timestamps" in spikes else _members(spikes)
    if populations and all(
        isinstance(p, Mapping) and "timestamps" in p for p in populations.values()
    ):
        return _sonata(reading, populations)
    return arrays.of_arrays(reading, _flattened(file.hdf5))


def _sonata(reading: Reading, populations: Mapping[str, Any]) -> Side:
    reading.format = "SONATA"
    populations = _selected(reading, populations, "population", needs_one=False)
    ids = [
        _numbers(each, "gids" if "gids" in each else "node_ids") for each in populations.values()
    ]
    times = [_numbers(each, "timestamps") for each in populations.values()]
    if list(map(len, ids)) != list(map(len, times)):
        raise FileError("each population must have as many node_ids as timestamps")
    table: dict[str, Cells] = {"timestamps": np.concatenate(times), "node_ids": np.concatenate(ids)}
    if "" not in populations:
        codes = arrow.from_numpy(np.repeat(np.arange(len(ids)), list(map(len, ids))))
        table["population"] = pa.chunked_array([arrow.from_texts(populations).take(codes)])
    units = [_unit(each, "timestamps", "units") for each in populations.values()]
    return _side(reading, table, units, MILLISECOND)


def _units(file: File, reading: Reading) -> Side:
    """NWB 2 lays the times of all units end to end."""
    units = {
        name: hdf5.read(file.path, f"units/{name}")
        for name in ("id", "spike_times", "spike_times_index")
    }
    ids, times, ends = (_numbers(units, name) for name in units)
    ends = columns.integers("spike_times_index", ends, 0, len(times), error=FileError)
    counts = np.diff(ends, prepend=0)
    if len(ids) != len(ends) or (counts < 0).any() or counts.sum() != len(times):
        raise FileError(
            "spike_times_index must rise to the end of spike_times, with one for each id"
        )
    return _side(reading, {"spike_times": times, "unit": np.repeat(ids, counts)}, [], _SECOND)


def _spike_trains(file: File, reading: Reading) -> Side:
    """NWB 1, as BMTK writes it: processing/TRIAL/spike_train/NEURON/data."""
    content = hdf5.read(file.path, "processing") if file.hdf5_members.get("processing") else {}
    trials = {
        name: trial["spike_train"]
        for name, trial in _members(content).items()
        if isinstance(trial, Mapping) and isinstance(trial.get("spike_train"), Mapping)
    }
    if not trials:
        raise FileError("this NWB file has neither units nor processing/*/spike_train")
    (trains,) = map(_members, _selected(reading, trials, "trial", needs_one=True).values())
    if odd := [
        name for name in trains if not (name.isascii() and name.isdigit() and len(name) < 18)
    ]:
        raise FileError(f"a spike train must be named by its neuron's number, not {show(odd[0])}")
    times = [_numbers(train, "data") for train in trains.values()]
    neurons = np.repeat(np.array(list(map(int, trains)), np.int64), list(map(len, times)))
    table = {"times": np.concatenate(times or [np.zeros(0)]), "neuron": neurons}
    return _side(reading, table, [_unit(each, "data", "unit") for each in trains.values()], None)


def _heidelberg(reading: Reading, spikes: Mapping[str, Any]) -> Side:
    """SHD and SSC: for each sample, a list of times in seconds and one of channels."""
    reading.format, sample = "Heidelberg audio spikes", reading.setting("select")
    count = min(np.size(spikes["times"]), np.size(spikes["units"]))
    if sample is None and count != 1:
        raise FileError(f"it has {count:,} samples; choose one, as in --select 0")
    number = int(sample) if str(sample).isdigit() else sample or 0
    number = columns.integer("--select", number, 0, count - 1, FileError)
    reading.told.append(f"sample {number}")
    own = {name: np.ravel(spikes[name])[number] for name in ("times", "units")}
    table = Table(reading, {name: _numbers(own, name) for name in own})
    table.usual_unit, table.is_sensor = _SECOND, True
    return events.side_of(table)


def _side(
    reading: Reading, content: Mapping[str, Cells], units: list[Any], usual: Fraction | None
) -> Side:
    if len(stated := {*units} - {None}) > 1:
        raise FileError("its times must all have one unit")
    table = Table(reading, content)
    table.usual_unit = stated.pop() if stated else usual
    return events.side_of(table)


def _selected(
    reading: Reading, parts: Mapping[str, Any], kind: str, *, needs_one: bool
) -> Mapping[str, Any]:
    if (name := reading.setting("select")) is None:
        if needs_one and len(parts) > 1:
            raise FileError(f"choose a {kind} with --select: {listed(map(show, parts))}")
        return parts
    if name not in parts:
        raise FileError(f"--select: there is no {kind} {show(name)}; {suggest(name, parts)}")
    reading.told.append(f"only the {kind} {show(name)}, as asked")
    return {name: parts[name]}


def _members(group: Any) -> dict[str, Any]:
    listing = group.items() if isinstance(group, Mapping) else ()
    return {name: each for name, each in listing if not name.endswith(hdf5.ATTRIBUTES)}


def _numbers(group: Any, name: str) -> Array:
    values = group.get(name) if isinstance(group, Mapping) else None
    if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind not in "iuf":
        raise FileError(f"{name} must be a list of numbers, not {show(values)}")
    return values


def _unit(group: Mapping[str, Any], name: str, key: str) -> Fraction | None:
    stated = group.get(name + hdf5.ATTRIBUTES, {}).get(key)
    if stated is None:
        return None
    text = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
    if text.lower() not in SECONDS_IN:
        raise FileError(f"the unit of {name} must be one of time, not {show(text)}")
    return SECONDS_IN[text.lower()]


def _flattened(group: Any, prefix: str = "") -> dict[str, Array]:
    """A lone group, such as `events`, adds nothing to its members' names."""
    members, flat = _members(group), dict[str, Array]()
    for name, each in members.items():
        if isinstance(each, Mapping):
            flat |= _flattened(each, prefix if len(members) == 1 else f"{prefix}{name}.")
        else:
            flat[prefix + name] = np.asarray(each)
    return flat
