"""IBM's and RANC's files send spikes to axons, and ours to input lines. This joins the two."""

import numpy as np

from emu.core.columns import Array, frozen_copy
from emu.core.errors import StimulusError, show
from emu.core.indexing import members, row_offsets
from emu.core.io.foreign import INPUT
from emu.core.network import Input
from emu.core.network import Network as AnyNetwork
from emu.core.stimulus import Stimulus
from emu.truenorth.network import AXONS, Connection, Core, Network

_ALL_AXONS = frozen_copy(np.arange(AXONS), np.int32)


def core_name(number: int) -> str:
    return f"core{number}"


def with_every_axon_wired(cores: list[Core], delay: int, origin: dict[str, object]) -> Network:
    """A network with one input, whose line `core number * 256 + axon` feeds that axon."""
    connections = tuple(
        Connection(
            name=f"{INPUT}_{core.name}",
            source=INPUT,
            target=core.name,
            pre=_ALL_AXONS + number * AXONS,
            post=_ALL_AXONS,
            delay=delay,
        )
        for number, core in enumerate(cores)
    )
    inputs = (Input(name=INPUT, size=len(cores) * AXONS),)
    return Network(inputs=inputs, groups=tuple(cores), connections=connections, origin=origin)


def as_truenorth(network: AnyNetwork, what: str) -> Network:
    if not isinstance(network, Network):
        raise StimulusError(f"{what} needs a truenorth network, not a {network.chip} one")
    return network


def stimulus_for(network: Network, tick: Array, core: Array, axon: Array) -> Stimulus:
    """The input spikes that make these axons active in these ticks, and no others."""
    lines, axons, delays = _wires(network)
    alone = np.flatnonzero(np.bincount(lines)[lines] == 1)
    alone = alone[np.lexsort((delays[alone], axons[alone]))]
    wired, quickest = np.unique(axons[alone], return_index=True)
    wire_of = np.full(len(network.groups) * AXONS, -1)
    wire_of[wired] = alone[quickest]
    wire = wire_of[core * AXONS + axon]

    def refuse(bad: Array, why: str) -> None:
        if bad.any():
            first = int(np.argmax(bad))
            raise StimulusError(
                f"a spike is due on axon {axon[first]} of {show(network.groups[core[first]].name)} "
                f"in tick {tick[first]}, but {why}"
            )

    refuse(wire < 0, "no input line of the network feeds that axon alone")
    refuse(tick < delays[wire], "the delay of its input line is longer")
    sent, ones = tick - delays[wire], np.ones_like(tick)
    return Stimulus(layout=network.input_layout, tick=sent, address=lines[wire], value=ones)


def active_axons(network: Network, stimulus: Stimulus) -> Array:
    """Rows of (tick, core number, axon) that a stimulus makes active, sorted and each once."""
    lines, axons, delays = _wires(network)
    row, place = members(row_offsets(lines, network.input_layout.total), stimulus.address)
    wire = np.argsort(lines)[place]
    active = np.stack([stimulus.tick[row] + delays[wire], *np.divmod(axons[wire], AXONS)], axis=1)
    return np.unique(active, axis=0)


def _wires(network: Network) -> tuple[Array, Array, Array]:
    """Each wire's input line, its axon as core number * 256 + axon, and its delay."""
    wires = [np.zeros((3, 0), np.int64)]
    for each in network.connections:
        line = network.input_layout.start(each.source) + each.pre
        axon = network.group_layout.place(each.target) * AXONS + each.post
        wires.append(np.stack([line, axon, each.delay]))
    lines, axons, delays = np.concatenate(wires, axis=1)
    return lines, axons, delays
