"""The convolutions' spikes without the emulator. They never learn, so an image needs one run."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import kernel
from emu.kernels.simd import bits, get, load, lowest_bit, store, where
from emu.studies.emstdp_loihi.layers import (
    INPUT_THRESHOLD,
    PIXEL_LEVELS,
    SMOOTHING_TICKS,
    STRIDE,
    Layers,
    feature_shapes,
)
from emu.studies.emstdp_loihi.network import MANTISSA_BITS

LANES = 16

_MOST_KEPT_IMAGES = 100_000
_SMOOTHING_BITS = SMOOTHING_TICKS.bit_length() - 1


def spike_finder(layers: Layers, ticks: int) -> Callable[[bytes], Array]:
    """From an image's bytes to a word a feature, whose bit t is a spike that arrives in tick t."""
    periods = INPUT_THRESHOLD // np.arange(1, PIXEL_LEVELS) + 1
    trains = [
        0,
        *(sum(1 << t for t in range(period, ticks, period)) for period in periods.tolist()),
    ]
    by_shade = np.array(trains, np.uint64).view(np.int64).repeat(256 // PIXEL_LEVELS)
    shapes, stages = feature_shapes(layers.shape, layers.convolutions), []
    for number, each in enumerate(layers.convolutions):
        spare = (0, -len(each.bias) % LANES)
        weights = np.pad(each.kernel.transpose(2, 3, 1, 0) << MANTISSA_BITS, [(0, 0)] * 3 + [spare])
        weights, bias = (
            np.ascontiguousarray(a, np.int32) for a in (weights, np.pad(each.bias, spare))
        )
        stages.append((weights, bias, int(each.threshold) << MANTISSA_BITS, number == 0))
    charges = np.zeros(ticks * LANES, np.int32)

    @lru_cache(_MOST_KEPT_IMAGES)
    def find(image: bytes) -> Array:
        words = by_shade[np.frombuffer(image, np.uint8)].reshape(layers.shape)
        for stage, (filters, rows, columns) in zip(stages, shapes[1:], strict=True):
            sources, words = words, np.zeros((rows, columns, filters), np.int64)
            _convolve(sources, *stage, charges, words)
        return np.moveaxis(words, -1, 0).flatten()

    return find


@kernel
def _convolve(
    sources: Array,
    weights: Array,
    bias: Array,
    threshold: int,
    smoothed: bool,
    charges: Array,
    targets: Array,
) -> None:
    """All are [row, column, channel], and the weights have the filters last."""
    ticks, (height, width, channels, filters) = charges.size // LANES, weights.shape
    for row in range(targets.shape[0]):
        for column in range(targets.shape[1]):
            for lane in range(0, filters, LANES):
                for down in range(height):
                    first = ((STRIDE * row + down) * sources.shape[1] + STRIDE * column) * channels
                    for cell in range(width * channels):
                        word = get(sources, first + cell)
                        at = (down * width * channels + cell) * filters + lane
                        weight = load(weights, at, LANES)
                        while word:
                            at, word = lowest_bit(word) * LANES, word & (word - 1)
                            store(charges, at, load(charges, at, LANES) + weight)
                offset = load(bias, lane, LANES)
                u = v = zero = offset & 0
                for tick in range(ticks):
                    kept = (max(u, zero - u) * (SMOOTHING_TICKS - 1)) >> _SMOOTHING_BITS
                    u = where(u < 0, zero - kept, kept) if smoothed else zero
                    u = u + load(charges, tick * LANES, LANES)
                    store(charges, tick * LANES, zero)
                    v = v + u + offset
                    word = bits(v > threshold) if tick + 1 < ticks else 0
                    v = where(v > threshold, zero, v)
                    while word:
                        targets[row, column, lane + lowest_bit(word)] |= 1 << (tick + 1)
                        word &= word - 1
