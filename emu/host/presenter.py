"""An emulator for showing many samples in turn, where only the counts of spikes matter."""

import numpy as np

from emu.core.columns import Array, integer
from emu.core.engine import NO_EVENTS, Events
from emu.core.errors import StimulusError
from emu.core.indexing import add_up
from emu.core.limits import MAX_TICK
from emu.core.stimulus import Inputs, merged_events
from emu.host import formats
from emu.host.emulator import Emulator

# Ctrl-C is heard only between calls.
_LONGEST_CALL_TICKS = 1 << 14


class Presenter(Emulator):
    def count(self, ticks: int, inputs: Inputs = None, *, values: bool = False) -> dict[str, Array]:
        """Run more ticks; by group, each neuron's number of spikes, or the sum of their values."""
        layout, driver = self.network.group_layout, self._driver
        counts = np.zeros(layout.total, np.int64)
        events = self._events(ticks, inputs)
        stop = self.tick + int(ticks)
        while self.tick < stop:
            until = min(stop, self.tick + (1 if self._probes.addresses else _LONGEST_CALL_TICKS))
            part = events.between(self.tick, until)
            spikes = driver.advance(until - self.tick, part, part)
            add_up(counts, spikes.fired, spikes.values if values else None)
        return {name: counts[layout.span(name)] for name in layout.names}

    def _events(self, ticks: int, inputs: Inputs) -> Events:
        if inputs is None:
            integer("ticks", ticks, 0, MAX_TICK, StimulusError)
            return NO_EVENTS
        ticks, stimulus = formats.planned_run(self.network, ticks, inputs)
        if self._driver.gate.checked_actions(self.tick, ticks, stimulus):
            raise StimulusError("count takes input spikes only; use run for writes and resets")
        return merged_events(stimulus).later(self.tick)
