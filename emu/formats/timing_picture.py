"""A picture of a timed run: the time of each tick, and a heat map of the mesh's load."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from emu.core.errors import EmuError
from emu.core.io.files import PathLike
from emu.core.timing import MeshLoad, Timing
from emu.formats.pictures import check_extension, save

_DOTS_AN_INCH = 90
_CURVES = {
    "seconds": ("the tick", "#1f4e79", "-"),
    "busy_seconds": ("cores or packets busy", "#d9730d", "-"),
    "bound_seconds": ("bound: the busiest core alone", "#d9730d", ":"),
    "link_seconds": ("with the serial link", "#d9730d", "-"),
}
_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
_MOST_POSITIONS_WITH_LINKS = 400
_MOST_POINTS = 2000
_WIDEST_LINEAR_RANGE = 100


def draw(timing: Timing, path: PathLike | None) -> Figure:
    check_extension(path)
    if timing.seconds is None or not timing.ticks:
        raise EmuError("there is no time to draw: the run needs a tick, and the chip a clock")
    panels = 1 if timing.load is None else 2
    figure = Figure((5.5 * panels, 3.8), _DOTS_AN_INCH, layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    _time_by_tick(axes[0], timing)
    if timing.load is not None:
        _heat_map(axes[1], timing.load)
    save(figure, path)
    return figure


def _time_by_tick(axes: Any, timing: Timing) -> None:
    curves = {name: timing.by_tick[name] for name in _CURVES if name in timing.by_tick}
    peaks = [each.max() for each in curves.values()]
    scale, unit = next((each for each in _UNITS if max(peaks) >= each[0]), _UNITS[-1])
    width = -(-timing.ticks // _MOST_POINTS)
    starts = np.arange(0, timing.ticks, width)
    for name, seconds in curves.items():
        label, colour, style = _CURVES[name]
        values, edges = np.maximum.reduceat(seconds, starts), np.append(starts, timing.ticks) - 0.5
        axes.stairs(
            values / scale, edges, baseline=None, label=label, color=colour, ls=style, lw=1.5
        )
    if max(peaks) > _WIDEST_LINEAR_RANGE * min(peaks):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * max(peaks) / scale)
    binned = f" (the longest of each {width:,})" * (width > 1)
    axes.set(title="Time by tick", xlabel=f"tick{binned}", ylabel=unit)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.legend(loc="best", frameon=False)


def _heat_map(axes: Any, load: MeshLoad) -> None:
    """A small mesh shows each link. A large one shows all that each position passes on."""
    has_links = load.received.size <= _MOST_POSITIONS_WITH_LINKS
    counts = load.received if has_links else load.received + load.links.sum(axis=2)
    colours: dict[str, Any] = {
        "cmap": "YlOrRd",
        "norm": Normalize(0, max(counts.max(), load.links.max(), 1)),
    }
    if has_links:
        x, y, direction = np.nonzero(load.links)
        step = _STEPS[direction]
        # As on a road, each direction keeps to its right.
        start = np.stack([x, y], axis=1) + 0.07 * step[:, ::-1] * (1, -1)
        lines = np.stack([start + 0.2 * step, start + 0.8 * step], axis=1)
        thick = min(4, 20 / max(counts.shape))
        axes.add_collection(LineCollection(list(lines), linewidths=thick + 1, colors="0.6"))
        passed = load.links[x, y, direction]
        axes.add_collection(LineCollection(list(lines), array=passed, linewidths=thick, **colours))
        x, y = np.indices(counts.shape).reshape(2, -1)
        size = min(32, 95 / max(counts.shape[0] / 1.5, counts.shape[1])) ** 2
        image = axes.scatter(
            x, y, s=size, c=counts.ravel(), marker="s", edgecolors="0.4", zorder=3, **colours
        )
        axes.set(xlim=(-0.5, counts.shape[0] - 0.5), ylim=(-0.5, counts.shape[1] - 0.5))
        axes.set_title("Packets on each link, and received")
    else:
        image = axes.imshow(counts.T, origin="lower", interpolation="nearest", **colours)
        axes.set_title("Packets through each position")
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes, label="packets in the run", format="{x:,.0f}")
