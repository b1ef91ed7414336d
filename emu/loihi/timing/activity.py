"""What the compartments did in each tick, which is the same wherever they are placed."""

from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array, choice, is_list
from emu.core.errors import NetworkError, show, suggest
from emu.core.indexing import distinct, joined, row_offsets
from emu.core.stimulus import Reset
from emu.core.timing import Job
from emu.kernels.jit import kernel
from emu.kernels.simd import get
from emu.loihi.network import SYNAPSE_FORMATS, Connection, Network

IDLE, ACTIVE, SPIKING = range(3)
FORMAT_BITS = 2

_STRETCH_STATES = 1 << 22
_LONGEST_STRETCH_TICKS = 1 << 10


class Synapses(NamedTuple):
    """By sender. A tag is the ticks until arrival, above the place in `SYNAPSE_FORMATS`."""

    starts: Array
    target: Array
    tag: Array


class Activity(NamedTuple):
    """Some ticks: each compartment's `state`, and all that spiked, with the inputs first."""

    start: int
    state: Array
    offsets: Array
    senders: Array


def formats_of(network: Network, given: Any) -> list[str]:
    """Each connection's price class. `given` has a format for all, and any `NAME=FORMAT`."""
    if isinstance(given, Mapping):
        given = [f"{name}={kind}" for name, kind in given.items()]
    chosen: dict[str, str] = {}
    for each in given if is_list(given) else [] if given is None else [given]:
        name, _, kind = str(each).rpartition("=")
        if chosen.setdefault(name, choice("synapse-format", kind, SYNAPSE_FORMATS)) != kind:
            raise NetworkError(f"synapse-format cannot be both {chosen[name]} and {kind}")
    known = {name for each in network.connections for name in (each.name, each.target)}
    for name in chosen.keys() - known - {""}:
        hint = suggest(name, sorted(known))
        raise NetworkError(f"synapse-format: {show(name)} is no connection or target; {hint}")
    return [
        each.synapse_format
        or next((chosen[name] for name in (each.name, each.target, "") if name in chosen), None)
        or _usual_format(network, each)
        for each in network.connections
    ]


def _usual_format(network: Network, connection: Connection) -> str:
    if connection.form is not None:
        return "dense" if connection.convolution is None else "convolution"
    targets = network.part(connection.target).size
    pairs = network.part(connection.source).size * targets
    if connection.size < pairs:
        return "sparse"
    joined_pairs = distinct(connection.pre.astype(np.int64) * targets + connection.post)
    return "dense" if joined_pairs.size == pairs else "sparse"


def synapses_of(network: Network, formats: list[str]) -> Synapses:
    senders, connections = network.sender_layout, [c.expanded() for c in network.connections]
    counts = np.zeros(senders.total, np.int64)
    for each in connections:
        counts[senders.span(each.source)] += np.bincount(each.pre, None, senders.size(each.source))
    starts = np.concatenate([[0], np.cumsum(counts)])
    table = Synapses(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int16))
    ends = starts.copy()
    for each, kind in zip(connections, formats, strict=True):
        tags = each._latency.astype(np.int16) << FORMAT_BITS | SYNAPSE_FORMATS.index(kind)
        pre, post = each.pre + senders.start(each.source), each.post + senders.start(each.target)
        _list_synapses(pre, post, tags, ends, table.target, table.tag)
    return table


def recorded(job: Job, synapses: Synapses) -> Iterator[Activity]:
    """Run the tick model. A compartment is active if it has a bias, had a voltage at the end of
    the last tick, gets a synaptic event, or spikes.
    """
    network = job.network
    size, layout = network.group_layout.total, network.group_layout
    # Not every model of Loihi 2 has these.
    variables = network.interface.variables
    owners = {
        name: joined(
            [np.arange(size)[layout.span(group)] for group in variables[name].layout.names]
        )
        for name in ("v", "bias_mantissa", "bias")
        if name in variables
    }
    has = {name: np.zeros(size, np.bool_) for name in owners}
    for name, addresses in owners.items():
        has[name][addresses] = variables[name].initial() != 0
    voltages = np.arange(len(owners.get("v", ())))
    first = {name: flags.copy() for name, flags in has.items() if name == "v"}
    longest = int(synapses.tag.max(initial=0)) >> FORMAT_BITS
    due = np.zeros((1 << longest.bit_length(), size), np.bool_)
    steps, length = job.steps(), min(max(_STRETCH_STATES // size, 1), _LONGEST_STRETCH_TICKS)
    for start in range(0, job.ticks, length):
        state, sent = np.empty((min(length, job.ticks - start), size), np.uint8), []
        for row, step in zip(state, islice(steps, length), strict=True):
            for action in step.actions:
                if isinstance(action, Reset):
                    due[:] = False
                    has |= {name: flags.copy() for name, flags in first.items()}
                elif action.variable in has:
                    written = layout.start(action.owner) + action.indices
                    has[action.variable][written] = action.values != 0
            sent.append(joined([step.lines + size, step.fired]))
            _mark(*synapses, sent[-1], step.tick, due)
            row[:] = reduce(np.logical_or, has.values(), due[step.tick % len(due)])
            row[step.fired] = SPIKING
            due[step.tick % len(due)] = False
            if "v" in has:
                has["v"][owners["v"]] = step.read("v", voltages) != 0
        offsets = row_offsets(np.repeat(np.arange(len(sent)), list(map(len, sent))), len(sent))
        yield Activity(start, state, offsets, joined(sent))


@kernel
def _list_synapses(
    pre: Array, post: Array, tags: Array, ends: Array, target: Array, tag: Array
) -> None:
    for synapse in range(pre.size):
        place = ends[pre[synapse]]
        ends[pre[synapse]], target[place], tag[place] = place + 1, post[synapse], tags[synapse]


@kernel
def _mark(starts: Array, target: Array, tag: Array, senders: Array, tick: int, due: Array) -> None:
    last_row = len(due) - 1
    for sender in senders:
        for synapse in range(starts[sender], starts[sender + 1]):
            row = (tick + (get(tag, synapse) >> FORMAT_BITS)) & last_row
            due[np.uint64(row), np.uint64(get(target, synapse))] = True
