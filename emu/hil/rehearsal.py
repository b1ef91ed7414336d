"""A case run on the emulator alone: to aim thresholds at what happens, and to see what it tests."""

from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from random import Random
from typing import Any

import numpy as np
from attrs import evolve

from emu.hil.case import Case
from emu.host.emulator import Emulator
from emu.loihi.network import MAX_DELAY_TICKS as LOIHI_DELAYS
from emu.trace.rows import Block
from emu.truenorth.network import MAX_DELAY_TICKS, NO_TARGET, POTENTIAL_LIMIT

_THRESHOLD_STEP = 64


class Rehearsal:
    """`potentials` and `fired` are ticks x neurons."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._network: Any = case.network
        self._is_loihi = case.network.chip == "loihi"
        chip = Emulator(case.network, threads=1, probes="v" if self._is_loihi else "potential")
        trace = chip.run(case.ticks, case.stimulus)
        self.fired = trace.raster()
        self.potentials = Block.join(list(trace._blocks())).state.value.reshape(self.fired.shape)

    def aimed(self, random: Random) -> Case:
        """The case with thresholds moved onto potentials that its neurons reach.

        An error of 1 in such a potential then adds or removes a spike, so a device that shows
        only spikes shows it too. Each is a record, so the ticks before it go much as they did.
        """
        network = self._network
        field = "threshold_mantissa" if self._is_loihi else "threshold"
        thresholds = network.column(field).tolist()
        leaks = network.column("leak") if network.chip == "danna2" else np.zeros_like(thresholds)
        for neuron, levels in enumerate(np.where(self.fired, 0, self.potentials).T):
            records = np.unique(np.maximum.accumulate(levels[levels > 1])) + leaks[neuron]
            if len(records) and random.random() < 0.8:
                # Only ever lower, which keeps it within the range that the case was made for.
                aim = self._threshold_at(records.tolist(), random)
                thresholds[neuron] = min(aim, thresholds[neuron])
        content = deepcopy(self.case.content)
        for group in content["groups"]:
            group[field] = thresholds[network.group_layout.span(group["name"])]
        return evolve(self.case, content=content)

    def edges(self) -> set[str]:
        """The edges of `scope.EDGES` that the case reaches."""
        network, resets = self._network, self.case.resets
        longest = LOIHI_DELAYS[network.profile] if self._is_loihi else MAX_DELAY_TICKS
        arrivals = list(self._arrivals())
        reached = {
            "threshold": ((self.potentials == self._highest_silent()) & ~self.fired).any(),
            "saturation": self._saturated(),
            "longest_delay": any(delay >= longest for *_, delay in arrivals),
            "collision": len({each[:3] for each in arrivals}) < len(arrivals),
            "reset_after_reset": (np.diff(resets) <= 1).any(),
        }
        return {name for name, evidence in reached.items() if evidence}

    def _threshold_at(self, records: list[int], random: Random) -> int:
        if not self._is_loihi:
            level = random.choice([records[-1], random.choice(records)])
            strict = not self._is_inclusive()
            return level - strict + random.randint(0, 1)
        # A threshold is a multiple of 64, which few potentials are at or just above.
        exact = [level for level in records if level % _THRESHOLD_STEP < 2] or records
        level = random.choice([exact[-1], random.choice(exact)])
        return (level - (random.random() < 0.3)) // _THRESHOLD_STEP

    def _is_inclusive(self) -> bool:
        params = getattr(self._network, "params", None)
        return params is None or params.threshold_inclusive

    def _highest_silent(self) -> Any:
        if self._is_loihi:
            return _THRESHOLD_STEP * self._network.column("threshold_mantissa")
        return self._network.column("threshold") - self._is_inclusive()

    def _saturated(self) -> bool:
        network = self._network
        low, high = -POTENTIAL_LIMIT, POTENTIAL_LIMIT
        if self._is_loihi:
            low = 1 - (1 << network.column("v_min_exponent"))
            high = (512 << 2 * network.column("v_max_exponent")) - 1
        elif network.chip != "truenorth":
            low = high = network.params.min_potential
        at_limit = (self.potentials == low) | (self.potentials == high)
        return bool((at_limit & (self.potentials != 0)).any())

    def _arrivals(self) -> Iterator[tuple[int, str, int, int]]:
        """The tick, group, neuron or axon, and delay of each spike that arrives within the run."""
        network = self._network
        sent = defaultdict(list)
        for tick, name, index in {row[:3] for row in self.case.inputs}:
            sent[name, index].append(tick)
        for name in network.group_layout.names:
            for tick, index in np.argwhere(self.fired[:, network.group_layout.span(name)]).tolist():
                sent[name, index].append(tick)
        for source, pre, target, post, delay in wiring(network):
            later = self._is_loihi or (network.chip == "danna2" and source in network.group_layout)
            for tick in sent.get((source, pre), ()):
                if tick + delay + later < self.case.ticks:
                    yield tick + delay + later, target, post, delay


def wiring(network: Any) -> Iterator[tuple[str, int, str, int, int]]:
    """The source, pre, target, post and delay of each synapse; on TrueNorth, post is an axon."""
    for each in network.connections:
        for pre, post, delay in zip(
            *(c.tolist() for c in (each.pre, each.post, each.delay)), strict=True
        ):
            yield each.source, pre, each.target, post, delay
    for core in network.groups if network.chip == "truenorth" else ():
        for neuron in np.flatnonzero(core.target_core != NO_TARGET).tolist():
            target = network.groups[core.target_core[neuron]].name
            yield (
                core.name,
                neuron,
                target,
                int(core.target_axon[neuron]),
                int(core.target_delay[neuron]),
            )
