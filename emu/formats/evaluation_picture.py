"""A picture of an evaluation: the confusion matrix, and each layer beside its float run."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from emu.core.io.files import PathLike
from emu.formats.pictures import check_extension, save
from emu.formats.plot.panels import label

_DOTS_AN_INCH = 90
_CHIP, _FLOATS, _ALL, _OWN = "#1f4e79", "#9db7d1", "#f0c49a", "#d9730d"
_MOST_NAMED_CLASSES, _MOST_NUMBERED_CLASSES = 36, 12


def draw(result: Any, class_names: list[str], path: PathLike | None) -> Figure:
    check_extension(path)
    has_floats = result.float_outputs is not None
    figure = Figure((10.5 if has_floats else 8, 3.8), _DOTS_AN_INCH, layout="constrained")
    axes = figure.subplots(1, 2 + has_floats, width_ratios=[1.4, 1, 1][: 2 + has_floats])
    _confusion(axes[0], result, class_names)
    rates = {"fixed point": ("rate", _CHIP), "floats": ("float_rate", _FLOATS)}
    _bars(axes[1], result.layers, dict(list(rates.items())[: 1 + has_floats]))
    axes[1].set(title="Spike rate", xlabel="spikes a neuron and step", ylabel="layer")
    if has_floats:
        shares = {"in all": ("difference", _ALL), "its own": ("own_difference", _OWN)}
        _bars(axes[2], result.layers, shares)
        axes[2].set(title="Difference from floats", xlabel="of the layer's output")
        axes[2].xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{100 * x:g}%"))
    save(figure, path)
    return figure


def _confusion(axes: Any, result: Any, names: list[str]) -> None:
    counts = result.confusion
    image = axes.imshow(counts, cmap="Blues", vmin=0, interpolation="nearest")
    title = f"{result.accuracy:.1%} of {result.samples:,} right in fixed point"
    axes.set(title=title, xlabel="predicted class", ylabel="label")
    if len(names) <= _MOST_NAMED_CLASSES:
        shown, size = list(map(label, names)), 9 if len(names) <= _MOST_NUMBERED_CLASSES else 6
        turned = 90 * (max(map(len, names)) > 2)
        axes.set_xticks(range(len(names)), shown, rotation=turned, fontsize=size)
        axes.set_yticks(range(len(names)), shown, fontsize=size)
    if len(names) > _MOST_NUMBERED_CLASSES:
        axes.figure.colorbar(image, ax=axes, label="samples")
        return
    for row, column in np.argwhere(counts):
        colour = "white" if counts[row, column] > counts.max() / 2 else "black"
        axes.text(column, row, counts[row, column], ha="center", va="center", color=colour, size=7)


def _bars(axes: Any, layers: dict[str, Any], series: dict[str, tuple[str, str]]) -> None:
    rows, height = np.arange(len(layers)), 0.7 / len(series)
    for place, (name, (field, colour)) in enumerate(series.items()):
        values = [getattr(layer, field) for layer in layers.values()]
        middles = rows + (place - (len(series) - 1) / 2) * height
        axes.barh(middles, [each or 0 for each in values], height, color=colour, label=name)
        for row in (row for row in rows if values[row] is None and not place):
            axes.text(0, row, " gives values", va="center", color="0.4", size=9)
    axes.set_yticks(rows, map(label, layers))
    # The room below the last layer is the legend's.
    axes.set(ylim=(len(layers) * 1.15 - 0.45, -0.55), xlim=(0, None))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
    axes.legend(loc="lower right", frameon=False, ncols=2, columnspacing=1, handlelength=1)
