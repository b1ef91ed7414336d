"""A NIR graph onto a chip, with a report of all that had to change."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from attrs import field, frozen

from emu.core import columns, registry
from emu.core.chip import Chip
from emu.core.durations import Duration
from emu.core.errors import NetworkError, at, show, warn
from emu.core.io.files import PathLike
from emu.core.layout import entries_of
from emu.core.network import Network
from emu.core.words import counted, listed
from emu.host.chips import network_from_dict
from emu.netlist.layers import Built, Layer, Stock, Trained
from emu.port.nir import fixed_point
from emu.port.nir.libraries import PLAIN
from emu.port.nir.model import VERSION, Model, content_in

NEURON_CHOICES = ("auto", "stock", "custom")
STOCK_WEIGHT_BITS, MAX_WEIGHT_BITS = 8, 16
_MOST_LOST = 0.1
# What the weights may lose for a scale at which nothing wraps, once a library is named.
_PRICE_OF_SAFETY = 0.01
# A library's model leaves the stock neuron if its weights or leaks would change by more.
_COARSE = 0.03


@frozen(eq=False, repr=False)
class NirImport:
    """The `network`, how each of its `layers` came out, and each change of meaning.

    `input_scale` is the value of the spike that stands for an input of 1. Printing it gives the
    report.
    """

    network: Network
    layers: dict[str, Layer]
    changes: tuple[str, ...]
    input_scale: float = field(default=1, kw_only=True)

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        return f"<NIR graph as {self.network!r}>"

    def _lines(self) -> Iterator[str]:
        for name, layer in self.layers.items():
            yield (
                f"layer {show(name)}: {layer.neurons:,} {layer.kind}, "
                f"{counted(layer.synapses, 'synapse')}, lag {layer.lag}, "
                f"v scaled by {layer.scale:,.10g}"
            )
            errors = [
                f"{what} {error:.2g} ticks"
                if what == "delay"
                else f"{what} {float(format(100 * error, '.2g')):g}%"
                for what, error in layer.errors.items()
                if error
            ]
            yield f"  largest rounding errors: {', '.join(errors) or 'none'}"
        yield "changes of meaning:"
        yield from (f"  {change}" for change in self.changes)


def from_nir(
    graph: PathLike | Any,
    tick_seconds: Duration | None = None,
    *,
    library: str | None = None,
    settings: Mapping[str, Any] | None = None,
    neuron: str = "auto",
    weight_bits: int = STOCK_WEIGHT_BITS,
    input_range: float | None = None,
) -> NirImport:
    """Import a `.nir` file or a `nir.NIRGraph`.

    `library` names its exporter, whose equations then hold. Without one, `tick_seconds` is
    required, unless `to_nir` wrote the graph. `settings` are what the file has lost, such as
    {"min_v_mem": -1} or, for one layer, {"3.reset_mechanism": "zero"}.

    `neuron` is "stock" for Loihi's, "custom" for a chip file that follows the equations, or "auto"
    for the first that can. `input_range` is the largest size of an analogue input.
    """
    with place_of(graph):
        model = Model(content_in(graph), tick_seconds, library, settings)
        ported = Ported(model, neuron, weight_bits, input_range)
    for hazard in ported.hazards:
        warn(hazard)
    return ported.imported


def place_of(graph: PathLike | Any) -> AbstractContextManager[None]:
    return at(graph) if isinstance(graph, str | os.PathLike) else nullcontext()


class Ported:
    """A model on a chip. `stock` is None on a chip file, and `summary` says which and why."""

    def __init__(
        self, model: Model, neuron: str, weight_bits: int, input_range: float | None
    ) -> None:
        columns.choice("neuron", neuron, NEURON_CHOICES)
        self._bits = columns.integer("weight_bits", weight_bits, 2, MAX_WEIGHT_BITS)
        if input_range is not None and not (
            isinstance(input_range, int | float | np.number) and 0 < input_range < math.inf
        ):
            raise NetworkError(f"input_range must be a number above 0, not {show(input_range)}")
        self._model, self._trained = model, model.trained(input_range and float(input_range))
        self._chip: Chip = next(registry.having("stock"))
        self.stock: Stock | None = None
        self.hazards = [*model.hazards, *model.assumptions()]
        # An overflow is refused by its layer's name.
        with np.errstate(over="ignore", invalid="ignore"):
            self.built, self.summary = self._build(self._trained, neuron)
        self.hazards += self.built.hazards
        self.hazards += [
            f"layer {show(name)}: rounding changes its weights by {lost:.0%} in all"
            for name, lost in self.built.weight_errors.items()
            if lost > _MOST_LOST
        ]
        self.imported = self._imported(self.built)

    def _build(self, trained: Trained, neuron: str) -> tuple[Built, str]:
        stock: Stock = self._chip.stock()  # type: ignore[misc]
        title, reasons = f"{self._chip.title}'s stock neuron", list[str]()
        lacks = _by_lack(stock.lacks(trained))
        if self._bits != STOCK_WEIGHT_BITS:
            if neuron == "stock":
                raise NetworkError(f"weight_bits must be {STOCK_WEIGHT_BITS} on {title}")
            reasons.append(f"weights of {self._bits} bits")
        # With no library, a graph that the stock neuron can take at all stays on it.
        is_choosy = neuron == "auto" and self._model.library is not PLAIN
        reasons += [*lacks, *(self._drawbacks() if is_choosy else ())]
        if neuron == "stock" or (neuron == "auto" and not reasons):
            price = _PRICE_OF_SAFETY * (self._model.library is not PLAIN)
            built = stock.build(trained, price)
            reasons = [*built.hazards, *_coarse(built)]
            if not (is_choosy and reasons):
                self.stock = stock
                self.hazards += [f"{title} cannot follow the model in {each}" for each in lacks]
                built.hazards[:] = [
                    f"{each}; --neuron custom avoids that" for each in built.hazards
                ]
                return built, title
        if trained.stated is not None:
            raise NetworkError(f"neuroemu exported this graph, and it goes back only onto {title}")
        built = fixed_point.Build(trained, self._model.library.name, self._bits).finished()
        built.changes[:0] = [
            "the neurons are fixed-point rules in a chip file; "
            "Loihi 2's neurons are programmable, but these rules are neuroemu's own",
            *(f"{title} will not do for {each}" for each in reasons if neuron == "auto"),
        ]
        return built, "fixed-point rules of our own, in a chip file"

    def _drawbacks(self) -> Iterator[str]:
        """What the stock neuron's chip can do only at a cost."""
        model = self._model
        place = model.wiring.senders.place
        for name, layer in model.layers.items():
            if any(place(source) > place(name) for source in layer.sources):
                yield f"layer {show(name)}: a loop through several layers would be slower"
            path = model.wiring.behind(model.graph.feeders[name])[1]
            if any(model.graph.nodes[each].kind.startswith("Conv") for each in path):
                yield f"layer {show(name)}: its convolution would not stay one compact kernel"

    def _imported(self, built: Built) -> NirImport:
        model, trained = self._model, self._trained
        origin = {
            "version": VERSION,
            "tick_seconds": str(model.tick),
            "shapes": {plain: model.wiring.shapes[name] for name, plain in model.names.items()},
            "lags": {name: layer.lag for name, layer in built.layers.items()},
            "outputs": {name: model.names[layer] for name, layer in model.outputs.items()},
        }
        changes = [*model.changes, *built.changes, *self.hazards]
        if trained.input_range is not None:
            origin |= {"input_scale": built.input_scale}
            changes.insert(1, f"an input of 1 is a spike of the value {built.input_scale:g}")
        content = {"inputs": entries_of(trained.inputs), "origin": {"nir": origin}}
        network = network_from_dict(built.content | content)
        return NirImport(network, built.layers, tuple(changes), input_scale=built.input_scale)


def _coarse(built: Built) -> Iterator[str]:
    for name, layer in built.layers.items():
        losses = {what: error for what, error in layer.errors.items() if what.endswith("loss")}
        for what, error in ({"weights": built.weight_errors[name]} | losses).items():
            if error > _COARSE:
                yield f"layer {show(name)}: its {what} would change by {error:.0%}"


def _by_lack(lacks: Iterator[tuple[str, str]]) -> list[str]:
    layers: dict[str, list[str]] = {}
    for name, lack in lacks:
        layers.setdefault(lack, []).append(show(name))
    return [f"layer{'s' * (len(own) > 1)} {listed(own)}: {lack}" for lack, own in layers.items()]
