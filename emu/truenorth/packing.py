"""From a netlist to cores: splitters and relays for the wires, then incremental packing.

As in Shrestha's thesis, 2.2.4, a core is added only when a crossbar fits none of those in use.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, TraceError, show, suggest
from emu.core.indexing import joined, starts_of_runs
from emu.core.network import Input
from emu.trace.internal import blocks_of, header_of, label_of
from emu.truenorth.netlist import (
    NEURON_FIELDS,
    Crossbars,
    Netlist,
    Node,
    checked_crossbars,
    splitter_levels,
)
from emu.truenorth.network import (
    AXONS,
    MAX_DELAY_TICKS,
    NEURONS,
    NO_PIN,
    NO_TARGET,
    Connection,
    Core,
    Network,
)

if TYPE_CHECKING:
    from emu.trace.trace import Trace


@frozen(eq=False)
class Circuit:
    """A built block: an ordinary network, and its output pins as flat neuron addresses."""

    network: Network
    outputs: Mapping[str, Array]

    def raster(self, trace: "Trace", name: str) -> Array:
        """The spikes of an output, as booleans: ticks x the pins' shape."""
        if name not in self.outputs:
            raise TraceError(f"there is no output {show(name)}; {suggest(name, self.outputs)}")
        layout, first, pins = (
            self.network.group_layout,
            header_of(trace).first_tick,
            self.outputs[name],
        )
        if header_of(trace).groups != layout:
            raise TraceError(f"{label_of(trace)}: it is a trace of another network")
        neurons, places = np.unique(pins, return_inverse=True)
        column = np.full(layout.total, -1, np.int32)
        column[neurons] = np.arange(neurons.size)
        raster = np.zeros((trace.ticks - first, neurons.size), np.bool_)
        for spikes in (block.spikes for block in blocks_of(trace)):
            columns = column[layout.offsets[spikes.group] + spikes.index]
            seen = np.flatnonzero(columns >= 0)
            raster[spikes.tick[seen] - first, columns[seen]] = True
        return raster[:, places.reshape(pins.shape)]


def pack(
    source: Netlist, inputs: Mapping[str, Array], outputs: Mapping[str, Array], seed: int
) -> Circuit:
    if not source.crossbars:
        raise NetworkError("there is no crossbar to build")
    netlist = Netlist()
    netlist.include(source)
    netlist.kinds[:] = source.kinds
    wires = _realised(netlist, netlist.direct_wires())
    for name, nodes in outputs.items():
        if (busy := np.flatnonzero(np.isin(nodes, wires[:, 0]))).size:
            raise NetworkError(
                f"pin {busy[0]} of the output {show(name)} also feeds an axon, but a neuron has "
                "one target; take the output from a splitter"
            )
    core, index, sizes = _first_fit(netlist)
    address = np.concatenate([[0], np.cumsum(sizes)])[core] + index
    pins = joined([address[nodes].ravel() for nodes in outputs.values()])
    start, end, delay = wires[netlist.kinds[wires[:, 0]] == Node.NEURON].T
    routes = {
        "target_core": (NO_TARGET, address[start], core[end]),
        "target_axon": (0, address[start], index[end]),
        "target_delay": (1, address[start], delay),
        "output_pin": (NO_PIN, pins, np.arange(pins.size)),
    }
    fields = {name: np.full(sizes.sum(), default) for name, (default, *_) in routes.items()}
    for name, (_, neurons, values) in routes.items():
        fields[name][neurons] = values
    network = Network(
        seed=seed,
        inputs=tuple(Input(name=name, size=nodes.size) for name, nodes in inputs.items()),
        groups=tuple(_cores(netlist, core, index, address, sizes, fields)),
        connections=tuple(_connections(inputs, wires, core, index)),
    )
    return Circuit(network, {name: address[nodes] for name, nodes in outputs.items()})


@cache
def _splitter(copies: int) -> Crossbars:
    return checked_crossbars("splitter", np.ones((1, copies)), 0, {"weight_0": 1})


def _realised(netlist: Netlist, wires: Array) -> Array:
    """Wires that the chip has: one from each neuron, of 15 ticks at most, with the same timing."""
    from_input = netlist.kinds[wires[:, 0]] == Node.INPUT
    is_plain = wires[:, 2] <= MAX_DELAY_TICKS
    is_plain &= from_input | (np.bincount(wires[:, 0])[wires[:, 0]] == 1)
    hard, done = wires[~is_plain], []
    bundles = np.split(hard, starts_of_runs(hard[:, 0])[1:]) if hard.size else []
    waiting = [(int(bundle[0, 0]), bundle[:, 1:]) for bundle in reversed(bundles)]
    while waiting:
        start, ends = waiting.pop()
        levels, soonest = max(splitter_levels(len(ends)), 1), int(ends[:, 1].min())
        if len(ends) == 1 and soonest <= MAX_DELAY_TICKS:
            done.append((start, int(ends[0, 0]), soonest))
            continue
        if soonest <= levels:
            raise NetworkError(
                f"{_neuron(netlist, start)} feeds {len(ends):,} axons, so its wires need a delay "
                f"of at least {levels + 1} for splitters, not {soonest}"
            )
        delay = min(soonest - levels, MAX_DELAY_TICKS)
        share = NEURONS ** (levels - 1)
        axon, neurons = netlist.add_crossbars(_splitter(-(-len(ends) // share)), 1)
        done.append((start, int(axon[0, 0]), delay))
        onward = ends - np.array([0, delay])
        waiting += [(int(n), onward[i * share : (i + 1) * share]) for i, n in enumerate(neurons[0])]
    return np.concatenate([wires[is_plain], np.array(done, np.int64).reshape(-1, 3)])


def _neuron(netlist: Netlist, node: int) -> str:
    owner = next(each for each in reversed(netlist.crossbars) if each.first_node <= node)
    index = (node - owner.first_node) % (owner.axons + owner.core.size) - owner.axons
    return f"neuron {index} of a crossbar of {show(owner.core.name)}"


def _first_fit(netlist: Netlist) -> tuple[Array, Array, Array]:
    """Each node's core, its index among that core's axons or neurons, and the cores' sizes."""
    core, index = np.zeros((2, netlist.size), np.int64)
    axons_used, neurons_used = np.zeros((2, sum(c.copies for c in netlist.crossbars)), np.int64)
    opened = 0
    for each in netlist.crossbars:
        axons, neurons = each.nodes()
        while len(axons):
            room = np.minimum(
                (AXONS - axons_used[: opened + 1]) // each.axons,
                (NEURONS - neurons_used[: opened + 1]) // each.core.size,
            )
            chosen = int(np.argmax(room > 0))
            count, opened = int(room[chosen]), max(opened, chosen + 1)
            for nodes, used in ((axons[:count], axons_used), (neurons[:count], neurons_used)):
                core[nodes] = chosen
                index[nodes.ravel()] = used[chosen] + np.arange(nodes.size)
                used[chosen] += nodes.size
            axons, neurons = axons[count:], neurons[count:]
    return core, index, neurons_used[:opened]


def _cores(
    netlist: Netlist,
    core: Array,
    index: Array,
    address: Array,
    sizes: Array,
    routes: dict[str, Any],
) -> Iterator[Core]:
    first = netlist.crossbars[0].core
    fields = {name: np.zeros(sizes.sum(), getattr(first, name).dtype) for name in NEURON_FIELDS}
    bits = np.zeros((sizes.size, AXONS, NEURONS), np.bool_)
    types = np.zeros((sizes.size, AXONS), np.int16)
    for each in netlist.crossbars:
        axons, neurons = each.nodes()
        types[core[axons], index[axons]] = each.core.axon_type[: each.axons]
        cells = core[axons][:, :, None], index[axons][:, :, None], index[neurons][:, None, :]
        bits[cells] = each.core.synapses[: each.axons]
        addresses = address[neurons]
        for name, values in fields.items():
            values[addresses] = getattr(each.core, name)
    for number, (size, stop) in enumerate(zip(sizes, np.cumsum(sizes), strict=True)):
        own: dict[str, Any] = {n: v[stop - size : stop] for n, v in (fields | routes).items()}
        yield Core(
            name=f"core{number}", size=size, crossbar=bits[number], axon_type=types[number], **own
        )


def _connections(
    inputs: Mapping[str, Array], wires: Array, core: Array, index: Array
) -> Iterator[Connection]:
    for name, nodes in inputs.items():
        start, end, delay = wires[np.isin(wires[:, 0], nodes)].T
        for number in np.unique(core[end]):
            own = core[end] == number
            yield Connection(
                source=name,
                target=f"core{number}",
                pre=start[own] - nodes.flat[0],
                post=index[end[own]],
                delay=delay[own],
            )
