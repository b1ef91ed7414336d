"""Port a network, carry its stimulus over, and bring its trace back."""

from typing import Any

from attrs import frozen

from emu.core import columns, registry
from emu.core.errors import StimulusError, TraceError, at
from emu.core.io.files import PathLike
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Inputs, Stimulus
from emu.host import formats
from emu.host.emulator import Emulator
from emu.host.gate import check_suits
from emu.netlist.assembly import ONLY_SPIKES
from emu.netlist.netlist import PortError
from emu.port.mapping import PortMap
from emu.trace.internal import attachments_of, header_of, label_of
from emu.trace.reader import read_trace
from emu.trace.trace import Trace

MAX_INPUT_VALUE = 1 << 16


@frozen(eq=False, repr=False)
class Port:
    """A `source` and the `network` that gives its spikes on another chip."""

    source: Network
    network: Network
    _map: PortMap

    def stimulus(self, inputs: Inputs = None, ticks: int | None = None) -> Stimulus:
        """The source's inputs for the ported network. Its `ticks` is the length of that run."""
        if ticks is not None:
            ticks = columns.integer("ticks", ticks, 0, MAX_TICK, StimulusError)
        given = formats.as_stimulus(self.source, inputs, ticks)
        check_suits(self.source, given)
        with at(f"the input cannot be carried to {self.network.chip}"):
            return self._map.carried(given, given.ticks if ticks is None else ticks)

    def run(
        self, ticks: int | None = None, inputs: Inputs = None, *, backend: str = "fast"
    ) -> Trace:
        """Run the ported network. Ticks, inputs and the trace are all in the source's terms."""
        stimulus = self.stimulus(inputs, ticks)
        return self._map.back(Emulator(self.network, backend=backend).run(None, stimulus))

    def __repr__(self) -> str:
        return f"<port from {self.source.chip} to {self.network!r}>"


def targets() -> tuple[str, ...]:
    """By name, with those that are also sources last."""
    chips = (chip for chip in registry.having("port") if chip.base is None)
    return tuple(c.name for c in sorted(chips, key=lambda c: (c.netlist is not None, c.name)))


def to_chip(network: formats.NetworkSource, chip: str, *, input_value: int = 1) -> Port:
    """Compile a RISP or DANNA2 network so that it gives exactly the same spikes on `chip`.

    With `input_value`, all input spikes have that value, and it is built into the weights.
    """
    source = formats.as_network(network)
    chip = columns.choice("the chip to port to", chip, targets())
    target: Any = registry.find(chip)
    value = columns.integer("input_value", input_value, 1, MAX_INPUT_VALUE)
    # A netlist knows the neurons of a chip, and not those of its variants.
    if source.design.netlist is None or source.design.base:
        able = [each.name for each in registry.having("netlist") if each.base is None]
        listed = " or ".join(sorted(able, reverse=True))
        raise PortError(f"only a {listed} network can be ported, not a {source.design.name} one")
    if value > source.interface.input_limits[1]:
        raise PortError(
            f"input_value must be at most {source.interface.input_limits[1]}, not {value}"
        )
    with at(f"it cannot be exact on {chip}"):
        compiled = target.port(source.design.netlist(source, value))
    baked = value != 1 or compiled.values == ONLY_SPIKES
    found = PortMap(
        chip=source.chip,
        digest=source.digest,
        groups=source.group_layout,
        addresses=compiled.addresses,
        stretch=compiled.stretch,
        offset=compiled.offset,
        lag=compiled.lag,
        values=(value, value) if baked else compiled.values,
    )
    return Port(source, compiled.network.replace(origin=found.to_origin()), found)


def trace_back(trace: Trace | PathLike, network: formats.NetworkSource | None = None) -> Trace:
    """A ported network's trace in its source's names and ticks, ready for `emu.diff`.

    `network` is the ported one, for a trace that does not carry it.
    """
    trace = trace if isinstance(trace, Trace) else read_trace(trace)
    if network is None and "network" not in attachments_of(trace):
        raise TraceError(f"{label_of(trace)}: it has no network in it; give that with --network")
    ported = formats.as_network(trace if network is None else network)
    if header_of(trace).groups != ported.group_layout:
        raise TraceError(f"{label_of(trace)}: its groups are not those of the ported network")
    with at(label_of(trace)):
        return PortMap.of(ported).back(trace)
