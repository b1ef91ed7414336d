"""Connections that hold a kernel or a matrix in place of a list of synapses.

Images and kernels are flattened as in PyTorch, the last axis fastest. To the engines, a matrix is
a convolution of an image with one pixel.
"""

import math
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from attrs import frozen

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.network import ConnectionBase
from emu.core.part import Column, Part

ROWS, COLUMNS = range(2)


@frozen(kw_only=True, eq=False, repr=False, slots=False)
class Convolution(Part):
    """PyTorch's `conv2d`, with zeros outside the source.

    The shapes are (channels, rows, columns) and (filters, channels / groups, rows, columns).
    """

    _KIND = "convolution"

    input_shape: Any
    kernel_shape: Any
    stride: Any = 1
    padding: Any = 0
    dilation: Any = 1
    groups: int = 1

    @classmethod
    def of_matrix(cls, targets: int, sources: int) -> Self:
        return cls(input_shape=(sources, 1, 1), kernel_shape=(targets, sources, 1, 1))

    @cached_property
    def output_shape(self) -> tuple[int, int, int]:
        rows, width = (
            (self.input_shape[1 + axis] + 2 * self.padding[axis] - self._extent(axis))
            // self.stride[axis]
            + 1
            for axis in (ROWS, COLUMNS)
        )
        return self.kernel_shape[0], rows, width

    @property
    def sources(self) -> int:
        return math.prod(self.input_shape)

    @property
    def targets(self) -> int:
        return math.prod(self.output_shape)

    @property
    def is_matrix(self) -> bool:
        planes = *self.input_shape[1:], *self.kernel_shape[2:], self.groups
        return set(planes) == {1} and not any(self.padding)

    @cached_property
    def synapse_count(self) -> int:
        pairs = math.prod(self.overlaps(axis)[0].size for axis in (ROWS, COLUMNS))
        return int(self.kernel_shape[0] * self.kernel_shape[1] * pairs)

    def overlaps(self, axis: int) -> tuple[Array, Array, Array]:
        """Along one axis, each (tap, output, input) whose input is not padding."""
        outputs, taps = self.output_shape[1 + axis], self.kernel_shape[2 + axis]
        firsts = np.arange(outputs) * self.stride[axis] - self.padding[axis]
        reads = firsts[:, None] + np.arange(taps) * self.dilation[axis]
        output, tap = np.nonzero((reads >= 0) & (reads < self.input_shape[1 + axis]))
        return tap, output, reads[output, tap]

    def synapses(self) -> tuple[Array, Array, Array]:
        """The source and the target of every synapse, and its weight's place in the kernel."""
        if self.synapse_count > limits.MAX_SYNAPSES:
            raise NetworkError(
                f"a network may have at most {limits.MAX_SYNAPSES:,} synapses, "
                f"not {self.synapse_count:,}"
            )
        filters, depth, *window = self.kernel_shape
        (tap_y, out_y, in_y), (tap_x, out_x, in_x) = map(self.overlaps, (ROWS, COLUMNS))

        def spread(by_channel: Array, by_row: Array, by_column: Array, plane: Any) -> Array:
            """Flat places, for each (filter, its channel, row overlap, column overlap)."""
            within = (by_row[:, None] * plane[1] + by_column).astype(np.int32).reshape(-1)
            starts = np.broadcast_to(by_channel * math.prod(plane), (filters, depth))
            return (starts.astype(np.int32).reshape(-1, 1) + within).reshape(-1)

        filter_, channel = np.arange(filters)[:, None], np.arange(depth)
        first_channel = filter_ // (filters // self.groups) * depth
        return (
            spread(first_channel + channel, in_y, in_x, self.input_shape[1:]),
            spread(filter_, out_y, out_x, self.output_shape[1:]),
            spread(filter_ * depth + channel, tap_y, tap_x, window),
        )

    def onto(self, target: int) -> tuple[Array, Array]:
        """The sources of one target, and their weights' places in the kernel."""
        filters, depth, *window = self.kernel_shape
        filter_, *spot = map(int, np.unravel_index(target, self.output_shape))
        channel, *taps = np.indices((depth, *window)).reshape(3, -1)
        y, x = (
            spot[a] * self.stride[a] - self.padding[a] + taps[a] * self.dilation[a] for a in (0, 1)
        )
        _, height, width = self.input_shape
        inside = np.flatnonzero((y >= 0) & (y < height) & (x >= 0) & (x < width))
        channel += filter_ // (filters // self.groups) * depth
        return ((channel * height + y) * width + x)[inside], filter_ * channel.size + inside

    def fans(self) -> tuple[Array, Array]:
        """The number of synapses onto each target, and from each source."""
        (_, out_y, in_y), (_, out_x, in_x) = map(self.overlaps, (ROWS, COLUMNS))

        def counts(each: int, rows: Array, across: Array, shape: tuple[int, ...]) -> Array:
            plane = np.outer(np.bincount(rows, None, shape[1]), np.bincount(across, None, shape[2]))
            return np.tile(each * plane.reshape(-1), shape[0])

        filters, depth = self.kernel_shape[:2]
        return (
            counts(depth, out_y, out_x, self.output_shape),
            counts(filters // self.groups, in_y, in_x, self.input_shape),
        )

    def _extent(self, axis: int) -> int:
        return int(self.dilation[axis] * (self.kernel_shape[2 + axis] - 1) + 1)

    def _check(self) -> None:
        for name, low, length in (
            *(("input_shape", 1, 3), ("kernel_shape", 1, 4)),
            *(("stride", 1, 2), ("padding", 0, 2), ("dilation", 1, 2)),
        ):
            given = getattr(self, name)
            if length > 2 and not (columns.is_list(given) and len(given) == length):
                raise NetworkError(f"{name} must be a list of {length} sizes, not {show(given)}")
            checked = columns.integers(name, given, low, limits.MAX_NEURONS, length=length)
            self._set(name, tuple(checked.tolist()))
        self._integer("groups", 1, limits.MAX_NEURONS)
        (filters, depth, *window), (channels, *plane) = self.kernel_shape, self.input_shape
        if depth * self.groups != channels or filters % self.groups:
            raise NetworkError(
                f"a kernel of shape {self.kernel_shape} with groups={self.groups} needs "
                f"{depth * self.groups} input channels (there are {channels}), and a number of "
                "filters that groups divides"
            )
        if min(self.output_shape) < 1:
            dilated = f" at dilation {list(self.dilation)}" * (max(self.dilation) > 1)
            raise NetworkError(
                f"a {window[0]} x {window[1]} kernel{dilated} is larger than the "
                f"{plane[0]} x {plane[1]} image with padding {list(self.padding)}"
            )
        if (size := max(self.sources, self.targets)) > limits.MAX_NEURONS:
            raise NetworkError(
                f"an image may have at most {limits.MAX_NEURONS:,} values, not {size:,}"
            )
        reach = max(self.output_shape[1 + axis] * window[axis] for axis in (ROWS, COLUMNS))
        if reach > limits.MAX_NEURONS or math.prod(self.kernel_shape) > limits.MAX_SYNAPSES:
            raise NetworkError(f"a kernel of shape {self.kernel_shape} is too large")


@frozen(kw_only=True, eq=False, repr=False)
class CompactConnection(ConnectionBase):
    """It has `pre` and `post`, or a `convolution`, or `matrix` = [targets, sources].

    In the last two forms `weight` is the flat kernel or matrix, and `pre` and `post` are None.
    """

    pre: Column = None
    post: Column = None
    convolution: Any = None
    matrix: Any = None

    @cached_property
    def form(self) -> Convolution | None:
        """None for a list of synapses."""
        return self.convolution if self.matrix is None else Convolution.of_matrix(*self.matrix)

    @property
    def size(self) -> int:
        """The number of weights."""
        return len(self.pre) if self.form is None else math.prod(self.form.kernel_shape)

    @property
    def synapse_count(self) -> int:
        return self.size if self.form is None else self.form.synapse_count

    def expanded(self) -> Self:
        if self.form is None:
            return self
        pre, post, entry = self.form.synapses()
        each = {name: spread_over(getattr(self, name), entry) for name in ("weight", "delay")}
        return attrs.evolve(self, pre=pre, post=post, convolution=None, matrix=None, **each)

    def onto(self, target: int) -> tuple[Array, Array]:
        return super().onto(target) if self.form is None else self.form.onto(target)

    def _fans(self, sources: int, targets: int) -> tuple[Array, Array]:
        return super()._fans(sources, targets) if self.form is None else self.form.fans()

    def _check_ends(self, sources: int, targets: int) -> None:
        if self.form is None:
            super()._check_ends(sources, targets)
            return
        kind = "convolution" if self.matrix is None else "matrix"
        for role, name, size, needed in (
            ("source", self.source, sources, self.form.sources),
            ("target", self.target, targets, self.form.targets),
        ):
            if size != needed:
                raise NetworkError(
                    f"the {kind} is for a {role} of size {needed}, but {show(name)} has size {size}"
                )

    def _check_synapses(self) -> None:
        given = [
            n for n in ("convolution", "matrix", "pre", "post") if getattr(self, n) is not None
        ]
        if not given or given[0] in ("pre", "post"):
            for name in ("pre", "post"):
                if name not in given:
                    raise NetworkError(f"the field {name!r} is required")
            super()._check_synapses()
        elif len(given) > 1:
            raise NetworkError(f"{given[0]} replaces {given[1]}, so it cannot have both")
        elif self.matrix is None:
            self._set("convolution", Convolution.from_dict(self.convolution))
        elif columns.is_list(self.matrix) and len(self.matrix) == 2:
            shape = columns.integers("matrix", self.matrix, 1, limits.MAX_NEURONS)
            self._set("matrix", tuple(shape.tolist()))
        else:
            raise NetworkError(f"matrix must be [targets, sources], not {show(self.matrix)}")


def spread_over(values: Any, entry: Array) -> Any:
    """From one value a weight to one a synapse. Equal values keep the memory of one."""
    if values is None:
        return None
    if columns.is_uniform(values):
        return columns.uniform(values[0].item(), entry.size, values.dtype)
    return values[entry]
