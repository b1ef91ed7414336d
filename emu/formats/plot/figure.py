"""Laying the panels out, one above another, on one axis of ticks."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, BinaryIO

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure

from emu.core.columns import Array
from emu.formats.plot import panels as draw
from emu.formats.plot.bins import SpikeBins, StateBins, View
from emu.trace.internal import header_of

_WIDTH_INCHES, _DOTS_AN_INCH = 12, 130
_MAP_INCHES, _TALL_INCHES, _LOW_INCHES = 5.0, 3.6, 1.9
_SETTINGS: Any = {"text.usetex": False, "text.parse_math": True, "svg.fonttype": "none"}


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a plain figure only once pyplot has been used."""
        save(self, file := io.BytesIO(), "png")
        return file.getvalue()


def compose(
    view: View,
    panels: Sequence[str],
    spikes: SpikeBins | None,
    inputs: SpikeBins | None,
    states: Sequence[StateBins],
    positions: Array | None,
) -> Figure:
    timed: list[tuple[float, Callable[[Any, Any], None]]] = []
    for bins, panel, noun in ((inputs, "input", "line"), (spikes, "raster", "neuron")):
        if bins and panel in panels:
            tall = _height(bins.layout.total)
            timed.append((tall, partial(draw.draw_raster, bins=bins, noun=noun, inches=tall)))
    if spikes and "rates" in panels:
        timed.append((_LOW_INCHES, partial(draw.draw_rates, bins=spikes)))
    timed += [(_height(len(each.keys)), partial(draw.draw_state, bins=each)) for each in states]
    rows = timed.copy()
    if spikes and "cores" in panels:
        count = len(spikes.layout.names)
        tall = _MAP_INCHES if count > draw.MOST_BARS else 0.4 + 0.22 * count
        rows.append((tall, partial(draw.draw_cores, bins=spikes, positions=positions)))
    heights = [height for height, _ in rows]
    with matplotlib.rc_context(_SETTINGS):
        size = _WIDTH_INCHES, sum(heights) + 0.65 * len(rows) + 0.7
        figure = _Picture(size, _DOTS_AN_INCH, layout="constrained")
        # Legends and colour bars have a column of their own, so that the panels line up.
        grid = figure.subplots(
            len(rows), 2, squeeze=False, height_ratios=heights, width_ratios=[9, 1]
        )
        for (axes, key), (_, panel_of) in zip(grid, rows, strict=True):
            key.set_axis_off()
            panel_of(axes, key)
        for axes in grid[: len(timed), 0]:
            _tick_axis(axes, view.ticks, grid[0, 0])
        if timed:
            grid[len(timed) - 1, 0].set_xlabel("tick")
        figure.suptitle(_heading(view))
    return figure


def save(figure: Figure, file: BinaryIO, form: str) -> None:
    with matplotlib.rc_context(_SETTINGS):
        figure.savefig(file, format=form, dpi=_DOTS_AN_INCH)


def _height(rows: int) -> float:
    return _TALL_INCHES if rows > 100 else _LOW_INCHES + 0.7 * (rows > 8)


def _tick_axis(axes: Any, ticks: range, first: Any) -> None:
    if axes is not first:
        axes.sharex(first)
    axes.set_xlim(ticks.start - 0.5, ticks.stop - 0.5)
    axes.xaxis.set_major_locator(
        ticker.MaxNLocator(8, steps=[1, 2, 5], integer=True, min_n_ticks=1)
    )
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _heading(view: View) -> str:
    trace, ticks = view.trace, view.ticks
    heading = f"{draw.label(header_of(trace).chip)}, ticks {ticks.start:,} to {ticks.stop - 1:,}"
    if header_of(trace).observed is not None:
        heading += f"; {header_of(trace).observed_mask.sum():,} neurons observed"
    return heading if trace.complete else f"{heading}; the trace is incomplete"
