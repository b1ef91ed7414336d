"""What a fit check finds, in the same terms for every chip."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import show
from emu.core.part import Part
from emu.core.placement import Placement


@frozen(kw_only=True)
class Violation:
    """A rule that a network breaks. `used` is the worst of `count` offenders in one place.

    `limit` is the bound that it passes, or the nearest allowed value. `grade` is the evidence for
    the rule: P published, V from the maker's own software, C our assumption.
    """

    where: str
    what: str
    used: int
    limit: int
    rule: str
    grade: str
    count: int = 1

    def __str__(self) -> str:
        others = f" (the worst of {self.count:,})" if self.count > 1 else ""
        assumed = "; this limit is assumed, not published" if self.grade == "C" else ""
        return f"{self.where}: {self.what} must be {self.rule}, not {self.used:,}{others}{assumed}"


@frozen
class Usage:
    """How much of a resource is taken. `limit` is None where the chip sets none."""

    resource: str
    used: int
    limit: int | None = None


@frozen(kw_only=True)
class Options:
    """The choices that a user may make. Each chip names in `fit_options` those that it takes."""

    chips: int | None = None
    neurons_per_core: Mapping[str, int] | None = None
    preset: str | None = None
    placement: Placement | None = None


@frozen(kw_only=True, eq=False)
class Fit:
    """`cores` is each neuron's core by flat address, and `positions` each core's (x, y).

    `placement` is the same as it can be saved, on a chip that takes one.
    """

    target: str
    violations: tuple[Violation, ...]
    usage: tuple[Usage, ...]
    notes: tuple[str, ...] = ()
    cores: Array | None = None
    positions: Array | None = None
    placement: Placement | None = None


def named(part: Part) -> str:
    return f"{part._KIND} {show(getattr(part, 'name', ''))}"


def outside(
    where: str, what: str, values: Array, low: int | None, high: int, grade: str
) -> Iterator[Violation]:
    """One violation for all the values that leave low..high. `{}` in `what` takes the index."""
    if not values.size:
        return
    least = values.min() if low is None else low
    if values.min() >= least and values.max() <= high:
        return
    values = values.astype(np.int64)
    excess = np.maximum(least - values, values - high)
    worst = int(excess.argmax())
    if low is None:
        rule = f"at most {high:,}"
    else:
        rule = f"{high:,}" if low == high else f"in {low:,}..{high:,}"
    yield Violation(
        where=where,
        what=what.format(worst),
        used=int(values[worst]),
        limit=high if values[worst] > high else int(least),
        rule=rule,
        grade=grade,
        count=int(np.count_nonzero(excess > 0)),
    )


def too_many_chips(needed: int, allowed: int, cores: int) -> Iterator[Violation]:
    if needed > allowed:
        what = f"the chips for its {cores:,} cores"
        rule = f"at most {allowed:,} (--chips allows more)"
        yield Violation(
            where="network", what=what, used=needed, limit=allowed, rule=rule, grade="P"
        )


def square(count: int) -> Array:
    """The (x, y) of `count` places, row by row in the smallest square that holds them."""
    y, x = np.divmod(np.arange(count), math.isqrt(max(count, 1) - 1) + 1)
    return np.stack([x, y], axis=1)
