"""The variables of a DANNA2 or RISP network, and the limits that keep its sums exact."""

from functools import cached_property

import numpy as np

from emu.core import interface
from emu.core.columns import Array
from emu.core.layout import Layout
from emu.core.limits import MAX_DELAY_TICKS, MAX_MAGNITUDE
from emu.core.variables import Role, Variable, between
from emu.danna2 import arrays
from emu.danna2.network import LARGEST_CHARGE, Network, largest_sum


class Interface(interface.Interface):
    network: Network

    def list_variables(self) -> list[Variable]:
        def limits(field: str) -> tuple[int, int]:
            if self.network.params.array == "unconstrained":
                return -MAX_MAGNITUDE, MAX_MAGNITUDE
            return arrays.FIELD_RANGES[field]

        variables = [
            self.group_variable(
                "potential", Role.STATE, self.network.params.min_potential, 2 * LARGEST_CHARGE
            ),
            self.group_variable("threshold", Role.PARAMETER, *limits("threshold")),
            Variable(
                name="weight",
                role=Role.PARAMETER,
                layout=Layout.of((each.name, each.size) for each in self.network.connections),
                limits=between(*limits("weight")),
                first_values=lambda owner: self.network.part(owner).weight,
            ),
        ]
        if self.network.chip == "danna2":
            variables.append(self.group_variable("refractory_left", Role.STATE, 0, MAX_DELAY_TICKS))
        if self.network.params.fire_like_ravens:
            variables.append(self.group_variable("pending", Role.STATE, 0, 1))
        return variables

    def flight_limits(self) -> tuple[int, int, int]:
        """An address is a neuron. A charge of 0 is kept: it is still an arrival."""
        return (
            max(self.network._longest_latency - 1, 0),
            self.network.group_layout.total,
            LARGEST_CHARGE,
        )

    def find_input_limits(self) -> tuple[int, int]:
        driven = (
            each for each in self.network.connections if each.source in self.network.input_layout
        )
        largest = min(LARGEST_CHARGE // 2 // max(sum(map(largest_sum, driven)), 1), MAX_MAGNITUDE)
        return -largest, largest

    def reach(self, weight: int, value: int) -> interface.Reach:
        charge = count = 0
        for each, (fan_in, loaded) in zip(self.network.connections, self._extremes, strict=True):
            carried = value if each.source in self.network.input_layout else 1
            charge, count = charge + fan_in * max(weight, loaded) * carried, count + fan_in
        weight = max([weight, *(loaded for _, loaded in self._extremes)])
        return interface.Reach(min(charge, 2 * LARGEST_CHARGE), count, weight)

    @cached_property
    def _extremes(self) -> list[tuple[int, int]]:
        """Each connection's largest fan-in and weight."""
        return [
            (int(np.bincount(each.post).max(initial=0)), int(np.abs(each.weight).max(initial=0)))
            for each in self.network.connections
        ]

    def largest_input_after(self, variable: str, owner: str, values: Array) -> int:
        if variable != "weight" or self.network.part(owner).source not in self.network.input_layout:
            return MAX_MAGNITUDE
        return LARGEST_CHARGE // max(int(np.abs(values).sum(dtype=np.float64)), 1)
