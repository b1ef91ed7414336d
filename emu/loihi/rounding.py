"""One layer of float neurons in Loihi's integers, and what the rounding cost."""

from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.loihi.network import DECAY_ONE
from emu.loihi.port import (
    MAX_MANTISSA,
    MAX_STEPS_A_TICK,
    MAX_THRESHOLD_STEPS,
    STEP,
    exact_mantissas,
)
from emu.netlist.layers import NOISE, Dynamics, largest, loss_errors

# Small weights get finer steps than large ones. Each exponent takes two of a core's 16 formats.
WEIGHT_EXPONENTS = (4, 2, 0)
MAX_WEIGHT_STEPS = MAX_MANTISSA << WEIGHT_EXPONENTS[0]
MAX_BIAS_MANTISSA, MAX_BIAS_EXPONENT = 4095, 7
# The voltage can fall this many thresholds below 0 before it meets the chip's limit.
HEADROOM, LEAST_HEADROOM = 32, 2
_SAMPLED_WEIGHTS, _TRIED_SCALES = 128, 2048


@frozen(eq=False)
class Floats:
    """A layer whose voltage counts from its reset level, as Loihi's does.

    `weight` has the gain in it, and `most` is the largest value that each synapse carries.
    """

    dynamics: Dynamics
    threshold: Array
    bias: Array
    post: Array
    weight: Array
    most: Array

    def sums(self, weight: Array) -> Array:
        """Each neuron's largest input of one sign. A value above 1 may have either."""
        size, either = len(self.bias), np.abs(weight) * self.most * (self.most != 1)
        parts = (np.where(either, either, np.maximum(sign * weight, 0)) for sign in (1, -1))
        return np.maximum(*(np.bincount(self.post, each, size) for each in parts))

    def fullness(self, steps: Array) -> float:
        """How much of the input's and the current's range is taken if all of one sign fire."""
        sums, lasting = self.sums(steps), np.maximum(self.dynamics.current_loss, 1 / DECAY_ONE)
        room = MAX_THRESHOLD_STEPS - (MAX_BIAS_MANTISSA << MAX_BIAS_EXPONENT) // STEP
        return max(largest(sums) / MAX_STEPS_A_TICK, largest(sums / lasting) / room)


@frozen(eq=False)
class Rounded:
    """`fields` are a group's, and `mantissas` each synapse's signed ones, by exponent.

    `lost` is the sum of the weights' errors, as a share of the sum of the weights.
    """

    fields: dict[str, Any]
    mantissas: dict[int, Array]
    held: Array
    steps: float
    errors: dict[str, float]
    lost: float


def rounded(layer: Floats, *, in_steps: bool, tolerated: float) -> Rounded:
    """`in_steps`: the values are Loihi's own already.

    The scale is one at which no sum can wrap, if the weights then lose at most the share
    `tolerated`, or no more than they would with 8 bits.
    """
    if in_steps:
        return _at(layer, 1.0, exact_mantissas(np.rint(layer.weight).astype(np.int64)))

    def tried(is_safe: bool) -> Rounded:
        steps = _steps_a_unit(layer, is_safe)
        return _at(layer, steps, _mantissas(layer.weight * steps))

    if layer.fullness((fine := tried(False)).held) <= 1:
        return fine
    safe = tried(True)
    is_as_good = safe.lost <= max(fine.lost, tolerated) + NOISE
    return safe if is_as_good and layer.fullness(safe.held) <= 1 else fine


def _at(layer: Floats, steps: float, mantissas: dict[int, Array]) -> Rounded:
    dynamics, ideal = layer.dynamics, layer.weight * steps
    held = np.asarray(sum(mantissa << exponent for exponent, mantissa in mantissas.items()))
    bias = layer.bias * steps * STEP
    bias_exponent = np.ceil(np.log2(np.maximum(np.abs(bias + 0.5) / (MAX_BIAS_MANTISSA + 1), 1)))
    threshold = np.rint(layer.threshold * steps)
    # The chip fires above its threshold, so one step less stands for firing at it.
    lowered = np.maximum(threshold - dynamics.fires_at_threshold, 0)
    fields = {
        "current_decay": np.rint(dynamics.current_loss * DECAY_ONE),
        "voltage_decay": np.rint(dynamics.voltage_loss * DECAY_ONE),
        "threshold_mantissa": lowered if dynamics.fires else MAX_THRESHOLD_STEPS,
        "bias_mantissa": np.minimum(np.rint(bias / 2**bias_exponent), MAX_BIAS_MANTISSA),
        "bias_exponent": bias_exponent,
    }
    unit = max(float(layer.threshold.max()) * steps if dynamics.fires else largest(ideal), 1)
    errors = {
        "weight": largest(held - ideal) / unit,
        "bias": largest(fields["bias_mantissa"] * 2**bias_exponent - bias) / STEP / unit,
        "threshold": largest(threshold - layer.threshold * steps) / unit,
    } | loss_errors(dynamics, DECAY_ONE)
    errors = {name: error * (error > NOISE) for name, error in errors.items()}
    lost = np.abs(held - ideal).sum() / (np.abs(ideal).sum() or 1)
    return Rounded(fields, mantissas, held, steps, errors, float(lost))


def _mantissas(steps: Array) -> dict[int, Array]:
    """Each weight under the least exponent that holds it."""
    exponent = np.full(steps.shape, WEIGHT_EXPONENTS[0])
    for smaller in WEIGHT_EXPONENTS[1:]:
        exponent[np.abs(np.rint(steps / (1 << smaller))) <= MAX_MANTISSA] = smaller
    mantissa = np.rint(steps / (1 << exponent)).astype(np.int64)
    return {each: mantissa * (exponent == each) for each in WEIGHT_EXPONENTS}


def _steps_a_unit(layer: Floats, is_safe: bool) -> float:
    """As fine as the ranges allow. Headroom gives way to weights of 8 bits, and so may safety."""

    def within(limit: float, amount: float) -> float:
        return limit / amount if amount else np.inf

    weight = layer.weight
    heaviest, threshold = largest(weight), float(layer.threshold.max())
    # A rounded weight is larger by at most 1 part in 128.
    never_wraps = within(127 / 128, layer.fullness(weight))
    reach = HEADROOM * threshold
    if not layer.dynamics.fires:
        reach = largest((layer.sums(weight) + np.abs(layer.bias)) * layer.dynamics.memory)
    roomy = min(never_wraps, within(MAX_THRESHOLD_STEPS // HEADROOM * HEADROOM, reach))
    finest = min(
        within(MAX_THRESHOLD_STEPS // LEAST_HEADROOM, threshold),
        within(MAX_WEIGHT_STEPS, heaviest),
        within((MAX_BIAS_MANTISSA << MAX_BIAS_EXPONENT) / STEP, largest(layer.bias)),
        max(roomy, within(MAX_MANTISSA, heaviest) if heaviest else 0),
        never_wraps if is_safe else np.inf,
    )
    if not np.isfinite(finest):
        return 1.0
    if (most := int(finest * threshold)) < 1:
        return finest
    # Of the scales that make the threshold whole, the one that rounds the weights least.
    # So weights such as a tenth of it stay exact, and ties with it stay ties.
    scales = np.arange(most, most // 2, -1)[:_TRIED_SCALES] / threshold
    values = np.unique(weight)
    ideal = scales[:, None] * values[:: len(values) // _SAMPLED_WEIGHTS + 1]
    held = sum(mantissa << exponent for exponent, mantissa in _mantissas(ideal).items())
    return float(scales[(np.abs(held - ideal).sum(axis=1) / scales).argmin()])
