"""A variant: a base chip's networks and wiring, with a chip file's own ranges and rules."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve

from emu.core import interface
from emu.core.columns import Array
from emu.core.engine import InFlight
from emu.core.errors import NetworkError, StimulusError, at, show, warn
from emu.core.part import check_range
from emu.core.variables import Role, Variable
from emu.custom.flight import Flight
from emu.rules.chipfile import ChipFile
from emu.rules.intervals import within
from emu.rules.model import Model
from emu.rules.proof import prove
from emu.rules.syntax import Range, RuleError


def check(network: Any) -> None:
    network.interface.check_network()


def allowed_ranges(file: ChipFile, model: Model) -> dict[str, Range]:
    """Of each parameter and variable. One that only the base's rule reads keeps its default."""
    ranges = {name: each.range for name, each in {**model.parameters, **model.state}.items()}
    for name in _ignored(file, model):
        if (default := model.parameters[name].default) is not None:
            ranges[name] = default, default
    return ranges


def _ignored(file: ChipFile, model: Model) -> list[str]:
    base = file.base.models[model.name] if file.base else model
    return [name for name in model.parameters if name in base.reads - model.reads]


class Interface(interface.Interface):
    """The base's, with its limits narrowed to the file's."""

    def __init__(self, network: Any) -> None:
        super().__init__(network)
        chip = network.design
        self._base: interface.Interface = chip.base.interface(network)
        self._file: ChipFile = chip.file()
        self.charge_unit, self.merges_inputs = self._base.charge_unit, self._base.merges_inputs
        names = network.group_layout.names
        self._populations = dict(zip(names, chip.populations(network), strict=True))
        models = dict.fromkeys(each.model for each in self._populations.values())
        self._allowed = {model: allowed_ranges(self._file, model) for model in models}

    def check_network(self) -> None:
        reason = f"on the chip {self._file.name}"
        for model in self._allowed:
            self._base.check_model(model)
            for name in _ignored(self._file, model):
                if model.parameters[name].default is None:
                    warn(f"{name} has no effect {reason}, whose rule does not read it")
        for group, (model, size, values) in self._populations.items():
            ignored = _ignored(self._file, model)
            for name, ends in self._allowed[model].items():
                column = np.broadcast_to(values[name], size)
                if name in ignored and ends[0] == ends[1] and (column != ends[0]).any():
                    raise NetworkError(
                        f"group {show(group)}: {name} must keep its default {reason}, "
                        "whose rule does not read it"
                    )
                what = f"initial {name}" if name in model.state else name
                check_range(f"group {show(group)}: {what}", column, *ends, reason)
        for where, key, values in self._base.synapse_fields():
            check_range(where, values, *self._file.synapses[key], reason)
        with at("with the sums that this network's synapses can bring"):
            self._prove(0, max(map(abs, self.input_limits)))

    def reach(self, weight: int, value: int) -> interface.Reach:
        return self._base.reach(weight, value)

    def list_variables(self) -> list[Variable]:
        variables = dict(self._base.variables)
        # A base lists only the state that its own rule can change in this network.
        for model in self._allowed:
            own = self._file.base.models[model.name].rules  # type: ignore[union-attr]
            edited = (r for k, r in model.rules.items() if k not in own or r.text != own[k].text)
            for name in {n for rule in edited for n in rule.writes if n in model.state}:
                variables.setdefault(name, self.group_variable(name, Role.STATE, 0, 0))
        return list(map(self._narrowed, variables.values()))

    def _narrowed(self, variable: Variable) -> Variable:
        def limits(owner: str) -> Range:
            ends = variable.limits(owner)
            if owner not in self._populations:
                is_weight = "weight" in (variable.name, variable.alias)
                is_fixed = variable.role is Role.PARAMETER
                return (
                    _common(ends, self._file.synapses["weight"]) if is_weight and is_fixed else ends
                )
            allowed = self._allowed[self._populations[owner].model].get(variable.name, ends)
            return allowed if variable.role is Role.STATE else _common(ends, allowed)

        return evolve(variable, limits=limits)

    @cached_property
    def _flight(self) -> Flight | None:
        """Only where the rules need more of the spikes in flight than the base's form holds."""
        needs_more = any("event" in m.rules or m.counts_arrivals for m in self._allowed)
        lower = self.network.design.circuit
        return Flight(lower(self.network)) if needs_more and lower else None

    def flight_limits(self) -> tuple[int, int, int]:
        return self._flight.limits() if self._flight else self._base.flight_limits()

    def check_flight(self, spikes: InFlight) -> None:
        (self._flight.check if self._flight else self._base.check_flight)(spikes)

    def find_input_limits(self) -> tuple[int, int]:
        ends = _common(self._base.input_limits, self._file.synapses["input_value"])
        largest = self._largest_input(0, max(map(abs, ends)))
        return _common(ends, (-largest, largest)) if largest else ends

    def spike_limits(self, group: str) -> tuple[int, int]:
        return self._populations[group].model.spike

    def inputs_without_values(self) -> list[str]:
        return self._base.inputs_without_values()

    def delay_variable(self) -> str | None:
        return self._base.delay_variable()

    def check_write(self, variable: str, owner: str, values: Array) -> None:
        self._base.check_write(variable, owner, values)
        if weight := self._written_weight(variable, values):
            try:
                self._prove(weight, 1)
            except RuleError as error:
                raise StimulusError(f"if weights can be {weight} in size, {error}") from None

    def largest_input_after(self, variable: str, owner: str, values: Array) -> int:
        largest = self._base.largest_input_after(variable, owner, values)
        if weight := self._written_weight(variable, values):
            return self._largest_input(weight, min(largest, max(map(abs, self.input_limits))))
        return largest

    def as_stored(self, variable: str, owner: str, values: Array) -> Array:
        return self._base.as_stored(variable, owner, values)

    def with_values(self, owner: str, values: Mapping[str, Array]) -> dict[str, Any]:
        return self._base.with_values(owner, values)

    def fans(self) -> tuple[Array, Array]:
        return self._base.fans()

    def _written_weight(self, variable: str, values: Array) -> int:
        return int(np.abs(values).max(initial=0)) if variable in self._base.weights else 0

    def _largest_input(self, weight: int, most: int) -> int:
        """A base takes far larger inputs than most runs use, so the proof may narrow them."""
        sizes = [most, *(1 << bits for bits in reversed(range((most - 1).bit_length())))]
        for size in sizes:
            try:
                self._prove(weight, size)
            except RuleError:
                continue
            return size
        return 0

    def _prove(self, weight: int, value: int) -> None:
        reach = self._base.reach(weight, value)
        for model in self._allowed:
            arriving = dict.fromkeys(model.ports, (-reach.charge, reach.charge))
            arriving |= {"arrivals": (0, reach.count), "weight": (-reach.weight, reach.weight)}
            arriving["index"] = 0, max(self.network.group_layout.sizes) - 1
            prove(model, arriving | {"value": (-value, max(value, 1))})


def _common(one: Range, other: Range) -> Range:
    return one if within(one, other) else (max(one[0], other[0]), min(one[1], other[1]))
