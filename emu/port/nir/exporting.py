"""A network of stock neurons as a NIR graph."""

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from emu.core import registry
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import NetworkError, require, show
from emu.core.io import hdf5
from emu.core.io.files import PathLike, replacing
from emu.core.network import Network
from emu.formats.nir_events import tick_for_export
from emu.host import formats
from emu.port.nir.graph import Graph, Node
from emu.port.nir.model import OURS, VERSION
from emu.port.nir.operators import MAX_TERMS


def to_nir(
    network: formats.NetworkSource,
    path: PathLike | None = None,
    *,
    tick_seconds: Duration | None = None,
) -> Any:
    """A `nir.NIRGraph`, which is also written to `path` if there is one.

    NIR crosses all layers in one step, so a group's tick t is the graph's step t - lag.
    """
    source = formats.as_network(network)
    if source.design.stock is None:
        able = " or ".join(chip.name for chip in registry.having("stock"))
        hint = "; `emu port` makes one" * (source.design.netlist is not None)
        raise NetworkError(
            f"only a {able} network can be written as NIR, not a {source.chip} one{hint}"
        )
    stock = source.design.stock()
    nir, tick = require("nir", extra="nir"), tick_for_export(tick_seconds, source.origin, None)
    nodes = {hdf5.escaped(n.name): nir.Input(np.array([n.size])) for n in source.inputs}
    for name, (kind, fields) in stock.neurons(source, float(tick)).items():
        nodes[hdf5.escaped(name)] = getattr(nir, kind)(**fields)
    edges = []

    def chain(start: str, name: str, node: Any) -> str:
        name = hdf5.escaped(name)
        while name in nodes:
            name += "_"
        nodes[name] = node
        edges.append((start, name))
        return name

    synapses = list(stock.synapses(source))
    links = [(c.source, c.target, int(delay.min())) for c, *_, delay in synapses if delay.size]
    layers = _ranks_and_lags(source, links)
    for each, *columns in synapses:
        (rank, lag), (target_rank, target_lag) = (
            layers.get(n, (-1, 0)) for n in (each.source, each.target)
        )
        for on_chip, matrix in _matrices(source, each, *columns):
            delay = on_chip + lag - target_lag + (rank < target_rank)
            name = f"{each.name}_{delay}" if delay else each.name
            end = chain(hdf5.escaped(each.source), name, nir.Linear(matrix))
            if delay:
                seconds = np.full(len(matrix), float(delay * tick))
                end = chain(end, f"{name}_delay", nir.Delay(seconds))
            edges.append((end, hdf5.escaped(each.target)))
    inner = {each.source for each in source.connections if each.source != each.target}
    for group in [each for each in source.groups if each.name not in inner] or source.groups[-1:]:
        chain(hdf5.escaped(group.name), "output", nir.Output(np.array([group.size])))
    stated = json.dumps({hdf5.escaped(name): pair for name, pair in layers.items()})
    metadata = {OURS: {"version": VERSION, "tick_seconds": str(tick), "layers": stated}}
    graph = nir.NIRGraph(nodes=nodes, edges=edges, metadata=metadata, type_check=False)
    if path is not None:
        nir.write(content := io.BytesIO(), graph)
        with replacing(path) as file:
            file.write(content.getbuffer())
    return graph


def _ranks_and_lags(
    network: Network, links: list[tuple[str, str, int]]
) -> dict[str, tuple[int, int]]:
    """Each group is a tick behind its latest source, unless a spike can reach it sooner.

    An edge against the order of ranks closes a loop, and takes a step in NIR too.
    """
    nodes = {name: Node("Input", {}) for name in network.input_layout.names}
    nodes |= {name: Node("IF", {}) for name in network.group_layout.names}
    order = Graph(nodes, [link[:2] for link in links]).named("IF")
    ranks = dict.fromkeys(network.input_layout.names, -1) | {n: r for r, n in enumerate(order)}
    lags = dict.fromkeys(network.input_layout.names, 0)
    for name in order:
        ahead = (lags[source] + 1 for source, to, _ in links if to == name and source in lags)
        lags[name] = max(ahead, default=0)
    settled = False
    while not settled:  # No delay may come out negative.
        settled = True
        for source, target, delay in links:
            if (soonest := lags[source] + delay + (ranks[source] < ranks[target])) < lags[target]:
                lags[target], settled = soonest, False
    return {name: (ranks[name], lags[name]) for name in order}


def _matrices(
    network: Network, connection: Any, pre: Array, post: Array, weight: Array, delays: Array
) -> Iterator[tuple[int, Array]]:
    """NIR delays a whole vector, so each delay has a matrix of its own."""
    shape = network.part(connection.target).size, network.part(connection.source).size
    distinct = np.unique(delays).tolist()
    if (entries := shape[0] * shape[1] * len(distinct)) > MAX_TERMS:
        raise NetworkError(
            f"connection {show(connection.name)}: as dense matrices it has {entries:,} entries, "
            f"and the limit is {MAX_TERMS:,}"
        )
    for delay in distinct:
        held, matrix = delays == delay, np.zeros(shape, np.float32)
        np.add.at(matrix, (post[held], pre[held]), weight[held])
        yield delay, matrix
