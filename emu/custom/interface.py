"""The variables of a chip file's network, and the proof that its sums keep the rules exact."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from emu.core import interface
from emu.core.columns import Array
from emu.core.engine import InFlight
from emu.core.errors import StimulusError, at, show
from emu.core.layout import Layout
from emu.core.limits import MAX_EXACT_FLOAT
from emu.core.variables import Role, Variable, between
from emu.custom.circuit import Circuit, Projection
from emu.custom.flight import Flight
from emu.custom.network import Network
from emu.rules.cells import MAX_QUEUED_SPIKES, Population
from emu.rules.intervals import union, without_zero
from emu.rules.proof import prove
from emu.rules.syntax import INT64, Range, RuleError


def populations(network: Network) -> list[Population]:
    def of(group: Any) -> Population:
        model = network.model_of(group.name)
        state = {name: network.first_state(group, name) for name in model.state}
        return Population(model, group.size, {**group.parameters, **state})

    return list(map(of, network.groups))


def circuit(network: Any) -> Circuit:
    return network.interface.circuit


def check(network: Any) -> None:
    network.interface.prove()


class Interface(interface.Interface):
    network: Network
    adds_rows_first = True

    @cached_property
    def circuit(self) -> Circuit:
        network = self.network
        projections = [
            Projection(
                **{n: getattr(each, n) for n in ("source", "target", "pre", "post", "form")},
                weight=each.weight,
                latency=each.delay,
                port=network.model_of(each.target).ports.index(each.port),
            )
            for each in network.connections
        ]
        weight = max(1, *map(abs, network.file.synapses["weight"]))
        largest = sum(
            each.most_arrivals * weight * max(1, *map(abs, self._values(each)))
            for each in projections
        )
        return Circuit(
            network=network,
            populations=populations(network),
            projections=projections,
            largest_charge=min(largest, INT64[1]),
        )

    def list_variables(self) -> list[Variable]:
        network = self.network
        models = [network.model_of(name) for name in network.group_layout.names]
        names = dict.fromkeys(
            (*(n for m in models for n in m.state), *(n for m in models for n in m.parameters))
        )
        weight = Variable(
            name="weight",
            role=Role.PARAMETER,
            layout=Layout.of((each.name, each.size) for each in network.connections),
            limits=between(*network.file.synapses["weight"]),
            first_values=lambda owner: network.part(owner).weight,
        )
        return [*map(self._variable, names), weight]

    def _variable(self, name: str) -> Variable:
        network = self.network
        models = {group.name: network.model_of(group.name) for group in network.groups}
        state = {owner: m.state[name] for owner, m in models.items() if name in m.state}
        fixed = {owner: m.parameters[name] for owner, m in models.items() if name in m.parameters}
        fields = state | fixed
        return Variable(
            name=name,
            # State in one model and a parameter in another is both saved and kept.
            role=Role.PARAMETER if not state else Role.LEARNED if fixed else Role.STATE,
            layout=Layout.of(
                (each.name, each.size) for each in network.groups if each.name in fields
            ),
            limits=lambda owner: fields[owner].range,
            first_values=lambda owner: self.circuit.population(owner).values[name],
        )

    def flight_limits(self) -> tuple[int, int, int]:
        return Flight(self.circuit).limits()

    def check_flight(self, spikes: InFlight) -> None:
        Flight(self.circuit).check(spikes)

    def find_input_limits(self) -> tuple[int, int]:
        return self.network.file.synapses["input_value"]

    def spike_limits(self, group: str) -> tuple[int, int]:
        return self.network.model_of(group).spike

    def check_write(self, variable: str, owner: str, values: Array) -> None:
        if variable != "weight" or not values.size or self._takes_any_weight:
            return
        target = self.network.part(owner).target
        try:
            self.prove((int(values.min()), int(values.max())), target)
        except RuleError as error:
            raise StimulusError(
                f"if weights onto {show(target)} can be {np.abs(values).max()} in size, {error}"
            ) from None

    def with_values(self, owner: str, values: Mapping[str, Array]) -> dict[str, Any]:
        if owner not in self.network.group_layout:
            return dict(values)
        old = self.network.part(owner).parameters
        return {"parameters": {name: values.get(name, each) for name, each in old.items()}}

    @cached_property
    def _takes_any_weight(self) -> bool:
        try:
            self.prove(self.network.file.synapses["weight"])
        except RuleError:
            return False
        return True

    def prove(self, written: Range = (0, 0), only: str | None = None) -> None:
        """With each weight as it was loaded, or anywhere in `written`.

        Proving a write as if it were made to every synapse makes the order of writes immaterial.
        """
        incoming: dict[str, list[Projection]] = {
            name: [] for name in self.network.group_layout.names
        }
        for each in self.circuit.projections:
            incoming[each.target] += [each] if each.weight.size else []
        for group, projections in incoming.items():
            if only in (None, group):
                with at(f"group {show(group)}, with the sums that its synapses can bring"):
                    arriving = dict(self._arriving(group, projections, written))
                    prove(self.network.model_of(group), arriving)

    def _arriving(
        self, group: str, projections: list[Projection], written: Range
    ) -> Iterator[tuple[str, Range]]:
        model, size = self.network.model_of(group), self.network.part(group).size
        sums = np.zeros((len(model.ports), 2, size))
        count = np.zeros(size)
        for each in projections:
            weights = np.minimum(each.weight, written[0]), np.maximum(each.weight, written[1])
            values = union(self._values(each), (0, 0))
            products = [weight * float(value) for weight in weights for value in values]
            times = np.where(each.in_cascade, MAX_QUEUED_SPIKES, 1)
            sums[each.port, 0] += _by_target(each, np.min(products, axis=0) * times, size)
            sums[each.port, 1] += _by_target(each, np.max(products, axis=0) * times, size)
            count += _by_target(each, times, size)
        for port, (low, high) in zip(model.ports, sums, strict=True):
            yield port, (_at_least(low.min()), _at_least(high.max()))
        yield "index", (0, size - 1)
        yield "arrivals", (0, _at_least(count.max()))
        if projections:
            yield "weight", self.network.file.synapses["weight"]
            yield "value", union(*(without_zero(self._values(each)) for each in projections))

    def _values(self, projection: Projection) -> Range:
        if projection.source in self.network.input_layout:
            return self.input_limits
        return self.spike_limits(projection.source)


def _by_target(projection: Projection, amounts: Array, size: int) -> Array:
    """The sums of an amount for each weight. At an image's edge they count the padding too."""
    if projection.form is None:
        return np.bincount(projection.post, amounts, size)
    filters = projection.form.kernel_shape[0]
    return np.repeat(amounts.reshape(filters, -1).sum(axis=1), size // filters)


def _at_least(total: float) -> int:
    """A sum of floats as an integer that is no smaller in size than the exact one."""
    return int(total if abs(total) < MAX_EXACT_FLOAT else total * (1 + 2**-24))
