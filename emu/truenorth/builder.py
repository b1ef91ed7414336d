"""Blocks in the manner of IBM's corelets: crossbars and other blocks, behind named pins."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array, integer, integers
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.limits import MAX_DELAY_TICKS, MAX_INPUTS
from emu.core.part import checked_name
from emu.truenorth.netlist import Netlist, Node, checked_crossbars, splitter_levels
from emu.truenorth.packing import Circuit, pack

_MAX_COPIES = 1 << 24


@frozen(eq=False, repr=False)
class Pins:
    """An array of axons, neurons or input pins of one block. It is indexed as NumPy's are."""

    _block: "Block"
    _nodes: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self._nodes.shape

    def __getitem__(self, which: Any) -> "Pins":
        return Pins(self._block, np.asarray(self._nodes[which]))

    def reshape(self, *shape: int) -> "Pins":
        return Pins(self._block, self._nodes.reshape(shape))

    @staticmethod
    def join(parts: Sequence["Pins"], axis: int = 0) -> "Pins":
        """As np.concatenate."""
        block = parts[0]._block
        return Pins(block, np.concatenate([block._own(part) for part in parts], axis))

    def __repr__(self) -> str:
        return f"<pins of shape {self.shape} in block {self._block.name!r}>"


class Block:
    """A piece of a network, which `add` puts into a larger one and `build` packs onto cores.

    Every wire takes exactly the delay that `connect` gave it, wherever the block is used.
    """

    def __init__(self, name: str = "block") -> None:
        self.name = checked_name("a block's name", name)
        self._netlist = Netlist()
        self._inputs: dict[str, Array] = {}
        self._outputs: dict[str, Array] = {}

    def input(self, name: str, *shape: int) -> Pins:
        """New input pins. In the block that is built, they are the network's input of this name."""
        self._check_new(name)
        sizes = integers(f"the shape of {show(name)}", shape or (1,), 1, MAX_INPUTS).tolist()
        integer(f"the size of {show(name)}", math.prod(sizes), 1, MAX_INPUTS)
        self._inputs[name] = self._netlist.nodes(Node.INPUT, math.prod(sizes)).reshape(sizes)
        return Pins(self, self._inputs[name])

    def output(self, name: str, neurons: Pins) -> None:
        """Name some neurons as output pins."""
        self._check_new(name)
        if (self._netlist.kinds[self._own(neurons)] != Node.NEURON).any():
            raise NetworkError(f"block {show(self.name)}: the output {show(name)} must be neurons")
        self._outputs[name] = neurons._nodes

    def crossbar(
        self, synapses: Any, *, axon_type: Any = 0, copies: int | None = None, **fields: Any
    ) -> tuple[Pins, Pins]:
        """Axons and neurons that will share a core, joined by an axons x neurons array of bits.

        `fields` are a core's per-neuron fields. With `copies`, the pins have a row for each copy,
        and each copy is packed by itself.
        """
        count = 1 if copies is None else integer("copies", copies, 1, _MAX_COPIES)
        with at(f"block {show(self.name)}"):
            crossbars = checked_crossbars(self.name, synapses, axon_type, fields)
        axons, neurons = self._netlist.add_crossbars(crossbars, count)
        rows = 0 if copies is None else slice(None)
        return Pins(self, axons[rows]), Pins(self, neurons[rows])

    def add(self, block: "Block") -> Mapping[str, Pins]:
        """Put in a copy of another block, and return its pins by name."""
        if block is self:
            raise NetworkError(f"block {show(self.name)} cannot hold itself")
        start = self._netlist.include(block._netlist)
        pins = block._inputs | block._outputs
        return _Named({name: Pins(self, start + nodes) for name, nodes in pins.items()})

    def connect(self, source: Pins, target: Pins, *, delay: Any = None) -> None:
        """Wire neurons or this block's inputs to axons or an added block's inputs.

        The shapes broadcast. `delay` defaults to the least: 1 from a neuron and 0 from an input,
        and 1 more for each level of splitters that this call's fan-out needs.
        """
        with at(f"block {show(self.name)}"):
            try:
                starts, ends = np.broadcast_arrays(self._own(source), self._own(target))
                delays = None if delay is None else np.broadcast_to(delay, starts.shape).ravel()
            except ValueError as error:
                if isinstance(error, NetworkError):
                    raise
                shapes = f"{source.shape}, {target.shape} and delay {np.shape(delay)}"
                raise NetworkError(f"pins and delays must broadcast, not be {shapes}") from None
            self._wire(starts.ravel(), ends.ravel(), delays)

    def latency(self, source: str | None = None, target: str | None = None) -> int | None:
        """The fewest ticks from a spike on an input to one that it causes on an output.

        With no names, from any input to any output. None if no path joins them.
        """
        starts, ends = self._pins(self._inputs, source), self._pins(self._outputs, target)
        return self._netlist.shortest_path(starts, ends)

    def build(self, *, seed: int = 0) -> Circuit:
        """Add the splitters and relays that the wires need, and pack everything onto cores."""
        with at(f"block {show(self.name)}"):
            return pack(self._netlist, self._inputs, self._outputs, seed)

    def __repr__(self) -> str:
        return f"<block {self.name!r}: inputs {[*self._inputs]}, outputs {[*self._outputs]}>"

    def _wire(self, starts: Array, ends: Array, delays: Array | None) -> None:
        kinds = self._netlist.kinds
        from_neuron = kinds[starts] == Node.NEURON
        if not (from_neuron | (kinds[starts] == Node.INPUT)).all():
            raise NetworkError("a wire must start at a neuron, or at one of the block's own inputs")
        if not np.isin(kinds[ends], (Node.AXON, Node.INNER_INPUT)).all():
            raise NetworkError("a wire must end at an axon, or at an input of an added block")
        if delays is None:
            fan_out = np.unique(starts, return_counts=True)[1].max(initial=1)
            delays = from_neuron + splitter_levels(int(fan_out))
        delays = integers("delay", delays, 0, MAX_DELAY_TICKS)
        if (delays < from_neuron).any():
            raise NetworkError("delay must be at least 1 from a neuron, not 0")
        self._netlist.wires.append(np.stack([starts, ends, delays], axis=1))

    def _own(self, pins: Pins) -> Array:
        if not isinstance(pins, Pins) or pins._block is not self:
            raise NetworkError(f"{show(pins)} are not this block's; `add` returns another's pins")
        return pins._nodes

    def _check_new(self, name: str) -> None:
        if checked_name("a pin's name", name) in self._inputs | self._outputs:
            raise NetworkError(f"block {show(self.name)} already has pins named {show(name)}")

    def _pins(self, named: Mapping[str, Array], name: str | None) -> list[Array]:
        return list(named.values()) if name is None else [_Named(named)[name]]


class _Named(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise NetworkError(f"there are no pins named {show(name)}; {suggest(name, self)}")
