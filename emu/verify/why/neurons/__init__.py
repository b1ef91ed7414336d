"""A neuron of each chip, for an explanation: what reaches it, and its threshold test.

All state comes from the replay. Only the level at the test is worked out here, from the state
around it, since a spike's reset leaves no record of it.
"""

from typing import Any

import numpy as np
from attrs import evolve

from emu.core.network import Network
from emu.core.words import counted
from emu.loihi.network import DECAY_ONE, SOMA, STATE_BITS
from emu.truenorth.network import AXONS, POTENTIAL_LIMIT
from emu.verify.why.history import History, Wish
from emu.verify.why.neurons.base import Arrival, Column, Neuron, Spikes, Test, Wires, total_charge

_MANTISSA_SCALE = 64
_LARGEST_LOIHI1_CHARGE = 2_097_088
_MOST_CHILDREN_SHOWN = 3


def neuron_of(network: Network, group: str, index: int) -> Neuron:
    kinds: dict[str, type[Neuron]] = {
        "truenorth": _TrueNorth,
        "loihi": _Loihi,
        "danna2": _Danna2,
        "risp": _Danna2,
        "float": _Float,
    }
    return kinds.get(network.chip, Neuron)(network, group, index)


class _TrueNorth(Neuron):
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


class _Loihi(Neuron):
    rule = "It fires when decayed v + u + bias > threshold, which is 64 x its mantissa."

    def __init__(self, network: Any, group: str, index: int) -> None:
        super().__init__(network, group, index)
        self._lava = network.profile == "lava"
        self._children = np.flatnonzero(self.group.parent == index).tolist()

    def columns(self) -> list[Column]:
        own = [c for c in super().columns() if c.variable != "hold" or self.field("refractory") > 1]
        return own + [
            Column(f"v[{child}] ({self.field('join', child)})", self.name, "v", child)
            for child in self._children[:_MOST_CHILDREN_SHOWN]
        ]

    def wires(self) -> list[Wires]:
        wires = []
        for connection, found in self._synapses_in():
            synapses, delays = found, connection.delay[found]
            if self._learns_delays(connection):  # Any delay may be the one, until it is read.
                every = np.arange(self.network.longest_delay + 1)
                synapses, delays = np.repeat(found, len(every)), np.tile(every, len(found))
            pre = connection.pre[synapses]
            wires.append(Wires(connection.source, pre, delays + 1, synapses, connection))
        return wires

    def wishes(self, possible: Spikes) -> list[Wish]:
        connection, sent, synapse = possible.wires.connection, possible.sent, possible.synapse
        if connection.learning is None:
            return [Wish(connection.name, "weight", sent, synapse)]
        if self._lava:
            return [Wish(connection.name, "w", sent - 1, synapse)]
        return [Wish(connection.name, name, sent, synapse) for name in ("w", "d")]

    def arrivals(self, history: History, spikes: Spikes) -> list[Arrival]:
        connection = spikes.wires.connection
        if self._learns_delays(connection):
            delays = history.all_after(connection.name, "d", spikes.sent, spikes.synapse)
            spikes = spikes[delays + 1 == spikes.wires.latency[spikes.row]]
        weights = self._weights(history, spikes)
        values = spikes.value.tolist() if connection.graded else [1] * len(weights)
        kind = "weight" if connection.learning is None else "learned weight"
        details = [
            {"synapse": f"{connection.name}[{synapse}]", kind: weight, "delay": latency - 1}
            | ({"exponent": connection.weight_exponent} if connection.weight_exponent else {})
            | ({"value": value} if connection.graded else {})
            for synapse, weight, latency, value in zip(
                spikes.synapse.tolist(),
                weights,
                spikes.wires.latency[spikes.row].tolist(),
                values,
                strict=True,
            )
        ]
        products = (weight * value for weight, value in zip(weights, values, strict=True))
        return spikes.arrivals(self._charges(spikes, list(products)), details)

    def test(self, history: History, tick: int, arrivals: list[Arrival]) -> Test:
        threshold = _MANTISSA_SCALE * self.after(history, "threshold_mantissa", tick)
        if not self._lava and (hold := self.before(history, "hold", tick)):
            return Test(None, threshold, f"it is refractory for {counted(hold, 'more tick')}")
        if self._children:
            return Test(None, threshold, "its child compartments take part in the test")
        if self.field("noise") == "voltage":
            return Test(None, threshold, "random noise is added to v")
        bias = self.after(history, "bias_mantissa", tick) << self.after(
            history, "bias_exponent", tick
        )
        drive, half = self.after(history, "u", tick) + bias, 1 << (STATE_BITS - 1)
        drive = drive if self._lava else (drive + half) % (2 * half) - half
        v = self.before(history, "v", tick)
        kept = abs(v) * (DECAY_ONE - self.field("voltage_decay")) // DECAY_ONE
        low = 1 - (1 << self.field("v_min_exponent"))
        high = (1 << 9 + 2 * self.field("v_max_exponent")) - 1
        level = min(max((kept if v > 0 else -kept) + drive, low), high)
        is_child = self.field("parent") != SOMA
        return Test(level, threshold, "a child compartment sends no spike" if is_child else "")

    def _learns_delays(self, connection: Any) -> bool:
        return connection.learning is not None and not self._lava

    def _weights(self, history: History, spikes: Spikes) -> list[int]:
        """As each was when its spike left: before that tick's learning only under `lava`."""
        connection = spikes.wires.connection
        if connection.learning is not None and self._lava:
            return history.all_before(connection.name, "w", spikes.sent, spikes.synapse)
        name = "weight" if connection.learning is None else "w"
        return history.all_after(connection.name, name, spikes.sent, spikes.synapse).tolist()

    def _charges(self, spikes: Spikes, mantissas: list[int]) -> list[int]:
        exponent = spikes.wires.connection.weight_exponent

        def scaled(mantissa: int) -> int:
            return _MANTISSA_SCALE * (
                mantissa << exponent if exponent > 0 else mantissa >> -exponent
            )

        if not self._lava:
            limit = _LARGEST_LOIHI1_CHARGE
            return [min(max(scaled(each), -limit), limit) for each in mantissas]
        # Lava scales the sum of a tick and delay, so a spike's share is what it adds to that.
        charges, sums = [], dict[tuple[int, int], int]()
        keys = zip(spikes.sent.tolist(), spikes.wires.latency[spikes.row].tolist(), strict=True)
        for key, mantissa in zip(keys, mantissas, strict=True):
            so_far = sums.get(key, 0)
            sums[key] = so_far + mantissa
            charges.append(scaled(so_far + mantissa) - scaled(so_far))
        return charges


class _Danna2(Neuron):
    def __init__(self, network: Any, group: str, index: int) -> None:
        super().__init__(network, group, index)
        params = network.params
        self.inclusive, self.lag = params.threshold_inclusive, int(params.fire_like_ravens)
        self.rule = (
            f"It fires when potential + input {'>=' if self.inclusive else '>'} threshold"
            + (", tested in each tick" if params.check == "every_tick" else "")
            + ("; the spike is on record a tick later." if self.lag else ".")
        )

    def columns(self) -> list[Column]:
        rests = self.field("refractory") > 0
        return [each for each in super().columns() if each.variable != "refractory_left" or rests]

    def wires(self) -> list[Wires]:
        return [
            Wires(
                connection.source,
                connection.pre[synapses],
                self.network.latency(connection)[synapses],
                synapses,
                connection,
                self.lag if connection.source in self.network.group_layout else 0,
            )
            for connection, synapses in self._synapses_in()
        ]

    def wishes(self, possible: Spikes) -> list[Wish]:
        return [Wish(possible.wires.connection.name, "weight", possible.sent, possible.synapse)]

    def arrivals(self, history: History, spikes: Spikes) -> list[Arrival]:
        connection, synapses = spikes.wires.connection, spikes.synapse
        weights = history.all_after(connection.name, "weight", spikes.sent, synapses)
        columns = synapses, weights, connection.delay[synapses], spikes.value
        details = [
            {"synapse": f"{connection.name}[{synapse}]", "weight": weight, "delay": delay}
            | ({} if value == 1 else {"value": value})
            for synapse, weight, delay, value in zip(*(c.tolist() for c in columns), strict=True)
        ]
        return spikes.arrivals((weights * spikes.value).tolist(), details)

    def test(self, history: History, tick: int, arrivals: list[Arrival]) -> Test:
        threshold, network = self.after(history, "threshold", tick), self.network
        if network.chip == "danna2" and (left := self.before(history, "refractory_left", tick)):
            deaf = f"it is refractory for {counted(left, 'more tick')}, and discards its input"
            return Test(None, threshold, deaf)
        if not arrivals and network.params.check == "on_event":
            return Test(None, threshold, "nothing arrives, and it is tested only on an arrival")
        was_reset = self.lag and self.before(history, "pending", tick)
        level = 0 if was_reset else self.before(history, "potential", tick)
        return Test(level + (total_charge(arrivals) or 0), threshold)


class _Float(Neuron):
    def __init__(self, network: Any, group: str, index: int) -> None:
        super().__init__(network, group, index)
        self.rule = "It fires when v > threshold + adaptation + noise."
        if self.group.is_source:
            self.rule = f"It is a {self.group.model} spike source."

    def wires(self) -> list[Wires]:
        wires, places = [], self.network.group_layout.places
        for each in (each for each in self.network.connections if each.target == self.name):
            if each.is_dense:
                pre = np.arange(len(each.weight))
                synapses = pre * self.group.size + self.index
            else:
                synapses = np.flatnonzero(each.post == self.index)
                pre = each.pre[synapses]
            next_tick = places.get(each.source, -1) >= places[self.name]
            wires.append(Wires(each.source, pre, np.full(len(pre), int(next_tick)), synapses, each))
        return wires

    def wishes(self, possible: Spikes) -> list[Wish]:
        name = possible.wires.connection.name
        return [Wish(name, "weight", possible.arriving - 1, possible.synapse)]

    def arrivals(self, history: History, spikes: Spikes) -> list[Arrival]:
        name = spikes.wires.connection.name
        weights = history.all_before(name, "weight", spikes.arriving, spikes.synapse)
        return spikes.arrivals(weights, [{"synapse": f"{name}[{n}]"} for n in spikes.synapse])
