"""A study's own options: fields of a frozen attrs class, which become flags of its command."""

import math
from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any

import attrs

from emu.core.errors import EmuError, show, suggest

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

    def check(self, _: object, field: "attrs.Attribute[Any]", value: Any) -> None:
        if value is None and field.default is None:
            return
        for item in value if isinstance(field.default, tuple) else [value]:
            self._check_one(field.name.replace("_", "-"), item)

    def _check_one(self, name: str, value: Any) -> None:
        accepted, wanted = _KINDS[self.kind]
        suits = isinstance(value, accepted)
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
) -> Any:
    """A checked field. `phase_length = option(64, "...")` becomes `--phase-length N`.

    The `kind` (bool, int, float or str) is the default's, or str for None. A tuple is given as
    `--sizes 500,10`. A `positional` option is a required argument of the command.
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
    )
    return attrs.field(default=default, validator=described.check, metadata={_KEY: described})


def options(settings: type) -> Iterator[tuple[str, Any, Option]]:
    """The name, default and description of each field made by `option`; others get no flag."""
    for field in attrs.fields(settings):
        if _KEY in field.metadata:
            yield field.name, field.default, field.metadata[_KEY]


@attrs.frozen
class NoSettings:
    pass
