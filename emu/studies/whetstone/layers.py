"""Sharp layers as plain arrays, in PyTorch's order: images are (channels, rows, columns)."""

import math
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from attrs import field, frozen
from numpy.lib.stride_tricks import sliding_window_view

from emu.core.columns import Array, integer
from emu.core.errors import NetworkError, show
from emu.core.limits import MAX_NEURONS

Shape: TypeAlias = tuple[int, ...]

STEP = 0.5  # A sharp unit fires when its sum plus its bias is at least this.
LARGEST_WEIGHT = 1023


def real_array(where: str, given: Any) -> Array:
    try:
        array = np.array(given)
    except ValueError:
        raise NetworkError(f"{where} must have rows of one length, not {show(given)}") from None
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise NetworkError(f"{where} must be finite numbers, not {show(given)}")
    array = array if array.dtype == np.float32 else array.astype(np.float64)
    array.flags.writeable = False
    return array


def _weights(given: Any) -> Array:
    return real_array("weights", given)


def _bias(given: Any) -> Array:
    return real_array("bias", given)


def _side(given: Any) -> int:
    return integer("side", given, 1, MAX_NEURONS)


@frozen(eq=False, repr=False)
class Weighted:
    _AXES: ClassVar[tuple[str, ...]]

    weights: Array = field(converter=_weights)
    bias: Array = field(converter=_bias)

    def __attrs_post_init__(self) -> None:
        shape = self.weights.shape
        if len(shape) != len(self._AXES) or 0 in shape:
            raise NetworkError(
                f"weights must have the shape ({', '.join(self._AXES)}), not {shape}"
            )
        if self.bias.shape != shape[:1]:
            raise NetworkError(f"bias must have the shape {shape[:1]}, not {self.bias.shape}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.weights.shape}>"

    @property
    def _thresholds(self) -> Array:
        """A unit or filter fires when its sum is at least this."""
        return STEP - self.bias.astype(np.float64)

    def _sums(self, values: Array) -> Array:
        raise NotImplementedError

    def _fire(self, values: Array) -> Array:
        sums = self._sums(values)
        return sums >= _per_unit(self._thresholds, sums.ndim - 1)

    def with_batch_norm(
        self, *, gamma: Any, beta: Any, mean: Any, variance: Any, epsilon: float
    ) -> Self:
        """This layer and the batch normalisation after it, as one layer."""
        given = {"gamma": gamma, "beta": beta, "mean": mean, "variance": variance}
        for name, values in given.items():
            given[name] = real_array(name, values).astype(np.float64)
            if given[name].shape != self.bias.shape:
                raise NetworkError(
                    f"{name} must have the shape {self.bias.shape}, not {given[name].shape}"
                )
        if (spread := given["variance"] + epsilon).min() <= 0:
            raise NetworkError(f"variance plus epsilon must be above 0, not {spread.min()}")
        gain = given["gamma"] / np.sqrt(spread)
        bias = gain * (self.bias - given["mean"]) + given["beta"]
        return type(self)(_per_unit(gain, self.weights.ndim) * self.weights, bias)

    def _quantised(self) -> Self:
        """Whole weights and thresholds, with each unit's largest at 1023; kept if whole already."""
        weights, thresholds = self.weights.astype(np.float64), self._thresholds
        if not (weights % 1).any() and not (thresholds % 1).any():
            return self
        largest = np.maximum(abs(weights).reshape(len(weights), -1).max(axis=1), abs(thresholds))
        largest[largest == 0] = LARGEST_WEIGHT
        weights = np.rint(weights / _per_unit(largest, weights.ndim) * LARGEST_WEIGHT)
        return type(self)(weights, STEP - np.ceil(thresholds / largest * LARGEST_WEIGHT))


class Dense(Weighted):
    """Weights (units, inputs). An image is flattened by channel, row and column."""

    _AXES = ("units", "inputs")

    def _output_shape(self, shape: Shape) -> Shape:
        units, inputs = self.weights.shape
        if inputs != math.prod(shape):
            raise NetworkError(f"it takes {inputs} values, but is given the shape {shape}")
        return (units,)

    def _sums(self, values: Array) -> Array:
        return values.reshape(len(values), -1).astype(np.float64) @ self.weights.T


class Convolution(Weighted):
    """Weights (filters, channels, rows, columns) of odd sides; stride 1 and "same" zero padding."""

    _AXES = ("filters", "channels", "rows", "columns")

    @property
    def _padding(self) -> tuple[int, int]:
        return self.weights.shape[2] // 2, self.weights.shape[3] // 2

    def _output_shape(self, shape: Shape) -> Shape:
        filters, channels, rows, columns = self.weights.shape
        if not rows % 2 or not columns % 2:
            raise NetworkError(f"a filter's sides must be odd, not {rows}x{columns}")
        if len(shape) != 3 or shape[0] != channels:
            raise NetworkError(f"it takes images of {channels} channels, not the shape {shape}")
        return (filters, *shape[1:])

    def _sums(self, values: Array) -> Array:
        margins = [(0, 0), (0, 0), *((pad, pad) for pad in self._padding)]
        padded = np.pad(values.astype(np.float64), margins)
        windows = sliding_window_view(padded, self.weights.shape[2:], axis=(2, 3))
        patches = windows.transpose(0, 1, 4, 5, 2, 3).reshape(len(values), self.weights[0].size, -1)
        sums = self.weights.reshape(len(self.weights), -1) @ patches
        return sums.reshape(len(values), -1, *values.shape[2:])


@frozen
class Pooling:
    """The maximum of each square of this side. As in PyTorch, a part square at an edge is left."""

    side: int = field(default=2, converter=_side)

    def _output_shape(self, shape: Shape) -> Shape:
        if len(shape) != 3 or min(shape[1:]) < self.side:
            raise NetworkError(f"it takes images of at least {self.side}x{self.side}, not {shape}")
        return shape[0], shape[1] // self.side, shape[2] // self.side

    def _windows(self, values: Array) -> Array:
        """The last two axes become (rows, columns, place in the square)."""
        squares = sliding_window_view(values, (self.side, self.side), axis=(-2, -1))
        squares = squares[..., :: self.side, :: self.side, :, :]
        return squares.reshape(*squares.shape[:-2], -1)

    def _fire(self, values: Array) -> Array:
        return self._windows(values).max(axis=-1)

    def _quantised(self) -> Self:
        return self


Layer: TypeAlias = Dense | Convolution | Pooling


def _per_unit(values: Array, axes: int) -> Array:
    return values.reshape(-1, *[1] * (axes - 1))
