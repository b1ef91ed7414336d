"""One layer of NIR neurons in Loihi's integers, and what the rounding cost."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError
from emu.loihi.network import DECAY_ONE
from emu.loihi.port import (
    MAX_MANTISSA,
    MAX_STEPS_A_TICK,
    MAX_THRESHOLD_STEPS,
    STEP,
    exact_mantissas,
)
from emu.port.nir.graph import Node
from emu.port.nir.operators import Shape, spread

# Small weights get finer steps than large ones. Each exponent takes two of a core's 16 formats.
WEIGHT_EXPONENTS = (4, 2, 0)
MAX_WEIGHT_STEPS = MAX_MANTISSA << WEIGHT_EXPONENTS[0]
MAX_BIAS_MANTISSA, MAX_BIAS_EXPONENT = 4095, 7
# The voltage can fall this many thresholds below 0 before it meets the chip's limit.
HEADROOM, LEAST_HEADROOM = 32, 2
_SAMPLED_WEIGHTS, _TRIED_SCALES = 128, 2048
# Below this, a relative error is the file's own, from 32-bit floats.
_NOISE = 1e-6


class Dynamics(NamedTuple):
    """Forward Euler, with the voltage counted from v_reset. For each neuron, in a tick:

    u = u * (1 - current_loss) + gain * input;  v = v * (1 - voltage_loss) + u + bias.
    """

    current_loss: Array
    voltage_loss: Array
    gain: Array
    bias: Array
    threshold: Array

    @classmethod
    def of(cls, node: Node, shape: Shape, tick: float, changes: list[str]) -> "Dynamics":
        def loss(field: str) -> Array:
            if (tau := spread(node, field, shape)).min() <= 0:
                raise NetworkError(f"{field} must be above 0, not {tau.min():g}")
            if tau.min() < tick * (1 - _NOISE):
                changes.append(f"{field} is as short as {tau.min():g} s, and is taken as one tick")
            return np.minimum(tick / tau, 1)

        reset, gain = spread(node, "v_reset", shape, 0.0), spread(node, "r", shape)
        threshold = spread(node, "v_threshold", shape) - reset
        if threshold.min() < 0:
            raise NetworkError(f"v_threshold[{threshold.argmin()}] must not be below v_reset")
        if reset.any():
            changes.append("the voltage starts at v_reset, and Loihi's v counts from there")
        ones, zeros = np.ones(len(gain)), np.zeros(len(gain))
        if node.kind == "IF":
            return cls(ones, zeros, gain, zeros, threshold)
        voltage = loss("tau" if node.kind == "LIF" else "tau_mem")
        bias = voltage * (spread(node, "v_leak", shape) - reset)
        if node.kind == "LIF":
            return cls(ones, voltage, gain * voltage, bias, threshold)
        current = loss("tau_syn")
        gain = gain * voltage * current * spread(node, "w_in", shape, 1.0)
        return cls(current, voltage, gain, bias, threshold)


@frozen(kw_only=True)
class Layer:
    """How a layer came out. `scale` is Loihi's v for one unit of NIR's, and `lag` its lateness.

    `errors` has the largest of each kind: of a weight, a bias and a threshold as a share of the
    layer's threshold, of a loss in a tick as a share of that loss, and of a delay in ticks.
    """

    kind: str
    neurons: int
    synapses: int
    lag: int
    scale: float
    errors: dict[str, float]


@frozen(eq=False)
class Rounded:
    """`fields` are a group's, and `mantissas` each synapse's signed ones, by exponent.

    `lost` is the sum of the weights' errors, as a share of the sum of the weights.
    """

    fields: dict[str, Any]
    mantissas: dict[int, Array]
    scale: float
    errors: dict[str, float]
    lost: float
    changes: list[str]


def rounded(dynamics: Dynamics, post: Array, weight: Array, *, in_steps: bool) -> Rounded:
    """`weight` has the gain in it. `in_steps`: the values are Loihi's own already."""
    if not all(np.isfinite(each).all() for each in (*dynamics, weight)):
        raise NetworkError("its weights times its gain are too large for a float")
    steps = 1.0 if in_steps else _steps_a_unit(dynamics, post, weight)
    if in_steps:
        mantissas = exact_mantissas(np.rint(weight).astype(np.int64))
    else:
        mantissas = _mantissas(weight * steps)
    held = sum(mantissa << exponent for exponent, mantissa in mantissas.items())
    bias = dynamics.bias * steps * STEP
    bias_exponent = np.ceil(np.log2(np.maximum(np.abs(bias + 0.5) / (MAX_BIAS_MANTISSA + 1), 1)))
    fields = {
        "current_decay": np.rint(dynamics.current_loss * DECAY_ONE),
        "voltage_decay": np.rint(dynamics.voltage_loss * DECAY_ONE),
        "threshold_mantissa": np.rint(dynamics.threshold * steps),
        "bias_mantissa": np.minimum(np.rint(bias / 2**bias_exponent), MAX_BIAS_MANTISSA),
        "bias_exponent": bias_exponent,
    }
    unit = max(float(dynamics.threshold.max()) * steps, 1)
    errors = {
        "weight": _largest(held - weight * steps) / unit,
        "bias": _largest(fields["bias_mantissa"] * 2**bias_exponent - bias) / STEP / unit,
        "threshold": _largest(fields["threshold_mantissa"] - dynamics.threshold * steps) / unit,
    }
    for name, loss in (("current", dynamics.current_loss), ("voltage", dynamics.voltage_loss)):
        share = fields[f"{name}_decay"][loss > _NOISE] / DECAY_ONE / loss[loss > _NOISE]
        errors[f"{name} loss"] = _largest(share - 1)
    errors = {name: error * (error > _NOISE) for name, error in errors.items()}
    changes = list(_hazards(dynamics, post, np.asarray(held), weight))
    lost = np.abs(held - weight * steps).sum() / (np.abs(weight * steps).sum() or 1)
    return Rounded(fields, mantissas, steps * STEP, errors, float(lost), changes)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0))


def _mantissas(steps: Array) -> dict[int, Array]:
    """Each weight under the least exponent that holds it."""
    exponent = np.full(steps.shape, WEIGHT_EXPONENTS[0])
    for smaller in WEIGHT_EXPONENTS[1:]:
        exponent[np.abs(np.rint(steps / (1 << smaller))) <= MAX_MANTISSA] = smaller
    mantissa = np.rint(steps / (1 << exponent)).astype(np.int64)
    return {each: mantissa * (exponent == each) for each in WEIGHT_EXPONENTS}


def _fullness(dynamics: Dynamics, post: Array, steps: Array) -> float:
    """How much of the input's and the current's range is taken if all of one sign fire always."""
    size, lasting = len(dynamics.bias), np.maximum(dynamics.current_loss, 1 / DECAY_ONE)
    sums = np.maximum(*(np.bincount(post, np.maximum(sign * steps, 0), size) for sign in (1, -1)))
    room = MAX_THRESHOLD_STEPS - (MAX_BIAS_MANTISSA << MAX_BIAS_EXPONENT) // STEP
    return max(_largest(sums) / MAX_STEPS_A_TICK, _largest(sums / lasting) / room)


def _steps_a_unit(dynamics: Dynamics, post: Array, weight: Array) -> float:
    """As fine as the ranges allow. Headroom and safety from wraps give way to weights of 8 bits."""

    def within(limit: float, amount: float) -> float:
        return limit / amount if amount else np.inf

    heaviest, threshold = _largest(weight), float(dynamics.threshold.max())
    # A rounded weight is larger by at most 1 part in 128.
    never_wraps = within(127 / 128, _fullness(dynamics, post, weight))
    roomy = min(never_wraps, within(MAX_THRESHOLD_STEPS // HEADROOM, threshold))
    finest = min(
        within(MAX_THRESHOLD_STEPS // LEAST_HEADROOM, threshold),
        within(MAX_WEIGHT_STEPS, heaviest),
        within((MAX_BIAS_MANTISSA << MAX_BIAS_EXPONENT) / STEP, _largest(dynamics.bias)),
        max(roomy, within(MAX_MANTISSA, heaviest) if heaviest else 0),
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


def _hazards(dynamics: Dynamics, post: Array, held: Array, weight: Array) -> Iterator[str]:
    if lost := np.count_nonzero((held == 0) & (weight != 0)):
        yield f"{lost:,} of its {len(held):,} weights round to 0, and are left out"
    if (fullness := _fullness(dynamics, post, held)) > 1:
        yield f"its input or current may wrap if it nears {1 / fullness:.1%} of the most possible"
