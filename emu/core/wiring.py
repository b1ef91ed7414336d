"""Lists of synapses from arrays, for the chips whose connections are such lists.

Matrices are targets x sources, as in `weights @ spikes`. Images are flattened in the order
channel, row, column. Both are PyTorch's conventions.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from emu.core import limits
from emu.core.columns import Array, integer, integers, is_list
from emu.core.errors import NetworkError, show
from emu.core.network import GroupBase, Input

# A part has its size checked against the array; a name leaves that to the network.
End: TypeAlias = str | Input | GroupBase
Pair: TypeAlias = int | tuple[int, int]


class Synapses(NamedTuple):
    """`entry` is each synapse's flat place in the user's array, which has this `shape`."""

    pre: Array
    post: Array
    weight: Array
    entry: Array
    shape: tuple[int, ...]
    sources: int
    targets: int

    def place(self, synapse: int) -> str:
        """Where a synapse's weight stands in the user's array."""
        return _place(int(self.entry[synapse]), self.shape)

    def fields(self, source: End, target: End, delay: Any) -> dict[str, Any]:
        """A connection's fields. `delay` is one value, or an array of the weights' shape."""
        fields = {
            "source": _name("source", source, self.sources),
            "target": _name("target", target, self.targets),
            "pre": self.pre,
            "post": self.post,
            "weight": self.weight,
        }
        return fields if delay is None else fields | {"delay": self._delays(delay)}

    def _delays(self, delay: Any) -> Any:
        if not is_list(delay) and not hasattr(delay, "tocsr"):
            return delay
        delays = delay if hasattr(delay, "tocsr") else whole_array("delay", delay)
        if tuple(delays.shape) != self.shape:
            raise NetworkError(
                f"delay must be one value or have the weights' shape {self.shape}, "
                f"not {tuple(delays.shape)}"
            )
        if isinstance(delays, np.ndarray):
            return delays.reshape(-1)[self.entry]
        return np.asarray(delays.tocsr()[self.post, self.pre]).ravel() if self.pre.size else 0


def dense(weights: Any) -> Synapses:
    matrix = whole_array("weights", weights, "targets", "sources")
    targets, sources = matrix.shape
    _check_count(matrix.size)
    pre = np.tile(np.arange(sources, dtype=np.int32), targets)
    post = np.repeat(np.arange(targets, dtype=np.int32), sources)
    entry = np.arange(matrix.size, dtype=np.int32)
    return Synapses(pre, post, matrix.reshape(-1), entry, matrix.shape, sources, targets)


def sparse(weights: Any) -> Synapses:
    if not hasattr(weights, "tocoo"):
        matrix = whole_array("weights", weights, "targets", "sources")
        entry = np.flatnonzero(matrix)
        shape, weight = matrix.shape, matrix.reshape(-1)[entry]
    else:
        shape = tuple(weights.shape)
        _check_axes("weights", shape, ("targets", "sources"))
        # SciPy reads repeated entries as their sum, so each pair has one synapse.
        rows = weights.tocsr(copy=True)
        rows.sum_duplicates()
        stored = rows.tocoo()
        entry = stored.row.astype(np.int64) * shape[1] + stored.col
        weight = _whole("weights", stored.data, shape, entry)
    post, pre = np.divmod(entry, shape[1])
    return Synapses(pre, post, weight, entry, shape, shape[1], shape[0])


def one_to_one(source: End, target: End, weights: Any) -> Synapses:
    if is_list(weights):
        weight = whole_array("weights", weights, "neurons")
    else:
        sizes = [end.size for end in (source, target) if isinstance(end, Input | GroupBase)]
        if not sizes:
            raise NetworkError(
                "one weight between two names gives no size; "
                "pass the input or group itself, or a list of weights"
            )
        weight = np.full(sizes[0], whole_array("weights", weights))
    index = np.arange(weight.size)
    return Synapses(index, index, weight, index, weight.shape, weight.size, weight.size)


def convolution(
    kernel: Any, shape: Any, stride: Pair, padding: Pair, groups: int, keep_zeros: bool
) -> Synapses:
    taps = whole_array("kernel", kernel, "out channels", "in channels / groups", "rows", "columns")
    channels, height, width = _image_shape(shape)
    filters, rows, columns = convolved_shape(
        taps.shape, shape, stride=stride, padding=padding, groups=groups
    )
    strides, pads = _pair("stride", stride, 1), _pair("padding", padding, 0)
    tap_y, out_y, in_y = _overlaps(taps.shape[2], rows, height, strides[0], pads[0])
    tap_x, out_x, in_x = _overlaps(taps.shape[3], columns, width, strides[1], pads[1])
    depth = taps.shape[1]
    _check_count(filters * depth * tap_y.size * tap_x.size)

    def spread(by_channel: Array, by_row: Array, by_column: Array, plane: tuple[int, ...]) -> Array:
        """Flat places, for each (filter, its channel, row overlap, column overlap)."""
        within = (by_row[:, None] * plane[1] + by_column).astype(np.int32).reshape(-1)
        starts = np.broadcast_to(by_channel * math.prod(plane), (filters, depth))
        return (starts.astype(np.int32).reshape(-1, 1) + within).reshape(-1)

    filter_, channel = np.arange(filters)[:, None], np.arange(depth)
    first_channel = filter_ // (filters // groups) * depth
    pre = spread(first_channel + channel, in_y, in_x, (height, width))
    post = spread(filter_, out_y, out_x, (rows, columns))
    entry = spread(filter_ * depth + channel, tap_y, tap_x, taps.shape[2:])
    weight = taps.reshape(-1)[entry]
    if not keep_zeros:
        kept = weight != 0
        pre, post, weight, entry = pre[kept], post[kept], weight[kept], entry[kept]
    sizes = channels * height * width, filters * rows * columns
    return Synapses(pre, post, weight, entry, taps.shape, *sizes)


def convolved_shape(
    kernel_shape: tuple[int, ...],
    shape: Any,
    *,
    stride: Pair = 1,
    padding: Pair = 0,
    groups: int = 1,
) -> tuple[int, int, int]:
    """The (channels, rows, columns) that a convolution makes of an image of this `shape`."""
    channels, *plane = _image_shape(shape)
    _check_axes("kernel", tuple(kernel_shape), ("out channels", "in channels", "rows", "columns"))
    filters, depth, *window = kernel_shape
    groups = integer("groups", groups, 1, limits.MAX_NEURONS)
    if depth * groups != channels or filters % groups:
        raise NetworkError(
            f"a kernel of shape {tuple(kernel_shape)} with groups={groups} needs "
            f"{depth * groups} input channels (there are {channels}), and a number of filters "
            "that groups divides"
        )
    pads, strides = _pair("padding", padding, 0), _pair("stride", stride, 1)
    rows, columns = ((plane[i] + 2 * pads[i] - window[i]) // strides[i] + 1 for i in (0, 1))
    if rows < 1 or columns < 1:
        raise NetworkError(
            f"a {window[0]} x {window[1]} kernel is larger than the {plane[0]} x {plane[1]} image "
            f"with padding {show(padding)}"
        )
    if (size := max(filters * rows * columns, channels * math.prod(plane))) > limits.MAX_NEURONS:
        raise NetworkError(f"an image may have at most {limits.MAX_NEURONS:,} values, not {size:,}")
    return filters, rows, columns


def whole_array(where: str, given: Any, *axes: str) -> Array:
    """An array of whole numbers as int64, with these axes if any are named."""
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        raise NetworkError(f"{where} must have rows of one length, not {show(given)}") from None
    if axes:
        _check_axes(where, array.shape, axes)
    return _whole(where, array.reshape(-1), array.shape, None).reshape(array.shape)


def _whole(where: str, values: Array, shape: tuple[int, ...], entry: Array | None) -> Array:
    if values.dtype.kind not in "biuf":
        raise NetworkError(f"{where} must be whole numbers, not {values.dtype} values")
    limit = np.float64(limits.MAX_MAGNITUDE)
    good = (values >= -limit) & (values <= limit)
    if values.dtype.kind == "f":
        good &= values == np.floor(values)
    if not good.all():
        bad = int(np.argmin(good))
        place = _place(bad if entry is None else int(entry[bad]), shape)
        integer(f"{where}{place}", values[bad], -limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)
    return values.astype(np.int64, copy=False)


def _place(entry: int, shape: tuple[int, ...]) -> str:
    return str([int(index) for index in np.unravel_index(entry, shape)]) if shape else ""


def _check_axes(where: str, shape: tuple[int, ...], axes: tuple[str, ...]) -> None:
    if len(shape) != len(axes) or 0 in shape:
        raise NetworkError(f"{where} must have the shape ({', '.join(axes)}), not {shape}")


def _check_count(count: int) -> None:
    if count > limits.MAX_SYNAPSES:
        raise NetworkError(
            f"a network may have at most {limits.MAX_SYNAPSES:,} synapses, not {count:,}"
        )


def _name(role: str, end: End, size: int) -> str:
    if not isinstance(end, Input | GroupBase):
        return end
    if end.size != size:
        raise NetworkError(
            f"the weights are for a {role} of size {size}, but {show(end.name)} has size {end.size}"
        )
    return end.name


def _image_shape(shape: Any) -> list[int]:
    if not is_list(shape) or len(shape) != 3:
        raise NetworkError(f"shape must be (channels, rows, columns), not {show(shape)}")
    return integers("shape", shape, 1, limits.MAX_NEURONS).tolist()


def _pair(where: str, value: Pair, low: int) -> list[int]:
    return integers(where, value, low, limits.MAX_NEURONS, length=2).tolist()


def _overlaps(
    taps: int, outputs: int, inputs: int, stride: int, padding: int
) -> tuple[Array, Array, Array]:
    """Along one axis, each (tap, output, input) whose input is not padding."""
    reads = np.arange(outputs)[:, None] * stride - padding + np.arange(taps)
    output, tap = np.nonzero((reads >= 0) & (reads < inputs))
    return tap, output, reads[output, tap]
