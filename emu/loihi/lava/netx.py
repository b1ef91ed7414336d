"""Reads the `.net` files of lava-dl's NetX, as Lava's fixed-point models run them.

A file is a chain of layers. Each but `flatten` and a bare `input` becomes the group `layerN`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.compact import Convolution
from emu.core.errors import FileError, NetworkError, at, show, suggest, warn
from emu.core.io.foreign import INPUT, member
from emu.core.io.readers import File, Reader
from emu.loihi.lava import layers
from emu.loihi.lava.layers import Layer
from emu.loihi.network import Network

# Each option of Lava's `netx.hdf5.Network`, with its default and its range.
_OPTIONS: dict[str, tuple[int | None, int, int]] = {
    "spike_exp": (6, 0, 25),
    "reset_interval": (None, 1, (1 << 31) - 1),
    "reset_offset": (0, -(1 << 30), 1 << 30),
    "skip_layers": (0, 0, 1 << 30),
    "num_layers": (None, 1, 1 << 30),
    "input_message_bits": (0, 0, 64),
}
_TYPES = ("input", "dense", "dense_rec", "conv", "flatten")
_REFUSED_TYPES = ("pool", "unpool", "convT", "average", "concat")
_STATE_BITS = 6  # A sigma-delta neuron's state has so many more bits than its spikes.


def readers() -> list[Reader]:
    def is_netx(file: File) -> bool:
        return "layer" in file.hdf5_members and "node" not in file.hdf5_members

    return [Reader("a NetX network", is_netx, network=_read)]


def _read(file: File) -> Network:
    options = {name: default for name, (default, *_) in _OPTIONS.items()}
    file.options.used.add("netx")
    for name, value in file.options.netx.items():
        options[name] = columns.integer(name, value, *_OPTIONS[name][1:], FileError)
    if options["reset_offset"] and not options["reset_interval"]:
        warn("reset_offset has no effect without reset_interval")
    chain = _chain(member(file.hdf5, "layer"))
    return _Builder(chain, options).network()


def _chain(content: Any) -> list[Layer]:
    names = [name for name in content if name != "/"] if isinstance(content, Mapping) else []
    if not names or set(names) != set(map(str, range(len(names)))):
        raise NetworkError(f"its layers must be named 0, 1, ..., not {show(sorted(names))}")
    return [Layer(number, content[str(number)]) for number in range(len(names))]


class _Builder:
    def __init__(self, chain: list[Layer], options: Mapping[str, Any]) -> None:
        self._chain, self._options = chain, options
        self._exponent = options["spike_exp"] + _STATE_BITS
        self._groups: list[dict[str, Any]] = []
        self._connections: list[dict[str, Any]] = []
        # Of what the next layer reads.
        self._shape: tuple[int, ...] | None = None
        self._is_graded = options["input_message_bits"] > 0
        self._lines = 0
        self._origin: dict[str, Any] = {"latency": 0}

    def network(self) -> Network:
        first, stop = self._options["skip_layers"], self._options["num_layers"]
        if stop is not None and stop > len(self._chain):
            warn(f"num_layers is {stop}, but the file has only {len(self._chain)} layers")
        for layer in self._chain[:stop]:
            with at(f"layer {layer.number}"):
                if layer.number >= first:
                    self._build(layer)
                elif layer.type != "flatten":
                    self._shape = layer.shape
                if layer.neuron_type or layer.type in ("dense", "dense_rec"):
                    self._is_graded = layer.neuron_type == "SDNN"
        if not self._groups:
            raise NetworkError(
                f"the layers {first}..{(stop or len(self._chain)) - 1} of its "
                f"{len(self._chain)} hold no neurons; check skip_layers and num_layers"
            )
        if self._options["reset_interval"] and not any("reset_interval" in g for g in self._groups):
            warn("reset_interval has no effect, since only LIF layers are reset")
        return Network.from_dict(
            {
                "chip": "loihi",
                "profile": "lava",
                "inputs": [{"name": INPUT, "size": self._lines}],
                "groups": self._groups,
                "connections": self._connections,
                "origin": {"netx": self._origin},
            }
        )

    def _build(self, layer: Layer) -> None:
        kind = layer.type
        if kind in _REFUSED_TYPES:
            raise NetworkError(f"Lava does not run a layer of the type {kind}, so we do not either")
        if kind not in _TYPES:
            raise NetworkError(f"its type cannot be {show(kind)}; {suggest(kind, _TYPES)}")
        if kind == "flatten":
            return
        name, shape = f"layer{layer.number}", layer.shape
        if kind == "input":
            self._add_input(layer, name)
        elif kind == "conv":
            self._add_convolution(layer, name)
        else:
            self._add_dense(layer, name)
            shape = (math.prod(shape),)
        self._shape = shape
        if kind == "input" and layer.neuron_type is None:
            return
        group = {"name": name, "size": math.prod(shape)} | layers.neuron(layer, self._exponent)
        if "model" not in group and (interval := self._options["reset_interval"]):
            offset = self._options["reset_offset"] + 1 + len(self._groups)
            group |= {"reset_interval": interval, "reset_offset": offset}
        self._groups.append(group)
        self._origin["latency"] += kind != "input"
        self._origin["output"] = {"shape": list(shape)} | layers.output(
            layer, group, self._exponent
        )

    def _add_input(self, layer: Layer, name: str) -> None:
        if layer.number:
            raise NetworkError("only the first layer can be an input")
        self._lines = size = math.prod(layer.shape)
        scaling = {"weight": layer.real("weight", 64), "bias": layer.real("bias", 0)}
        self._origin["input"] = {"shape": list(layer.shape)} | scaling
        if layer.neuron_type is not None:
            lines = np.arange(size, dtype=np.int32)
            self._connect(name, size, pre=lines, post=lines, direct=True)

    def _add_convolution(self, layer: Layer, name: str) -> None:
        if self._shape is None or len(self._shape) != 3:
            raise NetworkError("a convolution needs a layer before it with the shape [C, H, W]")
        kernel = layer.integers("weight")
        if kernel.ndim != 4 and kernel.shape[4:] != (1,):
            raise NetworkError(f"weight must have 4 axes, or a fifth of 1, not {kernel.shape}")
        settings = {n: layer.pair(n) for n in ("stride", "padding", "dilation") if n in layer}
        if "groups" in layer:
            settings["groups"] = layer.integer("groups")
        form = Convolution(input_shape=self._shape, kernel_shape=kernel.shape[:4], **settings)
        if form.output_shape != layer.shape:
            raise NetworkError(
                f"its shape is {list(layer.shape)}, but its kernel gives {list(form.output_shape)}"
            )
        layer.warn_if_ignored("delay", "a convolution's delay")
        fields = {"convolution": form, "weight": kernel.ravel(), "graded": self._is_graded}
        self._connect(name, form.sources, **fields)

    def _add_dense(self, layer: Layer, name: str) -> None:
        size = math.prod(layer.shape)
        fields: dict[str, Any] = {"sign_mode": "raw", "graded": self._is_graded}
        if layer.neuron_type in layers.RESONATORS:
            if layer.type == "dense_rec":
                raise NetworkError("Lava has no recurrent layer of resonators")
            for key in ("bias", "delay"):
                layer.warn_if_ignored(key, f"a resonator layer's {key}")
            for port, (part, ending) in enumerate((("real", ""), ("imag", "_imag"))):
                matrix = layers.matrix(layer, f"weight/{part}", size)
                self._connect(name, matrix.shape[1], ending, port=port, **_flat(matrix), **fields)
            return
        if layer.type == "dense_rec" and "delay" in layer:
            raise NetworkError(
                "a dense_rec layer with delay is refused, since Lava multiplies its weights by a "
                "power of two"
            )
        matrix = layers.matrix(layer, "weight", size)
        delay = layers.delays(layer, matrix.shape) if "delay" in layer else 0
        self._connect(name, matrix.shape[1], delay=delay, **_flat(matrix), **fields)
        if layer.type == "dense_rec":
            loop = _flat(layers.matrix(layer, "weight_rec", size))
            self._connections.append({"source": name, "target": name, **loop, **fields})

    def _connect(self, target: str, sources: int, ending: str = "", **fields: Any) -> None:
        if self._shape is not None and sources != math.prod(self._shape):
            raise NetworkError(
                f"its weights are for {sources:,} sources, but the layer before it has "
                f"{math.prod(self._shape):,}"
            )
        if sources > limits.MAX_INPUTS:
            raise NetworkError(f"it may have {limits.MAX_INPUTS:,} sources, not {sources:,}")
        source = self._groups[-1]["name"] if self._groups else INPUT
        self._lines = self._lines or sources
        name = f"{source}_{target}{ending}"
        self._connections.append({"name": name, "source": source, "target": target, **fields})


def _flat(matrix: Array) -> dict[str, Any]:
    return {"matrix": matrix.shape, "weight": matrix.ravel()}
