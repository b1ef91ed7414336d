"""Samples on a chip: each from a reset, with each layer's ticks moved back to its steps."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from attrs import field, frozen

from emu.core.columns import Array
from emu.core.engine import Engine, Events, Spikes
from emu.core.errors import StimulusError
from emu.core.network import Network
from emu.host.chips import make_engine
from emu.host.driver import advance_all
from emu.port.evaluation.data import Sample

COUNTERS = ("saturations", "wraps")


@frozen(kw_only=True, eq=False)
class Setup:
    """An input x is sent as x * `input_scale` + `input_offset`, rounded.

    `lags` has all the layers. Of those in `recorded` each step's spikes are kept, and of `probed`,
    a layer and a variable, each step's state. With `keeps_early`, spikes before a layer's first
    step count in that step. `gauge` is the network that has the `COUNTERS`.
    """

    network: Network
    lags: Mapping[str, int]
    input_scale: float
    input_offset: float = 0
    recorded: Collection[str] = field(factory=tuple)
    keeps_early: bool = False
    probed: tuple[str, str] | None = None
    gauge: Network | None = None


class Record(NamedTuple):
    """Of some samples, in the chip's units, by layer."""

    spikes: dict[str, Array]  # Their number: samples x neurons.
    rasters: dict[str, Array]  # Their values: steps x samples x neurons.
    state: Array | None  # Likewise.
    counters: dict[tuple[str, str], int]
    seconds: float


class Runner:
    """For one thread at a time."""

    def __init__(self, setup: Setup, largest_value: float) -> None:
        self._setup, self._groups = setup, setup.network.group_layout
        largest = round(largest_value * abs(setup.input_scale) + abs(setup.input_offset))
        if largest > (limit := setup.network.interface.input_limits[1]):
            raise StimulusError(
                f"the data has a value of {largest_value:g} in size, which is sent as {largest:,}; "
                f"the most is {limit:,}"
            )
        self._engine = self._gauge = _ready_engine(setup.network, largest)
        if setup.gauge not in (None, setup.network):
            self._gauge = _ready_engine(setup.gauge, largest)

    def run(self, samples: Sequence[Sample]) -> Record:
        setup, groups, steps = self._setup, self._groups, max(each.steps for each in samples)
        counts = np.zeros((len(samples), groups.total))
        rasters = {name: self._raster(name, steps, len(samples)) for name in setup.recorded}
        state = setup.probed and np.zeros((steps, len(samples), groups.size(setup.probed[0])))
        lags = np.repeat([setup.lags.get(name, 0) for name in groups.names], groups.sizes)
        counters: dict[tuple[str, str], int] = {}
        seconds = 0.0
        for number, sample in enumerate(samples):
            events, ticks = self._events(sample), sample.steps + max(setup.lags.values())
            began = time.perf_counter()
            spikes = self._advance(
                events, ticks, None if state is None else state[: sample.steps, number]
            )
            seconds += time.perf_counter() - began
            step = np.repeat(np.arange(ticks), spikes.counts) - lags[spikes.fired]
            step = np.maximum(step, 0) if setup.keeps_early else step
            kept = (step >= 0) & (step < sample.steps)
            step, fired = step[kept], spikes.fired[kept]
            value = np.ones(len(step), np.int64) if spikes.values is None else spikes.values[kept]
            counts[number] = np.bincount(fired, None, groups.total)
            for name, raster in rasters.items():
                span = groups.span(name)
                own = (span.start <= fired) & (fired < span.stop)
                places = step[own], fired[own] - span.start
                np.add.at(raster[:, number], places, value[own].astype(raster.dtype))
            self._count(events, ticks, counters)
        by_layer = {name: counts[:, groups.span(name)] for name in setup.lags}
        return Record(by_layer, rasters, state, counters, seconds)

    def _raster(self, layer: str, steps: int, samples: int) -> Array:
        low, high = self._setup.network.interface.spike_limits(layer)
        kind = np.int64 if low < 0 else np.min_scalar_type(high)
        return np.zeros((steps, samples, self._groups.size(layer)), kind)

    def _events(self, sample: Sample) -> Events:
        setup, lines = self._setup, self._setup.network.input_layout.total
        place, value = sample.place.astype(np.int64), sample.value.astype(np.float64)
        if setup.input_offset:
            everywhere = np.zeros(lines * (1 if sample.is_constant else sample.steps))
            everywhere[place] = value
            place, value = np.arange(len(everywhere)), everywhere
        whole = np.rint(value * setup.input_scale + setup.input_offset).astype(np.int64)
        place, whole = place[whole != 0], whole[whole != 0]
        if not sample.is_constant:
            return Events(place // lines, place % lines, whole)
        tick = np.repeat(np.arange(sample.steps), len(place))
        return Events(tick, np.tile(place, sample.steps), np.tile(whole, sample.steps))

    def _advance(self, events: Events, ticks: int, state: Array | None) -> Spikes:
        engine, setup = self._engine, self._setup
        engine.reset()
        if state is None or setup.probed is None:
            return advance_all(engine.advance, 0, ticks, events)
        layer, variable = setup.probed
        parts, addresses = [], _addresses(setup.network, variable, layer)
        for tick in range(ticks):
            parts.append(engine.advance(tick, 1, events.between(tick, tick + 1)).copy())
            if 0 <= (step := tick - setup.lags[layer]) < len(state):
                state[step] = engine.read(variable, addresses)
        return Spikes.join(parts)

    def _count(self, events: Events, ticks: int, counters: dict[tuple[str, str], int]) -> None:
        if (gauge := self._setup.gauge) is None:
            return
        if self._gauge is not self._engine:
            self._gauge.reset()
            advance_all(self._gauge.advance, 0, ticks, events)
        for name in (each for each in COUNTERS if each in gauge.interface.variables):
            layout = gauge.interface.variables[name].layout
            values = self._gauge.read(name, np.arange(layout.total))
            for layer in self._setup.lags:
                found = int(values[layout.span(layer)].sum())
                counters[layer, name] = counters.get((layer, name), 0) + found


def _addresses(network: Any, variable: str, layer: str) -> Array:
    span = network.interface.variables[variable].layout.span(layer)
    return np.arange(span.start, span.stop)


def _ready_engine(network: Network, largest: int) -> Engine:
    """An engine may compile again for a larger input, which threads must not do at once."""
    engine = make_engine(network, "fast", 1)
    if network.input_layout.total:
        engine.advance(0, 1, Events(*np.array([[0], [0], [max(largest, 1)]], np.int64)))
    return engine
