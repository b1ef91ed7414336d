"""Between PyTorch modules and plain arrays. Importing this file imports PyTorch."""

import copy
from typing import Any

import numpy as np
import torch
from torch import nn

from emu.core.errors import NetworkError, at
from emu.studies.whetstone.classifier import Classifier
from emu.studies.whetstone.layers import STEP, Convolution, Dense, Layer, Pooling, Shape

_PASSED_OVER = (nn.Flatten, nn.Dropout, nn.Dropout2d, nn.Identity)
_PROBE_IMAGES = 16


class BoundedRelu(nn.Module):
    """A ramp from 0 to 1 about 0.5, which narrows to a step as `sharpness` goes from 0 to 1."""

    def __init__(self, sharpness: float = 0.0) -> None:
        super().__init__()
        self.sharpness = sharpness

    def forward(self, values: Any) -> Any:
        if self.sharpness >= 1:
            return (values >= STEP).to(values.dtype)
        return nn.functional.hardtanh((values - STEP) / (1.001 - self.sharpness) + STEP, 0, 1)


def untrained(blueprint: Classifier) -> Any:
    """A block for each weighted layer, ending in its activation."""
    blocks: list[list[Any]] = []
    for layer in blueprint.layers:
        if isinstance(layer, Pooling):
            # It commutes with the activation, which then has a quarter of the values.
            blocks[-1].insert(-1, nn.MaxPool2d(layer.side))
            continue
        units, inputs, *sides = layer.weights.shape
        if isinstance(layer, Dense):
            linear = [nn.Flatten(), nn.Linear(inputs, units, bias=False), nn.BatchNorm1d(units)]
        else:
            convolution = nn.Conv2d(inputs, units, sides, padding=layer._padding, bias=False)
            linear = [convolution, nn.BatchNorm2d(units)]
        blocks.append([*linear, BoundedRelu()])
    return nn.Sequential(*(nn.Sequential(*block) for block in blocks))


def to_classifier(module: Any, key: Any, shape: Shape) -> Classifier:
    module = copy.deepcopy(module).cpu().double().eval()
    steps: list[Any] = []
    for leaf in module.modules():
        if not list(leaf.children()):
            leaf.register_forward_hook(lambda leaf, *_: steps.append(leaf))
    probe = np.random.default_rng(0).random((_PROBE_IMAGES, *shape))
    with torch.no_grad():
        try:
            expected = module(torch.tensor(probe)).flatten(1).numpy()
        except RuntimeError as error:
            raise NetworkError(f"the module does not take the shape {shape}: {error}") from None
        classifier = Classifier(_layers(tuple(steps)), key, shape)
    outputs = classifier.activity(np.moveaxis(probe, 1, -1))[-1]
    if not np.array_equal(outputs.reshape(_PROBE_IMAGES, -1), expected):
        raise NetworkError(
            "the module's outputs are not those of its layers in turn: "
            "its forward() may only call its sub-modules, and flatten"
        )
    return classifier


def _layers(steps: tuple[Any, ...]) -> list[Layer]:
    layers: list[Any] = []
    awaiting: int | None = None  # The weighted layer whose activation has not come yet.
    for number, step in enumerate(steps):
        with at(f"step {number} ({type(step).__name__})"):
            if isinstance(step, nn.Linear | nn.Conv2d):
                if awaiting is not None:
                    raise NetworkError("the layer before it needs a sharp activation")
                awaiting = len(layers)
                layers.append(_weighted(step))
            elif isinstance(step, nn.BatchNorm1d | nn.BatchNorm2d):
                if awaiting != len(layers) - 1 or step.running_mean is None:
                    raise NetworkError(
                        "it must follow Linear or Conv2d, and keep running statistics"
                    )
                layers[-1] = _folded(layers[-1], step)
            elif isinstance(step, nn.MaxPool2d):
                layers.append(_pooling(step))
            elif not isinstance(step, _PASSED_OVER):
                edge = _edge(step)
                if awaiting is None:
                    raise NetworkError("an activation must follow Linear or Conv2d")
                layer = layers[awaiting]
                layers[awaiting] = type(layer)(layer.weights, layer.bias + (STEP - edge))
                awaiting = None
    if awaiting is not None:
        raise NetworkError("the last layer needs a sharp activation")
    return layers


def _values(parameter: Any, count: int, default: float) -> Any:
    return np.full(count, default) if parameter is None else parameter.detach().numpy()


def _both(value: Any) -> tuple[int, ...]:
    return tuple(value) if isinstance(value, tuple | list) else (value, value)


def _weighted(step: Any) -> Layer:
    weights, bias = step.weight.detach().numpy(), _values(step.bias, len(step.weight), 0)
    if isinstance(step, nn.Linear):
        return Dense(weights, bias)
    layer = Convolution(weights, bias)
    plain = {*step.stride, *step.dilation, step.groups} == {1} and step.padding_mode == "zeros"
    if not plain or step.padding not in ("same", layer._padding):
        raise NetworkError("it must have 'same' zero padding, and stride, dilation and groups of 1")
    return layer


def _folded(layer: Any, norm: Any) -> Layer:
    return layer.with_batch_norm(
        gamma=_values(norm.weight, norm.num_features, 1),
        beta=_values(norm.bias, norm.num_features, 0),
        mean=norm.running_mean.numpy(),
        variance=norm.running_var.numpy(),
        epsilon=norm.eps,
    )


def _pooling(step: Any) -> Pooling:
    sides = {*_both(step.kernel_size), *_both(step.stride)}
    padded = any(_both(step.padding)) or step.ceil_mode
    if len(sides) > 1 or padded or _both(step.dilation) != (1, 1):
        raise NetworkError("its windows must be squares that lie side by side, with no padding")
    return Pooling(sides.pop())


def _edge(step: Any) -> float:
    """Where an activation steps to 1: at 0.5 for a bounded ReLU, and at 0 for a sigmoid."""
    offsets = torch.tensor([[-100, -1, -1e-9, 0, 1e-9, 1, 100]], dtype=torch.float64)
    if not list(step.parameters()):
        for edge in (STEP, 0.0):
            try:
                if step(edge + offsets).tolist() == [[0, 0, 0, 1, 1, 1, 1]]:
                    return edge
            except (RuntimeError, IndexError, ValueError):
                break
    raise NetworkError(
        "it must be Linear, Conv2d, BatchNorm, MaxPool2d, Flatten, Dropout, "
        "or a fully sharp activation: 1 from 0.5 or from 0 on, and 0 below"
    )
