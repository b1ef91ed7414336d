"""Chip files in conformance tests: a chip of its own, or a variant of another."""

from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import numpy as np

from emu.cases import suite
from emu.cases.case import Case
from emu.cases.draft import Draft, clamp
from emu.cases.suite import HOST_FEATURES, Column, Feature, Part, graded_edges
from emu.cases.usage import magnitude, repeats
from emu.core import registry
from emu.core.chip import Chip
from emu.custom import cores, generator
from emu.custom.variant import allowed_ranges
from emu.rules.chipfile import ChipFile

# The chip file says so, and we know no more of the evidence.
GRADE = "F"

_LARGE = 1 << 12


def of_variant(chip: Chip) -> suite.Suite:
    """The base's suite, with the ranges that the variant narrows."""
    file = _file(chip)
    made: suite.Suite = chip.family.suite(chip)  # type: ignore[misc]
    assert file.base
    ranges = {
        name: ends for name, ends in file.synapses.items() if ends != file.base.synapses[name]
    }
    for model in file.models.values():
        wide, own = (
            allowed_ranges(file.base, file.base.models[model.name]),
            allowed_ranges(file, model),
        )
        for name, each in model.state.items():
            if isinstance(each.initial, str):
                (low, high), (least, most) = own[each.initial], own[name]
                own[each.initial] = max(low, least), min(high, most)
        for name in model.parameters:
            if own[name] != wide[name]:
                low, high = ranges.get(name, own[name])
                ranges[name] = max(low, own[name][0]), min(high, own[name][1])
    made.limits, made.ranges, made.vectors = file.limits, ranges, (*_vectors(chip), *made.vectors)
    made.stand_ins_wait |= "input_delay" in ranges
    return made


def _file(chip: Chip) -> ChipFile:
    assert chip.file
    return chip.file()


def _vectors(chip: Chip) -> tuple[str, ...]:
    """A shipped core has its own."""
    names = (name for name in registry.names() if files(cores).joinpath(f"{name}.toml").is_file())
    return tuple(f"cores/{name}" for name in names if registry.find(name).content == chip.content)


class Suite(suite.Suite):
    edges = graded_edges(collision=GRADE, longest_delay=GRADE, reset_after_reset="C")
    stand_ins_wait = True

    def __init__(self, chip: Chip) -> None:
        super().__init__(chip)
        self._file = file = _file(chip)
        models = file.models.values()
        self.limits, self.vectors = file.limits, _vectors(chip)
        self.ranges = dict(file.synapses) | {
            f"{model.name}.{name}": each.range
            for model in models
            for name, each in model.parameters.items()
        }
        self.least_delay = max(file.synapses[key][0] for key in ("delay", "input_delay"))
        self.largest_written_state = 1 << 62
        (least, most), values = file.synapses["delay"], file.synapses["input_value"]
        offered = {
            "recurrence": (True, "a spike arrives at a neuron after its synapse's delay"),
            "delays": (
                least < most or len(set(file.synapses["input_delay"])) > 1,
                "delays beyond the least",
            ),
            "cascades": (
                not least and any(model.can_cascade for model in models),
                "a spike arrives in its own group in the same tick",
            ),
            "input_values": (values[0] < values[1], "an input's value multiplies its weights"),
            "repeated_inputs": (2 * max(values[0], 1) <= values[1], "repeated input rows add"),
            "repeated_synapses": (True, "a synapse that is listed twice arrives twice"),
            "initial_state": (any(m.state for m in models), "state starts at a group's `initial`"),
            "large_values": (
                max(abs(end) for ends in self.ranges.values() for end in ends) >= _LARGE,
                f"numbers of {_LARGE:,} and more",
            ),
        }
        own = {name: Feature(GRADE, rule) for name, (has, rule) in offered.items() if has}
        self.features = own | HOST_FEATURES
        if not any(model.state for model in models):
            self.features = {n: each for n, each in self.features.items() if n != "writes"}

    @property
    def ranged(self) -> tuple[str, ...]:
        plain = (name for model in self._file.models.values() for name in model.parameters)
        return tuple(dict.fromkeys((*self._file.synapses, *plain, *self.ranges)))

    def generate(self, draft: Draft) -> Case:
        return generator.generate(draft, self._file)

    def lone_neuron(self) -> Part:
        model = next(iter(self._file.models.values()))
        needed = {n: clamp(1, *p.range) for n, p in model.parameters.items() if p.default is None}
        return {"chip": self._file.content, "groups": [{"name": "a", "size": 1, **needed}]}

    def columns(self, network: Any) -> Iterator[Column]:
        for place, group in enumerate(network.groups):
            for name, values in group.parameters.items():
                yield Column(("groups", place, name), (name, f"{group.model}.{name}"), values)
            for name, values in group.initial.items():
                yield Column(("groups", place, "initial", name), (f"initial_{name}",), values)
        yield from self.synapse_columns(network)

    def memories(self, network: Any) -> dict[str, Any]:
        models, groups = list(self._file.models), network.groups
        ports = [
            network.model_of(each.target).ports.index(each.port) for each in network.connections
        ]
        starts = {
            f"neuron_initial_{name}": np.concatenate(
                [
                    network.first_state(group, name)
                    if name in network.model_of(group.name).state
                    else np.zeros(group.size, np.int64)
                    for group in groups
                ]
            )
            for model in self._file.models.values()
            for name in model.state
        }
        return starts | {
            "neuron_model": [models.index(g.model) for g in groups for _ in range(g.size)],
            "synapse_port": np.repeat(ports, [each.size for each in network.connections] or 0),
        }

    def uses(self, case: Case, network: Any) -> dict[str, Any]:
        synapses, places = self._file.synapses, network.group_layout.places

        def least(each: Any) -> int:
            if each.source not in places:
                return synapses["input_delay"][0]
            return max(synapses["delay"][0], places[each.source] >= places[each.target])

        inner = [each for each in network.connections if each.source in places]
        numbers = [column.values for column in self.columns(network)]
        return {
            "recurrence": any(each.source != each.target or each.delay.any() for each in inner),
            "delays": any((each.delay > least(each)).any() for each in network.connections),
            "cascades": any(each.source == each.target and not each.delay.all() for each in inner),
            "input_values": any(
                row[3] != clamp(1, *synapses["input_value"]) for row in case.inputs
            ),
            "repeated_synapses": repeats(network.connections),
            "initial_state": any(group.initial for group in network.groups),
            "large_values": magnitude(numbers) >= _LARGE,
        }

    def longest_delay(self, network: Any) -> int:
        return max(self._file.synapses[key][1] for key in ("delay", "input_delay"))
