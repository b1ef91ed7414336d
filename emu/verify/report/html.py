"""A report as HTML: a fragment with no script for Jupyter, and a whole page with zoom."""

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
from attrs import astuple

from emu.core.limits import MAX_TICK
from emu.core.words import member, span
from emu.formats.notebook import NEUTRAL_COLOUR, Raster
from emu.trace.diff.comparison import VOLTAGES
from emu.trace.diff.excerpt import Excerpt, Series, band_around, excerpt
from emu.verify.report.sections import Picture, Section, Table, details, summary, verdict
from emu.verify.why.explanation import Explanation
from emu.verify.why.findings import LETTERS

# For each mark. Blue and orange stay apart for colour-blind eyes.
COLOURS = (NEUTRAL_COLOUR, "#1c7ed6", "#e8590c", "#d6336c")
_MARKS = ("in both", "only in A", "only in B", "with other values")
_PAGE_SPIKES, _PAGE_NEURONS = 300_000, 4096
_PAGE_STATE_TICKS = 1000
_MOST_CHARTS = 8
_NOTEBOOK_NEURONS = 40


def fragment(explanation: Explanation) -> str:
    sections = [*summary(explanation), *details(explanation)]
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{escape(verdict(explanation.comparison))}</b></p>"
        f"{''.join(_sections(explanation, sections))}</div>"
    )


def page(explanation: Explanation) -> str:
    comparison = explanation.comparison
    script, style = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.js", "page.css")
    )
    shown = _page_excerpt(explanation)
    data = json.dumps(_page_data(explanation, shown), separators=(",", ":")).replace("<", "\\u003c")
    found = list(summary(explanation))
    reasons = [s for s in details(explanation) if not isinstance(s.items[0], Picture)]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    names = " and ".join(side.label for side in comparison.frame.sides)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(names)}</title><style>{style}</style></head><body>
<h1 class="{"equal" if comparison.equal else "different"}">{escape(verdict(comparison))}</h1>
<div id="summary">{"".join(_sections(explanation, found))}</div>
<div id="tools"><span>{_legend(explanation)}</span><span>
<button id="first">First divergence</button> <button id="previous">&larr; Difference</button>
<button id="next">Difference &rarr;</button> <button id="in">Zoom in</button>
<button id="out">Zoom out</button> <button id="all">All</button></span></div>
<canvas id="overview" aria-label="the differences in all ticks"></canvas>
<canvas id="raster" aria-label="both rasters, overlaid"></canvas>
<p class="faint"><span id="view"></span> <span id="pointed"></span></p>
<p class="faint">Drag to move, scroll to zoom ticks, and hold Shift to zoom neurons.
{escape(_limits(explanation, shown))}</p>
<div id="charts"></div>
{"".join(_sections(explanation, reasons))}
<script type="application/json" id="data">{data}</script>
<script>{script}</script></body></html>
"""


def _sections(explanation: Explanation, sections: Iterable[Section]) -> Iterator[str]:
    for title, items in sections:
        yield f"<section><h4>{escape(title)}</h4>" if title else "<section>"
        for item in items:
            if isinstance(item, Table):
                yield _table(item)
            elif isinstance(item, Picture):
                yield _small_raster(explanation, item.excerpt)
                yield f"<div>{_legend(explanation)}</div>"
            else:
                yield f"<p>{escape(item)}</p>"
        yield "</section>"


def _legend(explanation: Explanation) -> str:
    marks = _MARKS if explanation.comparison.other_value.any() else _MARKS[:-1]
    unseen = '<span style="color:#8884">&#9632;</span> not compared'
    return "".join(
        f'<span style="color:{colour}">&#9632;</span> {words} &ensp;'
        for colour, words in zip(COLOURS, marks, strict=False)
    ) + unseen * (explanation.frame.compared is not None)


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str, marked: bool) -> str:
        sides = ("left" if align == "<" else "right" for align in table.align)
        inner = "".join(
            f'<{tag} style="text-align:{side};padding:1px 10px">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f'<tr style="background:#f5b70030">{inner}</tr>' if marked else f"<tr>{inner}</tr>"

    rows = [row(cells, "td", place in table.marked) for place, cells in enumerate(table.rows)]
    return f"<table>{row(table.head, 'th', False) if table.head else ''}{''.join(rows)}</table>"


def _small_raster(explanation: Explanation, shown: Excerpt) -> str:
    groups, first = explanation.frame.header.groups, explanation.comparison.first
    band = band_around(explanation.address, groups.total, _NOTEBOOK_NEURONS)
    raster = Raster(groups, range(shown.start, shown.stop), band, COLOURS)
    kept = (shown.address >= band.start) & (shown.address < band.stop)
    raster.add(shown.tick[kept], shown.address[kept], shown.mark[kept])
    return raster.svg(first.tick if first else None, explanation.frame.compared)


def _page_excerpt(explanation: Explanation) -> Excerpt:
    comparison, frame = explanation.comparison, explanation.frame
    total = frame.header.groups.total
    fits = comparison.spikes_a.sum() + comparison.extra.sum() <= _PAGE_SPIKES
    firsts = comparison.first, comparison.first_spike, comparison.first_state
    watched = [(each.group, each.index) for each in firsts if each]
    return excerpt(
        frame,
        comparison.first.tick if comparison.first else frame.start,
        reach=MAX_TICK,
        band=range(total) if fits else band_around(explanation.address, total, _PAGE_NEURONS),
        most_spikes=_PAGE_SPIKES,
        watched=list(dict.fromkeys(watched or comparison.first_probed)),
        state_reach=_PAGE_STATE_TICKS,
    )


def _limits(explanation: Explanation, shown: Excerpt) -> str:
    frame, total = explanation.frame, explanation.frame.header.groups.total
    if (shown.start, shown.stop, len(shown.band)) == (frame.start, frame.stop, total):
        return ""
    return (
        f"To stay small, this page holds {span(shown.start, shown.stop)} of {len(shown.band):,} "
        f"of the {total:,} neurons; --ticks and --group choose others."
    )


def _page_data(explanation: Explanation, shown: Excerpt) -> dict[str, Any]:
    groups, first = explanation.frame.header.groups, explanation.comparison.first
    order = np.argsort(shown.tick, kind="stable")
    is_neuron = first is not None and first.group in groups
    return {
        "ticks": [shown.start, max(shown.stop, shown.start + 1)],
        "band": [shown.band.start, max(shown.band.stop, shown.band.start + 1)],
        "groups": list(zip(groups.names, groups.offsets.tolist(), strict=False)),
        "first": first
        and {"tick": first.tick, "address": explanation.address if is_neuron else None},
        "colours": COLOURS,
        "unseen": _unseen(explanation, shown),
        "steps": np.diff(shown.tick[order], prepend=shown.start).tolist(),
        "addresses": shown.address[order].tolist(),
        "marks": "".join(map(str, shown.mark[order].tolist())),
        "charts": _charts(explanation, shown),
    }


def _unseen(explanation: Explanation, shown: Excerpt) -> list[list[int]]:
    """The runs of addresses whose spikes were not compared, each as its first and its end."""
    if (compared := explanation.frame.compared) is None:
        return []
    edges = np.flatnonzero(np.diff(np.r_[True, compared[shown.band.start : shown.band.stop], True]))
    return (edges + shown.band.start).reshape(-1, 2).tolist()


def _charts(explanation: Explanation, shown: Excerpt) -> list[dict[str, Any]]:
    """By value, its lines: as each side recorded it, and as each replay gives it."""
    charts: dict[str, list[dict[str, Any]]] = {}

    def add(title: str, label: str, kind: int, dashed: bool, values: dict[int, Any]) -> None:
        points = [[t, v] for t, v in values.items() if v is not None and math.isfinite(v)]
        if points:
            line = {"label": label, "colour": COLOURS[kind], "dashed": dashed, "points": points}
            charts.setdefault(title, []).append(line)

    for series, sides in shown.state.items():
        for which, values in enumerate(sides):
            add(member(*astuple(series)), LETTERS[which], which + 1, False, values)
    if (first := explanation.comparison.first) is None:
        return _listed_charts(charts, [])
    own = []
    for whose, account in explanation.accounts.items():
        kind, chart = LETTERS.find(whose) + 1, account.earlier + account.steps + account.later
        for name in filter(str.isidentifier, chart[0].state):
            title = member(first.group, first.index, name)
            own.append(title)
            points = {step.tick: step.state[name] for step in chart}
            recorded = shown.state.get(Series(first.group, first.index, name), ())
            if not any(points.items() <= values.items() for values in recorded):
                add(title, f"replay of {whose}", kind, False, points)
            if name in VOLTAGES:
                add(title, "threshold", kind, True, {s.tick: s.threshold for s in chart})
    return _listed_charts(charts, own)


def _listed_charts(charts: dict[str, Any], leading: list[str]) -> list[dict[str, Any]]:
    titles = sorted(charts, key=lambda title: title not in leading)[:_MOST_CHARTS]
    return [{"title": title, "lines": charts[title]} for title in titles]
