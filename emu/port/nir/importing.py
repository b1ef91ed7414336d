"""A NIR graph onto Loihi, with a report of all that had to change."""

import os
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from attrs import frozen

from emu import loihi
from emu.core import columns, durations
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import FileError, NetworkError, at, show, warn
from emu.core.io import hdf5
from emu.core.io.files import PathLike, read_head
from emu.core.io.foreign import text, whole
from emu.core.io.json_text import parse_json
from emu.core.layout import Layout
from emu.core.limits import MAX_NEURONS
from emu.core.words import counted
from emu.loihi.network import MAX_DELAY_TICKS
from emu.loihi.port import signed_connections
from emu.netlist.assembly import free_name
from emu.port.nir.graph import NEURONS, Graph
from emu.port.nir.layers import Dynamics, Layer, rounded
from emu.port.nir.wiring import Drive, wired

VERSION = 1
# In the metadata of a graph that `to_nir` wrote.
OURS = "neuroemu"
_LONGEST_DELAY = MAX_DELAY_TICKS["loihi1"]
_AN_INPUT = np.array([-1, 0])
_MOST_LOST = 0.1
_TIME_NOISE = 1e-4


@frozen(eq=False, repr=False)
class NirImport:
    """The Loihi `network`, how each of its `layers` came out, and each change of meaning.

    Printing it gives the report.
    """

    network: loihi.Network
    layers: dict[str, Layer]
    changes: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        return f"<NIR graph as {self.network!r}>"

    def _lines(self) -> Iterator[str]:
        for name, layer in self.layers.items():
            yield (
                f"layer {show(name)}: {layer.neurons:,} {layer.kind}, "
                f"{counted(layer.synapses, 'synapse')}, lag {layer.lag}, "
                f"v scaled by {layer.scale:,.6g}"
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


def from_nir(graph: PathLike | Any, tick_seconds: Duration | None = None) -> NirImport:
    """Import a `.nir` file or a `nir.NIRGraph`.

    NIR states no time step, so `tick_seconds` is required, unless `to_nir` wrote the graph.
    """
    if isinstance(graph, str | os.PathLike):
        with at(graph):
            return _imported(_graph_in(graph), tick_seconds)
    if not hasattr(graph, "to_dict"):
        raise NetworkError(f"a NIR graph must be a path or a nir.NIRGraph, not {show(graph)}")
    return _imported(graph.to_dict(), tick_seconds)


def _graph_in(path: PathLike) -> Any:
    if not read_head(path).startswith(hdf5.MAGIC):
        raise FileError("this is no NIR graph, which is an HDF5 file")
    content = hdf5.read(path)
    if "node" not in content:
        raise FileError(
            "this HDF5 file holds no NIR graph" + ", but NIR data" * ("nodes" in content)
        )
    return content["node"]


def _imported(content: Any, tick_seconds: Duration | None) -> NirImport:
    graph, stated = Graph.of(content), _stated_tick(content)
    if tick_seconds is None and stated is None:
        raise NetworkError(
            "a NIR graph states no time step; give it with --tick-length, such as 100us "
            "(in Python, tick_seconds)"
        )
    if not graph.named(*NEURONS):
        raise NetworkError(f"it has no layer of neurons: {', '.join(NEURONS)}")
    tick = durations.seconds(tick_seconds if tick_seconds is not None else stated or "")
    # An overflow is refused by its layer's name.
    with np.errstate(over="ignore", invalid="ignore"):
        return _Import(graph, tick, _stated_layers(content) if tick == stated else None).finished()


def _stated_tick(content: Mapping[str, Any]) -> Fraction | None:
    metadata = content.get("metadata")
    if not isinstance(metadata, Mapping) or OURS not in metadata:
        return None
    with at(f"metadata.{OURS}"):
        whole(metadata[OURS], "version", 1, VERSION)
        return durations.seconds(text(metadata[OURS], "tick_seconds"))


def _stated_layers(content: Mapping[str, Any]) -> dict[str, Array]:
    with at(f"metadata.{OURS}"):
        layers = parse_json(text(content["metadata"][OURS], "layers"))
        if not isinstance(layers, Mapping):
            raise NetworkError(f"layers must be a mapping, not {show(layers)}")
        return {
            name: columns.integers(show(name), given, 0, MAX_NEURONS, length=2)
            for name, given in layers.items()
        }


class _Import:
    """A graph of ours has Loihi's integers already, and states each layer's rank and lag."""

    def __init__(self, graph: Graph, tick: Fraction, stated: Mapping[str, Array] | None) -> None:
        self.stated, is_ours = stated, stated is not None
        self.graph, self.wiring, self.tick, self.is_ours = graph, wired(graph), tick, is_ours
        senders, inputs = self.wiring.senders, graph.named("Input")
        self.names = {n: hdf5.unescaped(n) if is_ours else n for n in senders.names}
        self.inputs = Layout.of((self.names[n], senders.size(n)) for n in inputs)
        self.bias_group = free_name("bias", Layout.of((n, 1) for n in self.names.values()))
        sizes = [(self.names[n], senders.size(n)) for n in graph.named(*NEURONS)]
        self.groups = Layout.of([*sizes, (self.bias_group, 1)])
        # By a sender's place; the last is the bias neuron's, which fires from tick 0.
        self.lags = np.zeros(len(senders.names) + 1, np.int64)
        self.layers: dict[str, Layer] = {}
        self.changes: list[str] = []
        self.connections: list[dict[str, Any]] = []

    def finished(self) -> NirImport:
        groups = []
        for name in self.graph.named(*NEURONS):
            changes: list[str] = []
            with at(f"node {show(name)}"):
                groups.append(self._layer(name, changes))
            self.changes += [f"layer {show(self.names[name])}: {each}" for each in changes]
        if any(each["source"] == self.bias_group for each in self.connections):
            groups.append(
                {"name": self.bias_group, "size": 1, "threshold_mantissa": 0, "bias_mantissa": 1}
            )
        shapes = {plain: self.wiring.shapes[name] for name, plain in self.names.items()}
        origin = {"version": VERSION, "tick_seconds": str(self.tick), "shapes": shapes}
        origin |= {"lags": {n: each.lag for n, each in self.layers.items()}}
        network = loihi.Network.from_dict(
            {
                "inputs": [{"name": n, "size": self.inputs.size(n)} for n in self.inputs.names],
                "groups": groups,
                "connections": self.connections,
                "origin": {"nir": origin | {"outputs": self._outputs()}},
            }
        )
        return NirImport(network, self.layers, (*self._general_changes(), *self.changes))

    def _layer(self, name: str, changes: list[str]) -> dict[str, Any]:
        node, drive, senders = self.graph.nodes[name], self.wiring.drives[name], self.wiring.senders
        dynamics = Dynamics.of(node, self.wiring.shapes[name], float(self.tick), changes)
        if drive.bias.any() and (dynamics.current_loss < 1).any():
            drive = _with_bias_synapses(drive, senders.total)
            changes.append(
                f"its bias must pass the current, "
                f"so the group {show(self.bias_group)} sends it in every tick"
            )
        dynamics = dynamics._replace(bias=dynamics.bias + dynamics.gain * drive.bias)
        delay, delay_error = self._delays(name, drive, changes)
        weight = drive.weight * dynamics.gain[drive.post]
        made = rounded(dynamics, drive.post, weight, in_steps=self.is_ours)
        lag, plain = int(self.lags[senders.place(name)]), self.names[name]
        if lag and dynamics.bias.any():
            changes.append(f"its bias and v_leak act from tick 0, and its input from tick {lag}")
        changes += made.changes
        if made.lost > _MOST_LOST:
            warn(f"layer {show(plain)}: rounding changes its weights by {made.lost:.0%} in all")
        lines = self.inputs.total
        pre = np.where(drive.pre < lines, -1 - drive.pre, drive.pre - lines)
        post = self.groups.start(plain) + drive.post
        connections = list(
            signed_connections(self.inputs, self.groups, pre, post, made.mantissas, delay)
        )
        self.connections += connections
        self.layers[plain] = Layer(
            kind=node.kind,
            neurons=len(drive.bias),
            synapses=sum(len(each["pre"]) for each in connections),
            lag=lag,
            scale=made.scale,
            errors=made.errors | {"delay": delay_error},
        )
        return {"name": plain, "size": len(drive.bias)} | made.fields

    def _delays(self, name: str, drive: Drive, changes: list[str]) -> tuple[Array, float]:
        """Each synapse's delay, and the largest rounding error. Also sets the layer's lag.

        NIR crosses all layers in one step, and Loihi one in each tick. So a path that skips layers
        is held back, to meet the others as it did.
        """
        senders, exact = self.wiring.senders, drive.delay / float(self.tick)
        place, sender = senders.place(name), senders.split(drive.pre)[0]
        delay, is_bias = np.rint(exact), drive.pre == senders.total
        error = float(np.abs(delay - exact).max(initial=0))
        if self.stated is not None:
            known = (self.stated.get(each, _AN_INPUT) for each in (*senders.names, ""))
            ranks, lags = np.array(list(known)).T
            self.lags[place] = lags[place]
            delay += lags[place] - lags[sender] - (ranks[sender] < ranks[place])
        else:
            forward = (sender < place) | is_bias
            self.lags[place] = self.lags[sender[forward]].max(initial=-1) + 1
            delay += np.where(forward, self.lags[place] - self.lags[sender] - 1, 0)
            for later in np.unique(sender[(sender > place) & ~is_bias]):
                changes.append(
                    f"feedback from {show(senders.names[later])} takes a tick, as does each layer "
                    "on the way there, so the loop is slower than NIR's"
                )
        if delay.max(initial=0) > _LONGEST_DELAY:
            source = (*senders.names, self.bias_group)[sender[delay.argmax()]]
            raise NetworkError(
                f"the delay from {show(source)} must be at most {_LONGEST_DELAY} ticks on Loihi, "
                f"not {delay.max():,.0f}"
            )
        return delay.astype(np.int64), error * (error > _TIME_NOISE)

    def _outputs(self) -> dict[str, str]:
        """The layer whose spikes each Output is, where it is one's."""
        outputs, senders = {}, self.wiring.senders
        for name in self.graph.named("Output"):
            pre, post, weight, delay, bias = self.wiring.drives[name]
            place, index = senders.split(pre)
            layer = senders.names[place[0]] if len(place) else ""
            is_whole = layer in self.wiring.drives and len(pre) == len(bias) == senders.size(layer)
            is_plain = (place == place[:1]) & (index == post) & (weight == 1) & (delay == 0)
            if is_whole and is_plain.all() and not bias.any():
                outputs[name] = self.names[layer]
            else:
                self.changes.append(
                    f"output {show(name)} is not a layer's spikes; the nodes after the last "
                    "layer are left out, for the host to apply"
                )
        return outputs

    def _general_changes(self) -> Iterator[str]:
        yield f"time is in ticks of {float(self.tick):g} s, by forward Euler; decay rounds toward 0"
        yield "an input is a spike or none: its value is not carried, and repeats are one spike"
        if not self.is_ours:
            yield "each layer takes a tick: NIR's step t is tick t + lag, so run that much longer"
            yield "a neuron fires above its threshold, once a tick at most, and resets to v_reset"
            yield "the voltage saturates at 2^23 over the layer's scale, on either side of v_reset"
        if self.graph.named("IF"):
            yield "an IF neuron gains r times its input in a tick, whatever the tick's length"
        if self.graph.named("Delay") and any(
            each.bias.any() for each in self.wiring.drives.values()
        ):
            yield "a Delay holds back spikes, but no bias"


def _with_bias_synapses(drive: Drive, sender: int) -> Drive:
    biased = np.flatnonzero(drive.bias)
    added = np.full(len(biased), sender), biased, drive.bias[biased], np.zeros(len(biased))
    columns = map(np.concatenate, zip(drive[:4], added, strict=True))
    return Drive._make((*columns, np.zeros_like(drive.bias)))
