"""A study's own options: fields of a frozen attrs class, which become flags of its command."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import attrs
import numpy as np

from emu.core.columns import integer
from emu.core.errors import EmuError, show, suggest
from emu.core.limits import MAX_SEED

Settings = TypeVar("Settings")

_KEY = "emu.option"
_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}


@attrs.frozen(kw_only=True)
class Option:
    help: str
    kind: type
    choices: Sequence[Any]
    low: float | None
    high: float | None
    metavar: str | None
    positional: bool
    may_be_empty: bool
    of_reading: bool

    def check(self, _: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value is None and field.default is None:
            return
        name = field.name.replace("_", "-")
        if not isinstance(field.default, tuple):
            value = (value,)
        elif not isinstance(value, tuple):
            raise EmuError(f"{name} must be a list, not {show(value)}")
        elif not value and not self.may_be_empty:
            raise EmuError(f"{name} must have at least one value")
        for item in value:
            self._check_one(name, item)

    def _check_one(self, name: str, value: Any) -> None:
        accepted, wanted = _KINDS[self.kind]
        suits = isinstance(value, accepted) and isinstance(value, bool) == (self.kind is bool)
        if not suits or (self.kind is float and not math.isfinite(value)):
            raise EmuError(f"{name} must be {wanted}, not {show(value)}")
        if self.choices and value not in self.choices:
            hint = suggest(value, map(str, self.choices))
            raise EmuError(f"{name} cannot be {show(value)}; {hint}")
        if self.low is not None and value < self.low:
            raise EmuError(f"{name} must be at least {self.low}, not {show(value)}")
        if self.high is not None and value > self.high:
            raise EmuError(f"{name} must be at most {self.high}, not {show(value)}")


def option(
    default: Any,
    help: str,
    *,
    kind: type | None = None,
    choices: Sequence[Any] = (),
    low: float | None = None,
    high: float | None = None,
    metavar: str | None = None,
    positional: bool = False,
    may_be_empty: bool = False,
    of_reading: bool = False,
) -> Any:
    """A checked field. `phase_length = option(64, "...")` becomes `--phase-length N`.

    The `kind` (bool, int, float or str) is the default's, or str for None. A tuple is given as
    `--sizes 500,10`. A `positional` option is a required argument of the command. One that is
    `of_reading` chooses the data, so the library, which is handed its data, refuses it.
    """
    example = next(iter(default), None) if isinstance(default, tuple) else default
    described = Option(
        help=help,
        kind=kind or (str if example is None else type(example)),
        choices=tuple(choices),
        low=low,
        high=high,
        metavar=metavar,
        positional=positional,
        may_be_empty=may_be_empty,
        of_reading=of_reading,
    )
    return attrs.field(
        default=default, converter=_plain, validator=described.check, metadata={_KEY: described}
    )


def options(settings: type) -> Iterator[tuple[str, Any, Option]]:
    """The name, default and description of each field made by `option`; others get no flag."""
    for field in attrs.fields(settings):
        if _KEY in field.metadata:
            yield field.name, field.default, field.metadata[_KEY]


def from_options(kind: type[Settings], given: Mapping[str, Any]) -> Settings:
    known = [name for name, _, each in options(kind) if not each.of_reading]
    for name in given:
        if name not in known:
            raise EmuError(f"there is no option {show(name)}; {suggest(name, known)}")
    return kind(**given)


def values_of(kind: type, settings: object) -> dict[str, Any]:
    """Those of the settings that a class has too."""
    return {name: getattr(settings, name) for name, _, _ in options(kind)}


def checked_seed(seed: int) -> int:
    return integer("seed", seed, 0, MAX_SEED, EmuError)


def _plain(value: Any) -> Any:
    """As a model's JSON header can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


@attrs.frozen
class NoSettings:
    pass
