"""Labelled samples from an .npz file, a folder of classes or any iterable of pairs."""

import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import FileError, StimulusError, at, require, show, warn
from emu.core.io import documents
from emu.core.io.files import PathLike, opened, read_head
from emu.core.limits import MAX_DELAY_TICKS
from emu.core.stimulus import Stimulus, merged_events
from emu.core.words import counted
from emu.port.nir.graph import content_of

Progress = Callable[[str, int, int], None]
MAX_STEPS = MAX_DELAY_TICKS

_IMAGES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp", ".gif")
_DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, EOFError, OSError, RuntimeError, ValueError)
_IMAGE_MODES = {1: "L", 3: "RGB"}


@frozen(kw_only=True)
class Port:
    """What a model takes: one step of this `shape`. `events(recording, sensor)` bins events."""

    shape: tuple[int, ...]
    classes: int
    events: Callable[[Any, Any], Stimulus]

    @property
    def lines(self) -> int:
        return math.prod(self.shape)


class Sample(NamedTuple):
    """The values that are not 0, by their ascending places in steps x lines."""

    steps: int
    place: Array
    value: Array
    is_constant: bool = False


@frozen(eq=False)
class Data:
    samples: list[Sample]
    labels: Array
    class_names: list[str]

    @property
    def input_range(self) -> float | None:
        """The largest size of a value, or None if all are plain spikes."""
        if all((each.value == 1).all() for each in self.samples):
            return None
        return float(max(np.abs(each.value).max(initial=0) for each in self.samples))


def read(data: Any, port: Port, steps: int | None, limit: int | None, progress: Progress) -> Data:
    steps = steps if steps is None else columns.integer("steps", steps, 1, MAX_STEPS, StimulusError)
    limit = limit if limit is None else columns.integer("limit", limit, 1, 1 << 62, StimulusError)
    if not isinstance(data, str | os.PathLike):
        return _gathered(_pairs(data, port), _length(data), port, steps, limit, progress)
    with at(data):
        if not os.path.isdir(data):
            x, y = _arrays_in(data)
            return _gathered(_pairs((x, y), port), _length((x, y)), port, steps, limit, progress)
        names, files = _files_by_class(Path(data), port.classes)
        pairs = ((path, label, None) for path, label in files)
        found = _gathered(pairs, len(files), port, steps, limit, progress)
        return Data(
            found.samples, found.labels, [names.get(n, str(n)) for n in range(port.classes)]
        )


def _gathered(
    pairs: Iterable[tuple[Any, Any, Any]],
    total: int,
    port: Port,
    steps: int | None,
    limit: int | None,
    progress: Progress,
) -> Data:
    samples, labels, cut, padded = [], [], 0, 0
    for number, (x, y, sensor) in enumerate(islice(pairs, limit)):
        with at(x if isinstance(x, os.PathLike) else f"sample {number}"):
            sample = _sample(x, sensor, port)
            labels.append(_label(y, port.classes))
        if sample.is_constant and steps is None:
            raise StimulusError("a sample is one step of input; give --steps to repeat it")
        if steps is not None and not sample.is_constant:
            kept = int(sample.place.searchsorted(steps * port.lines))
            cut, padded = cut + (sample.steps > steps), padded + (sample.steps < steps)
            sample = Sample(steps, sample.place[:kept], sample.value[:kept])
        samples.append(sample._replace(steps=steps or sample.steps))
        progress("reading", number + 1, max(min(total, limit or total), number + 1))
    if not samples:
        raise StimulusError("the data has no sample")
    if cut:
        warn(f"only the first {steps:,} steps are used of {counted(cut, 'longer sample')}")
    if padded:
        warn(f"{counted(padded, 'shorter sample')} run on to {steps:,} steps with no input")
    return Data(samples, np.array(labels), [str(label) for label in range(port.classes)])


def _arrays_in(path: PathLike) -> tuple[Array, Array]:
    if not read_head(path).startswith(documents.NPZ_MAGIC):
        raise FileError("data must be an .npz file of x and y, or a folder with one for each class")
    with opened(path) as file:
        try:
            with np.load(file, allow_pickle=False) as arrays:
                names = list(arrays)
                found = [np.asarray(arrays[name]) for name in "xy" if name in names]
        except _DAMAGE as error:
            cause = "a pickle is never read" if "pickle" in str(error) else str(error)[:80]
            raise FileError(f"it must be a whole .npz file of plain arrays: {cause}") from None
    if len(found) < 2:
        raise FileError(f"it must hold the arrays x and y, not {show(names)}")
    if others := [name for name in names if name not in ("x", "y")]:
        warn(f"{path}: only x and y are used, not {show(others)}")
    return found[0], found[1]


def _files_by_class(folder: Path, classes: int) -> tuple[dict[int, str], list[tuple[Path, int]]]:
    """The classes take turns, so that a limit gets some of each."""

    def inside(parent: Path) -> list[Path]:
        return sorted(each for each in parent.iterdir() if not each.name.startswith("."))

    folders = [each for each in inside(folder) if each.is_dir()]
    if not folders:
        raise FileError("it must have a folder for each class, such as 0, 1, 2")
    if loose := [each.name for each in inside(folder) if not each.is_dir()]:
        warn(f"{folder}: {counted(len(loose), 'file')} in no class are left out: {show(loose)}")
    numbered = all(each.name.isascii() and each.name.isdecimal() for each in folders)
    if not numbered and len(folders) != classes:
        raise FileError(
            f"folders are numbered in the order of their names, so the model's {classes} classes "
            f"need as many, not {show([each.name for each in folders])}"
        )
    labels = [int(each.name) for each in folders] if numbered else list(range(classes))
    turns = [
        (turn, label, path)
        for label, own in zip(labels, folders, strict=True)
        for turn, path in enumerate(inside(own))
    ]
    names = {label: each.name for label, each in zip(labels, folders, strict=True)}
    return names, [(path, label) for _, label, path in sorted(turns)]


def _length(data: Any) -> int:
    own = data[0] if _is_x_and_y(data) else getattr(data, "dataset", data)
    try:
        return len(own)
    except TypeError:
        return 0


def _is_x_and_y(data: Any) -> bool:
    return isinstance(data, tuple) and len(data) == 2 and hasattr(data[0], "shape")


def _pairs(data: Any, port: Port) -> Iterator[tuple[Any, Any, Any]]:
    """Each sample, its label, and the size of the sensor where a Tonic data set states it."""
    if isinstance(data, Mapping) and {"x", "y"} <= data.keys():
        data = data["x"], data["y"]
    sensor = getattr(getattr(data, "dataset", data), "sensor_size", None)
    if _is_x_and_y(data):
        x, y = (_array(each) for each in data)
        if not x.ndim or x.shape[:1] != y.shape[:1]:
            raise StimulusError(
                f"x and y must have the samples along their first axis, "
                f"but have the shapes {x.shape} and {y.shape}"
            )
        yield from ((own, label, None) for own, label in zip(x, y, strict=True))
        return
    items = data
    if not isinstance(data, Iterable):
        if not (hasattr(data, "__getitem__") and hasattr(data, "__len__")):
            raise StimulusError(f"data must be a path, or pairs of x and y, not {show(data)}")
        items = (data[number] for number in range(len(data)))
    time_first = getattr(getattr(data, "collate_fn", None), "batch_first", True) is False
    for item in items:
        if not isinstance(item, tuple | list) or len(item) != 2:
            raise StimulusError(f"data must give pairs of x and y, not {show(item)}")
        x, y = item[0], _array(item[1])
        if _is_batch(x, y, port, is_loader=getattr(data, "batch_size", None) is not None):
            x = _array(x)
            turned = x.ndim > 1 and (time_first or (len(x) != len(y) == x.shape[1]))
            yield from _pairs((x.swapaxes(0, 1) if turned else x, y), port)
        else:
            yield x, y, sensor


def _is_batch(x: Any, y: Array, port: Port, *, is_loader: bool) -> bool:
    if is_loader or y.ndim != 1:
        return is_loader or y.ndim > 1
    x = x if isinstance(x, str | os.PathLike) else _array(x)
    is_one_hot = len(y) == port.classes and np.count_nonzero(y) == y.sum() == 1
    is_sample = port.lines in (np.size(x), math.prod(np.shape(x)[1:])) or _is_events(x)
    return len(y) > 1 and not (is_one_hot and is_sample)


def _is_events(x: Any) -> bool:
    return bool(getattr(getattr(x, "dtype", None), "names", None))


def _array(given: Any) -> Array:
    try:
        return np.asarray(content_of(given) if hasattr(given, "detach") else given)
    except (ValueError, TypeError):
        raise StimulusError(f"{show(given)} is no array of numbers") from None


def _label(given: Any, classes: int) -> int:
    y = _array(given).squeeze()
    if y.shape == (classes,) and y.dtype.kind in "biuf" and np.count_nonzero(y) == y.sum() == 1:
        return int(y.argmax())
    label = int(y) if y.dtype == np.bool_ and not y.ndim else y.tolist()
    where = f"its label, for a model with {classes:,} outputs,"
    return columns.integer(where, label, 0, classes - 1, StimulusError)


def _sample(x: Any, sensor: Any, port: Port) -> Sample:
    is_file = isinstance(x, str | os.PathLike)
    if is_file and Path(x).suffix.lower() in _IMAGES:
        return _from_array(_image(x, port), port)
    if not is_file and hasattr(x, "getbands"):
        return _from_array(_pixels(x, port), port)
    if is_file or _is_events(x):
        stimulus = port.events(x, sensor)
        tick, line, value = merged_events(stimulus)
        steps = max(int(tick.max(initial=0)) + 1, stimulus.ticks or 0)
        columns.integer("the number of its steps", steps, 1, MAX_STEPS, StimulusError)
        return Sample(steps, (tick * port.lines + line)[value != 0], value[value != 0])
    return _from_array(_array(x), port)


def _from_array(x: Array, port: Port) -> Sample:
    if x.dtype.kind not in "biuf":
        raise StimulusError(f"it must be numbers, not {x.dtype} values")
    is_constant = x.size == port.lines
    axes, wanted = (
        tuple(size for size in shape if size > 1)
        for shape in (x.shape if is_constant else x.shape[1:], port.shape)
    )
    if not is_constant and len(x.shape) > 2 and x.shape[0] == 1:
        return _from_array(x[0], port)
    is_turned = len(axes) == len(wanted) and axes != wanted
    if not x.size or math.prod(axes) != port.lines or is_turned:
        raise StimulusError(
            f"its shape must be {port.shape}, or that after a first axis of steps, not {x.shape}"
        )
    place = np.flatnonzero(x)
    if not np.isfinite(value := x.ravel()[place]).all():
        raise StimulusError(f"its values must be finite, not {value[~np.isfinite(value)][0]}")
    place = place.astype(np.int32) if x.size < 1 << 31 else place
    # As floats, since the size of an int8's -128 is no int8.
    value = value.astype(np.promote_types(value.dtype, np.float32))
    return Sample(x.size // port.lines, place, value, is_constant)


def _image(path: PathLike, port: Port) -> Array:
    pillow = require("PIL.Image", extra="images")
    try:
        with pillow.open(path) as image:
            return _pixels(image, port)
    except (OSError, SyntaxError, pillow.DecompressionBombError) as error:
        raise FileError(f"the image cannot be read: {error}") from None


def _pixels(image: Any, port: Port) -> Array:
    """In 0..1 and with the channels first, as torchvision's ToTensor gives them."""
    channels, rest = divmod(port.lines, image.width * image.height)
    if rest or channels not in _IMAGE_MODES:
        raise StimulusError(
            f"the image has {image.width} x {image.height} pixels, "
            f"but the model's input has the shape {port.shape}"
        )
    if image.mode.startswith(("I", "F")):
        raise StimulusError(f"an image must have 8 bits a channel, not the mode {image.mode}")
    pixels = np.asarray(image.convert(_IMAGE_MODES[channels]), np.float32) / 255
    return np.moveaxis(np.atleast_3d(pixels), 2, 0)
