"""Values to rasters. An array of any shape is flattened into one row of lines."""

from typing import Any

import numpy as np

from emu.core.columns import Array, integer, integers
from emu.core.errors import StimulusError, show
from emu.core.limits import MAX_SEED

_MAX_TICKS = 1 << 30


def encode_counts(counts: Any, ticks: int) -> Array:
    """Exactly `counts` spikes on each line, evenly spaced."""
    counts = _counts(counts, ticks)
    # Half a spike's head start centres the train in its window.
    sent = (np.arange(int(ticks) + 1)[:, None] * counts + int(ticks) // 2) // int(ticks)
    return sent[1:] != sent[:-1]


def encode_burst(counts: Any, ticks: int) -> Array:
    """Exactly `counts` spikes on each line, one a tick from the first tick on."""
    counts = _counts(counts, ticks)
    return np.arange(ticks)[:, None] < counts


def encode_rate(values: Any, ticks: int) -> Array:
    """For values in 0..1: the whole number of spikes nearest to value x ticks, evenly spaced."""
    return encode_counts(np.rint(_fractions(values) * _ticks(ticks)), ticks)


def encode_poisson(values: Any, ticks: int, *, seed: int) -> Array:
    """For values in 0..1: a spike with that probability in each tick."""
    chances = _fractions(values)
    random = np.random.default_rng(integer("seed", seed, 0, MAX_SEED, StimulusError))
    return random.random((_ticks(ticks), chances.size)) < chances


def encode_latency(values: Any, ticks: int) -> Array:
    """For values in 0..1: one spike, in the tick nearest to (1 - value) x ticks.

    So 1 spikes in the first tick, and 0 falls beyond the window and does not spike.
    """
    times = np.rint((1 - _fractions(values)) * _ticks(ticks))
    return np.arange(ticks)[:, None] == times


def two_channels(values: Any) -> Array:
    """Signed values as magnitudes: the positive parts, and then the negative ones."""
    numbers = _numbers("values", values)
    wide = numbers if numbers.dtype.kind == "f" else numbers.astype(np.int64)
    return np.stack([np.maximum(wide, 0), np.maximum(-wide, 0)])


def _ticks(ticks: int) -> int:
    return integer("ticks", ticks, 1, _MAX_TICKS, StimulusError)


def _numbers(where: str, given: Any) -> Array:
    try:
        numbers = np.asarray(given)
    except ValueError:
        raise StimulusError(f"{where} must have rows of one length, not {show(given)}") from None
    if numbers.dtype.kind not in "biuf":
        raise StimulusError(f"{where} must be numbers, not {show(given)}")
    return numbers.astype(np.int64) if numbers.dtype == np.bool_ else numbers


def _counts(counts: Any, ticks: int) -> Array:
    flat = _numbers("counts", counts).reshape(-1)
    return integers("counts", flat, 0, _ticks(ticks), error=StimulusError)


def _fractions(values: Any) -> Array:
    flat = _numbers("values", values).reshape(-1).astype(np.float64)
    if (bad := np.flatnonzero(~((flat >= 0) & (flat <= 1)))).size:
        raise StimulusError(f"values[{bad[0]}] must be in 0..1, not {show(flat[bad[0]])}")
    return flat
