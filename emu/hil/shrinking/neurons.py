"""Fewer neurons. An input line can stand in for one that goes, and repeat its spikes.

Up to the first divergence a device fires as the emulator does, so the neurons that stay then get
what they got before, even from a recurrent network.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from attrs import evolve

from emu.cases.case import Case
from emu.cases.search import Search, spread, with_content
from emu.cases.suite import Part, some_elements, suite_of
from emu.core.columns import Array
from emu.hil.rehearsal import Rehearsal
from emu.hil.shrinking.synapses import listed, without_idle_lines
from emu.rules.cells import RangeError

Neuron = tuple[str, int]


def drop_neurons(search: Search) -> None:
    if search.best.neurons == 1:
        return
    if search.symptom.neuron is not None:
        surgeon = Surgeon(search.best)
        suspect = surgeon.neurons[search.symptom.neuron]
        for kept in ([suspect], [suspect, *surgeon.senders(suspect)]):
            if len(set(kept)) < len(surgeon.neurons) and any(
                search.attempt(surgeon.keep(kept, stand_ins=each)) for each in (False, True)
            ):
                break
    surgeon = Surgeon(search.best)
    builders = (partial(surgeon.keep, stand_ins=each) for each in (False, True))
    search.thin(surgeon.neurons, *builders)


class Surgeon:
    def __init__(self, case: Case) -> None:
        self._case = case = listed(case)
        self._network: Any = case.network
        self._suite = suite_of(case.network.design)
        self.neurons = [(g.name, index) for g in self._network.groups for index in range(g.size)]
        taken = {part.name for part in (*self._network.inputs, *self._network.groups)}
        self._taken = taken | {each.name for each in self._network.connections}

    def senders(self, neuron: Neuron) -> list[Neuron]:
        group, index = self._network.part(neuron[0]), neuron[1]
        posts = set(self._suite.posts_of(group, index))
        return [
            (source, pre)
            for source, pre, target, post, *_ in self._suite.wiring(self._network)
            if target == group.name and post in posts and source in self._network.group_layout
        ]

    def keep(self, kept: list[Neuron], *, stand_ins: bool) -> Case:
        numbers: dict[str, dict[int, int]] = {name: {} for name in self._network.group_layout.names}
        for name, index in sorted(set(kept)):
            numbers[name][index] = len(numbers[name])
        case = self._case
        groups = [
            self._suite.narrowed(self._network, g, numbers)
            for g in case.content["groups"]
            if numbers[g["name"]]
        ]
        inner, cut = [], []
        for connection in (*case.content["connections"], *self._suite.routes(self._network)):
            staying, severed = self._split(connection, numbers)
            inner += [staying] if staying["pre"] and "name" in connection else []
            cut += [severed] if severed["pre"] and stand_ins else []
        writes = tuple(
            (tick, name, variable, numbers[name][index], value)
            for tick, name, variable, index, value in case.writes
            if index in numbers.get(name, ())
        )
        smaller = evolve(with_content(case, groups=groups, connections=inner), writes=writes)
        return without_idle_lines(self._with_stand_ins(smaller, cut), self._suite)

    def _split(self, connection: Part, numbers: dict[str, dict[int, int]]) -> tuple[Part, Part]:
        """The synapses onto neurons that stay: from sources that stay, and from those that go."""
        sources = numbers.get(connection["source"])
        targets = self._suite.renumbered_posts(numbers[connection["target"]])
        onto = [place for place, post in enumerate(connection["post"]) if post in targets]
        stays = {place: sources is None or connection["pre"][place] in sources for place in onto}
        staying, severed = (
            some_elements(connection, [place for place in onto if stays[place] is wanted])
            for wanted in (True, False)
        )
        for part in (staying, severed):
            part["post"] = [targets[post] for post in part["post"]]
        if sources is not None:
            staying["pre"] = [sources[pre] for pre in staying["pre"]]
        return staying, severed

    def _with_stand_ins(self, case: Case, cut: list[Part]) -> Case:
        if not cut:
            return case
        name, layout = self._new_name("upstream"), self._network.group_layout
        # A line for each sender; or, where an input cannot be delayed, for each of its delays.
        least = (
            self._suite.ranges.get("input_delay", (0,))[0] if self._suite.stand_ins_wait else None
        )
        lines: dict[tuple[int, int], int] = {}
        connections = []
        for place, each in enumerate(cut):
            senders = [layout.start(each["source"]) + pre for pre in each["pre"]]
            delays = spread(each.get("delay", 0), len(senders))
            waits = [0 if least is None else delay - least for delay in delays]
            keys = list(zip(senders, waits, strict=True))
            lines |= {key: n for n, key in enumerate(dict.fromkeys((*lines, *keys)))}
            own: Part = {"name": self._new_name(f"{name}_{place}"), "source": name}
            own |= {} if least is None else {"delay": least}
            connections.append(each | own | {"pre": [lines[key] for key in keys]})
        shift = self._suite.stand_in_shift(self._network)
        rows = [
            (tick + shift + wait, name, line, int(self._values[tick, sender]))
            for (sender, wait), line in lines.items()
            for tick in np.flatnonzero(self._values[:, sender]).tolist()
            if 0 <= tick + shift + wait < case.ticks
        ]
        grown = with_content(
            case,
            inputs=[*case.content["inputs"], {"name": name, "size": len(lines)}],
            connections=[*case.content["connections"], *connections],
        )
        return evolve(grown, inputs=tuple(sorted([*case.inputs, *rows])))

    @cached_property
    def _values(self) -> Array:
        # One tick more, for a spike that has been sent and is reported late.
        try:
            return Rehearsal(evolve(self._case, ticks=self._case.ticks + 1)).values
        except RangeError:
            return Rehearsal(self._case).values

    def _new_name(self, wanted: str) -> str:
        while wanted in self._taken:
            wanted += "_"
        return wanted
