"""The variables of a TrueNorth network, and the limits of its inputs."""

import numpy as np

from emu.core import interface
from emu.core.limits import MAX_MAGNITUDE
from emu.core.variables import Role, Variable, between
from emu.truenorth.network import AXONS, MAX_DELAY_TICKS, WEIGHTS, Network

# A reset may leave the potential beyond its limits, by as much as a parameter is large.
_POTENTIAL_AFTER_RESET = 2 * MAX_MAGNITUDE


class Interface(interface.Interface):
    network: Network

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
