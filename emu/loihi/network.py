"""A Loihi network: groups of compartments, and connections that list their synapses."""

from contextlib import suppress
from functools import cached_property
from typing import ClassVar

import numpy as np
from attrs import frozen

from emu.core import columns, durations
from emu.core import network as base
from emu.core.columns import Array
from emu.core.errors import EmuError, NetworkError, at, show, suggest
from emu.core.io.foreign import imported_with
from emu.core.part import Column, check_range
from emu.loihi.learning.settings import TAG_RANGE, Learning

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
_LOIHI1_GROUP_FIELDS = (
    *("refractory", "v_min_exponent", "v_max_exponent"),
    *("noise", "noise_exponent", "noise_offset", "parent", "join", "latch"),
)
_LOIHI1_LEARNING_FIELDS = ("rounding", "reward", "r1_impulse", "r1_tau")
_LAVA = "in the lava profile"
_MAX_ACCUMULATORS = 1 << 29


@frozen(kw_only=True, eq=False, repr=False)
class Group(base.GroupBase):
    """Compartments. Each field is one value for all, or one for each."""

    _CHOICES: ClassVar = {"noise": NOISE_MODES, "join": JOINS}

    threshold_mantissa: Column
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

    @cached_property
    def _has_children(self) -> bool:
        return not (columns.is_uniform(self.parent) and self.parent[0] == SOMA)

    def _check(self) -> None:
        super()._check()
        for name, (low, high) in {
            **PARAMETER_RANGES,
            "current_decay": (0, DECAY_ONE),
            "voltage_decay": (0, DECAY_ONE),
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
class Connection(base.ConnectionBase):
    """Synapses from `pre` to `post`. The default format, mixed with 8 bits, holds even weights."""

    _CHOICES: ClassVar = {"sign_mode": tuple(MANTISSA_RANGES["loihi1"])}

    weight: Column
    sign_mode: str = "mixed"
    weight_bits: int = 8
    weight_exponent: int = 0
    delay: Column = 0
    graded: bool = False
    learning: Learning | None = None
    # What a synapse costs in `emu time`. It changes no spike.
    synapse_format: str | None = None

    @property
    def _precision(self) -> int:
        """The step between two mantissas that the weight format can hold."""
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
        self._integers("weight", -256, 255, self.size, np.int16)
        self._integer("weight_bits", 1, 8)
        self._integer("weight_exponent", -8, 7)
        self._integers("delay", 0, max(MAX_DELAY_TICKS.values()), self.size, np.int16)
        self._flag("graded")
        if self.synapse_format is not None:
            columns.choice("synapse_format", self.synapse_format, SYNAPSE_FORMATS)
        if self.learning is not None:
            self._set("learning", Learning.from_dict(self.learning))
            columns.integers("learning: tag", self.learning.tag, *TAG_RANGE, length=self.size)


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
    def _longest_delay(self) -> int:
        """The longest delay that a synapse has or may be given."""
        if self._plastic and self.profile == "loihi1":
            return MAX_DELAY_TICKS[self.profile]
        return max((int(each.delay.max()) for each in self.connections if each.size), default=0)

    def _check(self) -> None:
        self._choice("profile")
        super()._check()
        if self.profile == "lava":
            for group in self.groups:
                where = f"group {show(group.name)}"
                group._refuse_changed(_LOIHI1_GROUP_FIELDS, _LAVA)
                check_range(f"{where}: current_decay", group.current_decay, 1, DECAY_ONE, _LAVA)
                check_range(f"{where}: voltage_decay", group.voltage_decay, 0, DECAY_ONE - 1, _LAVA)
        for connection in self.connections:
            with at(f"connection {show(connection.name)}"):
                self._check_connection(connection)
        if (needed := self.group_layout.total * (self._longest_delay + 1)) > _MAX_ACCUMULATORS:
            raise NetworkError(
                f"compartments x (longest delay + 1) may be at most {_MAX_ACCUMULATORS:,}, "
                f"not {needed:,}"
            )

    def _check_connection(self, connection: Connection) -> None:
        profile, mode = self.profile, connection.sign_mode
        reason = f"for {mode} weights in the {profile} profile"
        check_range("weight", connection.weight, *MANTISSA_RANGES[profile][mode], reason)
        check_range("delay", connection.delay, 0, MAX_DELAY_TICKS[profile])
        source = self.part(connection.source)
        if connection.graded and profile != "lava":
            raise NetworkError("graded is allowed only in the lava profile")
        if connection.graded and isinstance(source, Group):
            raise NetworkError(f"a graded source must be an input, not group {show(source.name)}")
        if isinstance(source, Group) and source._has_children:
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
