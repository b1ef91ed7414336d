"""From images and recordings to rows of intensities in 0..1."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies.data import Samples

FRAMES = 45
_FULL_DEVIATIONS = 3


def coding_of(training: Samples) -> dict[str, Array]:
    """What a model must keep in order to encode such samples."""
    if training.kind == "images":
        return {}
    frames = _resampled(training.inputs)
    spread = frames.std(axis=(0, 1))
    return {"mean": frames.mean(axis=0), "spread": np.where(spread > 0, spread, 1)}


def intensities(inputs: Any, coding: Mapping[str, Array]) -> Array:
    """A recording has a channel for values above the mean and one for those below. Both
    saturate at three standard deviations.
    """
    if not coding:
        return inputs.reshape(len(inputs), -1) / 255
    frames, mean = _resampled(inputs), coding["mean"]
    if frames.shape[1:] != mean.shape:
        raise FileError(f"the model takes {mean.shape[1]} values a frame, not {frames.shape[2]}")
    scaled = ((frames - mean) / (_FULL_DEVIATIONS * coding["spread"])).reshape(len(frames), -1)
    return np.hstack([scaled, -scaled]).clip(0, 1)


def only(samples: Samples, classes: Sequence[str]) -> Samples:
    """The samples of these classes, numbered in this order."""
    numbers = np.array([classes.index(n) if n in classes else -1 for n in samples.classes])
    labels = numbers[samples.labels]
    if not (kept := labels >= 0).any():
        raise FileError(f"no sample is of the {len(classes)} classes that the model has")
    return Samples(samples[kept].inputs, labels[kept], classes, kind=samples.kind)


def _resampled(recordings: Sequence[Array]) -> Array:
    places = np.linspace(0, 1, FRAMES)
    return np.stack([each[np.rint(places * (len(each) - 1)).astype(int)] for each in recordings])
