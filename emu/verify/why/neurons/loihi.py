"""A Loihi compartment, for an explanation."""

from typing import Any

import numpy as np

from emu.core.words import counted
from emu.loihi.network import DECAY_ONE, INPUT_BITS, SOMA, STATE_BITS
from emu.verify.why.history import History, Wish
from emu.verify.why.neurons.base import Arrival, Column, Neuron, Spikes, Test, Wires, total_charge

_MANTISSA_SCALE = 64
_LARGEST_LOIHI1_CHARGE = 2_097_088
_MOST_CHILDREN_SHOWN = 3


class LoihiNeuron(Neuron):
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
                every = np.arange(self.network._longest_delay + 1)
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
            | self._cut_from(connection, synapse, weight)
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
        drive_wraps = not self._lava and not -half <= drive < half
        drive = (drive + half) % (2 * half) - half if drive_wraps else drive
        v = self.before(history, "v", tick)
        low = 1 - (1 << self.field("v_min_exponent"))
        high = (1 << 9 + 2 * self.field("v_max_exponent")) - 1
        free = self._decayed(v, "voltage_decay") + drive
        level, charge, most = (
            min(max(free, low), high),
            total_charge(arrivals) or 0,
            1 << INPUT_BITS - 1,
        )
        current = self._decayed(self.before(history, "u", tick), "current_decay") + charge
        remarks = {
            "a child compartment sends no spike": self.field("parent") != SOMA,
            f"its input wraps at {INPUT_BITS} bits": not self._lava and not -most <= charge < most,
            f"u wraps at {STATE_BITS} bits": abs(current) > half,
            f"u + bias wraps at {STATE_BITS} bits": drive_wraps,
            f"v is held at its limit, short of {free}": level != free,
        }
        return Test(level, threshold, next((text for text, holds in remarks.items() if holds), ""))

    def _decayed(self, value: int, field: str) -> int:
        kept = abs(value) * (DECAY_ONE - self.field(field)) // DECAY_ONE
        return kept if value > 0 else -kept

    def _cut_from(self, connection: Any, synapse: int, weight: int) -> dict[str, int]:
        """The network's own weight, where its format could not hold that."""
        given = connection.weight[synapse : synapse + 1]
        stored = connection._stored_mantissas(self.network.profile, given)
        return {"cut from": int(given[0])} if weight == stored[0] != given[0] else {}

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
