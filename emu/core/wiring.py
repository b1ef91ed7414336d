"""Lists of synapses from arrays, for the chips whose connections are such lists.

Matrices are targets x sources, as in `weights @ spikes`. Images are flattened in the order
channel, row, column. Both are PyTorch's conventions.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from emu.core import limits
from emu.core.columns import Array, integer, integers, is_list
from emu.core.compact import Convolution
from emu.core.errors import NetworkError, show
from emu.core.network import GroupBase, Input

# A part has its size checked against the array; a name leaves that to the network.
End: TypeAlias = str | Input | GroupBase
Pair: TypeAlias = int | tuple[int, int]


class Synapses(NamedTuple):
    """`entry` is each synapse's flat place in the user's array, which has this `shape`.

    With `compact`, the fields of that form, there is one entry for each weight and no synapse.
    """

    pre: Array
    post: Array
    weight: Array
    entry: Array
    shape: tuple[int, ...]
    sources: int
    targets: int
    compact: dict[str, Any] | None = None

    def place(self, synapse: int) -> str:
        """Where a synapse's weight stands in the user's array."""
        return _place(int(self.entry[synapse]), self.shape)

    def fields(self, source: End, target: End, delay: Any) -> dict[str, Any]:
        """A connection's fields. `delay` is one value, or an array of the weights' shape."""
        fields = {
            "source": _name("source", source, self.sources),
            "target": _name("target", target, self.targets),
            **(self.compact or {"pre": self.pre, "post": self.post}),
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
        if self.compact:
            return whole_array("delay", delays).reshape(-1)
        if isinstance(delays, np.ndarray):
            return delays.reshape(-1)[self.entry]
        return np.asarray(delays.tocsr()[self.post, self.pre]).ravel() if self.pre.size else 0


def dense(weights: Any, compact: bool = False) -> Synapses:
    matrix = whole_array("weights", weights, "targets", "sources")
    targets, sources = matrix.shape
    _check_count(matrix.size)
    if compact:
        return _compact(matrix, sources, targets, matrix=matrix.shape)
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
    kernel: Any,
    shape: Any,
    stride: Pair,
    padding: Pair,
    groups: int,
    keep_zeros: bool,
    *,
    dilation: Pair = 1,
    compact: bool = False,
) -> Synapses:
    taps = whole_array("kernel", kernel, "out channels", "in channels / groups", "rows", "columns")
    form = _form(
        taps.shape, shape, stride=stride, padding=padding, dilation=dilation, groups=groups
    )
    if compact and not keep_zeros:
        raise NetworkError("a compact convolution holds its whole kernel, so it keeps its zeros")
    if compact:
        return _compact(taps, form.sources, form.targets, convolution=form)
    pre, post, entry = form.synapses()
    weight = taps.reshape(-1)[entry]
    if not keep_zeros:
        kept = weight != 0
        pre, post, weight, entry = pre[kept], post[kept], weight[kept], entry[kept]
    return Synapses(pre, post, weight, entry, taps.shape, form.sources, form.targets)


def convolved_shape(
    kernel_shape: tuple[int, ...],
    shape: Any,
    *,
    stride: Pair = 1,
    padding: Pair = 0,
    groups: int = 1,
    dilation: Pair = 1,
) -> tuple[int, int, int]:
    """The (channels, rows, columns) that a convolution makes of an image of this `shape`."""
    form = _form(
        kernel_shape, shape, stride=stride, padding=padding, dilation=dilation, groups=groups
    )
    return form.output_shape


def _form(kernel_shape: Any, shape: Any, **settings: Any) -> Convolution:
    image = _image_shape(shape)
    _check_axes("kernel", tuple(kernel_shape), ("out channels", "in channels", "rows", "columns"))
    return Convolution(input_shape=image, kernel_shape=tuple(kernel_shape), **settings)


def _compact(weights: Array, sources: int, targets: int, **form: Any) -> Synapses:
    none, entry = np.zeros(0, np.int32), np.arange(weights.size, dtype=np.int32)
    return Synapses(none, none, weights.reshape(-1), entry, weights.shape, sources, targets, form)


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
