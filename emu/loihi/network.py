"""A Loihi network: groups of neurons, and the connections between them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from attrs import evolve, frozen

from emu.core import columns, durations
from emu.core import network as base
from emu.core.columns import Array
from emu.core.compact import CompactConnection
from emu.core.errors import EmuError, NetworkError, at, show, suggest
from emu.core.io.foreign import imported_with
from emu.core.part import Column, check_range
from emu.loihi import models
from emu.loihi.learning.settings import TAG_RANGE, Learning
from emu.loihi.models import INT32

PROFILES = ("loihi1", "lava")
NOISE_MODES = ("off", "current", "voltage")
JOINS = ("add", "max", "min", "gate", "veto", "or", "and")
SYNAPSE_FORMATS = ("dense", "sparse", "convolution")
SOMA = -1
DECAY_ONE = 4096
MAX_REFRACTORY_TICKS = 64
MAX_THRESHOLD = 131_071
STATE_BITS = 24
INPUT_BITS = 22
MAX_DELAY_TICKS = {"loihi1": 62, "lava": 63}
MANTISSA_RANGES = {
    "loihi1": {"mixed": (-256, 254), "excitatory": (0, 255), "inhibitory": (-256, 0)},
    "lava": {"mixed": (-256, 255), "excitatory": (0, 255), "inhibitory": (-255, 0)},
}
# Under `lava`, d is a second tag.
LEARNED_RANGES = {
    "loihi1": {"d": (0, MAX_DELAY_TICKS["loihi1"]), "t": TAG_RANGE},
    "lava": {"d": (0, 255), "t": (-257, 255)},
}

PARAMETER_RANGES = {
    "threshold_mantissa": (0, MAX_THRESHOLD),
    "bias_mantissa": (-4096, 4095),
    "bias_exponent": (0, 7),
}
# What the tuned kernel runs under `lava`, and so what learning works with.
_PLAIN_LIF_RANGES = {
    **PARAMETER_RANGES,
    "current_decay": (1, DECAY_ONE),
    "voltage_decay": (0, DECAY_ONE - 1),
}
_LOIHI1_GROUP_FIELDS = (
    *("refractory", "v_min_exponent", "v_max_exponent"),
    *("noise", "noise_exponent", "noise_offset", "parent", "join", "latch"),
)
_LOIHI1_LEARNING_FIELDS = ("rounding", "reward", "r1_impulse", "r1_tau")
_NOT_ON_A_WIRE = (
    *("convolution", "matrix", "sign_mode", "weight_bits", "weight_exponent", "delay"),
    "learning",
)
_LAVA = "in the lava profile"
_LOIHI1 = "in the loihi1 profile"
_MAX_ACCUMULATORS = 1 << 29


@frozen(kw_only=True, eq=False, repr=False)
class Group(base.GroupBase):
    """Neurons of one `model`. Each other field is one value for all, or one for each.

    A field that is None has the model's default. docs/loihi2.md says which fields each model has.
    """

    _CHOICES: ClassVar = {"noise": NOISE_MODES, "join": JOINS, "activation": models.ACTIVATIONS}

    model: str = "lif"
    threshold_mantissa: Column = None
    current_decay: Column = DECAY_ONE
    voltage_decay: Column = 0
    bias_mantissa: Column = 0
    bias_exponent: Column = 0
    refractory: Column = 1
    v_min_exponent: Column = 23
    v_max_exponent: Column = 7
    noise: Column = "off"
    noise_exponent: Column = 0
    noise_offset: Column = 0
    parent: Column = SOMA
    join: Column = "add"
    latch: Column = True

    # Only in the profile lava.
    initial: Any = None
    reset_interval: Column = None
    reset_offset: Column = None
    low_threshold_mantissa: Column = None
    threshold: Column = None
    threshold_step: Column = None
    threshold_decay: Column = None
    refractory_decay: Column = None
    bias: Column = None
    activation: Column = None
    cumulative: Column = None
    keep_remainder: Column = None
    input_exponent: Column = None
    output_exponent: Column = None
    output_min: Column = None
    output_max: Column = None
    sine: Column = None
    cosine: Column = None
    decay_bits: Column = None
    lag: Column = None
    period: Column = None
    payload: Column = None

    def to_dict(self, *, arrays: bool = False) -> dict[str, Any]:
        content = super().to_dict(arrays=arrays)
        if self.initial:
            content["initial"] = {n: self._plain(n, own, arrays) for n, own in self.initial.items()}
        return content

    @cached_property
    def _loihi2_feature(self) -> str | None:
        """The first thing in it that goes beyond a plain LIF."""
        if self.model != "lif":
            return f"the model {self.model}"
        given = (name for name in ("initial", *models.FIELDS) if getattr(self, name) is not None)
        wide = (
            f"{name} outside {low}..{high}"
            for name, (low, high) in _PLAIN_LIF_RANGES.items()
            if not low <= getattr(self, name).min() <= getattr(self, name).max() <= high
        )
        return next(given, None) or next(wide, None)

    @cached_property
    def _has_children(self) -> bool:
        return not (columns.is_uniform(self.parent) and self.parent[0] == SOMA)

    def _check(self) -> None:
        super()._check()
        for name, checked in models.checked_fields(self).items():
            self._set(name, checked)
        for name, (low, high) in {
            "refractory": (1, MAX_REFRACTORY_TICKS),
            "v_min_exponent": (0, 23),
            "v_max_exponent": (0, 7),
            "noise_exponent": (0, 23),
            "noise_offset": (-128, 127),
            "parent": (SOMA, self.size - 1),
        }.items():
            self._integers(name, low, high, self.size)
        self._choices("noise", self.size)
        self._choices("join", self.size)
        self._flags("latch", self.size)
        if self._has_children:
            early = np.flatnonzero((self.parent != SOMA) & (self.parent <= np.arange(self.size)))
            if early.size:
                raise NetworkError(
                    f"parent[{early[0]}] must be -1 or greater than {early[0]}, "
                    f"not {self.parent[early[0]]}"
                )


@frozen(kw_only=True, eq=False, repr=False)
class Connection(CompactConnection):
    """Synapses from `pre` to `post`, or a `convolution` or `matrix`.

    The default format, mixed with 8 bits, holds even weights.
    """

    _CHOICES: ClassVar = {"sign_mode": (*MANTISSA_RANGES["loihi1"], "raw")}

    weight: Column = None
    sign_mode: str = "mixed"
    weight_bits: int = 8
    weight_exponent: int = 0
    delay: Column = 0
    graded: bool = False
    learning: Learning | None = None
    # What a synapse costs in `emu time`. It changes no spike.
    synapse_format: str | None = None
    # Only in the profile lava. A direct wire brings a spike's value in the same tick.
    port: int = 0
    direct: bool = False

    def to_dict(self, *, arrays: bool = False) -> dict[str, Any]:
        content = super().to_dict(arrays=arrays)
        return {key: each for key, each in content.items() if key != "weight" or not self.direct}

    @property
    def _carries_values(self) -> bool:
        return self.graded or self.direct

    @property
    def _latency(self) -> Array:
        """The ticks from a spike to its arrival, for each weight."""
        if columns.is_uniform(self.delay):
            return columns.uniform(int(self.delay[0]) + (not self.direct), self.size, np.int16)
        return self.delay + 1

    def _weight_range(self, profile: str) -> tuple[int, int]:
        if self.direct:
            return 1, 1
        return INT32 if self.sign_mode == "raw" else MANTISSA_RANGES[profile][self.sign_mode]

    @property
    def _precision(self) -> int:
        """The step between two mantissas that the weight format can hold."""
        if self.sign_mode == "raw" or self.direct:
            return 1
        return 1 << (8 - self.weight_bits + (self.sign_mode == "mixed"))

    def _stored_mantissas(self, profile: str, weight: Array | None = None) -> Array:
        """The weights cut to the format's bits, as happens once, at load."""
        weight = self.weight if weight is None else weight
        if profile == "lava" and self.sign_mode != "inhibitory":
            return weight & -self._precision
        return np.sign(weight) * (np.abs(weight) & -self._precision)

    def _check(self) -> None:
        super()._check()
        self._choice("sign_mode")
        self._flag("direct")
        self._integer("port", 0, 1)
        if self.weight is None and not self.direct:
            raise NetworkError("the field 'weight' is required")
        self._set("weight", 1 if self.weight is None else self.weight)
        # Whether a convolution is raw depends on the profile.
        if self.sign_mode == "raw" or self.convolution:
            self._integers("weight", *INT32, self.size, np.int32)
        else:
            self._integers("weight", -256, 255, self.size, np.int16)
        self._integer("weight_bits", 1, 8)
        self._integer("weight_exponent", -8, 7)
        self._integers("delay", 0, max(MAX_DELAY_TICKS.values()), self.size, np.int16)
        self._flag("graded")
        if self.synapse_format is not None:
            columns.choice("synapse_format", self.synapse_format, SYNAPSE_FORMATS)
        if self.direct:
            self._check_unchanged(_NOT_ON_A_WIRE, "on a direct wire")
            check_range("weight", self.weight, 1, 1, "on a direct wire")
        if self.sign_mode == "raw":
            self._check_unchanged(("weight_bits",), "with raw weights, which are not cut")
        if self.learning is not None:
            self._set("learning", Learning.from_dict(self.learning))
            columns.integers("learning: tag", self.learning.tag, *TAG_RANGE, length=self.size)

    def _check_unchanged(self, names: tuple[str, ...], reason: str) -> None:
        given = self.to_dict(arrays=True)
        if changed := [name for name in names if name in given and (name != "delay" or self.size)]:
            raise NetworkError(f"{changed[0]} is not allowed {reason}")


@frozen(kw_only=True, eq=False, repr=False)
class Network(base.Network):
    """The profile `loihi1` is the first chip; `lava` is Lava's fixed-point model of Loihi 2."""

    _CHOICES: ClassVar = {"chip": ("loihi",), "profile": PROFILES}
    _GROUP = Group
    _CONNECTION = Connection

    chip: str = "loihi"
    profile: str = "loihi1"
    groups: tuple[Group, ...]
    connections: tuple[Connection, ...] = ()

    @cached_property
    def tick_seconds(self) -> float | None:  # type: ignore[override]
        """The chip's tick has no fixed length, but a graph from NIR was imported with one."""
        stated = imported_with(self.origin, "tick_seconds")
        with suppress(EmuError):
            return None if stated is None else float(durations.seconds(stated))
        return None

    @cached_property
    def _plastic(self) -> tuple[Connection, ...]:
        """The connections that learn."""
        return tuple(each for each in self.connections if each.learning is not None)

    @cached_property
    def _loihi2_features(self) -> list[str]:
        """Where it goes beyond plain LIF groups and their connections, under `lava`."""
        found = [
            f"group {show(group.name)} has {group._loihi2_feature}"
            for group in self.groups
            if self.profile == "lava" and group._loihi2_feature
        ]
        for each in self.connections:
            features = self._connection_features(each) if self.profile == "lava" else ()
            found += [f"connection {show(each.name)} {feature}" for feature in features]
        return found

    @cached_property
    def _circuit_reason(self) -> str | None:
        """Why it needs the engines of chip files; None if Loihi's own can run it."""
        compact = (
            f"connection {show(each.name)} is compact" for each in self.connections if each.form
        )
        return next(iter(self._loihi2_features), None) or next(compact, None)

    def _connection_features(self, connection: Connection) -> Iterator[str]:
        features = {
            "is a convolution": connection.convolution and self.profile == "lava",
            "is direct": connection.direct,
            "has raw weights": connection.sign_mode == "raw",
            "ends on port 1": connection.port,
            "is graded from a group": connection.graded and connection.source in self.group_layout,
        }
        return (feature for feature, has_it in features.items() if has_it)

    @cached_property
    def _longest_delay(self) -> int:
        """The longest delay that a synapse has or may be given."""
        if self._plastic and self.profile == "loihi1":
            return MAX_DELAY_TICKS[self.profile]
        return max((int(each.delay.max()) for each in self.connections if each.size), default=0)

    def _check(self) -> None:
        self._choice("profile")
        super()._check()
        for group in self.groups:
            self._check_group(group)
        if self.profile == "lava" and any(each.convolution for each in self.connections):
            self._set("connections", tuple(map(_raw_if_convolution, self.connections)))
            self._by_name.update((each.name, each) for each in self.connections)
        for connection in self.connections:
            with at(f"connection {show(connection.name)}"):
                self._check_connection(connection)
        if self._circuit_reason:
            self._check_circuit()
        if (needed := self.group_layout.total * (self._longest_delay + 1)) > _MAX_ACCUMULATORS:
            raise NetworkError(
                f"compartments x (longest delay + 1) may be at most {_MAX_ACCUMULATORS:,}, "
                f"not {needed:,}"
            )

    def _check_group(self, group: Group) -> None:
        if self.profile == "lava":
            group._refuse_changed(_LOIHI1_GROUP_FIELDS, _LAVA)
            return
        group._refuse_changed(("model", "initial", *models.FIELDS), _LOIHI1)
        for name, ends in PARAMETER_RANGES.items():
            check_range(f"group {show(group.name)}: {name}", getattr(group, name), *ends, _LOIHI1)

    def _check_circuit(self) -> None:
        """Learning, trees and noise are in Loihi's own engines alone."""
        needs = [f"connection {show(each.name)} learns" for each in self._plastic]
        for group in self.groups:
            needs += [f"group {show(group.name)} has trees"] * group._has_children
            needs += [f"group {show(group.name)} has noise"] * bool(group.noise.any())
        if needs:
            advice = "" if self._loihi2_features else "; list its synapses instead"
            raise NetworkError(
                f"{needs[0]} and {self._circuit_reason}, and no engine runs both{advice}"
            )

    def _check_connection(self, connection: Connection) -> None:
        profile, mode = self.profile, connection.sign_mode
        if connection.graded and profile != "lava":
            raise NetworkError("graded is allowed only in the lava profile")
        if profile != "lava" and (feature := next(self._connection_features(connection), None)):
            raise NetworkError(f"it {feature}, which is allowed only in the lava profile")
        reason = f"for {mode} weights in the {profile} profile"
        check_range("weight", connection.weight, *connection._weight_range(profile), reason)
        check_range("delay", connection.delay, 0, MAX_DELAY_TICKS[profile])
        source, target = self.part(connection.source), self.part(connection.target)
        if connection.port >= models.PORT_COUNTS.get(target.model, 1):
            what = "no input" if target.model == "spiker" else "only port 0"
            raise NetworkError(
                f"its target {show(target.name)}, of the model {target.model}, has {what}"
            )
        places = self.group_layout.places
        if connection.direct and places.get(source.name, -1) >= places[target.name]:
            raise NetworkError("a direct wire must start at an input or an earlier group")
        if isinstance(source, Group) and source._has_children and connection.form is None:
            children = np.flatnonzero(source.parent[connection.pre] != SOMA)
            if children.size:
                raise NetworkError(
                    f"pre[{children[0]}] must be a soma, not the child compartment "
                    f"{connection.pre[children[0]]}, which sends no spike"
                )
        if connection.learning is not None:
            self._check_learning(connection, connection.learning)

    def _check_learning(self, connection: Connection, learning: Learning) -> None:
        rewarded = sorted(learning._names_used & {"r0", "r1"})
        if self.profile == "lava":
            learning._refuse_changed(_LOIHI1_LEARNING_FIELDS, _LAVA)
            check_range("delay", connection.delay, 0, 0, f"on a plastic connection {_LAVA}")
            if rewarded:
                raise NetworkError(f"learning: {rewarded[0]} is not allowed {_LAVA}")
            return
        learning._check_sums_are_exact()
        if learning.reward is not None and learning.reward not in self.input_layout:
            hint = suggest(learning.reward, self.input_layout.names)
            raise NetworkError(f"learning: reward {show(learning.reward)} is no input; {hint}")


def _raw_if_convolution(connection: Connection) -> Connection:
    """Lava's convolution has no weight format, and no delay."""
    if connection.convolution is None:
        return connection
    with at(f"connection {show(connection.name)}"):
        connection._check_unchanged(
            ("weight_bits", "weight_exponent", "delay"), f"on a convolution {_LAVA}"
        )
    return evolve(connection, sign_mode="raw") if connection.sign_mode == "mixed" else connection
