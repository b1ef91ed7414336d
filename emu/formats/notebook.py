"""A trace in Jupyter: a summary and a raster, as HTML and SVG with no script."""

from collections.abc import Sequence
from html import escape

import numpy as np

from emu.core.columns import Array
from emu.core.layout import Layout
from emu.trace.internal import blocks_of, header_of
from emu.trace.trace import Trace

NEUTRAL_COLOUR = "#7b8794"

_COLUMNS, _ROWS = 320, 80  # Spikes that share a cell are drawn once, so the size is bounded.
_LEFT, _WIDTH, _BELOW = 110, 640, 22
_LEAST_HEIGHT, _MOST_HEIGHT, _LINE = 48, 240, 13
_LONGEST_LABEL = 16
_MOST_LISTED = 8


class Raster:
    """Spikes of some ticks and neurons, gathered into cells, in a layer for each colour."""

    def __init__(self, groups: Layout, ticks: range, band: range, colours: Sequence[str]) -> None:
        self._groups, self._ticks, self._band, self._colours = groups, ticks, band, colours
        shape = min(max(len(ticks), 1), _COLUMNS), min(max(len(band), 1), _ROWS)
        self._cells = np.zeros((len(colours), *shape), np.int64)
        self._height = min(max(10 * len(band), _LEAST_HEIGHT), _MOST_HEIGHT)

    def add(self, tick: Array, address: Array, layer: Array | int = 0) -> None:
        _, columns, rows = self._cells.shape
        column = (tick - self._ticks.start) * columns // max(len(self._ticks), 1)
        row = (address - self._band.start) * rows // max(len(self._band), 1)
        cell = (layer * columns + column) * rows + row
        self._cells += np.bincount(cell, minlength=self._cells.size).reshape(self._cells.shape)

    def svg(self, marked_tick: int | None = None, observed: Array | None = None) -> str:
        """`observed` says of each flat address whether its spikes were recorded."""
        _, columns, rows = self._cells.shape
        height, ticks = self._height, self._ticks
        parts = [
            f'<svg role="img" aria-label="spike raster" width="{_LEFT + _WIDTH + 2}" '
            f'viewBox="0 -8 {_LEFT + _WIDTH + 2} {height + _BELOW + 8}" '
            'style="max-width:100%;font:11px sans-serif" fill="currentColor">',
            f'<rect x="{_LEFT}" width="{_WIDTH}" height="{height}" fill="none" stroke="#8886"/>',
            f'<g transform="translate({_LEFT}) scale({_WIDTH / columns:.5f} {height / rows:.5f})">',
        ]
        if observed is not None:
            seen = np.flatnonzero(observed[self._band.start : self._band.stop])
            unseen = np.setdiff1d(np.arange(rows), seen * rows // max(len(self._band), 1))
            bands = "".join(f"M0 {row}h{columns}v1H0z" for row in unseen.tolist())
            parts.append(f'<path d="{bands}" fill="#8883"><title>not observed</title></path>')
        if marked_tick is not None:
            column = (marked_tick - ticks.start) * columns // len(ticks)
            parts.append(f'<rect x="{column}" width="1" height="{rows}" fill="#f5b70040"/>')
        for cells, colour in zip(self._cells, self._colours, strict=True):
            parts += _shaded(cells, colour, min(0.8, 4 * columns / _WIDTH))
        below = f'y="{height + 15}"'
        parts += [
            "</g>",
            *self._group_labels(),
            f'<text x="{_LEFT}" {below}>tick {ticks.start}</text>',
            f'<text x="{_LEFT + _WIDTH}" {below} text-anchor="end">{ticks.stop - 1}</text></svg>',
        ]
        return "".join(parts)

    def _group_labels(self) -> list[str]:
        labels, free, band = [], 0.0, self._band
        for name, start, stop in zip(
            self._groups.names, self._groups.offsets, self._groups.offsets[1:], strict=False
        ):
            y = (max(start, band.start) - band.start) * self._height / max(len(band), 1)
            if stop > band.start and start < band.stop and y >= free:
                short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
                labels.append(
                    f'<path d="M{_LEFT - 4} {y:.1f}h{_WIDTH + 4}" stroke="#8884"/><text '
                    f'x="{_LEFT - 8}" y="{y + 9:.1f}" text-anchor="end">{escape(short)}</text>'
                )
                free = y + _LINE
        return labels


def _shaded(cells: Array, colour: str, width: float) -> list[str]:
    """A path for each of four shades: a cell with more spikes is darker."""
    shades = -(-4 * cells // max(int(cells.max()), 1))
    paths = []
    for shade in np.unique(shades[shades > 0]):
        lines = "".join(f"M{x}.5 {y}.1v.8" for x, y in np.argwhere(shades == shade).tolist())
        style = f'stroke="{colour}" stroke-width="{width:.3f}" opacity="{(shade + 1) / 5}"'
        paths.append(f'<path d="{lines}" {style}/>')
    return paths


def trace_html(trace: Trace) -> str:
    header, groups = header_of(trace), header_of(trace).groups
    ticks = range(header.first_tick, trace.ticks)
    raster, count = Raster(groups, ticks, range(groups.total), [NEUTRAL_COLOUR]), 0
    for block in blocks_of(trace):
        spikes = block.spikes
        raster.add(spikes.tick, groups.offsets[spikes.group] + spikes.index)
        count += len(spikes)
    title = f"{header.chip} trace: {len(ticks):,} ticks, {count:,} spikes"
    sized = [f"{name} ({groups.size(name):,})" for name in groups.names]
    facts = {
        "groups": ", ".join(sized[:_MOST_LISTED]) + (", ..." if len(sized) > _MOST_LISTED else ""),
        "probes": ", ".join(header.probes[:_MOST_LISTED]),
        "observed": header.observed is not None
        and f"{header.observed_mask.sum():,} neurons; the others are grey",
        "producer": header.producer,
    }
    observed = None if header.observed is None else header.observed_mask
    listed = "; ".join(f"{name}: {fact}" for name, fact in facts.items() if fact)
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<b>{escape(title)}{'' if trace.complete else ', incomplete'}</b>"
        f"<div>{escape(listed)}</div>{raster.svg(observed=observed) if ticks else ''}</div>"
    )
