"""A float network: its groups and connections, checked once. Times are in ms and rates in Hz."""

import math
from typing import Any, ClassVar

import attrs
from attrs import frozen

from emu.core import network
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.part import Column, check_range
from emu.core.reals import real, real_matrix, reals
from emu.floats.part import LARGEST, SMALLEST, FloatPart
from emu.floats.rules import NormAD, checked_rule

# The tick of a spike that has not happened.
NEVER = -(2.0**60)

_MAX_PULSE_VALUES = 1 << 28
_SOURCE_FIELDS = ("name", "size", "model", "rate")


@frozen(kw_only=True, eq=False, repr=False)
class Group(network.GroupBase, FloatPart):
    """Neurons of one model, or spike sources."""

    _CHOICES: ClassVar = {
        "model": ("lif", "if", "poisson", "regular"),
        "method": ("exact", "euler", "rk2"),
        "synapse": ("delta", "exponential", "pulse"),
        "inhibition": ("none", "each", "once", "reset"),
    }

    model: str = "lif"
    rate: Column = 0.0
    method: str = "exact"
    tau_ms: float = 20.0
    rest: float = 0.0
    resistance: float = 1.0
    current: Column = 0.0
    threshold: Column = 1.0
    threshold_noise: float = 0.0
    initial: float | None = None
    reset: float | None = None
    floor: float | None = None
    refractory_ms: float = 0.0
    adaptation_step: float = 0.0
    adaptation_ms: float = 0.0
    synapse: str = "delta"
    synapse_ms: float = 0.0
    rise_ms: float = 0.0
    inhibition: str = "none"
    inhibition_step: float = 0.0
    inhibition_ms: float = 0.0
    single_winner: bool = False
    excitability: Column = 0.0
    excitability_up: float = 0.0
    excitability_down: float = 0.0

    @property
    def _is_source(self) -> bool:
        return self.model in ("poisson", "regular")

    @property
    def _learns(self) -> bool:
        return bool(self.excitability_up or self.excitability_down)

    @property
    def _is_excitable(self) -> bool:
        return self._learns or bool(self.excitability.any())

    def _check(self) -> None:
        super()._check()
        for name in self._CHOICES:
            self._choice(name)
        self._flag("single_winner")
        for name in ("rate", "current", "threshold", "excitability"):
            low = 0 if name == "rate" else -LARGEST
            self._set(name, reals(name, getattr(self, name), low, LARGEST, self.size))
        for name in ("rest", "initial", "reset", "floor"):
            if name == "rest" or getattr(self, name) is not None:
                self._real(name, -LARGEST)
        self._real("tau_ms", SMALLEST)
        for name in (
            *("resistance", "threshold_noise", "refractory_ms", "adaptation_step", "adaptation_ms"),
            *("synapse_ms", "rise_ms", "inhibition_step", "inhibition_ms"),
            *("excitability_up", "excitability_down"),
        ):
            self._real(name)
        self._check_use()
        if self.synapse != "delta" and not self.rise_ms < self.synapse_ms:
            raise NetworkError(
                f"synapse_ms must be above {self.rise_ms:g}, not {self.synapse_ms:g}"
            )

    def _check_use(self) -> None:
        of_neurons = [name for name in attrs.fields_dict(Group) if name not in _SOURCE_FIELDS]
        for applies, setting, names in (
            (self._is_source, "model", of_neurons),
            (not self._is_source, "model", ["rate"]),
            (self.model == "if", "model", ["method", "tau_ms", "rest"]),
            (self.synapse == "delta", "synapse", ["synapse_ms"]),
            (self.synapse != "exponential", "synapse", ["rise_ms"]),
            (self.inhibition in ("none", "reset"), "inhibition", ["inhibition_step"]),
            (self.inhibition == "none", "inhibition", ["inhibition_ms"]),
        ):
            if applies:
                self._refuse_unused(names, f"with {setting} {getattr(self, setting)!r}")


@frozen(kw_only=True, eq=False, repr=False)
class Connection(network.ConnectionBase):
    """Synapses listed by `pre` and `post`, or else dense: `weight[source index][target index]`."""

    pre: Column = None
    post: Column = None
    weight: Column
    rule: Any = None

    @property
    def _is_dense(self) -> bool:
        return self.pre is None and self.post is None

    @property
    def size(self) -> int:
        return self.weight.size

    def _check(self) -> None:
        if self.rule is not None:
            self._set("rule", checked_rule(self.rule))
        if self._is_dense:
            for field in ("source", "target", *(["name"] if self.name != "" else [])):
                self._name(field)
            self._set("weight", real_matrix("weight", self.weight, -LARGEST, LARGEST))
            return
        super()._check()
        self._set("weight", reals("weight", self.weight, -LARGEST, LARGEST, len(self.pre)))
        if self.rule is not None:
            raise NetworkError("a rule needs a dense connection, with no pre and post")


@frozen(kw_only=True, eq=False, repr=False)
class Network(network.Network):
    _CHOICES: ClassVar = {"chip": ("float",)}
    _GROUP = Group
    _CONNECTION = Connection

    chip: str = "float"
    step_ms: float = 1.0

    @property
    def tick_seconds(self) -> float:  # type: ignore[override]
        return self.step_ms / 1000

    def _ticks(self, ms: float, what: str) -> int:
        """The ticks that last this long, which must be a whole number of them."""
        ticks = self._in_ticks(ms)
        if not ticks.is_integer():
            raise NetworkError(f"{what} must be a multiple of {self.step_ms:g} ms, not {ms:g}")
        return int(ticks)

    def _in_ticks(self, ms: float) -> float:
        """3 ms at 0.1 ms is 30 ticks, although 0.1 is not quite a tenth."""
        ticks = ms / self.step_ms
        return float(round(ticks)) if math.isclose(ticks, round(ticks), rel_tol=1e-12) else ticks

    @property
    def _highest_rate(self) -> int:
        return int(self._in_ticks(1000))

    def _check(self) -> None:
        self._set("step_ms", real("step_ms", self.step_ms, 1e-6, 1000))
        super()._check()
        for group in self.groups:
            with at(f"group {show(group.name)}"):
                self._check_times(group)

    def _check_times(self, group: Group) -> None:
        if group._is_source:
            real("rate", group.rate.max(), 0, self._highest_rate)
        self._ticks(group.refractory_ms, "refractory_ms")
        self._ticks(group.inhibition_ms, "inhibition_ms")
        if self._pulse_ticks(group) * group.size > _MAX_PULSE_VALUES:
            raise NetworkError(f"size times a pulse's ticks may be at most {_MAX_PULSE_VALUES:,}")
        if group.method != "exact" and group.tau_ms < self.step_ms:
            raise NetworkError(
                f"tau_ms must be at least step_ms, {self.step_ms:g}, for the method "
                f"{group.method!r}, not {group.tau_ms:g}"
            )

    def _pulse_ticks(self, group: Group) -> int:
        return self._ticks(group.synapse_ms, "synapse_ms") if group.synapse == "pulse" else 0

    def _check_ends(self, connection: Any) -> None:
        with at(f"connection {show(connection.name)}"):
            source = self._spiking("source", connection.source)
            target = self._spiking("target", connection.target)
            if not isinstance(target, Group) or target._is_source:
                raise NetworkError(f"target {show(target.name)} is a spike source, not neurons")
            if not connection._is_dense:
                check_range("pre", connection.pre, 0, source.size - 1)
                check_range("post", connection.post, 0, target.size - 1)
            elif connection.weight.shape != (source.size, target.size):
                raise NetworkError(
                    f"weight must have the shape (source size, target size), "
                    f"{source.size, target.size}, not {connection.weight.shape}"
                )
            if isinstance(connection.rule, NormAD):
                self._check_normad(connection.rule, target)

    def _spiking(self, role: str, name: str) -> Any:
        names = self.input_layout.names + self.group_layout.names
        if name not in self.input_layout and name not in self.group_layout:
            raise NetworkError(f"{role} {show(name)} is no input or group; {suggest(name, names)}")
        return self.part(name)

    def _check_normad(self, rule: NormAD, target: Group) -> None:
        if (size := self._spiking("teacher", rule.teacher).size) != target.size:
            raise NetworkError(
                f"the teacher must have the target's size, {target.size}, not {size}"
            )
        if target.synapse != "exponential":
            raise NetworkError(f"NormAD needs exponential synapses, not {target.synapse!r} ones")
        self._ticks(rule.batch_ms, "batch_ms")
