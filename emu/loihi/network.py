"""A Loihi network: groups of compartments, and connections that list their synapses."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from emu.core import columns, durations
from emu.core import network as base
from emu.core.columns import Array
from emu.core.errors import EmuError, NetworkError, at, show, suggest, warn
from emu.core.io.foreign import imported_with
from emu.core.layout import Layout
from emu.core.limits import MAX_MAGNITUDE
from emu.core.part import Column, check_range
from emu.core.variables import Role, Variable, between
from emu.loihi.learning.settings import MAX_TRACE, REWARD_RANGE, TAG_RANGE, Learning

PROFILES = ("loihi1", "lava")
NOISE_MODES = ("off", "current", "voltage")
JOINS = ("add", "max", "min", "gate", "veto", "or", "and")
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

_PARAMETER_RANGES = {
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
# Under `lava` a large input can leave u beyond 24 bits, by up to 4096 times one tick's input.
_LARGEST_LAVA_INPUT = 1 << 49
_LARGEST_LAVA_CURRENT = 1 << 62
_LARGEST_WEIGHT = 256 * 64 << 7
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
            **_PARAMETER_RANGES,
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
        if self.learning is not None:
            self._set("learning", Learning.from_dict(self.learning))
            columns.integers("learning: tag", self.learning.tag, *TAG_RANGE, length=self.size)


@frozen(kw_only=True, eq=False, repr=False)
class Network(base.Network):
    """The profile `loihi1` is the first chip; `lava` is Lava's fixed-point model of Loihi 2."""

    _CHOICES: ClassVar = {"chip": ("loihi",), "profile": PROFILES}
    _GROUP = Group
    _CONNECTION = Connection
    _CHARGE_UNIT = 64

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

    def _list_variables(self) -> list[Variable]:
        state_limit = 1 << (STATE_BITS - 1)
        lava = self.profile == "lava"
        current_limit = _LARGEST_LAVA_CURRENT if lava else state_limit
        static = [each for each in self.connections if each.learning is None]
        variables = [
            self._group_variable("u", Role.STATE, -current_limit, current_limit - (not lava)),
            self._group_variable("v", Role.STATE, 1 - state_limit, state_limit - 1),
            *(
                self._group_variable(name, Role.PARAMETER, low, high)
                for name, (low, high) in _PARAMETER_RANGES.items()
            ),
            self._mantissa_variable("weight", Role.PARAMETER, static, alias="w"),
            self._mantissa_variable("w", Role.LEARNED, list(self._plastic), alias="weight"),
            *self._learning_variables(),
        ]
        if not lava:
            variables.append(self._group_variable("hold", Role.STATE, 0, MAX_REFRACTORY_TICKS - 1))
        return variables

    def _mantissa_variable(
        self, name: str, role: Role, owners: list[Connection], alias: str
    ) -> Variable:
        return Variable(
            name=name,
            role=role,
            layout=Layout.of((each.name, each.size) for each in owners),
            limits=lambda owner: self._mantissa_limits(self.part(owner)),
            first_values=lambda owner: self.part(owner)._stored_mantissas(self.profile),
            alias=alias,
        )

    def _mantissa_limits(self, connection: Connection) -> tuple[int, int]:
        return MANTISSA_RANGES[self.profile][connection.sign_mode]

    def _learning_variables(self) -> list[Variable]:
        """Besides the spec's variables, for each side s of x (sources), y (targets), r (reward):

        `_s_time`: the place 1..epoch of the latest tick of this epoch that set s0, or else 0.
        `_s_spiked` (loihi1): 1 if it spiked in the last tick; `_r_value`, the sum of the values.
        `_T_history` (loihi1): trace T after step 2, at [(place - 1) * size + index] for the
        places 1..epoch - 1. Each epoch overwrites it, and only a reset clears it.
        """
        loihi1 = self.profile == "loihi1"
        synapses = Layout.of((each.name, each.size) for each in self._plastic)
        sides = {
            "x": Layout.of((each.name, self.part(each.source).size) for each in self._plastic),
            "y": Layout.of((each.name, self.part(each.target).size) for each in self._plastic),
            "r": Layout.of((each.name, 1) for each in self._plastic),
        }

        def state(name: str, layout: Layout, low: int, high: int) -> Variable:
            return Variable(name=name, role=Role.STATE, layout=layout, limits=between(low, high))

        def epoch(owner: str) -> int:
            return int(self.part(owner).learning.epoch)

        variables = [
            Variable(
                name="d",
                role=Role.LEARNED,
                layout=synapses,
                limits=between(*LEARNED_RANGES[self.profile]["d"]),
                first_values=lambda owner: self.part(owner).delay,
            ),
            Variable(
                name="t",
                role=Role.LEARNED,
                layout=synapses,
                limits=between(*LEARNED_RANGES[self.profile]["t"]),
                first_values=lambda owner: self.part(owner).learning.tag,
            ),
            # At 0 the rules are not evaluated; traces and epochs go on.
            Variable(
                name="learning",
                role=Role.PARAMETER,
                layout=sides["r"],
                limits=between(0, 1),
                first_values=lambda owner: 1,
            ),
        ]
        for trace in ("x1", "x2", "y1", "y2", "y3", *(["r1"] if loihi1 else [])):
            side, limits = sides[trace[0]], REWARD_RANGE if trace == "r1" else (0, MAX_TRACE)
            variables.append(state(trace, side, *limits))
            if loihi1:
                past = Layout.of((name, side.size(name) * (epoch(name) - 1)) for name in side.names)
                variables.append(state(f"_{trace}_history", past, *limits))
        for letter in "xyr" if loihi1 else "xy":
            variables.append(
                Variable(
                    name=f"_{letter}_time",
                    role=Role.STATE,
                    layout=sides[letter],
                    limits=lambda owner: (0, epoch(owner) - 1),
                )
            )
            if loihi1:
                variables.append(state(f"_{letter}_spiked", sides[letter], 0, 1))
        if loihi1:
            variables.append(state("_r_value", sides["r"], -(1 << 55), 1 << 55))
        return variables

    def _flight_limits(self) -> tuple[int, int, int]:
        """An address is a compartment, and the charge its q: never 0, and wrapped in `loihi1`."""
        largest = _LARGEST_LAVA_INPUT if self.profile == "lava" else 1 << (INPUT_BITS - 1)
        return self._longest_delay, self.group_layout.total, largest

    def _input_limits(self) -> tuple[int, int]:
        graded = [each for each in self.connections if each.graded and each.size]
        fan_in = sum(int(np.bincount(each.post).max()) for each in graded)
        largest = _LARGEST_LAVA_INPUT // 2 // (_LARGEST_WEIGHT * fan_in) if fan_in else 1 << 28
        return -min(largest, MAX_MAGNITUDE), min(largest, MAX_MAGNITUDE)

    def _inputs_without_values(self) -> list[str]:
        valued = {each.source for each in self.connections if each.graded}
        valued |= {each.learning.reward for each in self._plastic if each.learning.reward}  # type: ignore[union-attr]
        return [name for name in self.input_layout.names if name not in valued]

    def _as_stored(self, variable: str, owner: str, values: Array) -> Array:
        # Lava's learning leaves a weight uncut, so any such weight can be written back.
        if variable != "weight" and (variable != "w" or self.profile == "lava"):
            return values
        connection = self.part(owner)
        stored: Array = connection._stored_mantissas(self.profile, values)
        if (changed := np.flatnonzero(stored != values)).size:
            warn(
                f"connection {show(owner)} holds only multiples of {connection._precision}, "
                f"so {values[changed[0]]} is stored as {stored[changed[0]]}, as at load"
            )
        return stored

    def _with_values(self, owner: str, values: Mapping[str, Array]) -> dict[str, Any]:
        part = self.part(owner)
        if not isinstance(part, Connection) or part.learning is None:
            return dict(values)
        weight, tag = values["w"], values["t"]
        fields: dict[str, Any] = {
            "weight": weight,
            "learning": part.learning.to_dict() | {"tag": tag},
        }
        if self.profile == "loihi1":
            return fields | {"delay": values["d"]}
        where = f"connection {show(owner)}"
        if (part._stored_mantissas(self.profile, weight) != weight).any():
            warn(
                f"{where}: loading will cut some learned weights to multiples of "
                f"{part._precision}; a snapshot keeps them whole"
            )
        if values["d"].any():
            warn(f"{where}: a network has no field for the second tag d; a snapshot keeps it")
        if (tag < TAG_RANGE[0]).any():
            warn(
                f"{where}: tags of -257 are saved as -256, a network's least; a snapshot keeps them"
            )
            fields["learning"]["tag"] = np.maximum(tag, TAG_RANGE[0])
        return fields
