"""From a drawing or a photograph to an image like MNIST's, in the paper's five steps."""

import numpy as np

from emu.core.columns import Array
from emu.studies.normad.network import SIDE

_DIGIT_SIDE = 20
# Less than this between the lightest and the darkest pixel is the grain of an empty sheet.
_LEAST_CONTRAST = 32
# The paper names no kernel. A wider one would take the edges that the filters look for.
_BLUR = np.array([1, 6, 1]) / 8


def binarise(picture: Array) -> Array:
    """Where the ink is, in a uint8 [row, column, channel] picture, dark on light or the reverse."""
    grey = picture.sum(axis=2, dtype=np.uint16) // picture.shape[2]
    if np.ptp(grey) < _LEAST_CONTRAST:
        return np.zeros(grey.shape, bool)
    light = grey > _otsu_threshold(grey)
    # The paper is what most of the border shows. In a tight crop the ink may hold as much.
    border = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]])
    return ~light if border.mean() + light.mean() > 1 else light


def like_mnist(ink: Array) -> Array:
    """Crop, scale to 20 pixels, centre the mass in 28 x 28, and blur. Returns uint8."""
    image = np.zeros((SIDE, SIDE))
    if not ink.any():
        return image.astype(np.uint8)
    rows, columns = np.flatnonzero(ink.any(axis=1)), np.flatnonzero(ink.any(axis=0))
    cropped = ink[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    down, across = (_shares(length, max(cropped.shape)) for length in cropped.shape)
    digit = down @ cropped @ across.T
    top, left = _margin(digit.sum(axis=1)), _margin(digit.sum(axis=0))
    image[top : top + len(down), left : left + len(across)] = digit
    for axis in (0, 1):
        image = np.apply_along_axis(np.convolve, axis, image, _BLUR, "same")
    # A fine pen would otherwise come out grey.
    return np.rint(255 * image / image.max()).astype(np.uint8)


def _otsu_threshold(grey: Array) -> int:
    """The level that parts the pixels with the greatest variance between the two parts."""
    counts = np.bincount(grey.ravel()) / grey.size
    share, moment = np.cumsum(counts), np.cumsum(counts * np.arange(len(counts)))
    levels = np.arange(grey.min(), grey.max())
    between = (moment[-1] * share - moment)[levels] ** 2 / (share * (1 - share))[levels]
    return int(levels[between.argmax()])


def _shares(length: int, longest: int) -> Array:
    """[new pixel, old pixel]: how much of the new one the old one covers."""
    count = max(1, round(_DIGIT_SIDE * length / longest))
    edges = np.arange(length + 1) * count / length
    return np.diff(np.clip(edges - np.arange(count)[:, None], 0, 1), axis=1)


def _margin(mass: Array) -> int:
    """MNIST has its centres of mass at pixel 14. A lopsided digit stops at the edge."""
    centre = np.average(np.arange(len(mass)), weights=mass)
    return int(np.clip(round(SIDE // 2 - centre), 0, SIDE - len(mass)))
