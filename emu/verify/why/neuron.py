"""One neuron over some ticks of a replay: its values, what reached it, and its rules at work.

All state comes from the replay. A tick's lines are shown only if they lead to that same state.
"""

from typing import Any, NamedTuple

import numpy as np
from attrs import fields_dict

from emu.core.columns import Array
from emu.core.feed import Feed
from emu.core.variables import Role
from emu.rules import draws
from emu.rules.cells import Population
from emu.rules.interpreter import MEANINGS, Tick, run_tick
from emu.trace.internal import header_of
from emu.verify.playback import Script
from emu.verify.why.arrivals import Arrival, Spikes, feed_of, received, total_charge
from emu.verify.why.history import History, Wish, senders_of
from emu.verify.why.lines import threshold_test
from emu.verify.why.tap import Tap

_NOT_OF_A_NEURON = ("name", "size", "position")


class Test(NamedTuple):
    level: float | None = None
    threshold: float | None = None


class Neuron:
    """Its state is known in all the `ticks`, and what arrives in those that are `told`."""

    def __init__(self, script: Script, group: str, index: int, ticks: Array, told: Array) -> None:
        network, header = script.network, header_of(script.trace)
        self._network, self._group, self._index = network, group, index
        self._address = network.group_layout.start(group) + index
        variables = (network.interface.variables[name] for name in network.variables)
        self._variables = {
            each.name: each
            for each in variables
            if group in each.layout and each.name != "learning"
        }
        chip, feed = network.design, feed_of(network, group, np.array([index]))
        self._population: Population | None = None
        if chip.populations and feed:
            self._population = chip.populations(network)[network.group_layout.place(group)]
        self.model = model = self._population and self._population.model
        self.feed = feed = feed or Feed([])
        self._tap = None
        longest = network.interface.flight_limits()[0]
        has_flight = header.start_state == "snapshot" and told[0] <= header.first_tick + longest
        if model and (feed.has_more or has_flight):
            names = [*model.ports, "arrivals", *model.given]
            self._tap = Tap(network, self._address, names, int(ticks[0]))
            script = Script(self._tap.network, script.trace)
        possible = [Spikes.possible(wires, told, header.first_tick) for wires in feed.wires]
        read = np.arange(ticks[0] - 1, ticks[-1] + 1)
        wishes = [Wish(group, name, read, index) for name in self._variables]
        wishes += [wish for each in possible for wish in each.wishes()]
        senders = senders_of([(group, [index]), *((w.source, w.pre) for w in feed.wires)])
        since = int(min((each.sent.min(initial=ticks[0]) for each in possible), default=ticks[0]))
        self.history = History(script, since, int(ticks[-1]) + 1, wishes, senders)
        self._received = received(self.history, feed, possible, model.ports if model else ())

    def state(self, tick: int) -> dict[str, Any]:
        """At the end of the tick."""
        changing = (n for n, each in self._variables.items() if each.role is not Role.PARAMETER)
        return {name: self.after(name, tick) for name in changing}

    def spike(self, tick: int) -> int:
        return self.history.spike(self._group, tick, self._index)

    def parameters(self, tick: int) -> dict[str, Any]:
        """Those that are not at their defaults, with what the host has written to them."""
        if self.model is None:
            return self._fields(tick)
        names = self._names(tick)
        return {
            name: each.choices[names[name]] if each.choices else names[name]
            for name, each in self.model.parameters.items()
            if names[name] != each.default
        }

    def arrivals(self, tick: int) -> list[Arrival]:
        told = [each.told for each in self._received.get(tick, ())]
        if self._tap and self.model and (known := total_charge(told)) is not None:
            rest = sum(self._tap.values[tick][port] for port in self.model.ports) - known
            rest = MEANINGS["wrap"](rest, self.feed.sum_bits) if self.feed.sum_bits else rest
            return [Arrival(tick, rest), *told] if rest else told
        return told

    def run(self, tick: int) -> Tick | None:
        """The tick by the rules' text. None if what is known to arrive does not give the replay."""
        # The order of a cascade's arrivals is not on record.
        in_cascade = any((a.source, a.sent) == (self._group, tick) for a in self.arrivals(tick))
        if in_cascade or (done := self._interpreted(tick)) is None:
            return None
        is_same = all(done.state[n] == v for n, v in self.state(tick).items() if n in done.state)
        return done if is_same and (self.feed.shown or done.spike == self.spike(tick)) else None

    def test(self, done: Tick | None, tick: int) -> Test:
        if self.model is None:
            has_one = "threshold" in self._variables
            return Test(threshold=self.after("threshold", tick) if has_one else None)
        return Test(*(done and threshold_test(self.model, done)) or ())

    def threshold(self, tick: int) -> float | None:
        """For a chart, in a tick whose arrivals need not be known."""
        return self.test(self._interpreted(tick), tick).threshold

    def _interpreted(self, tick: int) -> Tick | None:
        if (model := self.model) is None:
            return None
        names = self._names(tick)
        taken = [each.taken for each in self._received.get(tick, ()) if each.taken]
        if bits := self.feed.sum_bits:
            for port, name in enumerate(model.ports):
                total = sum(each.weight * each.value for each in taken if each.port == port)
                names[name] = MEANINGS["wrap"](total, bits)
            taken = []
        if self._tap:
            tapped = self._tap.values[tick]
            names |= {name: tapped[name] for name in model.given}
            if "event" not in model.rules:
                names, taken = names | tapped, []
        key = (
            int(draws.keys(self._network.seed, np.array([self._address]))[0]) if model.draws else 0
        )
        return run_tick(model, names, taken, key)

    def _names(self, tick: int) -> dict[str, int]:
        """What the rules find at the start of the tick."""
        assert self._population is not None
        model, size, values = self._population
        names = dict.fromkeys(model.given, 0) | {"time": tick, "index": self._index}
        names |= {n: int(np.broadcast_to(each, size)[self._index]) for n, each in values.items()}
        before = self.history.before
        return names | {n: before(self._group, n, tick, self._index) for n in self._variables}

    def _fields(self, tick: int) -> dict[str, Any]:
        group = self._network.part(self._group)
        given, found = group.to_dict(arrays=True), {}
        for name, attribute in fields_dict(type(group)).items():
            if name in self._variables:
                value = self.after(name, tick)
            elif name in given and name not in _NOT_OF_A_NEURON:
                value = given[name]
                value = value[self._index].tolist() if isinstance(value, np.ndarray) else value
            else:
                continue
            if value != attribute.default:
                found[name] = value
        return found

    def after(self, variable: str, tick: int) -> Any:
        return self.history.after(self._group, variable, tick, self._index)
