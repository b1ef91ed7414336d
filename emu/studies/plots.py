"""The pictures that studies share. They need the extra `plot`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import require
from emu.core.io.files import PathLike, replacing

_MOST_NUMBERED_CLASSES = 16


@contextmanager
def figure(path: PathLike, title: str, *, size: tuple[float, float] = (6.4, 4.8)) -> Iterator[Any]:
    """Matplotlib axes to draw on. The picture is written when the block ends."""
    drawing = require("matplotlib.figure", extra="plot").Figure(size, layout="constrained")
    axes = drawing.subplots()
    axes.set_title(title, parse_math=False)
    yield axes
    with replacing(path) as file:
        drawing.savefig(file, format=Path(path).suffix[1:] or "png", dpi=120)


def confusion_counts(labels: Array, predicted: Array, classes: int) -> Array:
    """Rows are true classes. A last column counts samples with no answer, if there are any."""
    scored = labels >= 0
    answers = np.where(predicted < 0, classes, predicted)[scored]
    counts = np.zeros((classes, classes + int((answers == classes).any())), np.int64)
    np.add.at(counts, (labels[scored], answers), 1)
    return counts


def confusion(path: PathLike, labels: Array, predicted: Array, classes: Sequence[str]) -> None:
    counts = confusion_counts(labels, predicted, len(classes))
    side, few = max(6.0, len(classes) / 8), len(classes) <= _MOST_NUMBERED_CLASSES
    title = f"{np.trace(counts):,} of {counts.sum():,} correct"
    with figure(path, title, size=(side, side)) as axes:
        axes.imshow(counts, cmap="Blues")
        style = {"parse_math": False, "fontsize": 10 if few else 6}
        answers = [*classes, "none"][: counts.shape[1]]
        turn = 90 if max(map(len, classes)) > 3 else 0
        axes.set_xticks(range(len(answers)), answers, rotation=turn, **style)
        axes.set_yticks(range(len(classes)), classes, **style)
        axes.set(xlabel="predicted", ylabel="true")
        for row, column in np.argwhere(counts) if few else ():
            colour = "white" if counts[row, column] > counts.max() / 2 else "black"
            axes.text(
                column, row, counts[row, column], ha="center", va="center", color=colour, size=8
            )


def weight_maps(path: PathLike, maps: Array, title: str) -> None:
    """Tile [neuron, row, column] weights. The channels of a fourth axis lie side by side."""
    if maps.ndim == 4:
        maps = maps.transpose(0, 1, 3, 2).reshape(len(maps), maps.shape[1], -1)
    count, height, width = maps.shape
    across = min(count, math.ceil(math.sqrt(count * height / width)))
    down = math.ceil(count / across)
    tiles = np.full((down * across, height + 1, width + 1), np.nan)
    tiles[:count, :height, :width] = maps
    sheet = tiles.reshape(down, across, height + 1, width + 1).swapaxes(1, 2)
    reach = float(np.abs(maps).max())
    scale = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if maps.min() < 0 else {}
    with figure(path, title, size=(9, 8)) as axes:
        image = axes.imshow(sheet.reshape(down * (height + 1), -1)[:-1, :-1], **scale)
        axes.set_axis_off()
        axes.figure.colorbar(image, shrink=0.7)
