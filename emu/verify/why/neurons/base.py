"""What an explanation asks about one neuron, and the answers that hold on any chip."""

from typing import Any, NamedTuple

import numpy as np
from attrs import field, fields_dict, frozen

from emu.core.columns import Array
from emu.core.variables import Role
from emu.verify.why.history import History, Wish


@frozen
class Column:
    label: str
    owner: str
    variable: str
    index: int


@frozen(eq=False)
class Wires:
    """Ways into the neuron from one group or input: `pre` reaches it `latency` ticks later.

    `synapse` is a place in `connection`, or an axon. A spike is on record `lag` ticks after it
    is sent.
    """

    source: str
    pre: Array
    latency: Array
    synapse: Array
    connection: Any = None
    lag: int = 0


@frozen(eq=False)
class Spikes:
    """Spikes on some wires: the row in `wires` of each, the tick it was sent, and its value."""

    wires: Wires
    row: Array
    sent: Array
    value: Array

    @property
    def synapse(self) -> Array:
        return self.wires.synapse[self.row]

    @property
    def arriving(self) -> Array:
        return self.sent + self.wires.latency[self.row]

    def __getitem__(self, which: Array) -> "Spikes":
        return Spikes(self.wires, self.row[which], self.sent[which], self.value[which])

    def arrivals(self, charges: list[Any], details: list[dict[str, Any]]) -> list["Arrival"]:
        ticks, pre = self.arriving, self.wires.pre[self.row]
        rows = zip(ticks.tolist(), pre.tolist(), self.sent.tolist(), charges, details, strict=True)
        return [
            Arrival(tick, charge, self.wires.source, index, sent, detail)
            for tick, index, sent, charge, detail in rows
        ]


@frozen
class Arrival:
    """A spike that reached the neuron. A `charge` of None is decided by a random draw.

    One that was in flight when the trace began has no source.
    """

    tick: int
    charge: float | None
    source: str | None = None
    index: int | None = None
    sent: int | None = None
    details: dict[str, Any] = field(factory=dict)


class Test(NamedTuple):
    """A tick's threshold test. Where `level` alone does not decide it, `remark` says why."""

    level: float | None = None
    threshold: float | None = None
    remark: str = ""


class Neuron:
    """A chip's subclass adds the wires, their charges and the threshold test."""

    rule = ""
    inclusive = False
    # The ticks from a threshold test to the record of its spike.
    lag = 0
    _NOT_OF_A_NEURON: tuple[str, ...] = ("name", "size", "position")

    def __init__(self, network: Any, group: str, index: int) -> None:
        self.network, self.name, self.index = network, group, index
        self.group = network.part(group)
        self.address = network.group_layout.start(group) + index
        self.variables = [
            network.interface.variables[name]
            for name in network.variables
            if group in network.interface.variables[name].layout and name != "learning"
        ]

    def columns(self) -> list[Column]:
        changing = (each.name for each in self.variables if each.role is not Role.PARAMETER)
        return [Column(name, self.name, name, self.index) for name in changing]

    def parameters(self, history: History, tick: int) -> dict[str, Any]:
        """Its fields that are not at their defaults, with what the host has written to them."""
        given, fields = self.group.to_dict(arrays=True), {}
        written = [each.name for each in self.variables if each.role is Role.PARAMETER]
        for name, attribute in fields_dict(type(self.group)).items():
            if name in self._NOT_OF_A_NEURON or (name not in given and name not in written):
                continue
            if name in written:
                value = self.after(history, name, tick)
            else:
                value = self.field(name) if isinstance(given[name], np.ndarray) else given[name]
            if value != attribute.default and (name in given or value != self.field(name)):
                fields[name] = value
        return fields

    def wires(self) -> list[Wires]:
        return []

    def wishes(self, possible: Spikes) -> list[Wish]:
        """What must be read to weigh these spikes, should they be sent."""
        return []

    def arrivals(self, history: History, spikes: Spikes) -> list[Arrival]:
        return []

    def arrivals_in_flight(self, history: History, tick: int) -> list[Arrival]:
        """Those of this tick that the first snapshot holds."""
        if history.in_flight is None:
            return []
        wait, address, charge = history.in_flight
        due = (wait == tick - history.start) & (address == self.address)
        return [Arrival(tick, each) for each in charge[due].tolist()]

    def merged(self, arrivals: list[Arrival]) -> list[Arrival]:
        """One tick's arrivals, as they count together."""
        return arrivals

    def test(self, history: History, tick: int, arrivals: list[Arrival]) -> Test:
        has_one = any(each.name == "threshold" for each in self.variables)
        return Test(threshold=self.after(history, "threshold", tick) if has_one else None)

    def field(self, name: str, index: int | None = None) -> Any:
        value = getattr(self.group, name)[self.index if index is None else index].tolist()
        return self.group._CHOICES[name][value] if name in self.group._CHOICES else value

    def after(self, history: History, variable: str, tick: int) -> Any:
        return history.after(self.name, variable, tick, self.index)

    def before(self, history: History, variable: str, tick: int) -> Any:
        return history.before(self.name, variable, tick, self.index)

    def _synapses_in(self) -> list[tuple[Any, Array]]:
        """Each connection into its group, with the synapses that end on it."""
        into = (each for each in self.network.connections if each.target == self.name)
        found = [(each, np.flatnonzero(each.post == self.index)) for each in into]
        return [(connection, synapses) for connection, synapses in found if len(synapses)]


def total_charge(arrivals: list[Arrival]) -> float | None:
    charges = [each.charge for each in arrivals if each.charge is not None]
    return sum(charges) if len(charges) == len(arrivals) else None
