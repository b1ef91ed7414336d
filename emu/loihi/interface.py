"""The variables of a Loihi network, and what a write does to them."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from emu.core import interface
from emu.core.columns import Array
from emu.core.errors import NetworkError, show, warn
from emu.core.layout import Layout
from emu.core.limits import MAX_MAGNITUDE
from emu.core.variables import Role, Variable, between
from emu.loihi.learning.settings import MAX_TRACE, REWARD_RANGE, TAG_RANGE
from emu.loihi.network import (
    INPUT_BITS,
    LEARNED_RANGES,
    MAX_DELAY_TICKS,
    MAX_REFRACTORY_TICKS,
    PARAMETER_RANGES,
    STATE_BITS,
    Connection,
    Network,
)

# Under `lava`, u and its input wrap at 32 bits. Older snapshots may hold more.
_LARGEST_LAVA_INPUT = 1 << 49
_LARGEST_LAVA_CURRENT = 1 << 62
_LARGEST_WEIGHT = 256 * 64 << 7


def interface_of(network: Network) -> "Interface":
    if not network._circuit_reason:
        return Interface(network)
    # It imports the rule language, which a plain network does without.
    from emu.loihi.circuit import CircuitInterface

    return CircuitInterface(network)


class Interface(interface.Interface):
    network: Network
    charge_unit = 64

    def list_variables(self) -> list[Variable]:
        state_limit = 1 << (STATE_BITS - 1)
        lava = self.network.profile == "lava"
        current_limit = _LARGEST_LAVA_CURRENT if lava else state_limit
        static = [each for each in self.network.connections if each.learning is None]
        variables = [
            self.group_variable("u", Role.STATE, -current_limit, current_limit - (not lava)),
            self.group_variable("v", Role.STATE, 1 - state_limit, state_limit - 1),
            *(
                self.group_variable(name, Role.PARAMETER, low, high)
                for name, (low, high) in PARAMETER_RANGES.items()
            ),
            self._mantissa_variable("weight", Role.PARAMETER, static, alias="w"),
            self._mantissa_variable("w", Role.LEARNED, list(self.network._plastic), alias="weight"),
            *self._learning_variables(),
        ]
        if not lava:
            variables.append(self.group_variable("hold", Role.STATE, 0, MAX_REFRACTORY_TICKS - 1))
        return variables

    def _mantissa_variable(
        self, name: str, role: Role, owners: list[Connection], alias: str
    ) -> Variable:
        return Variable(
            name=name,
            role=role,
            layout=Layout.of((each.name, each.size) for each in owners),
            limits=lambda owner: self._mantissa_limits(self.network.part(owner)),
            first_values=lambda owner: self.network.part(owner)._stored_mantissas(
                self.network.profile
            ),
            alias=alias,
        )

    def _mantissa_limits(self, connection: Connection) -> tuple[int, int]:
        return connection._weight_range(self.network.profile)

    def _learning_variables(self) -> list[Variable]:
        """Besides the spec's variables, for each side s of x (sources), y (targets), r (reward):

        `_s_time`: the place 1..epoch of the latest tick of this epoch that set s0, or else 0.
        `_s_spiked` (loihi1): 1 if it spiked in the last tick; `_r_value`, the sum of the values.
        `_T_history` (loihi1): trace T after step 2, at [(place - 1) * size + index] for the
        places 1..epoch - 1. Each epoch overwrites it, and only a reset clears it.
        """
        loihi1 = self.network.profile == "loihi1"
        synapses = Layout.of((each.name, each.size) for each in self.network._plastic)
        sides = {
            "x": Layout.of(
                (each.name, self.network.part(each.source).size) for each in self.network._plastic
            ),
            "y": Layout.of(
                (each.name, self.network.part(each.target).size) for each in self.network._plastic
            ),
            "r": Layout.of((each.name, 1) for each in self.network._plastic),
        }

        def state(name: str, layout: Layout, low: int, high: int) -> Variable:
            return Variable(name=name, role=Role.STATE, layout=layout, limits=between(low, high))

        def epoch(owner: str) -> int:
            return int(self.network.part(owner).learning.epoch)

        variables = [
            Variable(
                name="d",
                role=Role.LEARNED,
                layout=synapses,
                limits=between(*LEARNED_RANGES[self.network.profile]["d"]),
                first_values=lambda owner: self.network.part(owner).delay,
            ),
            Variable(
                name="t",
                role=Role.LEARNED,
                layout=synapses,
                limits=between(*LEARNED_RANGES[self.network.profile]["t"]),
                first_values=lambda owner: self.network.part(owner).learning.tag,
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

    def flight_limits(self) -> tuple[int, int, int]:
        """An address is a compartment, and the charge its q: never 0, and wrapped in `loihi1`."""
        # A variant's rule may not wrap, so it gets the exact sum.
        is_wrapped = self.network.profile == "loihi1" and self.network.design.base is None
        largest = 1 << (INPUT_BITS - 1) if is_wrapped else _LARGEST_LAVA_INPUT
        return self.network._longest_delay, self.network.group_layout.total, largest

    def check_model(self, model: Any) -> None:
        if "event" in model.rules or "arrivals" in model.reads:
            raise NetworkError(
                "Loihi adds up its arrivals before a neuron sees them, "
                "so a variant has no rule event, and cannot read arrivals"
            )

    def reach(self, weight: int, value: int) -> interface.Reach:
        connections = [each for each in self.network.connections if each.size]
        fans = list(map(self._largest_fan_in, connections))
        carried = [value if each.graded else 1 for each in connections]
        # A synapse whose delay is learned can bring several spikes at once.
        delays = MAX_DELAY_TICKS["loihi1"] + 1 if self.network._plastic else 1
        charge = _LARGEST_WEIGHT * delays * sum(map(operator.mul, fans, carried))
        return interface.Reach(charge, sum(fans), _LARGEST_WEIGHT)

    def find_input_limits(self) -> tuple[int, int]:
        graded = [each for each in self.network.connections if each.graded and each.size]
        fan_in = sum(map(self._largest_fan_in, graded))
        largest = _LARGEST_LAVA_INPUT // 2 // (_LARGEST_WEIGHT * fan_in) if fan_in else 1 << 28
        if self.network.profile == "lava" and self.network.design.base is None:
            largest = max(largest, 1 << 31)  # Its sums wrap, so none needs to be exact.
        return -min(largest, MAX_MAGNITUDE), min(largest, MAX_MAGNITUDE)

    def _largest_fan_in(self, connection: Connection) -> int:
        ends = map(self.network.sender_layout.size, (connection.source, connection.target))
        return int(connection._fans(*ends)[0].max())

    def delay_variable(self) -> str | None:
        return "d" if self.network.profile == "loihi1" else None

    def inputs_without_values(self) -> list[str]:
        valued = {each.source for each in self.network.connections if each._carries_values}
        valued |= {each.learning.reward for each in self.network._plastic if each.learning.reward}  # type: ignore[union-attr]
        return [name for name in self.network.input_layout.names if name not in valued]

    def as_stored(self, variable: str, owner: str, values: Array) -> Array:
        # Lava's learning leaves a weight uncut, so any such weight can be written back.
        if variable != "weight" and (variable != "w" or self.network.profile == "lava"):
            return values
        connection = self.network.part(owner)
        stored: Array = connection._stored_mantissas(self.network.profile, values)
        if (changed := np.flatnonzero(stored != values)).size:
            warn(
                f"connection {show(owner)} holds only multiples of {connection._precision}, "
                f"so {values[changed[0]]} is stored as {stored[changed[0]]}, as at load"
            )
        return stored

    def with_values(self, owner: str, values: Mapping[str, Array]) -> dict[str, Any]:
        part = self.network.part(owner)
        if not isinstance(part, Connection) or part.learning is None:
            return dict(values)
        weight, tag = values["w"], values["t"]
        fields: dict[str, Any] = {
            "weight": weight,
            "learning": part.learning.to_dict() | {"tag": tag},
        }
        if self.network.profile == "loihi1":
            return fields | {"delay": values["d"]}
        where = f"connection {show(owner)}"
        if (part._stored_mantissas(self.network.profile, weight) != weight).any():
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
