"""A netlist on TrueNorth cores.

Each synapse has axons of its own, whose types add up to its weight. A neuron has one target, so it
is copied for each axon that it drives; the copies read the same axons, and so fire together.
"""

from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.indexing import ranks
from emu.core.layout import Layout
from emu.netlist import rewrites
from emu.netlist.assembly import Compiled, connections_of, free_name
from emu.netlist.netlist import Netlist, synapses
from emu.truenorth.fit import MAX_THRESHOLD, MAX_WEIGHT
from emu.truenorth.network import (
    AXON_TYPES,
    AXONS,
    MAX_DELAY_TICKS,
    NEURONS,
    NO_PIN,
    NO_TARGET,
    WEIGHTS,
    Network,
)

# One copy of each neuron drives an output pin.
MAX_TARGETS = NEURONS - 1

# For a neuron with more than four weights: sets of four from which any weight can be summed.
_COINS = (
    (-4, 4, 2, 1),
    (-7, 5, 2, 1),
    (-8, 4, 2, 1),
    (-16, 9, 3, 1),
    (-64, 16, 4, 1),
    (-128, 36, 6, 1),
    (-MAX_WEIGHT, MAX_WEIGHT, 16, 1),
)


def compile_netlist(netlist: Netlist) -> Compiled:
    netlist = rewrites.simplified(netlist)
    rewrites.check_leaks_only_down(netlist)
    netlist = rewrites.tested_every_tick(rewrites.without_refractory(netlist))
    netlist = _with_splitters(netlist)
    netlist = rewrites.with_short_delays(netlist, MAX_DELAY_TICKS, MAX_DELAY_TICKS)
    return _placed(netlist, *_spelled(netlist))


def _spelled(netlist: Netlist) -> tuple[Array, Array]:
    """Each neuron's four weights, and how many axons of each type each synapse takes."""
    post, weight = netlist.synapses["post"], netlist.synapses["weight"]
    tables, counts, is_enough = _own_weights(netlist)
    axons = np.where(is_enough, netlist.onto_each(counts.sum(axis=1)), np.iinfo(np.int64).max)
    for coins in _COINS:
        change = _change(weight, coins)
        needed = netlist.onto_each(change.sum(axis=1))
        better = needed < axons
        tables[better], axons[better] = coins, needed[better]
        counts[better[post]] = change[better[post]]
    netlist.refuse(
        axons > AXONS,
        f"its {{}} synapses need {{}} axons to sum their weights from four; a core has {AXONS}",
        np.bincount(post, minlength=netlist.size),
        axons,
    )
    return tables, counts


def _own_weights(netlist: Netlist) -> tuple[Array, Array, Array]:
    """As `_spelled` with an axon a synapse, and the neurons for which that can be done."""
    post, weight = netlist.synapses["post"], netlist.synapses["weight"]
    values, value = np.unique(weight, return_inverse=True)
    pairs, pair = np.unique(post * len(values) + value, return_inverse=True)
    kinds = np.bincount(pairs // max(len(values), 1), minlength=netlist.size)
    kind = ranks(kinds)[pair] % AXON_TYPES
    tables = np.zeros((netlist.size, AXON_TYPES), np.int64)
    tables[post, kind] = weight
    is_enough = (kinds <= AXON_TYPES) & (np.abs(tables).max(axis=1) <= MAX_WEIGHT)
    return tables, np.eye(AXON_TYPES, dtype=np.int64)[kind], is_enough


def _change(weight: Array, coins: tuple[int, ...]) -> Array:
    """Enough of the negative coin to get below the weight, then the largest coins first."""
    counts = [-(np.minimum(weight, 0) // -coins[0])]
    rest = weight - counts[0] * coins[0]
    for coin in coins[1:]:
        count, rest = np.divmod(rest, coin)
        counts.append(count)
    return np.stack(counts, axis=1)


def _fan_out(netlist: Netlist, axons: Array) -> Array:
    pre = netlist.synapses["pre"]
    return np.bincount(pre[pre >= 0], axons[pre >= 0], netlist.size).astype(np.int64)


def _with_splitters(netlist: Netlist) -> Netlist:
    """A neuron with more targets than a core has copies drives them through relays."""
    axons = _spelled(netlist)[1].sum(axis=1)
    crowded = np.flatnonzero(_fan_out(netlist, axons) > MAX_TARGETS)
    moved = np.flatnonzero(np.isin(netlist.synapses["pre"], crowded))
    if not moved.size:
        return netlist
    if netlist.synapses["latency"][moved].min() == 1:
        return _with_splitters(rewrites.stretched(netlist, 2))
    given = netlist.synapses.copy()
    moved = moved[np.argsort(given["pre"][moved], kind="stable")]
    senders = given["pre"][moved]
    splitter = _filled(axons[moved], NEURONS, breaks=np.diff(senders, prepend=-1) != 0)
    owners = senders[np.unique(splitter, return_index=True)[1]]
    count = np.bincount(owners, minlength=netlist.size)
    reason = f"its targets need {{}} splitter cores, and it can drive {MAX_TARGETS}"
    netlist.refuse(count > MAX_TARGETS, reason, count)
    netlist, relays = netlist.with_relays(owners)
    given["pre"][moved] = relays[splitter]
    given["latency"][moved] -= 1
    return evolve(netlist, synapses=np.concatenate([given, synapses(owners, relays, 1, 1)]))


def _filled(sizes: Array, room: int, breaks: Array | None = None) -> Array:
    """The bin of each item, where bins are filled in turn. A row of `sizes` is one item's needs."""
    bins, number, used = [], -1, None
    for item, needs in enumerate(sizes.reshape(len(sizes), -1)):
        if used is None or (used + needs).max() > room or (breaks is not None and breaks[item]):
            number, used = number + 1, np.zeros_like(needs)
        used += needs
        bins.append(number)
    return np.array(bins, np.int64)


def _slots(core: Array) -> Array:
    """The flat place, at 256 a core, of things that are in the order of their cores."""
    return core * AXONS + ranks(np.bincount(core))


def _placed(netlist: Netlist, tables: Array, counts: Array) -> Compiled:
    source, watched = netlist.source, netlist.source.group_layout.total
    by_post = np.argsort(netlist.synapses["post"], kind="stable")
    chosen = np.repeat(np.arange(counts.size), counts[by_post].ravel())
    axons, kind = netlist.synapses[by_post[chosen // AXON_TYPES]], chosen % AXON_TYPES
    has_pin = np.arange(netlist.size) < watched
    copies = np.maximum(_fan_out(netlist, counts.sum(axis=1)) + has_pin, 1)
    fan_in = np.bincount(axons["post"], minlength=netlist.size)
    core = _filled(np.stack([fan_in, copies], axis=1), AXONS)
    axon_slot = _slots(core[axons["post"]])

    neuron, first = np.repeat(np.arange(netlist.size), copies), np.cumsum(copies) - copies
    fields = {name: column[neuron] for name, column in _neuron_fields(netlist, tables).items()}
    fields |= _targets(axons, axon_slot, first + has_pin, len(neuron))
    fields["output_pin"] = np.full(len(neuron), NO_PIN)
    fields["output_pin"][first[:watched]] = np.arange(watched)

    sizes = np.bincount(core[neuron]).tolist()
    names = tuple(free_name(f"core{n}", source.input_layout) for n in range(len(sizes)))
    layout = Layout(names, tuple(sizes))
    reader, types = np.full((len(sizes), AXONS), -1), np.zeros((len(sizes), AXONS), np.int64)
    reader.flat[axon_slot], types.flat[axon_slot] = axons["post"], kind
    cores: list[dict[str, Any]] = [
        {"name": name, "size": layout.size(name), "axon_type": types[n], "negative_saturate": True}
        | {"crossbar": reader[n, :, None] == neuron[layout.span(name)]}
        | {field: column[layout.span(name)] for field, column in fields.items()}
        for n, name in enumerate(names)
    ]
    fed = axons["pre"] < 0
    wires = connections_of(
        source.input_layout,
        Layout(names, (AXONS,) * len(names)),
        axons["pre"][fed],
        axon_slot[fed],
        delay=axons["latency"][fed],
    )
    content = {"inputs": source.inputs, "groups": cores, "connections": list(wires)}
    return Compiled.of(netlist, Network.from_dict(content), addresses=first[:watched])


def _targets(axons: Array, slots: Array, first_sender: Array, total: int) -> dict[str, Array]:
    """Each axon that a neuron drives gets the next of that neuron's copies."""
    driven = np.flatnonzero(axons["pre"] >= 0)
    driven = driven[np.argsort(axons["pre"][driven], kind="stable")]
    pre = axons["pre"][driven]
    copy = first_sender[pre] + ranks(np.bincount(pre))
    core, axon, delay = (np.full(total, unused) for unused in (NO_TARGET, 0, 1))
    core[copy], axon[copy] = np.divmod(slots[driven], AXONS)
    delay[copy] = axons["latency"][driven]
    return {"target_core": core, "target_axon": axon, "target_delay": delay}


def _neuron_fields(netlist: Netlist, tables: Array) -> dict[str, Array]:
    """The chip leaks before it tests, so the threshold is lower by the leak.

    For `leak_all` it takes all but 1 of the threshold: what does not fire then meets the floor.
    """
    neurons = netlist.neurons
    leak = np.where(neurons["leak_all"], neurons["threshold"] - 1, neurons["leak"])
    threshold = neurons["threshold"] - leak
    netlist.refuse(
        leak > MAX_WEIGHT,
        f"it must lose up to {{}} in a tick, and the chip's leak is at most {MAX_WEIGHT}",
        leak,
    )
    netlist.refuse(
        threshold > MAX_THRESHOLD,
        f"it fires at {{}}, and the chip's threshold is at most {MAX_THRESHOLD:,}",
        neurons["threshold"],
    )
    netlist.refuse(
        neurons["floor"] < -MAX_THRESHOLD,
        f"its floor is {{}}, and the chip's is at least {-MAX_THRESHOLD:,}",
        neurons["floor"],
    )
    fields = {"leak": -leak, "threshold": threshold, "negative_threshold": -neurons["floor"]}
    return fields | dict(zip(WEIGHTS, tables.T, strict=True))
