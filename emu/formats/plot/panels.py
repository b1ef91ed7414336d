"""Drawing each kind of panel from its bins."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker

from emu.core.columns import Array
from emu.core.layout import Layout
from emu.formats import signals
from emu.formats.plot.bins import MOST_LINES, MOST_MARKS, Bins, SpikeBins, StateBins
from emu.trace.internal import header_of

MOST_BARS = 24

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
_LINE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000", "#999")
# It starts well away from white, which is for no spike at all.
_DENSITY = colors.ListedColormap(colormaps["YlGnBu"](np.linspace(0.25, 1, 256)))
_UNSEEN = {"facecolor": "#e8e8e8", "edgecolor": "#bbb", "hatch": "///", "linewidth": 0, "zorder": 0}
_ABOVE_RIGHT = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "frameon": False,
    "borderaxespad": 0,
}
_MOST_NAMES = 16
_LONGEST_LABEL = 20
_MOST_DOTS = 100
_POINTS_AN_INCH = 72


def label(name: str) -> str:
    """A name as plain text: between dollars, matplotlib would read mathematics."""
    half = _LONGEST_LABEL // 2
    short = name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"
    return short.replace("$", r"\$")


def draw_raster(axes: Any, key: Any, bins: SpikeBins, noun: str, inches: float) -> None:
    layout = bins.layout
    if bins.total <= MOST_MARKS:
        tick, row = np.concatenate([np.empty((2, 0)), *bins.marks], axis=1)
        height = np.clip(0.7 * inches * _POINTS_AN_INCH / layout.total, 1.5, 12)
        axes.plot(tick, row, "|", color="#12355b", markersize=height, markeredgewidth=1)
    else:
        shares = bins.counts / np.outer(bins.time.sizes.astype(float), bins.rows.sizes)
        rates, unit = _rates(bins, np.ma.masked_equal(shares, 0), noun)
        _draw_image(axes, key, rates, bins.time, bins.rows, unit, cmap=_DENSITY, vmin=0)
    for start, stop in bins.unseen:
        band = axes.axhspan(start - 0.5, stop - 0.5, **_UNSEEN)
    if len(bins.unseen):
        axes.legend([band], ["not observed"], **_ABOVE_RIGHT)
    first = bins.view.indices.start
    _label_rows(axes, layout, lambda row: first + int(layout.split(np.array(row))[1]), noun)
    what = "Spikes" if noun == "neuron" else "Input spikes"
    binned = (bins.time, bins.rows) if bins.total > MOST_MARKS else ()
    _title(axes, f"{what}: {bins.total:,}", *binned)


def draw_rates(axes: Any, key: Any, bins: SpikeBins) -> None:
    watched = bins.watched if bins.lines > 1 else bins.watched.sum(keepdims=True)
    cells = np.outer(bins.rate_time.sizes, np.where(watched, watched, np.nan))
    rates, unit = _rates(bins, bins.by_line / cells, "neuron")
    names = bins.layout.names
    lines = [
        axes.stairs(column, bins.rate_time.edges - 0.5, baseline=None, color=colour, linewidth=1.2)
        for column, colour in zip(rates.T, _LINE_COLOURS, strict=False)
    ]
    seen = zip(names, bins.watched, strict=True)
    labels = [label(name) + "\n(not observed)" * (not count) for name, count in seen]
    _legend(key, lines, labels if len(names) == len(lines) else ["all groups"])
    axes.set_ylim(bottom=0)
    axes.set_ylabel(unit)
    _title(axes, "Mean rate", bins.rate_time)


def draw_state(axes: Any, key: Any, bins: StateBins) -> None:
    owners, (group, _, index) = header_of(bins.view.trace).owners, signals.split(bins.keys)
    title = f"{label(bins.name)} at the end of each tick"
    if len(bins.keys) > MOST_LINES:
        means = np.ma.masked_invalid(bins.means)
        _draw_image(axes, key, means, bins.time, bins.rows, label(bins.name), cmap="viridis")
        places, sizes = np.unique(group, return_counts=True)
        layout = Layout(tuple(owners[place] for place in places), tuple(sizes.tolist()))
        _label_rows(axes, layout, index.item, "index")
        _title(axes, title, bins.time, bins.rows)
        return
    edges, lines = bins.time.edges, []
    middles = (edges[:-1] + edges[1:] - 1) / 2
    columns = zip(bins.means.T, bins.least.T, bins.greatest.T, _LINE_COLOURS, strict=False)
    for means, least, greatest, colour in columns:
        # A value with none beside it makes no line.
        dotted = len(means) <= _MOST_DOTS or np.isnan(means).any()
        style = {"color": colour, "linewidth": 1, "marker": "." if dotted else "", "markersize": 4}
        lines += axes.plot(middles, means, drawstyle="steps-mid", **style)
        if bins.time.width > 1:
            axes.fill_between(middles, least, greatest, color=colour, alpha=0.2, linewidth=0)
    _legend(key, lines, [f"{label(owners[g])}[{i}]" for g, i in zip(group, index, strict=True)])
    axes.set_ylabel(label(bins.name))
    _title(axes, title + (", with its range" if bins.time.width > 1 else ""), bins.time)


def draw_cores(axes: Any, key: Any, bins: SpikeBins, positions: Array | None) -> None:
    names, watched = bins.layout.names, np.where(bins.watched, bins.watched, np.nan)
    rates, unit = _rates(bins, bins.by_group / watched / len(bins.view.ticks), "neuron")
    noun = "core" if positions is not None or all(n.startswith("core") for n in names) else "group"
    title = f"Mean rate of each {noun}"
    if len(names) <= MOST_BARS:
        bars = axes.barh(range(len(names)), np.nan_to_num(rates), color=_LINE_COLOURS[0])
        counts = zip(bins.by_group, bins.watched, strict=True)
        notes = [
            f"{count:,} spike{'s' * int(count != 1)}" if seen else "not observed"
            for count, seen in counts
        ]
        axes.bar_label(bars, notes, padding=3, fontsize="small")
        axes.set_yticks(range(len(names)), [*map(label, names)])
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=unit)
        axes.margins(x=0.15)
        axes.set_xlim(left=0)
        axes.set_title(title, loc="left")
        return
    if positions is None:
        width = math.isqrt(len(names) - 1) + 1
        positions = np.stack(np.divmod(np.arange(len(names)), width)[::-1], axis=1)
        axes.set(xlabel=f"{noun}s in their order, {width} to a row", ylabel="row")
    else:
        axes.set(xlabel="x", ylabel="y")
    low, high = positions.min(axis=0), positions.max(axis=0)
    grid = np.ma.masked_all(high - low + 1)
    grid[tuple((positions - low).T)] = np.ma.masked_invalid(rates)
    extent = low[0] - 0.5, high[0] + 0.5, high[1] + 0.5, low[1] - 0.5
    # Silent cores are white, and places with no core or none observed are grey.
    shades = _DENSITY.with_extremes(under="white", bad="#ddd")
    most = np.nan_to_num(rates).max() or 1
    scale = colors.Normalize(0.95 * rates[rates > 0].min(initial=most), most)
    image = axes.imshow(grid.T, shades, scale, extent=extent, interpolation="nearest")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04, 1]), label=unit)
    busiest = int(np.nan_to_num(rates).argmax())
    axes.set_title(f"{title}; busiest: {label(names[busiest])}" if bins.total else title)


def _draw_image(
    axes: Any, key: Any, values: Array, time: Bins, rows: Bins, unit: str, **style: Any
) -> None:
    # The last bins may be short, and the axes' limits cut them to size.
    right, top = time.start + len(time) * time.width, len(rows) * rows.width
    extent = time.start - 0.5, right - 0.5, -0.5, top - 0.5
    image = axes.imshow(
        values.T, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **style
    )
    axes.figure.colorbar(image, cax=key.inset_axes([0, 0, 0.12, 1]), label=unit)


def _label_rows(axes: Any, layout: Layout, index_of: Callable[[int], int], noun: str) -> None:
    """Each group's first row is named, and as many others as there is room for."""
    axes.set_ylim(-0.5, layout.total - 0.5)
    if len(layout.names) == 1:
        spots = ticker.MaxNLocator(8, integer=True, min_n_ticks=1).tick_values(0, layout.total - 1)
        rows = [int(row) for row in spots if 0 <= row < layout.total and row == int(row)]
        axes.set_yticks(rows, [f"{index_of(row):,}" for row in rows])
        axes.set_ylabel(f"{noun} of {label(layout.names[0])}")
        return
    room = _MOST_NAMES if layout.total <= _MOST_NAMES else _MOST_NAMES * 3 // 4
    gap, rows = layout.total / room, list[int]()
    step = next(n * 10**power for power in range(10) for n in (1, 2, 5) if n * 10**power >= gap)
    for start, size in zip(layout.offsets.tolist(), layout.sizes, strict=False):
        own = [
            0,
            *(
                row
                for row in range(step, size, step)
                if size - row >= gap or start + size == layout.total
            ),
        ]
        is_crowded = bool(rows) and start - rows[-1] < gap
        rows += [start + row for row in own[is_crowded:]]
    places = layout.split(np.array(rows))[0]
    names = [
        f"{label(layout.names[n])}[{index_of(row)}]" for row, n in zip(rows, places, strict=True)
    ]
    axes.set_yticks(rows, names)
    if len(layout.names) <= _MOST_NAMES:
        for edge in layout.offsets[1:-1]:
            axes.axhline(edge - 0.5, color="#bbb", linewidth=0.6)


def _rates(bins: SpikeBins, per_tick: Array, noun: str) -> tuple[Array, str]:
    seconds = header_of(bins.view.trace).tick_seconds
    return (per_tick / seconds, "Hz") if seconds else (per_tick, f"spikes / {noun} / tick")


def _legend(key: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    # Texts are set afterwards, since a legend leaves out a label that starts with an underscore.
    legend = key.legend(lines, ["."] * len(lines), loc="upper left", frameon=False, borderpad=0)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, fontsize="small")


def _title(axes: Any, title: str, time: Bins | None = None, rows: Bins | None = None) -> None:
    sides = ((time, "ticks"), (rows, "rows"))
    sizes = [f"{bins.width:,} {unit}" for bins, unit in sides if bins and bins.width > 1]
    axes.set_title(f"{title} (bins of {' by '.join(sizes)})" if sizes else title, loc="left")
