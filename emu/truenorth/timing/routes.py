"""Where each neuron's packet goes, and the packets that the host sends."""

from pathlib import Path

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events
from emu.core.errors import warn
from emu.core.indexing import joined, members, row_offsets
from emu.core.io.csv.plain import PlainTable
from emu.core.io.files import PathLike
from emu.core.words import member
from emu.truenorth.network import NO_PIN, NO_TARGET, Network
from emu.truenorth.timing.design import MAX_CYCLE, Design

NOWHERE = -1
# An input for tick k joins the host's queue this many cycles after k periods.
HOST_LEAD = 2

ROUTE = np.dtype([(name, np.int32) for name in ("place", "axon", "offset")])
HOST_PACKET = np.dtype([*ROUTE.descr, ("line", np.int32), ("cycle", np.int64), ("tick", np.int64)])
HOST_SPIKE = np.dtype([(name, np.int64) for name in ("cycle", "tick", "line")])


def neuron_routes(network: Network, design: Design) -> Array:
    target, pin = network.column("target_core"), network.column("output_pin")
    routes, is_wired = np.zeros(target.size, ROUTE), target != NO_TARGET
    elsewhere = np.where(pin == NO_PIN, NOWHERE, design.place(design.output_position))
    routes["place"] = np.where(is_wired, design.place(design.positions)[target], elsewhere)
    routes["axon"] = np.where(is_wired, network.column("target_axon"), pin)
    routes["offset"] = np.where(is_wired, network.column("target_delay") - 1, 0)
    return routes


def host_packets(network: Network, design: Design, spikes: Array) -> Array:
    """One for each wire of each spike, with the wires in the order of the network's file."""
    connections, places = network.connections, design.place(design.positions)
    lines = joined([each.pre + network.input_layout.start(each.source) for each in connections])
    spike, wire = members(row_offsets(lines, network.input_layout.total), spikes["line"])
    wire = np.argsort(lines, kind="stable")[wire]
    cores = [np.full(each.size, network.group_layout.place(each.target)) for each in connections]
    packets = np.zeros(wire.size, HOST_PACKET)
    packets["place"] = places[joined(cores)[wire]]
    packets["axon"] = joined([each.post for each in connections])[wire]
    packets["offset"] = joined([each.delay for each in connections])[wire]
    for name in HOST_SPIKE.names or ():
        packets[name] = spikes[name][spike]
    return packets


def usual_spikes(inputs: Events, period: int) -> Array:
    return host_spikes(inputs.tick * period + HOST_LEAD, inputs.tick, inputs.address)


def host_spikes(cycle: Array, tick: Array, line: Array) -> Array:
    spikes = np.zeros(len(cycle), HOST_SPIKE)
    spikes["cycle"], spikes["tick"], spikes["line"] = cycle, tick, line
    return spikes


def retimed(spikes: Array, old_period: int, period: int) -> Array:
    """Each as far into its tick's period as before, and still in order."""
    cycle = np.maximum(spikes["cycle"] + spikes["tick"] * (period - old_period), 0)
    return host_spikes(np.maximum.accumulate(cycle), spikes["tick"], spikes["line"])


def read_spikes(path: PathLike, network: Network, inputs: Events, period: int) -> Array:
    """`cycle,group,index`. Each row is for the nearest tick in which the input has that line."""
    table, layout = PlainTable(path), network.input_layout
    table.require(("cycle", "group", "index"))
    cycle, group = (
        table.integers("cycle", 0, MAX_CYCLE),
        table.places("group", layout.names, "input"),
    )
    index = table.integers("index", 0, np.array(layout.sizes, np.int64)[group] - 1)
    if (back := np.flatnonzero(np.diff(cycle) < 0)).size:
        raise table.error(int(back[0]) + 1, "the rows must be in the order of their cycles")
    line, tick = layout.offsets[group] + index, cycle // period
    for each in np.intersect1d(line, inputs.address):
        ticks, rows = inputs.tick[inputs.address == each], line == each
        tick[rows] = ticks[np.searchsorted(ticks[1:] + ticks[:-1], 2 * tick[rows], side="right")]
    sent = set(zip(tick.tolist(), line.tolist(), strict=True))
    if odd := sent ^ set(zip(inputs.tick.tolist(), inputs.address.tolist(), strict=True)):
        place, member_index = map(int, layout.split(np.array(min(odd)[1])))
        warn(
            f"{Path(path)} and the input, which the tick model runs, have different spikes: only "
            f"one has {member(layout.names[place], member_index)} for tick {min(odd)[0]}"
        )
    return host_spikes(cycle, tick, line)
