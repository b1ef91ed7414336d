"""A DANNA2 or RISP neuron, for an explanation."""

from typing import Any

from emu.core.words import counted
from emu.verify.why.history import History, Wish
from emu.verify.why.neurons.base import Arrival, Column, Neuron, Spikes, Test, Wires, total_charge


class Danna2Neuron(Neuron):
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
                self.network._latency(connection)[synapses],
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
