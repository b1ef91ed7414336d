"""A TrueNorth neuron, for an explanation."""

import numpy as np
from attrs import evolve

from emu.truenorth.network import AXONS, POTENTIAL_LIMIT
from emu.verify.why.history import History
from emu.verify.why.neurons.base import Arrival, Neuron, Spikes, Test, Wires, total_charge


class TrueNorthNeuron(Neuron):
    rule = "It fires when potential + input + leak >= threshold."
    inclusive = True
    _NOT_OF_A_NEURON = (*Neuron._NOT_OF_A_NEURON, "crossbar", "axon_type")

    def wires(self) -> list[Wires]:
        network, connected = self.network, self.group.synapses[:, self.index]
        wires, core = [], network.group_layout.place(self.name)
        for connection in (each for each in network.connections if each.target == self.name):
            rows = connected[connection.post]
            columns = connection.pre, connection.delay, connection.post
            wires.append(Wires(connection.source, *(column[rows] for column in columns)))
        for source in network.groups:
            pre = np.flatnonzero((source.target_core == core) & connected[source.target_axon])
            wires.append(Wires(source.name, pre, source.target_delay[pre], source.target_axon[pre]))
        return [each for each in wires if len(each.pre)]

    def arrivals(self, history: History, spikes: Spikes) -> list[Arrival]:
        ticks = spikes.arriving.tolist()
        axons = spikes.synapse.tolist()
        weighed = [self._weighed(history, *each) for each in zip(ticks, axons, strict=True)]
        return spikes.arrivals([each.charge for each in weighed], [e.details for e in weighed])

    def arrivals_in_flight(self, history: History, tick: int) -> list[Arrival]:
        if history.in_flight is None:
            return []
        wait, address, _ = history.in_flight
        core, connected = self.network.group_layout.place(self.name), self.group.synapses
        axons = address[(wait == tick - history.start) & (address // AXONS == core)] % AXONS
        return [self._weighed(history, tick, a) for a in axons.tolist() if connected[a, self.index]]

    def merged(self, arrivals: list[Arrival]) -> list[Arrival]:
        counted_once, active = [], set()
        for each in arrivals:
            repeat = evolve(each, charge=0, details=each.details | {"axon already active": True})
            counted_once.append(repeat if each.details["axon"] in active else each)
            active.add(each.details["axon"])
        return counted_once

    def test(self, history: History, tick: int, arrivals: list[Arrival]) -> Test:
        threshold, charge = self.after(history, "threshold", tick), total_charge(arrivals)
        leak, noise = self.after(history, "leak", tick), self.field("threshold_noise_bits")
        if charge is None or (leak and self.field("stochastic_leak")):
            return Test(None, threshold, "random draws decide its input or leak")
        level = self.before(history, "potential", tick) + charge
        if not self.field("leak_reversal"):
            level += leak
        elif level:
            level = max(abs(level) + leak, 0) * (1 if level > 0 else -1)
        if level > POTENTIAL_LIMIT:
            return Test(level, threshold, f"a potential above {POTENTIAL_LIMIT} always fires")
        remark = f"a random 0..{(1 << noise) - 1} is added to the threshold" if noise else ""
        return Test(max(level, -POTENTIAL_LIMIT), threshold, remark)

    def _weighed(self, history: History, tick: int, axon: int) -> Arrival:
        kind = int(self.group.axon_type[axon])
        weight = self.after(history, f"weight_{kind}", tick)
        details = {"axon": axon, "type": kind, "weight": weight}
        if weight and self.field(f"stochastic_{kind}"):
            return Arrival(tick, None, details=details | {"stochastic": True})
        return Arrival(tick, weight, details=details)
