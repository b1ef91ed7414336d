"""How a model of an STDP study keeps its weights, at a byte each."""

from pathlib import Path

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies import plots
from emu.studies.models import Model

_LEVELS = 256
_MOST_DRAWN_NEURONS = 400


def rounded(weights: Array) -> Array:
    """Exact for up to 256 distinct values, else the nearest of 256 even steps."""
    if np.unique(weights).size <= _LEVELS:
        return weights
    step = np.ptp(weights) / (_LEVELS - 1)
    return weights.min() + step * np.round((weights - weights.min()) / step)


def pack(name: str, weights: Array) -> dict[str, Array]:
    weights = rounded(weights)
    levels = np.unique(weights)
    codes = np.searchsorted(levels, weights).astype(np.uint8)
    # A neuron's own weights, side by side, compress best.
    return {f"{name}_levels": levels, f"{name}_codes": np.ascontiguousarray(codes.T)}


def unpack(model: Model, name: str, sources: int, targets: int | None = None) -> Array:
    levels = model._array(f"{name}_levels", (None,))
    codes = model._array(f"{name}_codes", (targets, sources))
    if codes.dtype != np.uint8 or not codes.size or codes.max() >= levels.size:
        raise FileError(f"the model's {name}_codes must be bytes below {levels.size}")
    return levels[codes.T]


def input_weights(model: Model) -> Array:
    """weight[pixel, neuron]"""
    if not model.shape:
        raise FileError("the model must state the shape of its images")
    return unpack(model, "weight", int(np.prod(model.shape)))


def draw_weights(model: Model, folder: Path) -> None:
    maps = input_weights(model).T
    title = f"The input weights of {min(len(maps), _MOST_DRAWN_NEURONS)} of {len(maps)} neurons"
    shape = model.shape or ()
    plots.weight_maps(folder / "weights.png", maps[:_MOST_DRAWN_NEURONS].reshape(-1, *shape), title)
