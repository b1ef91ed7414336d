"""The variables of a TrueNorth network, and the limits of its inputs."""

from collections.abc import Iterator

import numpy as np

from emu.core import interface
from emu.core.columns import Array
from emu.core.errors import show
from emu.core.limits import MAX_MAGNITUDE
from emu.core.variables import Role, Variable, between
from emu.truenorth.network import AXONS, MAX_DELAY_TICKS, NO_TARGET, WEIGHTS, Network

# A reset may leave the potential beyond its limits, by as much as a parameter is large.
_POTENTIAL_AFTER_RESET = 2 * MAX_MAGNITUDE


class Interface(interface.Interface):
    network: Network
    merges_inputs = True
    weights = WEIGHTS

    def list_variables(self) -> list[Variable]:
        potential = Variable(
            name="potential",
            role=Role.STATE,
            layout=self.network.group_layout,
            limits=between(-_POTENTIAL_AFTER_RESET, _POTENTIAL_AFTER_RESET),
            first_values=lambda core: self.network.part(core).initial_potential,
        )
        parameters = [
            self.group_variable(name, Role.PARAMETER, -MAX_MAGNITUDE, MAX_MAGNITUDE)
            for name in (*WEIGHTS, "leak", "threshold")
        ]
        return [potential, *parameters]

    def count_synapses(self) -> int:
        """Connections only wire inputs to axons."""
        return sum(int(np.bitwise_count(core.crossbar).sum()) for core in self.network.groups)

    def flight_limits(self) -> tuple[int, int, int]:
        """An address is core number * 256 + axon, and the charge is always 1."""
        return MAX_DELAY_TICKS - 1, len(self.network.groups) * AXONS, 1

    def find_input_limits(self) -> tuple[int, int]:
        """Each row has the value 1; repeated rows add up, and are one spike."""
        return 1, 1

    def synapse_fields(self) -> Iterator[tuple[str, str, Array]]:
        yield from super().synapse_fields()
        for core in self.network.groups:
            where, is_routed = f"group {show(core.name)}", core.target_core != NO_TARGET
            yield from ((f"{where}: {name}", "weight", getattr(core, name)) for name in WEIGHTS)
            if is_routed.any():
                delays = np.where(is_routed, core.target_delay, core.target_delay[is_routed][0])
                yield f"{where}: target_delay", "delay", delays

    def fans(self) -> tuple[Array, Array]:
        network, lines = self.network, np.zeros(self.network.input_layout.total, np.int64)
        by_axon = np.array([core.synapses.sum(axis=1) for core in network.groups])
        fan_in = np.concatenate([*(core.synapses.sum(axis=0) for core in network.groups), lines])
        core = network.column("target_core")
        fan_out = np.r_[by_axon[core, network.column("target_axon")] * (core != NO_TARGET), lines]
        for each in network.connections:
            reached = by_axon[network.group_layout.places[each.target], each.post]
            np.add.at(fan_out, network.sender_layout.start(each.source) + each.pre, reached)
        return fan_in, fan_out

    def reach(self, weight: int, value: int) -> interface.Reach:
        weight = max(1, weight, *(int(np.abs(self.network.column(name)).max()) for name in WEIGHTS))
        return interface.Reach(AXONS * weight, AXONS, weight)
