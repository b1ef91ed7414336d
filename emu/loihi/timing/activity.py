"""What the compartments did in each tick, which is the same wherever they are placed."""

from collections.abc import Iterator, Mapping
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
    """By sender. A tag is the delay above the place in `SYNAPSE_FORMATS`."""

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
        or ("dense" if _is_all_to_all(network, each) else "sparse")
        for each in network.connections
    ]


def _is_all_to_all(network: Network, connection: Connection) -> bool:
    targets = network.part(connection.target).size
    pairs = network.part(connection.source).size * targets
    if connection.size < pairs:
        return False
    return distinct(connection.pre.astype(np.int64) * targets + connection.post).size == pairs


def synapses_of(network: Network, formats: list[str]) -> Synapses:
    senders = network.sender_layout
    counts = np.zeros(senders.total, np.int64)
    for each in network.connections:
        counts[senders.span(each.source)] += np.bincount(each.pre, None, senders.size(each.source))
    starts = np.concatenate([[0], np.cumsum(counts)])
    table = Synapses(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1], np.uint8))
    ends = starts.copy()
    for each, kind in zip(network.connections, formats, strict=True):
        tags = each.delay.astype(np.uint8) << FORMAT_BITS | SYNAPSE_FORMATS.index(kind)
        pre, post = each.pre + senders.start(each.source), each.post + senders.start(each.target)
        _list_synapses(pre, post, tags, ends, table.target, table.tag)
    return table


def recorded(job: Job, synapses: Synapses) -> Iterator[Activity]:
    """Run the tick model. A compartment is active if it has a bias, had a voltage at the end of
    the last tick, gets a synaptic event, or spikes.
    """
    network = job.network
    size, layout = network.group_layout.total, network.group_layout
    everyone = np.arange(size)
    has = {"bias_mantissa": network.column("bias_mantissa") != 0, "v": np.zeros(size, np.bool_)}
    longest_delay = int(synapses.tag.max(initial=0)) >> FORMAT_BITS
    due = np.zeros((1 << longest_delay.bit_length(), size), np.bool_)
    steps, length = job.steps(), min(max(_STRETCH_STATES // size, 1), _LONGEST_STRETCH_TICKS)
    for start in range(0, job.ticks, length):
        state, sent = np.empty((min(length, job.ticks - start), size), np.uint8), []
        for row, step in zip(state, islice(steps, length), strict=True):
            for action in step.actions:
                if isinstance(action, Reset):
                    due[:] = has["v"][:] = False
                elif action.variable in has:
                    written = layout.start(action.owner) + action.indices
                    has[action.variable][written] = action.values != 0
            arriving = due[step.tick % len(due)]
            row[:] = arriving | has["v"] | has["bias_mantissa"]
            row[step.fired] = SPIKING
            arriving[:] = False
            sent.append(joined([step.lines + size, step.fired]))
            _mark(*synapses, sent[-1], step.tick + 1, due)
            has["v"] = step.read("v", everyone) != 0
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
