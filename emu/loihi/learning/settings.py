"""The learning settings of a plastic connection."""

import math
from functools import cached_property
from typing import ClassVar

from attrs import frozen

from emu.core import columns
from emu.core.errors import NetworkError, at
from emu.core.part import Column, Part
from emu.loihi.learning.rules import EXPONENT_RANGE, SYNAPTIC_VARIABLES, TRACES, Term, parse_rule

MAX_EPOCH_TICKS = 63
MAX_TRACE = 127
REWARD_RANGE = (-128, 127)
TAG_RANGE = (-256, 255)
MAX_TAU = (1 << 31) - 1

_LARGEST_VARIABLE = 257
_LARGEST_EXACT_SUM = 1 << 61


@frozen(kw_only=True, eq=False, repr=False)
class Learning(Part):
    """Rules for weight, delay and tag, and the traces that they read. With no tau, none decays."""

    _KIND = "learning"
    _CHOICES: ClassVar = {"rounding": ("away", "stochastic")}

    dw: str | None = None
    dd: str | None = None
    dt: str | None = None
    epoch: int = 1
    x1_impulse: int = 0
    x1_tau: int | None = None
    x2_impulse: int = 0
    x2_tau: int | None = None
    y1_impulse: int = 0
    y1_tau: int | None = None
    y2_impulse: int = 0
    y2_tau: int | None = None
    y3_impulse: int = 0
    y3_tau: int | None = None
    tag: Column = 0  # One int, or an array; the connection checks its length.
    rounding: str = "away"
    reward: str | None = None
    r1_impulse: int = 0
    r1_tau: int | None = None

    @cached_property
    def _rules(self) -> dict[str, tuple[Term, ...]]:
        """The terms of each given rule, by the variable that it changes: w, d or t."""
        parsed = {}
        for variable in SYNAPTIC_VARIABLES:
            if (rule := getattr(self, f"d{variable}")) is not None:
                with at(f"d{variable}"):
                    parsed[variable] = parse_rule(rule)
        return parsed

    @cached_property
    def _names_used(self) -> frozenset[str]:
        """The dependencies and variables that the rules mention."""
        terms = [term for rule in self._rules.values() for term in rule]
        factors = (factor.variable for term in terms for factor in term.factors)
        return frozenset((*(term.dependency for term in terms), *factors))

    def _check(self) -> None:
        if not self._rules:
            raise NetworkError("at least one of dw, dd and dt is required")
        if len(clocks := sorted(name for name in self._names_used if name[0] == "u")) > 1:
            raise NetworkError(f"the rules may use only one u, not {' and '.join(clocks)}")
        self._integer("epoch", 1, MAX_EPOCH_TICKS)
        for trace in TRACES:
            self._integer(f"{trace}_impulse", *(REWARD_RANGE if trace == "r1" else (0, MAX_TRACE)))
            if getattr(self, f"{trace}_tau") is not None:
                self._integer(f"{trace}_tau", 0, MAX_TAU)
        if columns.is_list(self.tag):
            self._integers("tag", *TAG_RANGE, None)
        else:
            self._integer("tag", *TAG_RANGE)
        self._choice("rounding")
        if self.reward is not None:
            self._name("reward")

    def _check_sums_are_exact(self) -> None:
        for variable, terms in self._rules.items():
            if sum(map(_largest_in_128ths, terms)) > _LARGEST_EXACT_SUM:
                raise NetworkError(
                    f"learning: d{variable} has so many factors that its sum could pass 61 bits"
                )


def _largest_in_128ths(term: Term) -> int:
    factors = math.prod(
        1 if factor.sgn or factor.variable[-1] == "0" else _LARGEST_VARIABLE + abs(factor.constant)
        for factor in term.factors
    )
    return max(abs(term.mantissa), 1) * factors << (term.exponent - EXPONENT_RANGE[0])
