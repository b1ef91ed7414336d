"""Which packet or pulse made a clocked run part from the tick model, as replays show it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import show
from emu.core.words import counted, member
from emu.truenorth.network import Network
from emu.truenorth.timing import books, ranc
from emu.truenorth.timing.clocked import Clocked, Run
from emu.truenorth.timing.design import MAX_CYCLE, Design, design_of
from emu.truenorth.timing.mesh import NOTHING
from emu.truenorth.timing.results import Logs
from emu.truenorth.timing.routes import HOST_SPIKE, host_spikes, retimed

_MOST_SINGLE_TRIES = 8
# A replay goes on this long after the tick in question, whose packets may still be under way.
_LATER_TICKS = 17


def settings_of(design: Design, spikes: Array) -> dict[str, Any]:
    """What a trace keeps, so that `blame` can run it again."""
    host = {name: np.ascontiguousarray(spikes[name]) for name in HOST_SPIKE.names or ()}
    return {"version": 1, "design": design.settings(), "host": host}


def blame(
    network: Network, ticks: int, settings: Mapping[str, Any], shown: Array, tick: int, address: int
) -> str | None:
    """`shown` has the run's spikes up to `tick`, as tick x neurons + address."""
    columns.integer("timing: version", settings["version"], 1, 1)
    design, size = design_of(network, settings["design"], None), network.group_layout.total
    limits = {"cycle": MAX_CYCLE, "tick": MAX_CYCLE, "line": network.input_layout.total - 1}
    spikes = host_spikes(
        *(columns.integers(name, settings["host"][name], 0, high) for name, high in limits.items())
    )
    spikes, ticks = retimed(spikes, 0, 0), min(ticks, tick + _LATER_TICKS)
    group, index = map(int, network.group_layout.split(np.array(address)))
    chip, logs = Clocked(network), Logs(place=int(design.place(design.positions[group])))
    run = chip.run(design, ticks, spikes, logs=logs)
    if not np.array_equal(run.spikes[run.spikes < (tick + 1) * size], shown):
        return None

    def history(of: Run) -> set[int]:
        ticks = of.spikes[of.spikes % size == address] // size
        return set(ticks[ticks <= tick].tolist())

    wanted, core = history(run) ^ {tick}, network.groups[group]
    then = f"{member(core.name, index)} {'fires' if tick in wanted else 'is silent'} in tick {tick}"
    overruns = logs.deeds(books.OVERRUN)
    if (overruns := overruns[overruns["tick"] <= tick]).size:
        period = max(2 * int(run.outcome.busy_cycles.max()), 2 * design.period)
        slower = evolve(design, period=period, cycles=None)
        if history(chip.run(slower, ticks, retimed(spikes, design.period, period))) == wanted:
            overrun = overrun_in_words(network, design, overruns[0])
            return f"{overrun} With a period of {period:,} cycles, {then}."
    missed = logs.deliveries(books.LATE, books.DROPPED, books.EARLY)
    mends = _mends(missed)
    is_lost = missed["fate"] == books.DROPPED
    matters = (mends["due"] <= tick) | ((missed["acts"] <= tick) & ~is_lost)
    suspects = np.flatnonzero(matters & core.synapses[mends["axon"], index])[::-1]
    for row in suspects[:_MOST_SINGLE_TRIES]:
        if history(chip.run(design, ticks, spikes, mends=mends[[row]])) == wanted:
            packet = packet_in_words(network, design, run.host["line"], missed[row])
            return f"{packet} With that one packet on time, {then}."
    if (
        suspects.size > 1
        and history(chip.run(design, ticks, spikes, mends=mends[suspects])) == wanted
    ):
        packet = packet_in_words(network, design, run.host["line"], missed[suspects[0]])
        others = counted(suspects.size - 1, "earlier packet")
        return f"{packet} {others} for this neuron missed too. With all of them on time, {then}."
    return None


def packet_in_words(network: Network, design: Design, lines: Array | None, row: Any) -> str:
    """`lines` has the input line of each host packet, unless its `sender` is that already."""
    packet, sender = row["packet"], int(row["packet"]["sender"])
    if packet["source"] == NOTHING:
        sender = network.group_layout.total + int(sender if lines is None else lines[sender])
    part, index = map(int, network.sender_layout.split(np.array(sender)))
    due = packet["tick"] + packet["offset"] + (packet["source"] != NOTHING)
    fate = {
        books.LATE: f"It is late: due in tick {due}, it is in time only for tick {row['acts']}.",
        books.DROPPED: "It is dropped, because the core clears a slot in that very cycle.",
        books.EARLY: f"It is early: due in tick {due}, it gets the slot of tick {row['acts']}.",
    }
    return (
        f"The packet of {member(network.sender_layout.names[part], index)} from tick "
        f"{packet['tick']} reaches axon {packet['axon']} of {_core_at(network, design, row)} in "
        f"cycle {row['cycle']:,}. {fate[row['fate']]}"
    )


def overrun_in_words(network: Network, design: Design, row: Any) -> str:
    return (
        f"In cycle {row['cycle']:,}, {_core_at(network, design, row)} is still busy, and ignores "
        f"the pulse of tick {row['tick']}."
    )


def _core_at(network: Network, design: Design, row: Any) -> str:
    groups = np.flatnonzero(design.place(design.positions) == row["place"])
    name = f"core {show(network.groups[groups[0]].name)}" if groups.size else "the unused core"
    return f"{name} at {design.position(row['place'])}"


def _mends(missed: Array) -> Array:
    mends, packet = np.zeros(missed.size, ranc.MEND), missed["packet"]
    for name in ("source", "sender", "tick", "axon"):
        mends[name] = packet[name]
    mends["place"] = missed["place"]
    mends["due"] = packet["tick"] + packet["offset"] + (packet["source"] != NOTHING)
    return mends
