"""What the targets share in turning a netlist into groups and connections."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.layout import Layout
from emu.core.network import Network
from emu.netlist.netlist import Netlist

ONLY_SPIKES = 1, 1


class Compiled(NamedTuple):
    """`addresses` are those of the source's neurons, and `values` what an input line can carry."""

    network: Network
    addresses: Array
    stretch: int
    offset: int
    lag: int
    values: tuple[int, int]

    @classmethod
    def of(cls, netlist: Netlist, network: Network, **changes: Any) -> "Compiled":
        addresses = np.arange(netlist.source.group_layout.total)
        plain = cls(network, addresses, netlist.stretch, netlist.offset, netlist.lag, ONLY_SPIKES)
        return plain._replace(**changes)


def free_name(name: str, *taken: Layout) -> str:
    while any(name in layout for layout in taken):
        name += "_"
    return name


def source_layout(netlist: Netlist) -> Layout:
    """The source's groups, and one more for any neurons that were added."""
    groups = netlist.source.group_layout
    if netlist.size == groups.total:
        return groups
    name = free_name("relays", groups, netlist.source.input_layout)
    return Layout((*groups.names, name), (*groups.sizes, netlist.size - groups.total))


def groups_of(layout: Layout, **columns: Array) -> list[dict[str, Any]]:
    return [
        {"name": name, "size": layout.size(name)}
        | {field: column[layout.span(name)] for field, column in columns.items()}
        for name in layout.names
    ]


def connections_of(
    inputs: Layout, groups: Layout, pre: Array, post: Array, **columns: Array
) -> Iterator[dict[str, Any]]:
    """A connection for each pair of ends that has synapses. `pre` is as in a netlist."""
    if not len(pre):
        return
    senders = Layout(inputs.names + groups.names, inputs.sizes + groups.sizes)
    source, pre = senders.split(np.where(pre < 0, -1 - pre, inputs.total + pre))
    target, post = groups.split(post)
    pair = source * len(groups.names) + target
    order = np.argsort(pair, kind="stable")
    for held in np.split(order, np.flatnonzero(np.diff(pair[order])) + 1):
        yield {
            "source": senders.names[source[held[0]]],
            "target": groups.names[target[held[0]]],
            "pre": pre[held],
            "post": post[held],
        } | {field: column[held] for field, column in columns.items()}
