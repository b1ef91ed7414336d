"""A report as lines of text, with a small raster."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np
from rich.cells import cell_len

from emu.core.columns import Array
from emu.core.words import member
from emu.trace.diff.excerpt import BOTH, OTHER_VALUE, Excerpt
from emu.verify.report.sections import Picture, Section, Table
from emu.verify.why.explanation import Explanation

# Takes a text and its role: "equal", "different", "title", "marked", "faint", "A" or "B".
Paint: TypeAlias = Callable[[str, str], str]

_WIDTH = 100
_RASTER_ROWS, _RULER_STEP = 10, 10
_GLYPHS = "|ABV"


def plain(text: str, role: str) -> str:
    return text


def lines(explanation: Explanation, sections: Iterable[Section], paint: Paint) -> Iterator[str]:
    for title, items in sections:
        yield ""
        if title:
            yield paint(title, "title")
        for place, item in enumerate(items):
            if place and not (isinstance(item, str) and isinstance(items[place - 1], str)):
                yield ""
            if isinstance(item, Table):
                yield from _table(item, paint)
            elif isinstance(item, Picture):
                yield from _raster(explanation, item.excerpt, paint)
            else:
                yield from _wrapped(item)


def _wrapped(sentence: str) -> list[str]:
    """Broken only after punctuation, so that names, options and quoted code stay whole."""
    rows = ["  "]
    for clause in re.split(r"(?<=[,.;:] )(?!-)(?=[^`]*(?:`[^`]*`[^`]*)*$)", sentence):
        if rows[-1].strip() and cell_len(rows[-1] + clause.rstrip()) > _WIDTH:
            rows.append("    ")
        rows[-1] += clause
    return [row.rstrip() for row in rows]


def _padded(text: str, align: str, width: int) -> str:
    gap = " " * (width - cell_len(text))
    return text + gap if align == "<" else gap + text


def _table(table: Table, paint: Paint) -> Iterator[str]:
    rows = [table.head, *table.rows] if table.head else table.rows
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        return "  ".join(map(_padded, row, table.align, widths)).rstrip()

    if table.head:
        yield "  " + paint(line(table.head), "faint")
    for place, row in enumerate(table.rows):
        yield paint(f"> {line(row)}", "marked") if place in table.marked else f"  {line(row)}"


def _raster(explanation: Explanation, excerpt: Excerpt, paint: Paint) -> Iterator[str]:
    groups, first = explanation.frame.header.groups, explanation.comparison.first
    addresses = _chosen_neurons(excerpt, explanation.address)
    labels = [member(groups.names[p], i) for p, i in zip(*groups.split(addresses), strict=True)]
    width, ticks = max(*map(cell_len, labels), len("tick")), range(excerpt.start, excerpt.stop)
    ruler = ""
    for column, tick in enumerate(ticks):
        if tick % _RULER_STEP == 0 and column >= len(ruler):
            ruler = f"{ruler:<{column}}{tick} "
    yield "  " + paint(f"{'tick':<{width}}  {ruler or ticks.start}".rstrip(), "faint")
    glyphs = [_GLYPHS[BOTH], *map(paint, _GLYPHS[1:], ("A", "B", "different"))]
    for address, label in zip(addresses, labels, strict=True):
        cells, own = [paint(".", "faint")] * len(ticks), excerpt.address == address
        for tick, mark in zip(excerpt.tick[own], excerpt.mark[own], strict=True):
            cells[tick - ticks.start] = glyphs[mark]
        is_first = first is not None and label == member(first.group, first.index)
        lead = f"{'>' if is_first else ' '} {_padded(label, '<', width)}  "
        yield (paint(lead, "marked") if is_first else lead) + "".join(cells)
    if first is not None:
        yield " " * (width + 4 + first.tick - ticks.start) + paint("^", "marked")
    valued = "   V in both, with other values" * bool((excerpt.mark == OTHER_VALUE).any())
    yield "  " + paint(f"| in both   A only in A   B only in B{valued}", "faint")


def _chosen_neurons(excerpt: Excerpt, centre: int) -> Array:
    """The one that diverges, those that differ next, and the nearest that fire."""
    differing = np.flatnonzero(excerpt.mark != BOTH)
    soonest = excerpt.address[differing[np.argsort(excerpt.tick[differing], kind="stable")]]
    active = np.unique(excerpt.address)
    nearest = active[np.argsort(np.abs(active - centre), kind="stable")]
    ranked = dict.fromkeys([centre, *soonest.tolist(), *nearest.tolist()])
    return np.sort(list(ranked)[:_RASTER_ROWS])
