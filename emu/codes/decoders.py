"""Rasters to values: one for each line, or with a `window` of ticks, a row for each window."""

from typing import Any

import numpy as np

from emu.core.columns import Array, integer
from emu.core.errors import StimulusError


def decode_counts(raster: Any, *, window: int | None = None) -> Array:
    """The number of spikes. It undoes `encode_counts` and `encode_burst`."""
    spikes, axis = _windows(raster, window)
    return np.count_nonzero(spikes, axis=axis)


def decode_rate(raster: Any, *, window: int | None = None) -> Array:
    """Spikes a tick. It undoes `encode_rate` to the nearest spike, and `encode_poisson`."""
    spikes, axis = _windows(raster, window)
    return spikes.mean(axis=axis)


def decode_latency(raster: Any, *, window: int | None = None) -> Array:
    """1 - (the tick of the first spike) / ticks, or 0 with no spike. It undoes `encode_latency`."""
    spikes, axis = _windows(raster, window)
    return np.where(spikes.any(axis=axis), 1 - spikes.argmax(axis=axis) / spikes.shape[axis], 0)


def _windows(raster: Any, window: int | None) -> tuple[Array, int]:
    """The spikes, and the axis along which a window's ticks lie."""
    spikes = np.asarray(raster)
    if spikes.ndim < 2 or not len(spikes) or spikes.dtype.kind not in "biuf":
        raise StimulusError(
            f"a raster must be ticks x lines, as Trace.raster gives it, "
            f"not {spikes.dtype} of shape {spikes.shape}"
        )
    if spikes.dtype != np.bool_ and not np.isin(spikes, (0, 1)).all():
        raise StimulusError("a raster must hold only 0 and 1")
    spikes = spikes.astype(np.bool_, copy=False)
    if window is None:
        return spikes, 0
    window = integer("window", window, 1, len(spikes), StimulusError)
    if len(spikes) % window:
        raise StimulusError(f"window must divide the raster's {len(spikes)} ticks, not be {window}")
    return spikes.reshape(-1, window, *spikes.shape[1:]), 1
