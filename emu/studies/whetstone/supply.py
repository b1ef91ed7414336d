"""The host's share of a converted network: the first layer's weights, and the decode key."""

from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array, integer
from emu.core.errors import FileError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Reset, Stimulus
from emu.studies.whetstone.circuit import lifted, unit_thresholds
from emu.studies.whetstone.classifier import checked_images, checked_key, checked_shape, decode
from emu.studies.whetstone.layers import STEP, Convolution, Dense, Shape, real_array
from emu.trace.internal import header_of
from emu.trace.trace import Trace

FORMAT, VERSION = "emu-whetstone-supply", 1
GO, CHARGES = "go", "charges"


@frozen(eq=False)
class Supply:
    """An image takes `ticks` ticks, in which the last layer gives its answer."""

    _first: Dense | Convolution
    _shape: Shape
    _key: Array
    _output: str
    ticks: int

    def _charges(self, images: Any) -> Array:
        """What the host injects into each neuron of the first layer: samples x neurons."""
        values, white = checked_images(images, self._shape)
        sums = self._first._sums(values).reshape(len(values), -1)
        return np.floor(sums / white) + lifted(unit_thresholds(self._first, self._shape))[1]

    def stimulus(self, network: Network, images: Any) -> Stimulus:
        """The images one after another, with a reset before each."""
        charges, layout = self._charges(images), network.input_layout
        lines = np.zeros((len(charges), layout.total))
        lines[:, layout.span(GO)], lines[:, layout.span(CHARGES)] = 1, charges
        sample, line = np.nonzero(lines)
        ticks = len(charges) * self.ticks
        return Stimulus(
            layout=layout,
            tick=sample * self.ticks,
            address=line,
            value=lines[sample, line],
            actions=tuple(map(Reset, range(0, ticks, self.ticks))),
            ticks=ticks,
        )

    def outputs(self, trace: Trace) -> Array:
        """Which outputs fired for each image, in the trace of a `stimulus`."""
        spikes, first = trace.spikes(self._output), header_of(trace).first_tick
        fired = np.zeros((-((first - trace.ticks) // self.ticks), self._key.shape[1]), np.bool_)
        fired[(spikes["tick"] - first) // self.ticks, spikes["index"]] = True
        return fired

    def labels(self, trace: Trace) -> Array:
        """The class of each image, likewise."""
        return decode(self.outputs(trace), self._key)

    def save(self, path: PathLike) -> None:
        """As JSON. The weights are dense with two axes, and filters with four."""
        head = {"format": FORMAT, "version": VERSION, "shape": self._shape}
        arrays = {
            "weights": self._first.weights,
            "thresholds": self._first._thresholds,
            "key": self._key,
        }
        lists = {name: array.astype(np.int64).tolist() for name, array in arrays.items()}
        documents.write_json(path, head | {"output": self._output, "ticks": self.ticks} | lists)


def load_supply(path: PathLike) -> Supply:
    """Read what `Supply.save` or `emu study whetstone convert` wrote."""
    content = documents.read_json(path)
    with at(path):
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise FileError(f"not a supply file, whose format is {FORMAT!r}")
        if (version := content.get("version")) != VERSION:
            raise FileError(f"it has version {show(version)}; this release reads {VERSION}")
        shape = checked_shape(content.get("shape"))
        weights = real_array("weights", content.get("weights"))
        kind = Convolution if weights.ndim == 4 else Dense
        first = kind(weights, STEP - real_array("thresholds", content.get("thresholds")))
        first._output_shape(shape)
        ticks = integer("ticks", content.get("ticks"), 1, MAX_TICK)
        key = checked_key(content.get("key"))
        return Supply(first, shape, key, str(content.get("output")), ticks)
