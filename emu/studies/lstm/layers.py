"""The LSTM that the chip approximates: steep, hard activations, and weights in tenths.

The formulas take NumPy arrays and PyTorch tensors alike, so training and inference share them.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, StimulusError, show
from emu.core.reals import real_matrix
from emu.core.wiring import whole_array
from emu.core.words import counted
from emu.studies.models import Model

GATES = 4  # Input, forget, candidate, output: PyTorch's order.
WEIGHT_SCALE = 10
TANH_SLOPE = 2
MATRICES = ("input_weights", "recurrent_weights", "output_weights")

_MOST_REAL = 1e6
_BALANCE = 2.5
_STEPS_OF_TWO_BITS = 3


def hard_sigmoid(x: Any) -> Any:
    return (x + 0.5).clip(0, 1)


def hard_tanh(x: Any) -> Any:
    return (TANH_SLOPE * x).clip(-1, 1)


def in_tenths(weights: Any, floor: Callable[[Any], Any]) -> Any:
    return floor(weights * WEIGHT_SCALE + 0.5) / WEIGHT_SCALE


def balanced(weights: Any) -> Array:
    """Balanced 2-bit quantisation: four levels in tenths, which are about equally common."""
    return in_two_bits(np.asarray(weights, np.float64), np.floor)


def in_two_bits(weights: Any, floor: Callable[[Any], Any]) -> Any:
    scale = _BALANCE * abs(weights).mean() + 1e-12
    standard = (weights / scale).clip(-0.5, 0.5) + 0.5
    level = floor(_STEPS_OF_TWO_BITS * standard + 0.5) / _STEPS_OF_TWO_BITS
    return in_tenths((level - 0.5) * scale, floor)


@frozen(kw_only=True, eq=False, repr=False)
class Lstm:
    """One layer, and an output layer with no bias. The matrices are whole numbers of tenths.

    `input_weights`, `recurrent_weights` and `bias` have 4 x units rows, as in `torch.nn.LSTM`.
    """

    input_weights: Array
    recurrent_weights: Array
    bias: Array
    output_weights: Array

    def __attrs_post_init__(self) -> None:
        for name in MATRICES:
            matrix = whole_array(name, getattr(self, name), "rows", "columns")
            object.__setattr__(self, name, matrix)
        bias = np.asarray(self.bias)
        if bias.dtype.kind not in "iuf" or not np.isfinite(bias).all():
            raise NetworkError(f"bias must be finite numbers, not {show(self.bias)}")
        object.__setattr__(self, "bias", bias.astype(np.float64))
        rows = GATES * self.units
        for name, shape in {
            "recurrent_weights": (rows, self.units),
            "input_weights": (rows, self.features),
            "bias": (rows,),
            "output_weights": (len(self.output_weights), self.units),
        }.items():
            if (given := getattr(self, name).shape) != shape:
                raise NetworkError(
                    f"{name} must have the shape {shape} with {self.units} units, not {given}"
                )

    @classmethod
    def rounded(
        cls, *, input_weights: Any, recurrent_weights: Any, bias: Any, output_weights: Any
    ) -> Self:
        """From real weights, each rounded to the nearest tenth."""
        given = zip(MATRICES, (input_weights, recurrent_weights, output_weights), strict=True)
        real = {name: real_matrix(name, rows, -_MOST_REAL, _MOST_REAL) for name, rows in given}
        return cls(bias=bias, **{n: np.rint(v * WEIGHT_SCALE) for n, v in real.items()})

    @classmethod
    def from_model(cls, model: Model) -> Self:
        model._require("lstm")
        return cls(**{name: model._array(name) for name in (*MATRICES, "bias")})

    @property
    def units(self) -> int:
        return self.recurrent_weights.shape[1]

    @property
    def features(self) -> int:
        return self.input_weights.shape[1]

    def outputs(self, sequence: Any) -> Array:
        """The output layer at each step of a steps x features sequence, with no spikes."""
        hidden = cell = np.zeros(self.units)
        states = []
        for x in self._checked(sequence):
            sums = (self.input_weights @ x + self.recurrent_weights @ hidden) / WEIGHT_SCALE
            write, keep, candidate, reveal = (sums + self.bias).reshape(GATES, -1)
            cell = hard_sigmoid(keep) * cell + hard_sigmoid(write) * hard_tanh(candidate)
            # A burst has at most one spike a tick, so the cell state ends at 1.
            cell = cell.clip(-1, 1)
            hidden = hard_sigmoid(reveal) * hard_tanh(cell)
            states.append(hidden)
        return np.array(states) @ self.output_weights.T / WEIGHT_SCALE

    def _checked(self, sequence: Any) -> Array:
        steps = np.asarray(sequence)
        if steps.dtype.kind not in "biuf" or steps.shape[1:] != (self.features,) or not len(steps):
            raise StimulusError(
                f"a sequence must be numbers of shape (steps, {self.features}), "
                f"not {steps.dtype} of shape {steps.shape}"
            )
        steps = steps.astype(np.float64)
        if (bad := np.argwhere(~(np.abs(steps) <= 1))).size:
            raise StimulusError(
                f"sequence{bad[0].tolist()} must be in -1..1, not {show(steps[tuple(bad[0])])}"
            )
        return steps

    def __repr__(self) -> str:
        sizes = {"input": self.features, "unit": self.units, "output": len(self.output_weights)}
        return f"<LSTM: {', '.join(counted(count, noun) for noun, count in sizes.items())}>"
