"""What the host may do to a loaded network: the variables, and the limits of inputs and writes."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.engine import InFlight
from emu.core.errors import show
from emu.core.limits import MAX_MAGNITUDE
from emu.core.variables import Role, Variable


class Reach(NamedTuple):
    """The most that can come to one neuron in one tick."""

    charge: int
    count: int  # type: ignore[assignment]
    weight: int


class Interface:
    """Each chip has a subclass, made as `Interface(network)`. Engines trust what it lets pass."""

    # Every charge in flight is a multiple of this.
    charge_unit = 1
    # Whether repeated input rows are one spike, whose value is not their sum.
    merges_inputs = False
    # Whether only the sum of repeated rows must be in range, and a sum of 0 is no event.
    adds_rows_first = False
    # The variables that hold weights.
    weights: tuple[str, ...] = ("weight",)

    def __init__(self, network: Any) -> None:
        self.network = network

    def list_variables(self) -> list[Variable]:
        raise NotImplementedError

    def flight_limits(self) -> tuple[int, int, int]:
        """For spikes in flight: the longest wait, the number of addresses, the largest charge."""
        raise NotImplementedError

    def check_flight(self, spikes: InFlight) -> None:
        """Refuse a snapshot's spikes in flight that are within those limits, but impossible."""

    def find_input_limits(self) -> tuple[int, int]:
        """The values that an input line may carry in one tick."""
        raise NotImplementedError

    def spike_limits(self, group: str) -> tuple[int, int]:
        """The values that a neuron's spike may have in one tick. 0 is no spike."""
        return 0, 1

    def count_synapses(self) -> int:
        return sum(connection.synapse_count for connection in self.network.connections)

    def inputs_without_values(self) -> list[str]:
        """The inputs that take any value, and do nothing with it."""
        return []

    def delay_variable(self) -> str | None:
        """The variable with which the host can change delays, if there is one."""
        return None

    def check_write(self, variable: str, owner: str, values: Array) -> None:
        """Refuse values that are each in range, but that a run could not take."""

    def largest_input_after(self, variable: str, owner: str, values: Array) -> int:
        """A bound on input values that this write makes necessary, for sums to stay exact."""
        return MAX_MAGNITUDE

    def as_stored(self, variable: str, owner: str, values: Array) -> Array:
        """Written values as the chip holds them."""
        return values

    def with_values(self, owner: str, values: Mapping[str, Array]) -> dict[str, Any]:
        """The fields that give an owner these values of its learned or written variables."""
        return dict(values)

    # What a chip file's limits, and the variants of a chip, ask of it.

    def check_model(self, model: Any) -> None:
        """Refuse a variant's model that needs more than this chip's wiring gives."""

    def synapse_fields(self) -> Iterator[tuple[str, str, Array]]:
        """The place, the key in a chip file's [synapses] and the values of all that those bound."""
        for each in self.network.connections:
            where, is_fed = (
                f"connection {show(each.name)}",
                each.source in self.network.input_layout,
            )
            yield f"{where}: delay", "input_delay" if is_fed else "delay", each.delay
            if hasattr(each, "weight"):
                yield f"{where}: weight", "weight", each.weight

    def fans(self) -> tuple[Array, Array]:
        """The number of synapses onto each sender, and from it."""
        senders = self.network.sender_layout
        onto, out_of = np.zeros((2, senders.total), np.int64)
        for each in self.network.connections:
            fan_in, fan_out = each._fans(senders.size(each.source), senders.size(each.target))
            onto[senders.span(each.target)] += fan_in
            out_of[senders.span(each.source)] += fan_out
        return onto, out_of

    def reach(self, weight: int, value: int) -> Reach:
        """If any weight may be written with this size, and inputs have values of that size."""
        raise NotImplementedError

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {each.name: each for each in self.list_variables() if each.layout.names}

    @cached_property
    def input_limits(self) -> tuple[int, int]:
        return self.find_input_limits()

    @property
    def row_limits(self) -> tuple[int, int]:
        """The values that one row of a stimulus may have."""
        return (-MAX_MAGNITUDE, MAX_MAGNITUDE) if self.adds_rows_first else self.input_limits

    def group_variable(self, name: str, role: Role, low: int, high: int) -> Variable:
        """One that all groups have. A parameter starts as the field of its name, and state as 0."""
        part = self.network.part
        return Variable(
            name=name,
            role=role,
            layout=self.network.group_layout,
            limits=lambda owner: (low, high),
            first_values=lambda owner: 0 if role is Role.STATE else getattr(part(owner), name),
        )
