"""Changes to a netlist that keep the spikes of the source's neurons, each for what a chip lacks.

They hold for input spikes of value 1, and for other input only where they say so.
"""

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.indexing import ranks
from emu.netlist.netlist import Netlist, PortError, synapses

MAX_RELAYS = 1 << 20
MAX_INHIBITED_TICKS = 64


def merged(netlist: Netlist) -> Netlist:
    """One synapse for those with the same ends and latency. It holds for any input."""
    old = netlist.synapses
    old = old[np.lexsort((old["latency"], old["post"], old["pre"]))]
    is_first = np.ones(len(old), np.bool_)
    is_first[1:] = np.logical_or.reduce([np.diff(old[k]) != 0 for k in ("pre", "post", "latency")])
    new = old[is_first]
    if len(old):
        new["weight"] = np.add.reduceat(old["weight"], np.flatnonzero(is_first))
    return evolve(netlist, synapses=new)


def simplified(netlist: Netlist) -> Netlist:
    """A floor of 0 where none is met, and `leak_all` for a leak that leaves nothing."""
    neurons = netlist.neurons.copy()
    neurons["floor"][neurons["leak_all"] | (netlist.inhibition == 0)] = 0
    emptied = (neurons["floor"] == 0) & (neurons["leak"] >= np.maximum(neurons["threshold"] - 1, 1))
    neurons["leak_all"] |= emptied
    neurons["leak"][emptied] = 0
    return evolve(netlist, neurons=neurons)


def check_leaks_only_down(netlist: Netlist) -> None:
    """Above a floor of 0, a leak towards 0 is a constant that is taken away in every tick."""
    neurons = netlist.neurons
    netlist.refuse(
        (neurons["leak"] > 0) & (neurons["floor"] < 0),
        "its leak of {} also acts below 0, down to the floor of {}; a leak ports only above a "
        "floor of 0, or with no inhibition",
        neurons["leak"],
        neurons["floor"],
    )


def without_refractory(netlist: Netlist) -> Netlist:
    """A neuron that cannot keep a negative potential goes deaf by inhibiting itself."""
    neurons = netlist.neurons.copy()
    ticks = netlist.neurons["refractory"]
    netlist.refuse(
        (ticks > 0) & (neurons["floor"] < 0) & ~neurons["leak_all"],
        "the chip has no refractory time, and self-inhibition stands in for one only above a "
        "floor of 0, not {}",
        neurons["floor"],
    )
    netlist.refuse(
        ticks > MAX_INHIBITED_TICKS,
        f"the chip has no refractory time, and self-inhibition stands in for at most "
        f"{MAX_INHIBITED_TICKS} ticks, not {{}}",
        ticks,
    )
    deaf = np.repeat(np.arange(netlist.size), ticks)
    weight = netlist.excitation + np.maximum(1 - neurons["threshold"], 0)
    loops = synapses(deaf, deaf, -weight[deaf], ranks(ticks) + 1)
    neurons["refractory"] = 0
    return evolve(netlist, neurons=neurons, synapses=np.concatenate([netlist.synapses, loops]))


def stretched(netlist: Netlist, factor: int) -> Netlist:
    """`factor` ticks for each one. A leak acts in all of them, so its neuron counts in parts."""
    neurons, slower = netlist.neurons.copy(), netlist.synapses.copy()
    scale = np.where(neurons["leak"] > 0, factor, 1)
    neurons["threshold"] *= scale
    slower["weight"] *= scale[slower["post"]]
    slower["latency"] *= factor
    deaf = neurons["refractory"] > 0
    neurons["refractory"][deaf] = factor * (neurons["refractory"][deaf] + 1) - 1
    return evolve(
        netlist,
        neurons=neurons,
        synapses=slower,
        stretch=netlist.stretch * factor,
        offset=netlist.offset * factor,
    )


def tested_every_tick(netlist: Netlist) -> Netlist:
    """All thresholds at least 1, so that it does not matter when they are tested."""
    neurons, given = netlist.neurons.copy(), netlist.synapses.copy()
    low = neurons["threshold"] < 1
    if netlist.tests_every_tick:
        netlist.refuse(low, "under check 'every_tick' it fires at rest, with no arrival")
    # With no inhibition, any arrival fires it.
    eager = low & (netlist.inhibition == 0)
    neurons["threshold"][eager] = 1
    given["weight"][eager[given["post"]]] = 1
    netlist = evolve(netlist, neurons=neurons, synapses=given)
    if (low & ~eager).any():
        netlist = _with_arrival_detectors(stretched(netlist, 2), np.flatnonzero(low & ~eager))
    netlist = merged(netlist)
    return evolve(netlist, synapses=netlist.synapses[netlist.synapses["weight"] != 0])


def _with_arrival_detectors(netlist: Netlist, low: Array) -> Netlist:
    """A detector fires a tick before any arrival, and lifts its neuron by 1 - threshold with it.

    A tick later it takes the lift back, and the neuron's own spike cancels that.
    """
    netlist, detectors = netlist.with_relays(low)
    neurons, given = netlist.neurons.copy(), netlist.synapses.copy()
    given["latency"] += given["pre"] < 0
    watched = given[np.isin(given["post"], low)]
    lift = 1 - neurons["threshold"][low]
    neurons["threshold"][low] = 1
    lasting = lift * ~neurons["leak_all"][low]
    watchers = detectors[np.searchsorted(low, watched["post"])]
    added = [
        synapses(watched["pre"], watchers, 1, watched["latency"] - 1),
        synapses(detectors, low, lift, 1),
        synapses(detectors, low, -lasting, 2),
        synapses(low, low, lasting, 1),
    ]
    return evolve(
        netlist,
        neurons=neurons,
        synapses=np.concatenate([given, *added]),
        offset=netlist.offset + 1,
    )


def with_short_delays(netlist: Netlist, longest: int, longest_input: int) -> Netlist:
    """Each sender gets one chain of relays, which its slow synapses tap. It holds for any input
    that needs no relay."""
    given = netlist.synapses.copy()
    first = np.where(given["pre"] < 0, longest_input, longest)
    slow = np.flatnonzero(given["latency"] > first)
    hops = -((first[slow] - given["latency"][slow]) // longest)
    senders, chain = np.unique(given["pre"][slow], return_inverse=True)
    lengths = np.zeros(len(senders), np.int64)
    np.maximum.at(lengths, chain, hops)
    if lengths.sum() > MAX_RELAYS:
        pre, post, _, _ = given[slow[hops.argmax()]]
        raise PortError(
            f"the synapse from {netlist.name(pre)} to {netlist.name(post)}: its delay and the "
            f"others need {lengths.sum():,} relay neurons, and the limit is {MAX_RELAYS:,}"
        )
    owners = np.repeat(senders, lengths)
    netlist, relays = netlist.with_relays(owners)
    feeders = np.where(ranks(lengths) == 0, owners, relays - 1)
    links = synapses(feeders, relays, 1, np.where(feeders < 0, longest_input, longest))
    given["pre"][slow] = relays[(np.cumsum(lengths) - lengths)[chain] + hops - 1]
    given["latency"][slow] -= first[slow] + (hops - 1) * longest
    return evolve(netlist, synapses=np.concatenate([given, links]))
