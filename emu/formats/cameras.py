"""Event cameras as stimulus: N-MNIST's .bin, AEDAT 4, and arrays of x, y, t and p."""

import logging
import math
import os
import subprocess
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emu.core import columns, durations, limits
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import FileError, NetworkError, StimulusError, at, require, show
from emu.core.io.files import PathLike, plain_name, read_bytes, read_head
from emu.core.io.foreign import imported_with
from emu.core.network import Network
from emu.core.stimulus import Stimulus, merged_events
from emu.formats import aedat_child

FIELDS = ("x", "y", "t", "p")
AEDAT_MAGIC = b"#!AER-DAT"
N_MNIST_SENSOR = 34, 34
_N_MNIST_EVENT_BYTES = 5
_MICROSECONDS = 10**6
# Three years: a later time is a date, counted from 1970.
_EARLIEST_DATE = 10**14

_log = logging.getLogger(__name__)


class _Recording(NamedTuple):
    events: Any
    sensor: tuple[int, int] | None


def is_camera_file(path: PathLike, head: bytes) -> bool:
    """N-MNIST has no magic number."""
    return head.startswith(AEDAT_MAGIC) or plain_name(path).lower().endswith(".bin")


def is_camera_array(given: object) -> bool:
    names = (
        given if isinstance(given, Mapping) else getattr(getattr(given, "dtype", 0), "names", ())
    )
    return set(FIELDS) <= set(names or ())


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
    if not isinstance(events, str | os.PathLike):
        return _stimulus(network, _Recording(events, None), tick_seconds, sensor, group)
    with at(events):
        is_aedat = read_head(events).startswith(AEDAT_MAGIC)
        recording = _read_aedat(events) if is_aedat else _read_n_mnist(events)
        return _stimulus(network, recording, tick_seconds, sensor, group)


def _read_n_mnist(path: PathLike) -> _Recording:
    data = np.frombuffer(read_bytes(path), np.uint8)
    if data.size % _N_MNIST_EVENT_BYTES:
        raise FileError(
            f"a .bin file must be N-MNIST's events of 5 bytes each, but it has {data.size:,} bytes"
        )
    x, y, high, middle, low = data.reshape(-1, _N_MNIST_EVENT_BYTES).astype(np.int64).T
    if (outside := np.flatnonzero((x >= N_MNIST_SENSOR[0]) | (y >= N_MNIST_SENSOR[1]))).size:
        raise FileError(
            f"a .bin file must be N-MNIST's events on 34 x 34 pixels, but event {outside[0]} "
            f"is at ({x[outside[0]]}, {y[outside[0]]})"
        )
    time = (high & 0x7F) << 16 | middle << 8 | low
    return _Recording({"x": x, "y": y, "t": time, "p": high >> 7}, N_MNIST_SENSOR)


def _read_aedat(path: PathLike) -> _Recording:
    version = read_head(path)[len(AEDAT_MAGIC) :][:3].decode("latin-1")
    if not version.startswith("4"):
        raise FileError(f"only AEDAT 4 can be read, not AEDAT {show(version)}")
    require("aedat", extra="events")
    # -P keeps this folder's modules from hiding others of their names.
    command = [sys.executable, "-P", aedat_child.__file__, os.fspath(path)]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise FileError(
            f"the AEDAT data is damaged or gzipped; its decoder says {show(last_words)}"
        )
    rows = np.frombuffer(done.stdout, np.int64).reshape(-1, len(FIELDS))
    cameras, width, height, _ = rows[0].tolist()
    if cameras != 1:
        raise FileError(f"it must have one stream of events, not {cameras}")
    return _Recording(dict(zip(FIELDS, rows[1:].T, strict=True)), (width, height))


def _stimulus(
    network: Network,
    recording: _Recording,
    tick_seconds: Duration | None,
    sensor: tuple[int, ...] | None,
    group: str | None,
) -> Stimulus:
    if not is_camera_array(events := recording.events):
        raise StimulusError(f"events must have the fields x, y, t and p, not be {show(events)}")
    group, width, height = _sensor(network, group, sensor or recording.sensor)
    count = np.size(events["t"])

    def column(name: str, low: int, high: int) -> Array:
        values = np.asarray(events[name])
        values = values.astype(np.int64) if values.dtype == np.bool_ else values
        return columns.integers(name, values, low, high, length=count, error=StimulusError)

    index = column("y", 0, height - 1) * width + column("x", 0, width - 1)
    is_on = column("p", -1, 1) > 0
    if network.input_layout.size(group) > width * height:
        index += is_on * (width * height)
    tick = _ticks(network, column("t", 0, 1 << 62), tick_seconds)
    stimulus = Stimulus.from_events(network, tick, index, group=group)
    interface, repeats = network.interface, count - len(merged_events(stimulus).tick)
    if repeats and (interface.input_limits[1] <= 1 or group in interface.inputs_without_values()):
        _log.info(f"{repeats:,} of {count:,} events repeat a line within a tick, and are one spike")
    return stimulus.window(0, int(tick.max(initial=-1)) + 1 + _longest_lag(network))


def _longest_lag(network: Network) -> int:
    """The ticks that the last event needs to reach an imported graph's last layer."""
    lags = imported_with(network.origin, "lags")
    given = list(lags.values()) if isinstance(lags, Mapping) else []
    return int(columns.integers("origin.nir.lags", given, 0, limits.MAX_DELAY_TICKS).max(initial=0))


def _sensor(network: Network, group: str | None, sensor: Any) -> tuple[str, int, int]:
    """The input that the camera feeds, and its width and height."""
    layout, shapes = network.input_layout, imported_with(network.origin, "shapes")
    if group is not None:
        layout.place(group, "input")
    names = layout.names if group is None else (group,)
    shape = shapes.get(names[0]) if isinstance(shapes, Mapping) and len(names) == 1 else None
    trained = shape[:-3:-1] if isinstance(shape, list) and len(shape) > 2 else None
    if sensor is None and trained is None:
        raise StimulusError(
            "the events do not state the sensor's size; give it as "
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


def _ticks(network: Network, time: Array, tick_seconds: Duration | None) -> Array:
    known = tick_seconds, imported_with(network.origin, "tick_seconds"), network.tick_seconds
    if (length := next((each for each in known if each is not None), None)) is None:
        raise StimulusError(
            "events have times; give --tick-length, such as 1ms (in Python, tick_seconds)"
        )
    if time.size and time.min() > _EARLIEST_DATE:
        time = time - time.min()
    rate = 1 / (durations.seconds(length) * _MICROSECONDS)
    if max(int(time.max(initial=1)) * rate.numerator, rate.denominator) >> 62:
        time = time.astype(object)
    ticks = time * rate.numerator // rate.denominator
    columns.integer("the last tick", int(ticks.max(initial=0)), 0, limits.MAX_TICK, StimulusError)
    return np.asarray(ticks, np.int64)
