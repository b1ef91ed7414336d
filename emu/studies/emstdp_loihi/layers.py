"""The weights of the forward path, as the mantissas that the chip holds."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from attrs import field, frozen

from emu.core.columns import Array, integer, integers
from emu.core.errors import FileError, NetworkError, show
from emu.core.wiring import whole_array
from emu.loihi import convolved_shape
from emu.studies.models import Model
from emu.studies.settings import checked_seed

STRIDE = 2
# An input neuron adds its pixel's level in each tick, and fires above this: at most every 4th tick.
PIXEL_LEVELS, INPUT_THRESHOLD = 64, 200
# The first convolution's current lasts this many ticks, since equal pixels spike together.
SMOOTHING_TICKS = 4
LARGEST_MANTISSA = 254
MAX_NEURONS = 1024
FIRST_WEIGHT_REACH = 96


def pixel_levels(images: Array) -> Array:
    """The top 6 bits of each byte, ordered by channel, row and column."""
    return np.moveaxis(images, -1, -3) // (256 // PIXEL_LEVELS)


def input_rates(images: Array) -> Array:
    """The spikes a tick of the input neurons, which lose what is over their threshold."""
    levels = np.arange(1, PIXEL_LEVELS)
    rates = np.concatenate([[0], 1 / (INPUT_THRESHOLD // levels + 1)])
    return rates.astype(np.float32)[pixel_levels(images)]


def _kernel(given: Any) -> Array:
    return whole_array("kernel", given, "filters", "channels", "rows", "columns")


def _bias(given: Any) -> Array:
    return whole_array("bias", given, "filters")


@frozen(eq=False)
class Convolution:
    """A layer with stride 2 and no padding. `kernel` is [filter, channel, row, column], of even
    mantissas. `threshold` is a mantissa, and `bias` is each filter's, in 64ths of a mantissa.
    In the first layer a weight acts `SMOOTHING_TICKS` times over.
    """

    kernel: Array = field(converter=_kernel)
    bias: Array = field(converter=_bias)
    threshold: int

    def __attrs_post_init__(self) -> None:
        if len(self.bias) != len(self.kernel):
            raise NetworkError(f"bias must have {len(self.kernel)} values, not {len(self.bias)}")


def _shape(given: Any) -> tuple[int, ...]:
    return tuple(integers("shape", given, 1, 1 << 16, length=3).tolist())


def _convolutions(given: Sequence[Convolution]) -> tuple[Convolution, ...]:
    for number, each in enumerate(given):
        if not isinstance(each, Convolution):
            raise NetworkError(f"convolutions[{number}] must be a Convolution, not {show(each)}")
    return tuple(given)


def _matrices(given: Sequence[Any]) -> tuple[Array, ...]:
    return tuple(whole_array(f"dense[{n}]", m, "targets", "sources") for n, m in enumerate(given))


@frozen(eq=False)
class Layers:
    """`shape` is an image's (rows, columns, channels). `dense` matrices are targets x sources."""

    shape: tuple[int, ...] = field(converter=_shape)
    convolutions: tuple[Convolution, ...] = field(converter=_convolutions)
    dense: tuple[Array, ...] = field(converter=_matrices)

    def __attrs_post_init__(self) -> None:
        if not self.dense:
            raise NetworkError("there must be at least one dense layer")
        sources = math.prod(feature_shapes(self.shape, self.convolutions)[-1])
        for number, matrix in enumerate(self.dense):
            if matrix.shape[1] != sources:
                raise NetworkError(
                    f"dense[{number}] must have {sources} columns, not {matrix.shape[1]}"
                )
            sources = len(matrix)

    @property
    def _classes(self) -> int:
        return len(self.dense[-1])

    @classmethod
    def random(
        cls,
        shape: Sequence[int],
        convolutions: Sequence[Convolution],
        sizes: Sequence[int],
        *,
        seed: int = 0,
        reach: int = FIRST_WEIGHT_REACH,
    ) -> Self:
        """With untrained dense layers of these sizes, the last being the number of classes.

        Their weights lie in -reach..reach.
        """
        reach = integer("reach", reach, 0, LARGEST_MANTISSA)
        random = np.random.default_rng([checked_seed(seed), 0])
        features = math.prod(feature_shapes(shape, _convolutions(convolutions))[-1])
        shapes = pairwise([features, *integers("sizes", sizes, 1, MAX_NEURONS).tolist()])
        dense = [uniform_mantissas(random, reach, (n, m)) for m, n in shapes]
        return cls(shape, convolutions, dense)

    @classmethod
    def from_model(cls, model: Model) -> Self:
        model._require("emstdp-loihi")
        if not model.shape or not isinstance(model._field("dense"), list):
            raise FileError("the model must have an image's shape, and a list of dense layers")
        layers = cls(
            model.shape, convolutions_of(model._field("convolutions")), model._field("dense")
        )
        model._check_outputs(layers._classes)
        return layers

    def _to_content(self) -> dict[str, Any]:
        """What a model file, or a checkpoint, holds."""
        convolutions = [
            {"kernel": each.kernel.astype(np.int16), "bias": each.bias, "threshold": each.threshold}
            for each in self.convolutions
        ]
        return {"convolutions": convolutions, "dense": [m.astype(np.int16) for m in self.dense]}


def convolutions_of(content: Any) -> list[Convolution]:
    names = {"kernel", "bias", "threshold"}
    if not isinstance(content, list) or any(
        not isinstance(each, dict) or set(each) != names for each in content
    ):
        raise FileError("each of the model's convolutions must have kernel, bias and threshold")
    return [Convolution(**each) for each in content]


def feature_shapes(
    shape: Sequence[int], convolutions: Sequence[Convolution]
) -> list[tuple[int, int, int]]:
    """The (channels, rows, columns) of the input, and of each convolution's output."""
    rows, columns, channels = _shape(shape)
    shapes = [(channels, rows, columns)]
    for each in convolutions:
        shapes.append(convolved_shape(each.kernel.shape, shapes[-1], stride=STRIDE))
    return shapes


def uniform_mantissas(random: np.random.Generator, reach: int, shape: tuple[int, int]) -> Array:
    """Even numbers in -reach..reach. Each row has as much of either sign, so that inputs, which
    are never negative, leave no neuron silent from the start.
    """
    ramp = 2 * np.rint(np.linspace(-reach / 2, reach / 2, shape[1])).astype(np.int64)
    return random.permuted(np.broadcast_to(ramp, shape), axis=1)
