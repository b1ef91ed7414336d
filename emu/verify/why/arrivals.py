"""The spikes that reached one neuron in a replay: who sent them, when, and what they brought."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from emu.core.columns import Array
from emu.core.feed import Feed, Wires, reaching
from emu.core.network import Network
from emu.rules import interpreter
from emu.rules.parser import parse
from emu.rules.syntax import Rule
from emu.verify.why.history import History, Wish


@frozen
class Arrival:
    """A spike that reached the neuron. A `charge` of None is decided by a random draw.

    What was in flight when the trace began has no source.
    """

    tick: int
    charge: float | None
    source: str | None = None
    index: int | None = None
    sent: int | None = None
    details: dict[str, Any] = field(factory=dict)


def total_charge(arrivals: list[Arrival]) -> float | None:
    charges = [each.charge for each in arrivals if each.charge is not None]
    return sum(charges) if len(charges) == len(arrivals) else None


def feed_of(network: Network, group: str, neurons: Array) -> Feed | None:
    """None where the chip does not tell its wiring."""
    chip = network.design
    if chip.feed:
        return chip.feed(network, group, neurons)
    if (circuit := chip.circuit(network) if chip.circuit else None) is None:
        return None
    wires, has_more = [], circuit.wraps
    for connection, each in zip(network.connections, circuit.projections, strict=True):
        if each.target == group:
            pre, post, place = reaching(each, neurons)
            columns = {name: getattr(each, name)[place] for name in ("latency", "weight")}
            named = {"delay": connection.delay[place], "owner": connection.name, "place": place}
            kind = {"source": each.source, "port": each.port, "graded": each.graded}
            wires.append(Wires(pre=pre, post=post, **columns, **named, **kind))
            has_more |= each.rounding is not None or each.charge is not np.asarray
    return Feed(wires, has_more, circuit.shown, circuit.zero_arrives)


@cache
def formula(expression: str) -> Rule:
    """A wire's `storing` or `scaling`, as a rule that sets `result`."""
    return parse(f"result = {expression}")


def evaluated(expression: str, weight: Any, constants: Mapping[str, int]) -> Any:
    if expression == "weight":
        return weight
    rule = formula(expression)
    run = interpreter.Run(rule, {"weight": weight, **constants}, lambda site, below: 0)
    run.execute(rule.body)
    return run.names["result"]


@frozen(eq=False)
class Spikes:
    """Spikes on some wires: the row in `wires` of each, the tick it was sent, and its value."""

    wires: Wires
    row: Array
    sent: Array
    value: Array

    @classmethod
    def possible(cls, wires: Wires, ticks: Array, start: int) -> "Spikes":
        """Those that would arrive in these ticks."""
        sent = np.subtract.outer(ticks, wires.latency).ravel()
        row = np.tile(np.arange(len(wires.pre)), len(ticks))
        return cls(wires, row, sent, np.ones_like(sent))[sent >= start]

    def __getitem__(self, which: Array) -> "Spikes":
        return Spikes(self.wires, self.row[which], self.sent[which], self.value[which])

    @property
    def arriving(self) -> Array:
        return self.sent + self.wires.latency[self.row]

    @property
    def _weighed(self) -> Array:
        return self.arriving if self.wires.weighs_on_arrival else self.sent

    def wishes(self) -> Iterator[Wish]:
        """What must be read to weigh them, should they be sent."""
        wires, places = self.wires, self.wires.place[self.row]
        yield Wish(wires.owner, wires.variable, self._weighed - (not wires.learns_first), places)
        if wires.learned_delay:
            yield Wish(wires.owner, wires.learned_delay, self.sent, places)

    def delivered(self, history: History, feed: Feed) -> "Spikes":
        """Those that were sent, and that no reset dropped on the way."""
        wires = self.wires
        lag = int(bool(feed.shown) and wires.source in history.network.group_layout)
        found, values = history.sent(wires.source, self.sent + lag, wires.pre[self.row])
        spikes = evolve(self[found], value=values)[(values != 0) | feed.zero_arrives]
        if wires.learned_delay:
            places = wires.place[spikes.row]
            delays = history.all_after(wires.owner, wires.learned_delay, spikes.sent, places)
            spikes = spikes[delays == wires.delay[spikes.row]]
        ends = spikes.sent, spikes.arriving
        return spikes[np.equal(*(np.searchsorted(history.resets, end, "right") for end in ends))]

    def weights(self, history: History) -> list[Any]:
        wires = self.wires
        place = wires.owner, wires.variable, self._weighed, wires.place[self.row]
        return (
            history.all_after(*place).tolist() if wires.learns_first else history.all_before(*place)
        )


@frozen
class Received:
    """An arrival as it is told, and as a rule takes it; None if its axon was active already."""

    told: Arrival
    taken: interpreter.Arrival | None


def received(
    history: History, feed: Feed, possible: list[Spikes], ports: tuple[str, ...]
) -> dict[int, list[Received]]:
    """By tick, in the order of arrival."""
    network, found = history.network, list[tuple[Any, Received]]()
    for spikes in (each.delivered(history, feed) for each in possible):
        wires = spikes.wires
        source = wires.source in network.group_layout, network.sender_layout.start(wires.source)
        for each in _weighed(spikes, spikes.weights(history), ports):
            order = each.told.tick, wires.port, each.told.sent, *source, each.told.index
            found.append((order, each))
    by_tick, active = dict[int, list[Received]](), set()
    for _, each in sorted(found, key=lambda pair: pair[0]):
        told, counted = each.told, each
        if (axon := (told.tick, told.details.get("axon"))) in active and axon[1] is not None:
            repeat = evolve(told, charge=0, details=told.details | {"axon already active": True})
            counted = Received(repeat, None)
        active.add(axon)
        by_tick.setdefault(told.tick, []).append(counted)
    return by_tick


def _weighed(spikes: Spikes, weights: list[Any], ports: tuple[str, ...]) -> Iterator[Received]:
    wires, sums = spikes.wires, dict[tuple[int, int], int]()
    is_random = np.broadcast_to(wires.is_random, len(wires.pre))
    columns = spikes.row, spikes.sent, spikes.arriving, spikes.value
    for weight, row, sent, tick, carried in zip(
        weights, *(c.tolist() for c in columns), strict=True
    ):
        value = carried if wires.graded else 1
        # A spike's share of a sum that is scaled as a whole is what it adds to the result.
        so_far = sums.get((sent, tick), 0) if wires.scales_sums else 0
        sums[sent, tick] = total = so_far + weight * value
        before, after = (evaluated(wires.scaling, x, wires.constants) for x in (so_far, total))
        details: dict[str, Any] = {"synapse": f"{wires.owner}[{wires.place[row]}]"}
        if wires.axon is not None:
            details = {"axon": int(wires.axon[row])}
        details |= {wires.variable: weight, "delay": int(wires.delay[row])}
        given = wires.weight[row].item()
        if given != weight == evaluated(wires.storing, given, wires.constants):
            details["cut from"] = given
        details |= {"value": value} if value != 1 else {}
        details |= {"port": ports[wires.port]} if len(ports) > 1 else {}
        charge = None if weight and is_random[row] else after - before
        taken = (weight, value) if wires.scaling == "weight" else (after - before, 1)
        told = Arrival(tick, charge, wires.source, int(wires.pre[row]), sent, details)
        yield Received(told, interpreter.Arrival(wires.port, *taken))
