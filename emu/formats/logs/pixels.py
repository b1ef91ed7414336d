"""A sensor's events as lines: (x, y, p) is the line (p * height + y) * width + x."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import StimulusError, show
from emu.core.io.foreign import imported_with
from emu.core.network import Network
from emu.formats.logs import cells
from emu.formats.logs.table import Table


def lines_of(table: Table) -> tuple[str | None, Array]:
    """The group that the events are for, if that follows from their number of lines; and each
    event's line. An audio sensor has no y.
    """
    reading, places, terms = table.reading, table.plan.places, table.reading.terms
    x = cells.integers(table, places["x"], "x")
    y = cells.integers(table, places["y"], "y") if "y" in places else np.zeros_like(x)
    p = cells.flags(table, places["p"], "p", may_count=True) if "p" in places else np.zeros_like(x)
    is_on = columns.integers("p", p, -1, 1, error=terms.error) > 0
    given = size_of(reading.setting("sensor")) or table.sensor
    group = terms.only_group
    lines = terms.groups.size(group) if terms.closed and group and group in terms.groups else None
    if "y" not in places and given is None and len(np.unique(is_on)) < 2:
        return group, x
    if "y" not in places and given is None and lines:
        given = lines // 2, 1
    if terms.network:
        group, width, height = _input_for(terms.network, terms.chosen, given)
        lines = terms.groups.size(group)
    elif given is None:
        reach = f"; its events reach x {x.max()} and y {y.max()}" if len(x) else ""
        raise terms.error(f"it does not state the sensor's size; give --sensor WIDTHxHEIGHT{reach}")
    else:
        width, height = columns.integers("sensor", given[:2], 1, limits.MAX_INPUTS).tolist()
    for name, values, size in (("y", y, height), ("x", x, width)):
        columns.integers(name, values, 0, size - 1, error=terms.error)
    with_polarity = "p" in places and lines != width * height
    formula = "(p * height + y) * width + x" if with_polarity else "y * width + x"
    reading.told.append(f"a sensor of {width} x {height}, with the index {formula}")
    return group, (is_on * with_polarity * height + y) * width + x


def longest_lag(network: Network) -> int:
    """The ticks that the last event needs to reach an imported graph's last layer."""
    lags = imported_with(network.origin, "lags")
    given = list(lags.values()) if isinstance(lags, Mapping) else []
    return int(columns.integers("origin.nir.lags", given, 0, limits.MAX_DELAY_TICKS).max(initial=0))


def size_of(given: Any) -> tuple[int, ...] | None:
    if given is None or isinstance(given, list | tuple):
        return None if given is None else (*given, 1)[:2]
    if not (match := re.fullmatch(r"([0-9]{1,9})(?:[x,]([0-9]{1,9}))?", str(given).lower())):
        raise StimulusError(f"--sensor must be like 640x480, or 64 for audio, not {show(given)}")
    return int(match[1]), int(match[2] or 1)


def _input_for(network: Network, chosen: tuple[str, ...], sensor: Any) -> tuple[str, int, int]:
    """The input that the camera feeds, and its width and height."""
    layout, shapes = network.input_layout, imported_with(network.origin, "shapes")
    names = chosen or layout.names
    shape = shapes.get(names[0]) if isinstance(shapes, Mapping) and len(names) == 1 else None
    trained = shape[:-3:-1] if isinstance(shape, list) and len(shape) > 2 else None
    if sensor is None and trained is None:
        raise StimulusError(
            "the events do not state the sensor's size; give --sensor WIDTHxHEIGHT, or in Python "
            "emu.port.camera_stimulus(network, events, sensor=(width, height))"
        )
    given = list(trained or () if sensor is None else sensor)[:2]
    size = columns.integers("sensor", given, 1, limits.MAX_INPUTS, length=2).tolist()
    if trained not in (None, size):
        raise StimulusError(
            f"the sensor is {size[0]} x {size[1]} pixels, but the input {show(names[0])} "
            f"has the shape {shape}"
        )
    pixels = math.prod(size)
    fitting = [name for name in names if layout.size(name) in (pixels, 2 * pixels)]
    if len(fitting) != 1:
        raise StimulusError(
            f"a sensor of {size[0]} x {size[1]} pixels needs one input of {2 * pixels:,} lines, or "
            f"{pixels:,} without polarity, not of {show([layout.size(name) for name in names])}"
        )
    return fitting[0], size[0], size[1]
