"""A netlist in either profile of the integer engine, whose inputs carry values."""

from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve

from emu import danna2
from emu.core.columns import Array
from emu.core.limits import MAX_MAGNITUDE
from emu.danna2.arrays import FIELD_RANGES
from emu.host.check import check
from emu.port import rewrites
from emu.port.assembly import ONLY_SPIKES, Compiled, connections_of, groups_of, source_layout
from emu.port.netlist import Netlist, PortError

ANY_VALUES = -MAX_MAGNITUDE, MAX_MAGNITUDE
# DANNA2's stored delay, and the longest that all of RISP's presets have.
MAX_DELAY = FIELD_RANGES["delay"][1]


def compile_netlist(netlist: Netlist, chip: str) -> Compiled:
    """The engine runs any delay, so relays are added only where they make the network fit."""
    netlist, values = (_for_risp if chip == "risp" else _for_danna2)(rewrites.merged(netlist))
    plain = _assembled(netlist, chip, values)
    if netlist.synapses["latency"].max(initial=0) <= MAX_DELAY or check(plain.network).fits:
        return plain
    with suppress(PortError):
        relayed = rewrites.with_short_delays(netlist, MAX_DELAY + (chip == "danna2"), MAX_DELAY)
        # A relay passes on a spike, but not its value.
        if (relayed.neurons["serves"] < 0).any():
            values = ONLY_SPIKES
        if check((short := _assembled(relayed, chip, values)).network).fits:
            return short
    return plain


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
    params = {"min_potential": int(neurons["floor"].min()), "check": source.params.check}
    columns: dict[str, Array]
    changes: dict[str, Any] = {"values": values}
    if chip == "risp":
        columns = {"threshold": neurons["threshold"], "leak_all": neurons["leak_all"]}
        params["fire_like_ravens"], changes["lag"] = source.params.fire_like_ravens, 0
    else:
        columns = {field: neurons[field] for field in ("leak", "refractory")}
        columns["threshold"], latency = neurons["threshold"] - 1, latency - (pre >= 0)
    made = connections_of(source.input_layout, layout, pre, post, weight=weight, delay=latency)
    network = danna2.Network.from_dict(
        {
            "chip": chip,
            "params": params,
            "inputs": source.inputs,
            "groups": groups_of(layout, **columns),
            "connections": list(made),
        }
    )
    return Compiled.of(netlist, network, **changes)
