"""A case run on the emulator alone: to aim thresholds at what happens, and to see what it tests."""

from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from random import Random
from typing import Any

import numpy as np
from attrs import evolve

from emu.cases.case import Case
from emu.cases.suite import suite_of
from emu.host.emulator import Emulator
from emu.trace.internal import blocks_of
from emu.trace.rows import Block


class Rehearsal:
    """`fired` and `values` are ticks x neurons, as is `potentials` where the suite names one."""

    def __init__(self, case: Case) -> None:
        self.case, self._network = case, case.network
        self._suite = suite_of(case.network.design)
        potential = self._suite.potential if self._suite.has_potential(case.network) else None
        chip = Emulator(case.network, threads=1, probes=potential or ())
        trace = chip.run(case.ticks, case.stimulus)
        self.values = trace.raster(values=True)
        self.fired = self.values != 0
        self.potentials: Any = None
        if potential:
            state = Block.join(list(blocks_of(trace))).state
            self.potentials = state.value.reshape(self.fired.shape)

    def aimed(self, random: Random) -> Case:
        """The case with thresholds moved onto potentials that its neurons reach.

        An error of 1 in such a potential then adds or removes a spike, so a device that shows
        only spikes shows it too. Each is a record, so the ticks before it go much as they did.
        """
        if self.potentials is None:
            return self.case
        network, field = self._network, self._suite.threshold
        thresholds = network.column(field).tolist()
        for neuron, levels in enumerate(np.where(self.fired, 0, self.potentials).T):
            records = np.unique(np.maximum.accumulate(levels[levels > 1]))
            if len(records) and random.random() < 0.8:
                # Only ever lower, which keeps it within the range that the case was made for.
                aim = self._suite.threshold_at(network, neuron, records.tolist(), random)
                thresholds[neuron] = min(aim, thresholds[neuron])
        content = deepcopy(self.case.content)
        for group in content["groups"]:
            group[field] = thresholds[network.group_layout.span(group["name"])]
        return evolve(self.case, content=content)

    def edges(self) -> set[str]:
        """The suite's edges that the case reaches."""
        network, suite, levels = self._network, self._suite, self.potentials
        longest, arrivals = suite.longest_delay(network), list(self._arrivals())
        reached = {
            "longest_delay": longest is not None and any(d >= longest for *_, d in arrivals),
            "collision": len({each[:3] for each in arrivals}) < len(arrivals),
            "reset_after_reset": (np.diff(self.case.resets) <= 1).any(),
        }
        if levels is not None:
            reached["threshold"] = ((levels == suite.highest_silent(network)) & ~self.fired).any()
            reached["saturation"] = any(
                ((levels == limit) & (levels != 0)).any()
                for limit in suite.potential_limits(network)
            )
        return {name for name, evidence in reached.items() if evidence and name in suite.edges}

    def _arrivals(self) -> Iterator[tuple[int, str, int, int]]:
        """The tick, group, neuron or axon, and delay of each spike that arrives within the run."""
        network = self._network
        sent = defaultdict(list)
        for tick, name, index in {row[:3] for row in self.case.inputs}:
            sent[name, index].append(tick)
        for name in network.group_layout.names:
            for tick, index in np.argwhere(self.fired[:, network.group_layout.span(name)]).tolist():
                sent[name, index].append(tick)
        for source, pre, target, post, delay, latency in self._suite.wiring(network):
            for tick in sent.get((source, pre), ()):
                if tick + latency < self.case.ticks:
                    yield tick + latency, target, post, delay
