"""The checks between a stimulus and an engine, which trusts all that it is given."""

from collections.abc import Sequence

import numpy as np

from emu.core.engine import Events
from emu.core.errors import StimulusError, show, warn
from emu.core.indexing import sum_repeats
from emu.core.network import Network
from emu.core.stimulus import (
    Action,
    Reset,
    Stimulus,
    Write,
    actions_of,
    given_events,
    merged_events,
)
from emu.core.variables import Role
from emu.host.access import checked_write
from emu.host.snapshot import Snapshot


class Gate:
    """`limits` are those of an input's value. A written weight may narrow them."""

    def __init__(self, network: Network) -> None:
        self.network, self.limits = network, network.interface.input_limits

    def checked_actions(self, start: int, ticks: int, stimulus: Stimulus) -> list[Action]:
        """Check a whole stimulus before its first tick, and return its actions from `start` on."""
        check_suits(self.network, stimulus)
        if late := len(stimulus.tick) - int(np.searchsorted(stimulus.tick, ticks)):
            warn(
                f"input after the run's last tick, {ticks - 1}, is not used: {late:,} of the "
                f"spikes, the latest in tick {stimulus.tick[-1]}"
            )
        # A source that states its length, as a TENNLab script does, may well end with a reset.
        first_late = ticks + (stimulus.ticks == ticks)
        if late := sum(action.tick >= first_late for action in actions_of(stimulus)):
            warn(f"writes and resets after the run's last tick are not done: {late:,} of them")
        actions = [
            checked_write(self.network, start + a.tick, a.owner, a.variable, a.indices, a.values)
            if isinstance(a, Write)
            else Reset(start + a.tick)
            for a in actions_of(stimulus)
            if a.tick < ticks
        ]
        limits = self._narrowed(actions)
        check_values(self.network, given_events(stimulus), limits, summed=False)
        if len(merged_events(stimulus).tick) < len(stimulus.tick):
            check_values(self.network, merged_events(stimulus), limits, summed=True)
        return actions

    def note_write(self, write: Write) -> None:
        self.limits = self._narrowed([write])

    def note_restore(self, snapshot: Snapshot) -> None:
        self.limits = self.network.interface.input_limits
        for name, values in snapshot.variables.items():
            variable = self.network.interface.variables[name]
            for owner in variable.layout.names if variable.role is Role.PARAMETER else ():
                own = values[variable.layout.span(owner)]
                changed = np.flatnonzero(own != variable.first_values(owner))
                self.note_write(Write(snapshot.tick, owner, name, changed, own[changed]))

    def _narrowed(self, actions: Sequence[Action]) -> tuple[int, int]:
        low, high = self.limits
        for each in actions:
            if isinstance(each, Write):
                largest = self.network.interface.largest_input_after(
                    each.variable, each.owner, each.values
                )
                low, high = max(low, -largest), min(high, largest)
        return low, high


def check_suits(network: Network, stimulus: Stimulus) -> None:
    if stimulus.layout != network.input_layout:
        raise StimulusError("the stimulus was made for a network with other inputs")


def check_values(
    network: Network, events: Events, limits: tuple[int, int], *, summed: bool
) -> None:
    """Repeated rows add, and their sum has the limits of a value, unless a spike carries none."""
    (tick, address, value), (low, high), interface = events, limits, network.interface
    if not len(value) or (low <= value.min() and value.max() <= high):
        return
    if interface.adds_rows_first:
        tick, address, value = sum_repeats(*events)
    is_wrong = ((value < low) | (value > high)) & ((value != 0) | (not interface.adds_rows_first))
    if (summed and interface.merges_inputs) or not is_wrong.any():
        return
    row = int(np.argmax(is_wrong))
    place, index = network.input_layout.split(address[row])
    rule = f"{low} on {network.design.name}" if low == high else f"in {low}..{high}"
    raise StimulusError(
        f"tick {tick[row]}, input {show(network.inputs[place].name)}, index {index}: "
        f"the value must be {rule}, not {value[row]}"
    )
