"""A Loihi network as a NIR graph, in units of 64 of Loihi's voltage."""

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from emu import loihi
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import NetworkError, require, show, warn
from emu.core.io import hdf5
from emu.core.io.files import PathLike, replacing
from emu.formats.nir_events import tick_for_export
from emu.host import formats
from emu.loihi.network import DECAY_ONE, SOMA
from emu.loihi.port import MAX_STEPS_A_TICK, STEP
from emu.port.nir.graph import Graph, Node
from emu.port.nir.importing import OURS, VERSION
from emu.port.nir.operators import MAX_TERMS

# A time constant that stands for none: it loses less than the chip's least in 2^18 ticks.
_ENDLESS_TICKS = 1 << 30
_LACKING = {"refractory": 1, "noise": 0, "parent": SOMA}
_VOLTAGE_LIMITS = {"v_min_exponent": 23, "v_max_exponent": 7}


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
    if not isinstance(source, loihi.Network):
        hint = "; `emu port` makes one" * (source.chip in ("risp", "danna2"))
        raise NetworkError(
            f"only a loihi network can be written as NIR, not a {source.chip} one{hint}"
        )
    _check_nothing_lacks(source)
    nir, tick = require("nir", extra="nir"), tick_for_export(tick_seconds, source.origin, None)
    nodes = {hdf5.escaped(n.name): nir.Input(np.array([n.size])) for n in source.inputs}
    nodes |= {hdf5.escaped(g.name): _neurons(nir, g, float(tick)) for g in source.groups}
    edges = []

    def chain(start: str, name: str, node: Any) -> str:
        name = hdf5.escaped(name)
        while name in nodes:
            name += "_"
        nodes[name] = node
        edges.append((start, name))
        return name

    layers = _ranks_and_lags(source)
    for each in source.connections:
        (rank, lag), (target_rank, target_lag) = (
            layers.get(n, (-1, 0)) for n in (each.source, each.target)
        )
        for on_chip, matrix in _matrices(source, each):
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


def _ranks_and_lags(network: loihi.Network) -> dict[str, tuple[int, int]]:
    """Each group is a tick behind its latest source, unless a spike can reach it sooner.

    An edge against the order of ranks closes a loop, and takes a step in NIR too.
    """
    links = [(c.source, c.target, int(c.delay.min())) for c in network.connections if c.size]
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


def _check_nothing_lacks(network: loihi.Network) -> None:
    for each in network._plastic:
        raise NetworkError(f"connection {show(each.name)}: NIR has no learning")
    for group in network.groups:
        for field, plain in _LACKING.items():
            if (using := np.flatnonzero(getattr(group, field) != plain)).size:
                raise NetworkError(
                    f"group {show(group.name)}, neuron {using[0]}: NIR has no {field}"
                )
    for field, plain in _VOLTAGE_LIMITS.items():
        if limited := [g.name for g in network.groups if (getattr(g, field) != plain).any()]:
            warn(
                f"NIR has no voltage limits, so {field} is lost, first in group {show(limited[0])}"
            )
    if network.profile == "lava":
        warn("NIR has no lava profile, so its rounding of sums and its graded inputs are lost")


def _neurons(nir: Any, group: loihi.Group, tick: float) -> Any:
    def ticks(decay: Array) -> Array:
        return np.where(decay > 0, DECAY_ONE / np.maximum(decay, 1), _ENDLESS_TICKS)

    current, voltage = ticks(group.current_decay), ticks(group.voltage_decay)
    bias = (group.bias_mantissa << group.bias_exponent) / STEP
    shared = {"v_threshold": group.threshold_mantissa.astype(np.float64)}
    if (current == 1).all() and not (group.voltage_decay.any() or bias.any()):
        return nir.IF(r=np.ones(group.size), **shared)
    shared |= {"r": voltage, "v_leak": bias * voltage}
    if (current == 1).all():
        return nir.LIF(tau=voltage * tick, **shared)
    return nir.CubaLIF(tau_syn=current * tick, tau_mem=voltage * tick, w_in=current, **shared)


def _matrices(network: loihi.Network, connection: loihi.Connection) -> Iterator[tuple[int, Array]]:
    """NIR delays a whole vector, so each delay has a matrix of its own."""
    shape = network.part(connection.target).size, network.part(connection.source).size
    delays = np.unique(connection.delay).tolist()
    if (entries := shape[0] * shape[1] * len(delays)) > MAX_TERMS:
        raise NetworkError(
            f"connection {show(connection.name)}: as dense matrices it has {entries:,} entries, "
            f"and the limit is {MAX_TERMS:,}"
        )
    weight = connection._stored_mantissas(network.profile) * 2.0**connection.weight_exponent
    if network.profile == "loihi1":
        weight = np.clip(np.floor(weight), -MAX_STEPS_A_TICK, MAX_STEPS_A_TICK)
    for delay in delays:
        held, matrix = connection.delay == delay, np.zeros(shape, np.float32)
        np.add.at(matrix, (connection.post[held], connection.pre[held]), weight[held])
        yield delay, matrix
