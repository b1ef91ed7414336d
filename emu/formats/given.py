"""Inputs that are in memory: rows, events, rasters, records and data frames."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import FileError, StimulusError, show
from emu.core.network import Network
from emu.core.stimulus import Stimulus, as_array
from emu.formats.logs import events
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Table
from emu.formats.logs.terms import Terms
from emu.formats.readers import as_input

# What pandas and polars call the columns of a plain array.
_NUMBERED = re.compile(r"(column_)?[0-9]+")


def from_arrays(
    network: Network, given: Any, ticks: int | None, tick_seconds: Duration | None = None
) -> Stimulus:
    """Rows, events or a raster, or a mapping from input names to events or rasters."""
    if isinstance(given, Mapping):
        stimulus = Stimulus.empty(network)
        for group, array in given.items():
            stimulus |= _from_array(
                network, as_array(frame_as_records(array)), group, ticks, tick_seconds
            )
        return stimulus
    if isinstance(given, list | tuple) and (not given or _names_its_input(given[0])):
        return Stimulus.from_rows(network, given)
    return _from_array(network, as_array(given), None, ticks, tick_seconds)


def _from_array(
    network: Network,
    array: Array,
    group: str | None,
    ticks: int | None,
    tick_seconds: Duration | None,
) -> Stimulus:
    layout = network.input_layout
    width = layout.total if group is None else layout.sizes[layout.place(group, "input")]
    if array.dtype.names:
        return _from_records(network, array, group, tick_seconds)
    if not array.size:
        return Stimulus.empty(network)
    if array.ndim > 2 and array[0].size == width:  # Images, as a convolution flattens them.
        return Stimulus.from_raster(network, array.reshape(len(array), width), group=group)
    if array.ndim != 2 or array.shape[1] not in (2, 3, width):
        raise StimulusError(
            f"inputs must be events, rows of (tick, index[, value]), or a raster of shape "
            f"(ticks, {width}); not an array of shape {array.shape}"
        )
    if _is_raster(array, width, ticks):
        return Stimulus.from_raster(network, array, group=group)
    return Stimulus.from_events(network, *array.T, group=group)


def _is_raster(array: Array, width: int, ticks: int | None) -> bool:
    if array.dtype == np.bool_ or array.shape[1] not in (2, 3):
        return True
    if array.shape[1] != width:
        return False
    binary = bool(np.isin(array, (0, 1)).all())
    if binary != (len(array) == ticks):
        raise StimulusError(
            f"an array of shape {array.shape} could be events or a raster of {width} lines; "
            "say which with emu.Stimulus.from_events or emu.Stimulus.from_raster"
        )
    return binary


def _from_records(
    network: Network, records: Array, group: str | None, tick_seconds: Duration | None
) -> Stimulus:
    """Columns count by their names, as in a file."""
    names, terms = list(records.dtype.names or ()), Terms.of_input(network, tick_seconds)
    if group is not None:
        network.input_layout.place(group, "input")
        terms = evolve(terms, chosen=(group,))
    try:
        table = Table(Reading(None, terms), {name: records[name].reshape(-1) for name in names})
    except FileError as error:
        raise StimulusError(f"events with the columns {show(names)}: {error}") from None
    if group is not None and "group" in table.plan.places:
        del table.plan.places["group"]  # The name that they were given under counts.
    return as_input(events.side_of(table), network)


def frame_as_records(given: Any) -> Any:
    """A data frame or Arrow table with named columns as records; anything else as it is."""
    if hasattr(given, "collect"):
        raise StimulusError("a lazy frame holds no rows yet; give its collect()")
    names = list(getattr(given, "column_names", getattr(given, "columns", ())))
    if all(_NUMBERED.fullmatch(str(name)) for name in names):
        return given
    columns = [np.asarray(given[name]) for name in names]
    return np.rec.fromarrays(columns, names=list(map(str, names)))  # type: ignore[call-overload]


def _names_its_input(row: object) -> bool:
    return isinstance(row, list | tuple) and len(row) > 1 and isinstance(row[1], str)
