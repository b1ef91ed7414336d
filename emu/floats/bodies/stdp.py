"""The `change` functions of the built-in timing rules. A choice is its place in the list."""

from typing import Any

from emu.floats.bodies.arithmetic import LN2, exp, log, uniform, whole
from emu.gpu.primitives import mul
from emu.kernels.jit import inline

_LINEAR, _NONLINEAR, _INVERTED = range(3)
_EXP, _POWER_OF_TWO, _QUANTISED = range(3)
_EXACT, _TRUNCATE, _NEAREST, _STOCHASTIC = range(4)
_LONGEST_SHIFT = 64


def window_change(
    rule: Any, weight: float, at_post: bool, since_pre: float, since_post: float, key: int
) -> float:
    """The Lund report, section 4.3 and equations 7 and 8."""
    share, size = mul(weight, 1 / rule.maximum), 1.0
    if since_pre <= rule.window:
        if rule.response != _LINEAR:
            size = 1.0 - exp(share - 1.0)
        weight += mul(rule.potentiation, size)
    else:
        if rule.response != _LINEAR:
            size = exp(share) - 1.0 if rule.response == _NONLINEAR else 1.0 - exp(share)
        weight -= mul(rule.depression, size)
    return _bounded(weight, rule.maximum)


def stable_change(
    rule: Any, weight: float, at_post: bool, since_pre: float, since_post: float, key: int
) -> float:
    """Shrestha, equations 3.4 to 3.8. Only the first spike after one of the other side counts."""
    if not at_post:
        first = since_pre >= since_post
        return weight - _stable_step(rule.form, rule.depression, weight) if first else weight
    if since_pre >= rule.window:
        return weight - _stable_step(rule.form, rule.depression, weight)
    first = since_post > since_pre
    return weight + _stable_step(rule.form, rule.potentiation, -weight) if first else weight


def soft_bound_change(
    rule: Any, weight: float, at_post: bool, since_pre: float, since_post: float, key: int
) -> float:
    """She, equations 3.4 to 3.7 and 4.1."""
    share, potentiates = mul(weight, 1 / rule.maximum), since_pre < rule.window
    if potentiates:
        chance = _chance(rule.potentiation_chance, -since_pre, rule.potentiation_tau)
        size, nearness = rule.potentiation, share
    else:
        chance = _chance(rule.depression_chance, since_pre - rule.window, rule.depression_tau)
        size, nearness = rule.depression, 1.0 - share
    if uniform(key, 0) >= chance:
        return weight
    if rule.softness:
        size = mul(size, exp(-mul(rule.softness, nearness)))
    weight = _bounded(weight + size if potentiates else weight - size, rule.maximum)
    if rule.rounding == _EXACT:
        return weight
    lift = 0.0 if rule.rounding == _TRUNCATE else 0.5
    if rule.rounding == _STOCHASTIC:
        lift = uniform(key, 1)
    steps = whole(mul(weight, 1 / rule.resolution) + lift)
    return _bounded(mul(steps, rule.resolution), rule.maximum)


@inline
def _bounded(weight: float, maximum: float) -> float:
    return 0.0 if weight < 0.0 else maximum if weight > maximum else weight


@inline
def _chance(scale: float, ticks: float, tau: float) -> float:
    return mul(scale, exp(mul(ticks, 1 / tau))) if tau else scale


@inline
def _stable_step(form: int, rate: float, exponent: float) -> float:
    if form == _EXP:
        return mul(rate, exp(exponent))
    if form == _POWER_OF_TWO:
        return mul(rate, exp(mul(exponent, LN2)))
    # A priority encoder keeps the highest bit of the shift's whole part.
    shift = log(rate) / LN2 + exponent
    if abs(shift) < 1.0:
        return 1.0
    kept, step = 1, 2.0 if shift > 0.0 else 0.5
    while 2 * kept <= abs(shift) and kept < _LONGEST_SHIFT:
        kept, step = 2 * kept, mul(step, step)
    return step
