"""DANNA2 and RISP networks to and from a netlist. Their inputs carry values."""

from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.fit import Options
from emu.core.limits import MAX_MAGNITUDE
from emu.danna2.arrays import FIELD_RANGES
from emu.danna2.fit import fit
from emu.danna2.network import Network
from emu.netlist import rewrites
from emu.netlist.assembly import ONLY_SPIKES, Compiled, connections_of, groups_of, source_layout
from emu.netlist.netlist import NEURON, SYNAPSE, Netlist, PortError, synapses

ANY_VALUES = -MAX_MAGNITUDE, MAX_MAGNITUDE
# DANNA2's stored delay, and the longest that all of RISP's presets have.
MAX_DELAY = FIELD_RANGES["delay"][1]


def netlist_of(network: Network, input_value: int) -> Netlist:
    """Each input spike stands for one of `input_value`."""
    groups, params = network.group_layout, network.params
    parts = [np.zeros(0, SYNAPSE)]
    for each in network.connections:
        pre, weight = each.pre.astype(np.int64), each.weight
        if each.source in groups:
            pre += groups.start(each.source)
        else:
            pre, weight = (
                -1 - pre - network.input_layout.start(each.source),
                weight * input_value,
            )
        post = groups.start(each.target) + each.post
        parts.append(synapses(pre, post, weight, network._latency(each)))
    neurons = np.zeros(groups.total, NEURON)
    for field in ("threshold", "leak_all", "leak", "refractory"):
        neurons[field] = network.column(field)
    neurons["threshold"] += not params.threshold_inclusive
    neurons["floor"], neurons["serves"] = params.min_potential, np.arange(groups.total)
    return Netlist(
        source=network,
        neurons=neurons,
        synapses=np.concatenate(parts),
        tests_every_tick=params.check == "every_tick",
        lag=int(params.fire_like_ravens),
    )


def compile_netlist(netlist: Netlist, chip: str) -> Compiled:
    """The engine runs any delay, so relays are added only where they make the network fit."""
    netlist, values = (_for_risp if chip == "risp" else _for_danna2)(rewrites.merged(netlist))
    plain = _assembled(netlist, chip, values)
    if netlist.synapses["latency"].max(initial=0) <= MAX_DELAY or _fits(plain):
        return plain
    with suppress(PortError):
        relayed = rewrites.with_short_delays(netlist, MAX_DELAY + (chip == "danna2"), MAX_DELAY)
        # A relay passes on a spike, but not its value.
        if (relayed.neurons["serves"] < 0).any():
            values = ONLY_SPIKES
        if _fits(short := _assembled(relayed, chip, values)):
            return short
    return plain


def _fits(compiled: Compiled) -> bool:
    network: Any = compiled.network
    return not fit(network, Options()).violations


def _for_risp(netlist: Netlist) -> tuple[Netlist, tuple[int, int]]:
    neurons, values = netlist.neurons.copy(), ANY_VALUES
    if not (neurons["leak"].any() or neurons["refractory"].any()):
        return netlist, values
    if neurons["floor"].any() or neurons["refractory"].any():
        values = ONLY_SPIKES
    netlist = rewrites.simplified(netlist)
    netlist.refuse(
        netlist.neurons["leak"] > 0,
        "RISP leaks all or nothing, and its leak of {} does neither",
        netlist.neurons["leak"],
    )
    # RISP has one floor for all neurons.
    neurons = netlist.neurons.copy()
    neurons["floor"] = neurons["floor"].min()
    return rewrites.without_refractory(evolve(netlist, neurons=neurons)), values


def _for_danna2(netlist: Netlist) -> tuple[Netlist, tuple[int, int]]:
    """`leak_all` becomes a leak as large as any potential that does not fire."""
    neurons, values = netlist.neurons.copy(), ANY_VALUES
    emptied = netlist.neurons["leak_all"]
    if emptied.all():
        neurons["floor"] = 0
    leak = np.maximum(neurons["threshold"] - 1, 0)
    if (sinking := emptied & (neurons["floor"] < 0)).any():
        pre, weight = netlist.synapses["pre"], netlist.synapses["weight"]
        fed = netlist.onto_each(np.abs(weight) * (pre < 0))
        inner = netlist.onto_each(np.maximum(-weight, 0) * (pre >= 0))
        leak = np.maximum(np.maximum(leak, inner + fed), FIELD_RANGES["leak"][1])
        if (open_to_input := sinking & (fed > 0)).any():
            most = int(((leak - inner)[open_to_input] // fed[open_to_input]).min())
            inhibits = (sinking[netlist.synapses["post"]] & (pre < 0) & (weight < 0)).any()
            values = -most, most if inhibits else MAX_MAGNITUDE
    neurons["leak"][emptied], neurons["leak_all"] = leak[emptied], False
    return evolve(netlist, neurons=neurons), values


def _assembled(netlist: Netlist, chip: str, values: tuple[int, int]) -> Compiled:
    source, neurons, layout = netlist.source, netlist.neurons, source_layout(netlist)
    pre, post, weight, latency = (netlist.synapses[k] for k in ("pre", "post", "weight", "latency"))
    check = "every_tick" if netlist.tests_every_tick else "on_event"
    params = {"min_potential": int(neurons["floor"].min()), "check": check}
    columns: dict[str, Array]
    changes: dict[str, Any] = {"values": values}
    if chip == "risp":
        columns = {"threshold": neurons["threshold"], "leak_all": neurons["leak_all"]}
        params["fire_like_ravens"], changes["lag"] = bool(netlist.lag), 0
    else:
        columns = {field: neurons[field] for field in ("leak", "refractory")}
        columns["threshold"], latency = neurons["threshold"] - 1, latency - (pre >= 0)
    made = connections_of(source.input_layout, layout, pre, post, weight=weight, delay=latency)
    network = Network.from_dict(
        {
            "chip": chip,
            "params": params,
            "inputs": source.inputs,
            "groups": groups_of(layout, **columns),
            "connections": list(made),
        }
    )
    return Compiled.of(netlist, network, **changes)
