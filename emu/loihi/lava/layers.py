"""One layer of a NetX file: its checked data, its neurons and its matrices."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import NetworkError, show, warn
from emu.loihi.lava.resonators import coefficients
from emu.loihi.models import INT32

RESONATORS = {"RF_PHASE": "resonator", "RF_IZHIKEVICH": "resonator_iz"}

_LIFS = ("CUBA", "LOIHI")
_UNIT_BITS = 6  # A weight of 64 is 1, and so is a threshold mantissa of 64.
_ONE = 4096
_LONGEST_DELAY = 62
_MIXED_RANGE = -256, 254
# A layer with no neuron only adds up: u never decays, and v never fires.
_READOUT = {"current_decay": 0, "voltage_decay": _ONE, "threshold_mantissa": 1 << 17}


class Layer:
    """Its data sets go by their paths, such as "neuron/vThMant"."""

    def __init__(self, number: int, content: Any) -> None:
        self.number, self._content = number, content

    def __contains__(self, path: str) -> bool:
        return self._found(path) is not None

    @cached_property
    def type(self) -> str:
        return self.text("type")

    @cached_property
    def neuron_type(self) -> str | None:
        return self.text("neuron/type") if "neuron" in self else None

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shape = columns.integers("shape", self._numbers("shape").ravel(), 1, limits.MAX_NEURONS)
        if not 0 < shape.size <= 3 or math.prod(shape.tolist()) > limits.MAX_NEURONS:
            raise NetworkError(
                f"shape must be 1 to 3 sizes, of at most {limits.MAX_NEURONS:,} neurons in all, "
                f"not {show(shape.tolist())}"
            )
        return tuple(shape.tolist())

    def text(self, path: str) -> str:
        value = self._required(path)
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        if not isinstance(value, str):
            raise NetworkError(f"{path} must be a text, not {show(value)}")
        return value

    def integers(self, path: str) -> Array:
        """Truncated toward zero, as Lava takes them."""
        values = self._numbers(path)
        whole = np.trunc(values) if values.dtype.kind == "f" else values
        return columns.integers(path, whole.ravel(), *INT32).reshape(values.shape)

    def integer(self, path: str) -> int:
        return int(self._single(path, self.integers(path)))

    def real(self, path: str, default: float | None = None) -> float:
        if default is not None and path not in self:
            return default
        return float(self._single(path, self._numbers(path)))

    def pair(self, path: str) -> Any:
        return self.column(path, 2)

    def column(self, path: str, size: int) -> Any:
        """One number, or `size` of them."""
        values = self.integers(path).ravel()
        if values.size not in (1, size):
            raise NetworkError(f"{path} must be one number or {size:,}, not {values.size:,}")
        return int(values[0]) if values.size == 1 else values

    def warn(self, message: str) -> None:
        warn(f"layer {self.number}: {message}")

    def warn_if_ignored(self, path: str, what: str, usual: Any = (0,)) -> None:
        value = self._found(path)
        if value is not None and not all(each in usual for each in np.ravel(value).tolist()):
            self.warn(f"Lava ignores {what}, and so do we")

    def _found(self, path: str) -> Any:
        value = self._content
        for key in path.split("/"):
            value = value.get(key) if isinstance(value, Mapping) else None
        return value

    def _required(self, path: str) -> Any:
        if (value := self._found(path)) is None:
            raise NetworkError(f"the data set {path} is required")
        return value

    def _numbers(self, path: str) -> Array:
        values = np.asarray(self._required(path))
        if values.dtype.kind not in "iuf" or not values.size or not np.isfinite(values).all():
            raise NetworkError(f"{path} must hold finite numbers, not {show(self._found(path))}")
        return values

    def _single(self, path: str, values: Array) -> Any:
        if values.size != 1:
            raise NetworkError(f"{path} must be one number, not {values.size:,}")
        return values.flat[0]


def neuron(layer: Layer, exponent: int) -> dict[str, Any]:
    """The group's model and fields. `exponent` is that of a sigma-delta neuron's state."""
    kind, size = layer.neuron_type, math.prod(layer.shape)
    layer.warn_if_ignored("neuron/refDelay", "refDelay", (0, 1))
    layer.warn_if_ignored("neuron/gradedSpike", "gradedSpike", (0, kind == "SDNN"))
    for path in ("neuron/wgtExp", "neuron/weight_exp", "wgtExp", "weight_exp"):
        layer.warn_if_ignored(path, path.removeprefix("neuron/"))
    if kind is None and layer.type == "conv":
        raise NetworkError("a convolution needs a neuron")
    if kind is None:
        return _READOUT | {"bias_mantissa": _bias(layer), "bias_exponent": _UNIT_BITS}
    if kind in _LIFS:
        return {
            "current_decay": layer.column("neuron/iDecay", size),
            "voltage_decay": layer.column("neuron/vDecay", size),
            "threshold_mantissa": layer.column("neuron/vThMant", size),
            "bias_mantissa": _bias(layer),
            "bias_exponent": _UNIT_BITS,
        }
    if kind == "SDNN":
        return _sigma_delta(layer, size, exponent)
    if kind not in RESONATORS:
        known = ", ".join((*_LIFS, "SDNN", *RESONATORS))
        raise NetworkError(f"Lava does not run neurons of the type {show(kind)}; it runs {known}")
    if layer.type != "dense":
        raise NetworkError(f"Lava runs resonators only in dense layers, not in {layer.type}")
    sine, cosine = _coefficients(layer, size)
    threshold = layer.column("neuron/vThMant", size) << _UNIT_BITS
    fields = {"sine": sine, "cosine": cosine, "threshold": threshold, "input_exponent": _UNIT_BITS}
    return {"model": RESONATORS[kind], **fields}


def output(layer: Layer, group: Mapping[str, Any], exponent: int) -> dict[str, Any]:
    """Where the trained network's value is if this layer is the last, and what counts as 1."""
    if layer.neuron_type is None:
        return {"read": "u", "unit": _ONE}
    if group.get("model") == "sigma":
        return {"read": "spikes", "unit": 1 << exponent + _UNIT_BITS}
    if layer.neuron_type == "SDNN":
        return {"read": "changes", "unit": 1 << exponent}
    return {"read": "spikes", "unit": 1}


def matrix(layer: Layer, path: str, targets: int) -> Array:
    weights = layer.integers(path)
    if weights.size % targets or (weights.ndim > 1 and len(weights) != targets):
        raise NetworkError(f"{path} must have the shape [{targets}, sources], not {weights.shape}")
    low, high = int(weights.min()), int(weights.max())
    if low < 0 < high:
        if low < _MIXED_RANGE[0] or high > _MIXED_RANGE[1]:
            layer.warn(f"{path} is in {low}..{high}, and is clipped to -256..254, as in Lava")
        return np.clip(weights, *_MIXED_RANGE).reshape(targets, -1)
    fault = None
    if low == high == 0:
        fault = "is all zeros, which Lava fails to load"
    elif low < -256 or high > 255:
        fault = "has one sign and passes -256..255, which Lava turns into zeros"
    elif low < 0 and (-low).bit_count() == 1:
        fault = f"has no positive weight, and Lava would hold its least, {low}, one step short"
    if fault:
        layer.warn(f"{path} {fault}; we keep the file's weights, so results differ from Lava's")
    return weights.reshape(targets, -1)


def delays(layer: Layer, shape: tuple[int, ...]) -> Array:
    """One for each weight."""
    given, (targets, sources) = layer.integers("delay"), shape
    if given.max() > _LONGEST_DELAY:
        layer.warn(f"delays of up to {given.max()} are cut to {_LONGEST_DELAY}, as in Lava")
    for form in (shape, (targets, 1), (1, sources)):
        if given.size == math.prod(form):
            return np.broadcast_to(np.minimum(given, _LONGEST_DELAY).reshape(form), shape).ravel()
    raise NetworkError(
        f"delay must have one value for each synapse, target or source, not {given.size:,}"
    )


def _bias(layer: Layer) -> Any:
    """An input layer's bias is the host's to add."""
    if layer.type == "input" or "bias" not in layer:
        return 0
    size = math.prod(layer.shape)
    bias = layer.column("bias", layer.shape[0] if layer.type == "conv" else size)
    return np.repeat(bias, size // len(bias)) if np.ndim(bias) else bias


def _sigma_delta(layer: Layer, size: int, exponent: int) -> dict[str, Any]:
    if layer.type != "input" and "neuron/sigma_output" in layer:
        if "bias" in layer:
            raise NetworkError("Lava refuses a bias on a layer with sigma_output")
        return {"model": "sigma"}
    threshold = layer.column("neuron/vThMant", size) << exponent
    fields = {"threshold": threshold, "output_exponent": _UNIT_BITS}
    if layer.type == "input":
        return {"model": "delta", "input_exponent": exponent, **fields}
    layer.warn_if_ignored("neuron/activation", "activation, which is always relu", ("relu",))
    return {
        "model": "sigma_delta",
        "activation": "relu",
        "bias": _bias(layer) << exponent,
        **fields,
    }


def _coefficients(layer: Layer, size: int) -> Array:
    """The sines and the cosines."""
    given = np.broadcast(*(layer.column(f"neuron/{n}Decay", size) for n in ("sin", "cos")))
    pairs = [(int(sine), int(cosine)) for sine, cosine in given]
    found = {pair: coefficients(*pair) for pair in set(pairs)}
    for pair, ours in sorted(found.items()):
        if (other := coefficients(*pair, avx512=False)) != ours:
            layer.warn(
                f"Lava's sine and cosine depend on the processor here; we take {ours}, as with "
                f"AVX-512, and elsewhere they are {other}"
            )
            break
    return np.broadcast_to([found[pair] for pair in pairs], (size, 2)).T
