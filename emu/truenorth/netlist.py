"""A block's content, flat: numbered nodes, crossbars over them, and wires between them."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import attrs
import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, show, suggest
from emu.core.indexing import joined, members, row_offsets
from emu.core.wiring import whole_array
from emu.truenorth.network import AXONS, NEURONS, Core

_PACKED_FIELDS = (
    *("name", "size", "crossbar", "axon_type", "position", "seed", "negative_threshold_inclusive"),
    *("target_core", "target_axon", "target_delay", "output_pin"),
)
NEURON_FIELDS = tuple(name for name in attrs.fields_dict(Core) if name not in _PACKED_FIELDS)

_NEVER = 1 << 60


class Node(IntEnum):
    AXON = 0
    NEURON = 1
    INPUT = 2
    INNER_INPUT = 3  # Of a block that was added: it passes spikes on, and is gone once built.


@frozen(eq=False)
class Crossbars:
    """Copies of one crossbar, which `core` holds alone. Each has its axons, then its neurons."""

    core: Core
    axons: int
    first_node: int = 0
    copies: int = 1

    def nodes(self) -> tuple[Array, Array]:
        """The axons and the neurons, with a row for each copy."""
        width = self.axons + self.core.size
        nodes = self.first_node + np.arange(self.copies * width).reshape(self.copies, width)
        return nodes[:, : self.axons], nodes[:, self.axons :]


def checked_crossbars(
    name: str, synapses: Any, axon_type: Any, fields: Mapping[str, Any]
) -> Crossbars:
    bits = whole_array("synapses", synapses, "axons", "neurons")
    if bits.shape[0] > AXONS or bits.shape[1] > NEURONS:
        raise NetworkError(f"a crossbar may be at most {AXONS} x {NEURONS}, not {bits.shape}")
    for field in fields:
        if field not in NEURON_FIELDS:
            raise NetworkError(
                f"a neuron has no field {show(field)}; {suggest(field, NEURON_FIELDS)}"
            )
    if np.ndim(axon_type) and len(axon_type) != len(bits):
        raise NetworkError(
            f"axon_type must be one value or a list of {len(bits)}, not a list of {len(axon_type)}"
        )
    core = Core(name=name, size=bits.shape[1], crossbar=bits, axon_type=axon_type, **fields)
    return Crossbars(core, len(bits))


def splitter_levels(fan_out: int) -> int:
    """A neuron has one target, and each level of splitters multiplies that by 256."""
    levels = 0
    while NEURONS**levels < fan_out:
        levels += 1
    return levels


class Netlist:
    def __init__(self) -> None:
        self.size = 0
        self.crossbars: list[Crossbars] = []
        # Rows of (start, end, delay).
        self.wires = [np.zeros((0, 3), np.int64)]
        self._kinds = np.zeros(0, np.int8)

    @property
    def kinds(self) -> Array:
        return self._kinds[: self.size]

    def nodes(self, kinds: Any, count: int) -> Array:
        start, self.size = self.size, self.size + count
        if self.size > self._kinds.size:
            self._kinds = np.resize(self._kinds, 2 * self.size)
        self._kinds[start : self.size] = kinds
        return np.arange(start, self.size)

    def add_crossbars(self, one: Crossbars, copies: int) -> tuple[Array, Array]:
        self.crossbars.append(evolve(one, first_node=self.size, copies=copies))
        kinds = np.tile(np.repeat([Node.AXON, Node.NEURON], [one.axons, one.core.size]), copies)
        self.nodes(kinds, kinds.size)
        return self.crossbars[-1].nodes()

    def include(self, other: "Netlist") -> int:
        """Copy another netlist in, and return the number of its first node."""
        start = self.size
        self.nodes(np.where(other.kinds == Node.INPUT, Node.INNER_INPUT, other.kinds), other.size)
        self.crossbars += [evolve(c, first_node=start + c.first_node) for c in other.crossbars]
        self.wires.append(np.concatenate(other.wires) + np.array([start, start, 0]))
        return start

    def direct_wires(self) -> Array:
        """Each distinct wire from a neuron or input to an axon, by start."""
        wires = np.concatenate(self.wires)
        is_inner = self.kinds == Node.INNER_INPUT
        onward, wires = wires[is_inner[wires[:, 0]]], wires[~is_inner[wires[:, 0]]]
        onward = onward[np.argsort(onward[:, 0], kind="stable")]
        offsets = row_offsets(onward[:, 0], self.size)
        while (unfinished := is_inner[wires[:, 1]]).any():
            which, following = members(offsets, wires[unfinished, 1])
            first, second = wires[unfinished][which], onward[following]
            longer = np.stack([first[:, 0], second[:, 1], first[:, 2] + second[:, 2]], axis=1)
            wires = np.concatenate([wires[~unfinished], longer])
        return np.unique(wires, axis=0)

    def shortest_path(self, starts: Sequence[Array], ends: Sequence[Array]) -> int | None:
        """In ticks. A neuron can fire in the tick in which its axon is active."""
        ticks = np.full(self.size, _NEVER)
        ticks[joined([nodes.ravel() for nodes in starts])] = 0
        start, end, delay = np.concatenate(self.wires).T
        before = np.full(self.size, _NEVER)
        while (changed := ticks != before).any():
            before = ticks.copy()
            np.minimum.at(ticks, end, ticks[start] + delay)
            for each in self.crossbars:
                axons, neurons = each.nodes()
                for copy in np.flatnonzero(changed[axons].any(axis=1)):
                    synapses = each.core.synapses[: each.axons]
                    reached = np.where(synapses, ticks[axons[copy], None], _NEVER)
                    ticks[neurons[copy]] = reached.min(axis=0)
        least = int(ticks[joined([nodes.ravel() for nodes in ends])].min(initial=_NEVER))
        return None if least == _NEVER else least
