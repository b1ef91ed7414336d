"""An integer integrate-and-fire network, in its two profiles: the chips `danna2` and `risp`."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from attrs import evolve, frozen

from emu.core import columns
from emu.core import network as base
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.limits import MAX_DELAY_TICKS, MAX_MAGNITUDE
from emu.core.part import Column, Part, check_range
from emu.danna2 import arrays

_DEFAULT_PARAMS: dict[str, dict[str, Any]] = {
    "risp": {"threshold_inclusive": True, "min_potential": 0},
    "danna2": {"threshold_inclusive": False, "min_potential": -32768},
}
_MAX_COORDINATE = (1 << 31) - 1
# One tick's arrivals stay below this, so that no sum with a potential leaves 64 bits.
LARGEST_CHARGE = 1 << 60


@frozen(kw_only=True, eq=False, repr=False)
class Params(Part):
    """Settings of the whole network. It fills in each None with its chip's default."""

    _KIND = "params"
    _CHOICES: ClassVar = {
        "check": ("on_event", "every_tick"),
        "array": ("unconstrained", "sparse", "grid"),
    }

    threshold_inclusive: Any = None
    min_potential: Any = None
    check: str = "on_event"
    fire_like_ravens: bool = False
    array: str = "unconstrained"

    def _check(self) -> None:
        if self.threshold_inclusive is not None:
            self._flag("threshold_inclusive")
        if self.min_potential is not None:
            self._integer("min_potential", -MAX_MAGNITUDE, 0)
        self._choice("check")
        self._flag("fire_like_ravens")
        self._choice("array")


@frozen(kw_only=True, eq=False, repr=False)
class Group(base.GroupBase):
    """Neurons. `leak_all` is RISP's; `leak`, `refractory` and `position` are DANNA2's."""

    threshold: Column
    leak_all: Column = False
    leak: Column = 0
    refractory: Column = 0
    position: Column = None

    def _check(self) -> None:
        super()._check()
        self._integers("threshold", -MAX_MAGNITUDE, MAX_MAGNITUDE, self.size, np.int64)
        self._flags("leak_all", self.size)
        self._integers("leak", 0, MAX_MAGNITUDE, self.size, np.int64)
        self._integers("refractory", 0, MAX_DELAY_TICKS, self.size)
        if self.position is not None:
            self._set("position", _checked_positions(self.position, self.size))


@frozen(kw_only=True, eq=False, repr=False)
class Connection(base.ConnectionBase):
    """Synapses from `pre` to `post`. A delay of None is the least that the chip allows."""

    weight: Column = 1
    delay: Column = None

    def _check(self) -> None:
        super()._check()
        self._integers("weight", -MAX_MAGNITUDE, MAX_MAGNITUDE, self.size, np.int64)
        if self.delay is not None:
            self._integers("delay", 0, MAX_DELAY_TICKS, self.size)


@frozen(kw_only=True, eq=False, repr=False)
class Network(base.Network):
    """`chip` is "danna2" or "risp"."""

    _CHOICES: ClassVar = {"chip": ("danna2", "risp")}
    _GROUP = Group
    _CONNECTION = Connection

    chip: str = "danna2"
    params: Params = Params()
    groups: tuple[Group, ...]
    connections: tuple[Connection, ...] = ()

    def _latency(self, connection: Connection) -> Array:
        """The ticks from a spike to its arrival, for each synapse."""
        later = self.chip == "danna2" and connection.source in self.group_layout
        return connection.delay + 1 if later else connection.delay

    @cached_property
    def _longest_latency(self) -> int:
        return max((int(self._latency(c).max()) for c in self.connections if c.size), default=0)

    def _check(self) -> None:
        super()._check()
        given = Params.from_dict(self.params).to_dict()
        self._set("params", Params(**_DEFAULT_PARAMS[self.chip] | given))
        self._set("connections", tuple(map(self._with_delay, self.connections)))
        self._by_name.update((each.name, each) for each in self.connections)
        risp, reason = self.chip == "risp", f"on the chip {self.chip}"
        self.params._refuse_changed(["array" if risp else "fire_like_ravens"], reason)
        for group in self.groups:
            group._refuse_changed(
                ["leak", "refractory", "position"] if risp else ["leak_all"], reason
            )
        if violation := next(arrays.violations(self, self.params.array), None):
            raise NetworkError(f"on a {self.params.array} array, {violation}")
        if sum(each.size for each in self.connections) * MAX_MAGNITUDE > LARGEST_CHARGE // 2:
            self._check_sums_fit()

    def _with_delay(self, connection: Connection) -> Connection:
        least = int(self.chip == "risp" and connection.source in self.group_layout)
        if connection.delay is None:
            return evolve(connection, delay=least)
        where = f"connection {show(connection.name)}: delay"
        check_range(where, connection.delay, least, MAX_DELAY_TICKS)
        return connection

    def _check_sums_fit(self) -> None:
        largest = sum(largest_sum(each) for each in self.connections)
        if largest > LARGEST_CHARGE // 2:
            raise NetworkError(
                f"the weights onto one neuron may add up to at most {LARGEST_CHARGE // 2}, "
                f"not {largest}"
            )


def largest_sum(connection: Connection) -> int:
    """The most charge that one tick's spikes of value 1 can bring to one neuron."""
    if not connection.size:
        return 0
    return int(np.bincount(connection.post, np.abs(connection.weight)).max())


def _checked_positions(given: Any, size: int) -> Array:
    if not columns.is_list(given) or len(given) != size:
        raise NetworkError(f"position must be a list of {size} [x, y] pairs, not {show(given)}")
    for index, pair in enumerate(given[:1] if isinstance(given, np.ndarray) else given):
        if not columns.is_list(pair) or len(pair) != 2:
            raise NetworkError(f"position[{index}] must be [x, y], not {show(pair)}")
    axes = given.T if isinstance(given, np.ndarray) else zip(*given, strict=True)
    checked = [
        columns.integers(f"{name} of position", axis, -_MAX_COORDINATE, _MAX_COORDINATE)
        for name, axis in zip("xy", axes, strict=True)
    ]
    return columns.frozen_copy(np.stack(checked, axis=1), np.int64)
