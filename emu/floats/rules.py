"""The learning rules that a connection can have: their constants, and how a new one plugs in."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, ClassVar

import attrs
from attrs import frozen

from emu.core.errors import NetworkError, show, suggest
from emu.floats.part import LARGEST, SMALLEST, FloatPart

_KINDS: dict[str, type["Rule"]] = {}


@frozen(kw_only=True, eq=False, repr=False)
class Rule(FloatPart):
    """A subclass that sets `kind` can be named in a network file, once it is imported."""

    _KIND = "rule"
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls):
            return
        # A user's class may be defined again, as in a notebook.
        if cls.kind in _KINDS and _KINDS[cls.kind].__module__ == __name__ != cls.__module__:
            raise NetworkError(
                f"the class {cls.__name__} cannot take the built-in kind {show(cls.kind)}"
            )
        _KINDS[cls.kind] = cls

    def _check(self) -> None:
        # With an inherited kind, a file would be read back as the parent's rule.
        if not isinstance(vars(type(self)).get("kind"), str):
            raise NetworkError(f"the class {type(self).__name__} needs a kind of its own, a text")

    def to_dict(self, *, arrays: bool = False) -> dict[str, Any]:
        return {"kind": self.kind} | super().to_dict(arrays=arrays)


def checked_rule(content: Any) -> Rule:
    if isinstance(content, Rule):
        return content
    if not isinstance(content, Mapping):
        raise NetworkError(f"rule must be an object, not {show(content)}")
    fields = dict(content)
    kind = fields.pop("kind", None)
    if not isinstance(kind, str) or kind not in _KINDS:
        raise NetworkError(
            f"the rule's kind cannot be {show(kind)}; {suggest(kind, _KINDS)} "
            "(a rule of your own is known only in a Python process that has defined its class)"
        )
    return _KINDS[kind].from_dict(fields)


@frozen(kw_only=True, eq=False, repr=False)
class TimingRule(Rule):
    """The base of spike-timing rules. A subclass adds numeric fields, a `kind`, and `change`.

    `change(rule, weight, at_post, since_pre, since_post, key)` gives a synapse's new weight. It is
    called when the target fires, and, with `at_post` false, when the source fires within
    `after_post_ms` of the target. The ages are in ticks; that of the neuron whose spike caused the
    call is of its spike before. `rule` holds the fields, with `x_ms` as `rule.x` in ticks, and
    `key` is for `uniform`.
    """

    change: ClassVar[Callable[..., float]]

    after_post_ms: float = 0.0

    def _check(self) -> None:
        super()._check()
        if not any("change" in vars(each) for each in type(self).__mro__):
            raise NetworkError(f"the class {type(self).__name__} needs a function change")
        names = attrs.fields_dict(type(self))
        for name in names:
            if f"{name}_ms" in names:
                raise NetworkError(f"the fields {name} and {name}_ms would both be rule.{name}")
            if name in self._CHOICES:
                self._choice(name)
            else:
                self._real(name, 0 if name.endswith("_ms") else -LARGEST)


class _InStdp:
    """Finds a function on first use, so that describing a network does not import numba."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, *_: object) -> Any:
        return getattr(import_module("emu.floats.bodies.stdp"), self._name)


@frozen(kw_only=True, eq=False, repr=False)
class WindowSTDP(TimingRule):
    """A memristor's pulses: up if the source fired within the window, and otherwise down."""

    kind = "window"
    change: ClassVar[Any] = _InStdp("window_change")
    _CHOICES: ClassVar = {"response": ("linear", "nonlinear", "nonlinear-inverted")}

    window_ms: float = 20.0
    potentiation: float = 0.01
    depression: float = 0.005
    maximum: float = 1.0
    response: str = "linear"

    def _check(self) -> None:
        super()._check()
        self._real("maximum", SMALLEST)
        self._refuse_unused(["after_post_ms"], "in this rule")


@frozen(kw_only=True, eq=False, repr=False)
class StableSTDP(TimingRule):
    """Steps that fall off exponentially with the weight, so that it needs no bounds."""

    kind = "stable"
    change: ClassVar[Any] = _InStdp("stable_change")
    _CHOICES: ClassVar = {"form": ("exp", "2p", "q2ps")}

    window_ms: float = 10.0
    potentiation: float = 0.08
    depression: float = 0.08
    form: str = "exp"

    def _check(self) -> None:
        super()._check()
        self._real("potentiation", SMALLEST, 1)
        self._real("depression", SMALLEST, 1)


@frozen(kw_only=True, eq=False, repr=False)
class SoftBoundSTDP(TimingRule):
    """Steps that shrink toward the bounds, 0 and `maximum`; by chance, and in fixed point."""

    kind = "soft-bound"
    change: ClassVar[Any] = _InStdp("soft_bound_change")
    _CHOICES: ClassVar = {"rounding": ("none", "truncate", "nearest", "stochastic")}

    window_ms: float = 25.0
    potentiation: float = 0.01
    depression: float = 0.005
    softness: float = 3.0
    maximum: float = 1.0
    potentiation_chance: float = 1.0
    potentiation_tau_ms: float = 0.0
    depression_chance: float = 1.0
    depression_tau_ms: float = 0.0
    rounding: str = "none"
    resolution: float = 0.0

    def _check(self) -> None:
        super()._check()
        for name in ("potentiation", "depression", "potentiation_chance", "depression_chance"):
            self._real(name, 0, 1)
        self._real("softness", 0, 100)
        self._real("maximum", SMALLEST, 1)
        self._refuse_unused(["after_post_ms"], "in this rule")
        if self.rounding == "none":
            self._refuse_unused(["resolution"], "without rounding")
        else:
            self._real("resolution", SMALLEST, 1)


@frozen(kw_only=True, eq=False, repr=False)
class NormAD(Rule):
    """Normalised approximate descent: each target learns to fire when its `teacher` does.

    The changes are summed, and added to the weights in the last tick of every `batch_ms`.
    """

    kind = "normad"

    teacher: str
    rate: float
    tau_ms: float = 1.0
    batch_ms: float

    def _check(self) -> None:
        super()._check()
        self._name("teacher")
        for name in ("rate", "tau_ms", "batch_ms"):
            self._real(name, SMALLEST)
