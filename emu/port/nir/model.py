"""A NIR graph as its library means it: the float equations of each layer, and the time step."""

import os
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve

from emu.core import columns, durations
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import FileError, NetworkError, at, show
from emu.core.io import hdf5
from emu.core.io.files import PathLike, read_head
from emu.core.io.foreign import text, whole
from emu.core.io.json_text import parse_json
from emu.core.layout import Layout
from emu.core.limits import MAX_NEURONS
from emu.netlist.layers import FloatLayer, Trained, largest
from emu.port.nir.graph import NEURONS, Graph, content_of
from emu.port.nir.libraries import LIBRARIES, PLAIN, Cells, library_named
from emu.port.nir.recognition import derived_step, lookalikes
from emu.port.nir.settings import Settings
from emu.port.nir.wiring import Wiring

VERSION = 1
# In the metadata of a graph that `to_nir` wrote.
OURS = "neuroemu"
_SUSPECT_GAIN = 1000


def content_in(source: PathLike | Any) -> Any:
    """The dictionary form of a `.nir` file or a `nir.NIRGraph`."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "to_dict"):
            hint = "; export it with its library's NIR exporter" * hasattr(source, "forward")
            raise NetworkError(
                f"a NIR graph must be a path or a nir.NIRGraph, not {show(source)}{hint}"
            )
        return content_of(source)
    if not read_head(source).startswith(hdf5.MAGIC):
        raise FileError("this is no NIR graph, which is an HDF5 file")
    content = hdf5.read(source)
    if "node" not in content:
        raise FileError(
            "this HDF5 file holds no NIR graph" + ", but NIR data" * ("nodes" in content)
        )
    return content["node"]


class Model:
    """`layers` are by their nodes' names, and `names` gives each sender's name on the chip.

    `changes` go in the report, and `hazards` are warned of too.
    """

    def __init__(
        self,
        content: Any,
        tick_seconds: Duration | None,
        library: str | None,
        settings: Mapping[str, Any] | None,
    ) -> None:
        self.graph = graph = Graph.of(content)
        self.changes, self.hazards = list[str](), list[str]()
        self.library = PLAIN if library is None else library_named(library)
        stated = _stated_tick(content)
        if stated is not None and self.library is not PLAIN:
            raise NetworkError(f"neuroemu exported this graph, not {self.library.title}")
        likeness = self._likeness(library is not None) if stated is None else ""
        self.hazards += [likeness] if likeness else []
        self.tick, self._step = self._times(tick_seconds, stated, likeness)
        if not graph.named(*NEURONS):
            raise NetworkError(f"it has no layer of neurons: {', '.join(NEURONS)}")
        self.stated = _stated_layers(content) if self.tick == stated else None
        self.wiring = wiring = Wiring.of(graph)
        plain = hdf5.unescaped if self.stated is not None else str
        self.names = {name: plain(name) for name in wiring.senders.names}
        # The layer whose output each Output is, where it is one's.
        self.outputs = {n: layer for n in graph.named("Output") if (layer := self._layer_at(n))}
        kinds = {name: graph.nodes[name].kind for name in graph.named(*NEURONS)}
        self.settings = Settings(settings, self.library.settings, kinds, self.outputs)
        self.layers: dict[str, FloatLayer] = {}
        for name in kinds:
            try:
                # An overflow is refused by its layer's name.
                with at(f"node {show(name)}"), np.errstate(over="ignore", invalid="ignore"):
                    self.layers[name] = self._layer(name)
            except NetworkError as error:
                raise NetworkError(f"{error}{likeness and f'. Also, {likeness}'}") from None
        self.changes += self._general_changes()

    def silence(self, name: str) -> None:
        """Let a layer neither fire nor reset, so that its output is its voltage."""
        layer = self.layers[name]
        self.layers[name] = evolve(layer, dynamics=evolve(layer.dynamics, fires=False))

    def trained(self, input_range: float | None) -> Trained:
        names, senders = self.names, self.wiring.senders
        layers = {
            names[name]: evolve(each, sources=tuple(names[n] for n in each.sources))
            for name, each in self.layers.items()
        }
        return Trained(
            senders=Layout(tuple(names.values()), senders.sizes),
            layers=layers,
            tick_seconds=float(self.tick),
            input_range=input_range,
            stated=self.stated and {names.get(n, n): each for n, each in self.stated.items()},
        )

    def assumptions(self) -> Iterator[str]:
        """The warning about what the exporter dropped, if there is one."""
        # Nothing about firing matters to a layer that was silenced.
        kinds = {
            name: each.kind if each.dynamics.fires else each.kind.removesuffix("F")
            for name, each in self.layers.items()
        }
        title, drops = self.library.title, self.library.drops
        if assumed := list(self.settings.assumptions(kinds)):
            yield (
                f"{title}'s exporter drops some settings, so these are assumed: "
                f"{'; '.join(assumed)}. State yours with --set [LAYER.]NAME=VALUE "
                "(in Python, settings)"
            )
        if drops:
            yield f"{title}'s exporter drops {drops}, so a model that had any differs here"

    def _likeness(self, is_named: bool) -> str:
        found = lookalikes(self.graph)
        if not found or (is_named and (self.library is PLAIN or self.library.name in found)):
            return ""
        titles = " or ".join(f"{LIBRARIES[name].title}'s" for name in found)
        flags = " or ".join(f"--library {name}" for name in found)
        step = derived_step(self.graph, found[0]) or (
            found[0] == "snntorch" and LIBRARIES[found[0]].step
        )
        timing = f", with a time step of {step:g} s" if step else ""
        return (
            f"this looks like {titles} export{timing}, "
            f"but is read by {self.library.title}'s own equations, which differ; "
            f"give {flags} (in Python, library)"
        )

    def _times(
        self, given: Duration | None, stated: Fraction | None, likeness: str
    ) -> tuple[Fraction, float]:
        """The length of a tick, and the dt in the library's equations."""
        library, tick = self.library, stated if given is None else durations.seconds(given)
        if library.step is None:
            if tick is None:
                raise NetworkError(
                    "a NIR graph states no time step; give it with --tick-length, such as 100us "
                    f"(in Python, tick_seconds){likeness and f'. Also, {likeness}'}"
                )
            return tick, float(tick)
        derived = derived_step(self.graph, library.name)
        step = derived or (float(tick) if tick and library.step_matters else library.step)
        has_times = any("L" in self.graph.nodes[name].kind for name in self.graph.named(*NEURONS))
        if derived and tick and not np.isclose(derived, float(tick), rtol=1e-3, atol=0):
            self.hazards.append(
                f"the file was exported with a time step of {derived:g} s, which its equations "
                f"keep; a tick of {float(tick):g} s counts only for the times of events"
            )
        elif library.step_matters and has_times and not derived and not tick:
            self.hazards.append(
                f"the file does not show its time step, so {library.title}'s default of {step:g} s "
                "is assumed; state yours with --tick-length (in Python, tick_seconds)"
            )
        return tick or durations.seconds(step), step

    def _layer(self, name: str) -> FloatLayer:
        node, feeders = self.graph.nodes[name], self.graph.feeders[name]
        sources, shape = self.wiring.behind(feeders)[0], self.wiring.shapes[name]
        cells = Cells(node, shape, self._step, partial(self.settings.get, name), name in sources)
        dynamics = self.library.dynamics(cells)
        if not np.isfinite([dynamics.gain, dynamics.drift, bias := self.wiring.bias(name)]).all():
            raise NetworkError("its weights times its gain are too large for a float")
        if (gain := largest(dynamics.gain)) >= _SUSPECT_GAIN * (1 - 1e-3):
            cells.hazards.append(
                f"its input is multiplied by {gain:,.0f} in each step, which suggests another "
                "time step or --library"
            )
        self.hazards += [f"layer {show(self.names[name])}: {each}" for each in cells.hazards]
        return FloatLayer(
            kind=node.kind,
            dynamics=dynamics,
            bias=bias,
            sources=tuple(sources),
            synapses=partial(self.wiring.synapses, name),
        )

    def _layer_at(self, output: str) -> str | None:
        sources, path = self.wiring.behind([output])
        changes = [self.wiring.operators[name] for name in path]
        if len(sources) != 1 or self.graph.nodes[sources[0]].kind not in NEURONS:
            return None
        if any(each.mix is not None or np.any(each.delay) for each in changes):
            _, post, weight, delay = drive = self.wiring.drive([output])
            index = drive.pre - self.wiring.senders.start(sources[0])
            is_whole = len(post) == self.wiring.size(output) == self.wiring.size(sources[0])
            is_plain = is_whole and ((index == post) & (weight == 1) & (delay == 0)).all()
            return sources[0] if is_plain and not self.wiring.bias(output).any() else None
        return sources[0] if all(len(self.graph.feeders[n]) == 1 for n in path) else None

    def _general_changes(self) -> Iterator[str]:
        how = "forward Euler" if self.library is PLAIN else f"{self.library.title}'s equations"
        yield f"time is in ticks of {float(self.tick):g} s, by {how}"
        if self.library is PLAIN and self.graph.named("IF", "I"):
            yield "an IF neuron gains r times its input in a tick, whatever the tick's length"
        if self.graph.named("Delay") and any(each.bias.any() for each in self.layers.values()):
            yield "a Delay holds back spikes, but no bias"
        for name in self.graph.named("Input") if self.wiring.batch_axes else ():
            stated = tuple(np.ravel(self.graph.nodes[name].fields["shape"]).tolist())
            yield (
                f"input {show(name)}: its shape {stated} starts with axes of batch or time, "
                f"so one step of one sample has the shape {self.wiring.shapes[name]}"
            )
        for name in (each for each in self.graph.named("Output") if each not in self.outputs):
            yield (
                f"output {show(name)} is not a layer's spikes; the nodes after the last "
                "layer are left out, for the host to apply"
            )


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
