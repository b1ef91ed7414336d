"""A network as TENNLab's files hold one: a single list of neurons, and inputs that are neurons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.io.foreign import INPUT
from emu.core.network import Input
from emu.core.network import Network as AnyNetwork
from emu.danna2.network import Connection, Group, Network

GROUP = "n"


@frozen(eq=False)
class Flat:
    """Synapses between neurons by flat address, and the neuron that each input line feeds."""

    network: Network
    pre: Array
    post: Array
    weight: Array
    latency: Array
    inputs: Array

    def neuron(self, address: int) -> str:
        layout = self.network.group_layout
        place, index = layout.split(np.array(address))
        return f"group {show(layout.names[place])}, neuron {index}"

    def refuse_field(self, field: str, tool: str) -> None:
        if (using := np.flatnonzero(self.network.column(field))).size:
            raise NetworkError(f"{self.neuron(using[0])}: {tool} has no {field}")


def assembled(
    group: dict[str, Any], synapses: Sequence[Sequence[int]], inputs: Sequence[int], **fields: Any
) -> Network:
    """One group `n`, synapses of (pre, post, weight, delay), and the input `in` if there is any."""
    pre, post, weight, delay = np.array(synapses, np.int64).reshape(-1, 4).T
    connections = []
    if inputs:
        lines = range(len(inputs))
        connections.append(Connection(source=INPUT, target=GROUP, pre=lines, post=inputs))
    if synapses:
        connections.append(
            Connection(source=GROUP, target=GROUP, pre=pre, post=post, weight=weight, delay=delay)
        )
    return Network(
        inputs=(Input(name=INPUT, size=len(inputs)),) if inputs else (),
        groups=(Group(name=GROUP, **group),),
        connections=tuple(connections),
        **fields,
    )


def flattened(network: AnyNetwork, tool: str) -> Flat:
    """Refuses what neither of TENNLab's forms can hold."""
    if not isinstance(network, Network):
        raise NetworkError(f"{tool} holds a risp or danna2 network, not a {network.chip} one")
    groups, lines = network.group_layout, network.input_layout
    synapses, wires = [np.zeros((4, 0), np.int64)], [np.zeros((2, 0), np.int64)]
    for each in network.connections:
        post = groups.start(each.target) + each.post
        if each.source in groups:
            pre = groups.start(each.source) + each.pre
            synapses.append(np.stack([pre, post, each.weight, network._latency(each)]))
            continue
        for field, plain in (("weight", 1), ("delay", 0)):
            if (odd := np.flatnonzero(getattr(each, field) != plain)).size:
                raise NetworkError(
                    f"connection {show(each.name)}: in {tool} an input goes straight to a neuron, "
                    f"so {field}[{odd[0]}] must be {plain}, not {getattr(each, field)[odd[0]]}"
                )
        wires.append(np.stack([lines.start(each.source) + each.pre, post]))
    line, target = np.concatenate(wires, axis=1)
    fan_out = np.bincount(line, minlength=lines.total)
    if (odd := np.flatnonzero(fan_out != 1)).size:
        place, index = lines.split(odd[0])
        raise NetworkError(
            f"input {show(lines.names[place])}, index {index}: in {tool} an input feeds "
            f"exactly one neuron, not {fan_out[odd[0]]}"
        )
    pre, post, weight, latency = np.concatenate(synapses, axis=1)
    flat = Flat(network, pre, post, weight, latency, target[np.argsort(line)])
    _check_needs_no_idle_test(flat, tool)
    return flat


def _check_needs_no_idle_test(flat: Flat, tool: str) -> None:
    """The two `check` modes agree where a neuron at 0 cannot fire."""
    params = flat.network.params
    fires_at_0 = flat.network.column("threshold") < int(params.threshold_inclusive)
    if params.check == "every_tick" and fires_at_0.any():
        raise NetworkError(
            f"{flat.neuron(int(np.argmax(fires_at_0)))}: it fires without an arrival under "
            f"check 'every_tick', which {tool} does not have"
        )
