"""A picture of a trace: which panels, of which part, in which file."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, TraceError, at, require, show, suggest, warn
from emu.core.io.files import PathLike, replacing
from emu.core.limits import MAX_SYNAPSES, MAX_TICK
from emu.formats import tables
from emu.formats.plot.bins import SpikeBins, StateBins, View
from emu.trace.internal import attachment_of, header_of, label_of
from emu.trace.trace import Trace

PANELS = ("input", "raster", "rates", "state", "cores")

_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_STATE_PANELS = 6
_MOST_MAP_CELLS = 1 << 20
_FEW_GROUPS = 8


def plot(
    trace: Trace,
    path: PathLike | None,
    what: str | Iterable[str],
    groups: str | Iterable[str],
    neurons: slice | range | None,
    ticks: slice | range | None,
    variables: str | Iterable[str],
) -> Any:
    require("matplotlib", extra="plot")
    from emu.formats.plot.figure import compose, save
    from emu.formats.plot.panels import MOST_BARS

    extension = Path(path or "").suffix.lower()
    if path is not None and extension not in _FORMATS:
        raise FileError(f"{path}: the extension must be .png, .svg or .pdf, not {show(extension)}")
    header = header_of(trace)
    with at(label_of(trace)):
        asked = _among("panel", what, PANELS)
        names = _among("variable", variables, header.variables)
        view = _view(trace, _among("group", groups, header.owners[:-1]), neurons, ticks)
        panels = asked or _usual_panels(view)
        if "input" in panels:
            tables.check_recorded(trace, "input")
        spikes = inputs = None
        if {"raster", "rates", "cores"} & set(panels):
            observed = None if header.observed is None else header.observed_mask
            spikes = _filled(SpikeBins(view, header.groups, observed), "neuron")
        if "input" in panels:
            inputs = _filled(SpikeBins(view, header.inputs), "input line")
        states = _states(view, names, needed="state" in asked) if "state" in panels or names else []
        if not (spikes or inputs or states):
            raise TraceError("no neuron, input line or probe is among those chosen")
    for block in view.blocks():
        for bins, rows in ((spikes, block.spikes), (inputs, block.inputs)):
            if bins:
                bins.add(rows)
        for state in states:
            state.add(block.state)
    mapped = spikes and "cores" in panels and len(spikes.layout.names) > MOST_BARS
    positions = _positions(trace, spikes.layout.names) if spikes and mapped else None
    figure = compose(view, panels, spikes, inputs, states, positions)
    if path is not None:
        picture = io.BytesIO()
        save(figure, picture, extension[1:])
        with replacing(path) as file:
            file.write(picture.getbuffer())
    return figure


def _among(kind: str, given: str | Iterable[str], known: Sequence[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in known:
            raise EmuError(f"there is no {kind} {show(name)}; {suggest(name, known)}")
    return names


def _view(
    trace: Trace, groups: list[str], neurons: slice | range | None, ticks: slice | range | None
) -> View:
    header, asked = header_of(trace), _span("ticks", ticks, MAX_TICK)
    shown = range(max(asked.start, header.first_tick), min(asked.stop, trace.ticks))
    if not shown:
        raise TraceError(f"there is no tick to draw: it covers {header.first_tick}:{trace.ticks}")
    chosen = np.full(len(header.owners), not groups)
    chosen[[header.owner_places[name] for name in groups]] = True
    return View(trace, shown, chosen, _span("neurons", neurons, MAX_SYNAPSES))


def _span(name: str, given: Any, end: int) -> range:
    if given is None:
        return range(end)
    if isinstance(given, tuple) and len(given) == 2 and name == "ticks":
        given = slice(*given)
    if not isinstance(given, slice | range) or given.step not in (None, 1):
        raise EmuError(f"{name} must be a range such as range(0, 100), not {show(given)}")
    start, stop = given.start or 0, end if given.stop is None else given.stop
    return range(*(min(columns.integer(name, n, 0, 1 << 63, EmuError), end) for n in (start, stop)))


def _usual_panels(view: View) -> list[str]:
    header = header_of(view.trace)
    groups = len(view.layout(header.groups).names)
    wanted = {
        "input": not view.chosen.all() and bool(view.layout(header.inputs).names),
        "raster": groups > 0,
        "rates": groups > 0,
        "state": bool(header.probes),
        "cores": groups > _FEW_GROUPS,
    }
    return [panel for panel in PANELS if wanted[panel]]


def _filled(bins: SpikeBins, noun: str) -> SpikeBins:
    if not bins.layout.names:
        raise TraceError(f"no {noun} is among those chosen")
    return bins


def _states(view: View, names: list[str], *, needed: bool) -> list[StateBins]:
    states = StateBins.all_of(view, names or header_of(view.trace).variables)
    if lacking := sorted(set(names) - {state.name for state in states}):
        raise TraceError(f"{show(lacking[0])} was not probed in what is to be drawn")
    if needed and not states:
        raise TraceError("nothing was probed in what is to be drawn; run with --probe")
    if len(states) > _MOST_STATE_PANELS and not names:
        left = ", ".join(show(state.name) for state in states[_MOST_STATE_PANELS:])
        warn(f"the picture leaves out {left}; choose with --variable")
        return states[:_MOST_STATE_PANELS]
    return states


def _positions(trace: Trace, names: Sequence[str]) -> Array | None:
    """Where the cores lie, if the trace's network places each, and not too far apart for a map."""
    network = attachment_of(trace, "network")
    try:
        placed = {core["name"]: core["position"] for core in network["groups"]}
        positions = np.array([placed[name] for name in names], np.int32).reshape(len(names), 2)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    cells = np.prod(np.ptp(positions.astype(float), axis=0) + 1)
    return positions if cells <= _MOST_MAP_CELLS else None
