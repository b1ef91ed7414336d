"""An event camera's recording as the stimulus of a network."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.durations import Duration
from emu.core.errors import NetworkError, StimulusError, show
from emu.core.io.readers import File, Options
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.formats.logs import events as rows
from emu.formats.logs import sensors
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Table
from emu.formats.logs.terms import Terms
from emu.formats.readers import READERS, TEXT, as_input, read_log


def is_sensor_array(given: object) -> bool:
    """Records or a mapping with x and t, as Tonic has them. Audio events have no y."""
    return {"x", "t"} <= set(_names(given))


def camera_stimulus(
    network: Network,
    events: Any,
    tick_seconds: Duration | None = None,
    *,
    sensor: tuple[int, ...] | None = None,
    group: str | None = None,
) -> Stimulus:
    """A recording's file, or records or a mapping of x, y, t in microseconds and p, as in Tonic.

    The event (x, y, p) goes to the line (p * height + y) * width + x of the input `group`; to
    y * width + x if that has one line a pixel. `sensor` is (width, height), for where neither
    the file nor an imported NIR graph states it.
    """
    if not isinstance(network, Network):
        raise NetworkError(f"it needs a network, as emu.load gives one, not {show(network)}")
    terms = Terms.of_input(network, tick_seconds)
    if group is not None:
        network.input_layout.place(group, "input")
        terms = evolve(terms, chosen=(group,))
    if isinstance(events, str | os.PathLike):
        file = File(events, Options(log={} if sensor is None else {"sensor": tuple(sensor)}))
        reader = next((each for each in READERS if each.log and each.recognises(file)), TEXT)
        if reader is TEXT and b"\0" in file.head:
            reader = evolve(TEXT, log=sensors.read_five_bytes)  # N-MNIST under another name.
        return as_input(read_log(file, reader, terms), network)
    if not is_sensor_array(events):
        raise StimulusError(f"events must have the fields x, y, t and p, not be {show(events)}")
    count = np.shape(events["t"])
    fields = {name: np.asarray(events[name]) for name in "txyp" if name in _names(events)}
    fields = {name: each if each.ndim else np.full(count, each) for name, each in fields.items()}
    table = Table(Reading(None, terms), fields)
    table.sensor = None if sensor is None else tuple(sensor)
    return as_input(rows.side_of(table), network)


def _names(given: Any) -> Any:
    return (
        given
        if isinstance(given, Mapping)
        else getattr(getattr(given, "dtype", 0), "names", 0) or ()
    )
