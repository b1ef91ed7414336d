"""Each stateless NIR node as a sparse matrix, a bias and a delay."""

import math
from typing import Any, NamedTuple

import numpy as np

from emu.core import wiring
from emu.core.columns import Array, integer, integers
from emu.core.errors import NetworkError, show
from emu.core.io.foreign import member
from emu.core.limits import MAX_NEURONS
from emu.port.nir.graph import Node

MAX_TERMS = 1 << 27
Shape = tuple[int, ...]


class Operator(NamedTuple):
    """out[row] += value * in[column] + bias, `delay` seconds later. None: nothing is mixed."""

    shape: Shape
    matrix: tuple[Array, Array, Array] | None = None
    bias: Any = 0.0
    delay: Any = 0.0


def operator(node: Node, shape: Shape) -> Operator:
    """What a node does to an input of this shape."""
    size = math.prod(shape)
    if node.kind in ("Linear", "Affine"):
        return _dense(node, size)
    if node.kind in ("Conv1d", "Conv2d"):
        return _convolution(node, shape)
    if node.kind in ("SumPool2d", "AvgPool2d"):
        return _pooling(node, shape)
    if node.kind == "Scale":
        each = np.arange(size)
        return Operator(shape, (each, each, spread(node, "scale", shape)))
    if node.kind == "Delay":
        if (delay := spread(node, "delay", shape)).min() < 0:
            raise NetworkError(f"delay must be at least 0, not {delay.min():g}")
        return Operator(shape, delay=delay)
    return Operator(_flattened(node, shape) if node.kind == "Flatten" else shape)


def spread(node: Node, field: str, shape: Shape, default: float | None = None) -> Array:
    """A field with one value for each element, flat."""
    values = node.numbers(field, default)
    if values.size == math.prod(shape):
        return values.ravel()
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise NetworkError(f"{field} has the shape {values.shape}, but its input {shape}") from None


def checked_shape(where: str, given: Any) -> Shape:
    shape = tuple(integers(where, np.ravel(given), 1, MAX_NEURONS).tolist())
    integer(f"the size of {where}", math.prod(shape), 1, MAX_NEURONS)
    return shape


def check_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise NetworkError(f"it makes {count:,} synapses, and the limit is {MAX_TERMS:,}")


def _flattened(node: Node, shape: Shape) -> Shape:
    """Exporters differ on whether dimensions count a batch. No flat index depends on it."""
    last = max(len(shape), 1) - 1
    start, end = (int(node.numbers(f"{n}_dim", d).flat[0]) for n, d in (("start", 0), ("end", -1)))
    start, end = (min(dim, last) % (last + 1) for dim in (start, end))
    return (
        *shape[:start],
        math.prod(shape[start : max(start, end) + 1]),
        *shape[max(start, end) + 1 :],
    )


def _dense(node: Node, size: int) -> Operator:
    weight = node.numbers("weight")
    if weight.ndim < 2 or math.prod(weight.shape[:-2]) != 1 or weight.shape[-1] != size:
        raise NetworkError(f"weight must have the shape (outputs, {size}), not {weight.shape}")
    weight = weight.reshape(-1, size)
    row, column = np.nonzero(weight)
    shape = weight.shape[:1]
    return Operator(shape, (row, column, weight[row, column]), spread(node, "bias", shape, 0.0))


def _convolution(node: Node, shape: Shape) -> Operator:
    weight, axes = node.numbers("weight"), 1 if node.kind == "Conv1d" else 2
    if weight.ndim != axes + 2:
        raise NetworkError(f"weight must have {axes + 2} dimensions, not the shape {weight.shape}")
    groups = integer("groups", node.fields.get("groups", 1), 1, MAX_NEURONS)
    channels = weight.shape[1] * groups
    if len(shape) <= axes and node.fields.get("input_shape") is not None:
        stated = channels, *checked_shape("input_shape", node.fields["input_shape"])
        shape = stated if math.prod(stated) == math.prod(shape) else shape
    image = _image(shape, axes)
    stride, dilation = (_pair(node, field, 1, axes) for field in ("stride", "dilation"))
    weight = weight.reshape(*weight.shape[:2], -1, weight.shape[-1])
    window = [(taps - 1) * step + 1 for taps, step in zip(weight.shape[2:], dilation, strict=True)]
    check_terms(math.prod((*weight.shape[:2], *window)))
    kernel = np.zeros((*weight.shape[:2], *window))
    kernel[:, :, :: dilation[0], :: dilation[1]] = weight
    padding = node.fields.get("padding", 0)
    if not isinstance(padding, str):
        pads = _pair(node, "padding", 0, axes)
    elif padding == "valid":
        pads = 0, 0
    elif padding == "same" and stride == (1, 1):
        # An even kernel is padded more at the end; a first tap of 0 does the same.
        kernel = np.pad(kernel, [(0, 0), (0, 0), *((1 - taps % 2, 0) for taps in window)])
        pads = window[0] // 2, window[1] // 2
    else:
        raise NetworkError(
            f"padding must be numbers, 'valid', or 'same' with stride 1, not {show(padding)}"
        )
    made = _sliding(kernel, image, stride, pads, groups)
    bias = np.repeat(spread(node, "bias", made.shape[:1], 0.0), math.prod(made.shape[1:]))
    return made._replace(shape=(made.shape[0], *made.shape[-axes:]), bias=bias)


def _pooling(node: Node, shape: Shape) -> Operator:
    image = _image(shape, 2)
    member(node.fields, "kernel_size")
    window = _pair(node, "kernel_size", 1, 2)
    stride = window if node.fields.get("stride") is None else _pair(node, "stride", 1, 2)
    check_terms(image[0] * math.prod(window))
    share = 1 / math.prod(window) if node.kind == "AvgPool2d" else 1.0
    kernel = np.full((image[0], 1, *window), share)
    return _sliding(kernel, image, stride, _pair(node, "padding", 0, 2), image[0])


def _sliding(kernel: Array, image: Shape, stride: Any, padding: Any, groups: int) -> Operator:
    shape = wiring.convolved_shape(
        kernel.shape, image, stride=stride, padding=padding, groups=groups
    )
    check_terms(math.prod(shape) * kernel[0].size)
    taps = wiring.convolution(kernel != 0, image, stride, padding, groups, keep_zeros=False)
    return Operator(shape, (taps.post, taps.pre, kernel.ravel()[taps.entry]))


def _image(shape: Shape, axes: int) -> Shape:
    """As (channels, rows, columns), without any batch of one."""
    if len(shape) < axes or math.prod(shape[: -axes - 1]) != 1:
        raise NetworkError(
            f"its input must have channels and {axes} more axes, not the shape {shape}"
        )
    return math.prod(shape[:-axes]), math.prod(shape[-axes:-1]), shape[-1]


def _pair(node: Node, field: str, least: int, axes: int) -> tuple[int, int]:
    """For rows and columns. With one axis there is a single row."""
    given = np.squeeze(node.numbers(field, least))
    values = integers(field, given if given.ndim else given.item(), least, MAX_NEURONS, length=axes)
    return int(values[0]) if axes == 2 else least, int(values[-1])
