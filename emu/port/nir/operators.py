"""Each stateless NIR node as a linear map, a bias and a delay."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen
from numpy.lib.stride_tricks import sliding_window_view

from emu.core import compact, wiring
from emu.core.columns import Array, integer, integers
from emu.core.errors import NetworkError, show
from emu.core.io.foreign import member
from emu.core.limits import MAX_NEURONS
from emu.port.nir.graph import Node

MAX_TERMS = 1 << 27
Shape = tuple[int, ...]
Terms = tuple[Array, Array, Array]


@frozen(eq=False)
class Matrix:
    weight: Array

    def __call__(self, batch: Array) -> Array:
        return batch @ self.weight.T

    def terms(self) -> Terms:
        row, column = np.nonzero(self.weight)
        return row, column, self.weight[row, column]

    def after(self, first: "Matrix | Factors | Convolution") -> "Matrix":
        if isinstance(first, Matrix | Factors):
            multiply = np.matmul if isinstance(first, Matrix) else np.multiply
            return Matrix(multiply(self.weight, first.weight))
        check_terms(len(self.weight) * first.form.sources)
        row, column, value = first.terms()
        rows = (np.bincount(column, own[row] * value, first.form.sources) for own in self.weight)
        return Matrix(np.array(list(rows)))


@frozen(eq=False)
class Factors:
    weight: Array

    def __call__(self, batch: Array) -> Array:
        return batch * self.weight

    def terms(self) -> Terms:
        each = np.arange(len(self.weight))
        return each, each, self.weight


@frozen(eq=False, slots=False)
class Convolution:
    """As PyTorch's conv2d, with any dilation written out as zeros in the kernel."""

    kernel: Array
    image: Shape
    stride: tuple[int, ...]
    padding: tuple[int, ...]
    groups: int

    @cached_property
    def shape(self) -> Shape:
        pairs: Any = {"stride": self.stride, "padding": self.padding}
        return wiring.convolved_shape(self.kernel.shape, self.image, groups=self.groups, **pairs)

    def __call__(self, batch: Array) -> Array:
        filters, rows, columns = self.shape
        (channels, height, width), (top, left) = self.image, self.padding
        images = np.zeros((len(batch), channels, height + 2 * top, width + 2 * left))
        images[:, :, top : top + height, left : left + width] = batch.reshape(-1, *self.image)
        windows = sliding_window_view(images, self.kernel.shape[2:], axis=(2, 3))
        windows = windows[:, :, :: self.stride[0], :: self.stride[1]].transpose(0, 1, 4, 5, 2, 3)
        kernels = self.kernel.reshape(self.groups, filters // self.groups, -1)
        patches = windows.reshape(len(images), self.groups, -1, rows * columns)
        return (kernels @ patches).reshape(len(images), -1)

    @cached_property
    def form(self) -> compact.Convolution:
        shapes = {"input_shape": self.image, "kernel_shape": self.kernel.shape}
        return compact.Convolution(
            **shapes, stride=self.stride, padding=self.padding, groups=self.groups
        )

    def terms(self) -> Terms:
        check_terms(self.form.synapse_count)
        pre, post, tap = self.form.synapses()
        kept = (weight := self.kernel.ravel()[tap]) != 0
        return post[kept], pre[kept], weight[kept]

    def after(self, first: "Matrix | Factors | Convolution") -> "Convolution | None":
        """Both as one, unless this one's padding would then read more than zeros."""
        if not isinstance(first, Convolution) or first.shape != self.image:
            return None
        (step_y, step_x), (height, width) = first.stride, first.kernel.shape[2:]
        for axis, (step, pad) in enumerate(zip(first.stride, first.padding, strict=True)):
            reads_before = first.kernel.shape[2 + axis] > step + pad
            reads_behind = self.image[1 + axis] * step - pad < first.image[1 + axis]
            if self.padding[axis] and (reads_before or reads_behind):
                return None
        groups = math.gcd(self.groups, first.groups)
        outer, inner = self._in_groups(groups), first._in_groups(groups)
        window = (outer.shape[3] - 1) * step_y + height, (outer.shape[4] - 1) * step_x + width
        kernel = np.zeros((groups, outer.shape[1], inner.shape[2], *window))
        for y, x in np.ndindex(outer.shape[3:]):
            taps = kernel[..., y * step_y :, x * step_x :][..., :height, :width]
            taps += np.einsum("gom,gmiyx->goiyx", outer[..., y, x], inner)
        both = Convolution(
            kernel.reshape(-1, *kernel.shape[2:]),
            first.image,
            tuple(np.multiply(first.stride, self.stride).tolist()),
            tuple((np.multiply(first.stride, self.padding) + first.padding).tolist()),
            groups,
        )
        return both if both.shape == self.shape else None

    def _in_groups(self, groups: int) -> Array:
        """The kernel for fewer groups, as (group, filter, channel, row, column)."""
        joined, window = self.groups // groups, self.kernel.shape[2:]
        blocks = self.kernel.reshape(groups, joined, -1, *self.kernel.shape[1:])
        wide = np.einsum("gjoiyx,jk->gjokiyx", blocks, np.eye(joined))
        return wide.reshape(groups, len(self.kernel) // groups, -1, *window)


class Operator(NamedTuple):
    """out = mix(in) + bias, `delay` seconds later. None: nothing is mixed."""

    shape: Shape
    mix: Matrix | Factors | Convolution | None = None
    bias: Any = 0.0
    delay: Any = 0.0

    def __call__(self, batch: Array) -> Array:
        """For samples x values, and without the delay."""
        return batch if self.mix is None else self.mix(batch) + self.bias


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
        return Operator(shape, Factors(spread(node, "scale", shape)))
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
    shape = weight.shape[:1]
    return Operator(shape, Matrix(weight), spread(node, "bias", shape, 0.0))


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
    convolution = Convolution(kernel, image, stride, padding, groups)
    return Operator(convolution.shape, convolution)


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
