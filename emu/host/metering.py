"""Feeding a trace to a chip's meter, once it is known to be a whole record of this network."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.cost import Cost, Meter, Stretch, Switch
from emu.core.errors import TraceError
from emu.core.indexing import distinct, joined
from emu.core.layout import Layout
from emu.core.network import Network
from emu.trace.internal import blocks_of, header_of, label_of
from emu.trace.rows import NO_VARIABLE, Block
from emu.trace.trace import Trace

_STRETCH_LOAD = 1 << 20
_LONGEST_STRETCH_TICKS = 1 << 16


def cost_of(network: Network, trace: Trace, make: Callable[[Sequence[Switch]], Meter]) -> Cost:
    header = header_of(trace)
    doubts = list(_doubts(network, trace))
    horizons, switches, delays_written = _actions(trace, network.interface.delay_variable())
    if delays_written:
        doubts.append("the host wrote delays, but arrivals are counted with the network's")
    if header.first_tick or header.start_state != "loaded":
        late = f"the trace starts at tick {header.first_tick:,}"
        if horizons[0] > header.first_tick:
            doubts.append(f"{late} with no reset, and the spikes then in flight are not counted")
        if "learning" in network.interface.variables:
            doubts.append(f"{late}, and learning is taken to be on then")
    meter = make(switches)
    owners = header.groups.names + header.inputs.names
    firsts = np.array([network.sender_layout.start(name) for name in owners])
    spikes = inputs = 0
    for block in blocks_of(trace):
        for start in range(block.start, block.stop, _LONGEST_STRETCH_TICKS):
            part = block.between(start, start + _LONGEST_STRETCH_TICKS)
            tick, sender = _sent(part, firsts, network.sender_layout.total)
            spikes, inputs = spikes + len(part.spikes), inputs + tick.size - len(part.spikes)
            horizon = horizons[np.searchsorted(horizons, tick, side="right")]
            for stretch in _cut(Stretch(part.start, part.stop, tick, sender, horizon), meter):
                meter.add(stretch)
    ticks = trace.ticks - header.first_tick
    cost = meter.cost(ticks)
    counts = {"ticks": ticks, "spikes": spikes, "input_spikes": inputs}
    counts["neuron_updates"] = ticks * network.group_layout.total
    return evolve(cost, counts={**counts, **cost.counts}, doubts=(*doubts, *cost.doubts))


def _doubts(network: Network, trace: Trace) -> Iterator[str]:
    """Refuse a trace that would give wrong counts, and name what may make them fall short."""
    header = header_of(trace)
    same = header.chip in (network.chip, network.design.name)
    same = same and _sizes(header.groups) == _sizes(network.group_layout)
    same = same and _sizes(header.inputs).items() <= _sizes(network.input_layout).items()
    if same and header.network_digest is not None:
        # `emu run --seed` changes the digest, but not the wiring.
        seeded = network if header.seed == network.seed else network.replace(seed=header.seed)
        same = seeded.digest == header.network_digest
    if not same:
        raise TraceError(f"{label_of(trace)}: it is a trace of another network")
    if header.observed is not None and not header.observed_mask.all():
        raise TraceError(
            f"{label_of(trace)}: it observed {int(header.observed_mask.sum()):,} of "
            f"{header.groups.total:,} neurons, and a cost needs the spikes of all"
        )
    if header.network_digest is None:
        yield "the trace does not name its network; only the groups' names and sizes agree"
    if not header.has_stimulus:
        yield "the trace records no inputs or resets, so their work is not counted"
    if not trace.complete:
        yield f"the trace is incomplete, and is counted up to tick {trace.ticks:,}"


def _sizes(layout: Layout) -> dict[str, int]:
    return dict(zip(layout.names, layout.sizes, strict=True))


def _actions(trace: Trace, delay: str | None) -> tuple[Array, list[Switch], bool]:
    """The resets' ticks and the run's end; learning's switches; whether a delay was written."""
    header, resets, switches, delays_written = header_of(trace), [], [], False
    codes = {name: code for code, name in enumerate(header.variable_names)}
    for rows in (block.actions for block in blocks_of(trace)):
        resets.append(rows.tick[rows.variable == NO_VARIABLE])
        delays_written |= delay in codes and bool((rows.variable == codes[delay]).any())
        written = rows[rows.variable == codes.get("learning", -1)]
        for tick, owner, value in zip(written.tick, written.group, written.value, strict=True):
            switches.append(Switch(int(tick), header.owners[owner], bool(value)))
    return np.append(joined(resets), trace.ticks), switches, delays_written


def _sent(block: Block, firsts: Array, senders: int) -> tuple[Array, Array]:
    """The tick and sender of each spike, in order of tick. Repeated input rows are one spike."""
    spikes, inputs = block.spikes, block.inputs
    fired = firsts[spikes.group] + spikes.index
    if not len(inputs):
        return spikes.tick, fired
    keys = distinct((inputs.tick - block.start) * senders + firsts[inputs.group] + inputs.index)
    ticks = np.concatenate([spikes.tick, block.start + keys // senders])
    order = np.argsort(ticks, kind="stable")
    return ticks[order], np.concatenate([fired, keys % senders])[order]


def _cut(whole: Stretch, meter: Meter) -> Iterator[Stretch]:
    """Stretches of whole ticks, short enough that the meter's arrays stay small."""
    ticks = whole.stop - whole.start
    loads = np.bincount(whole.tick - whole.start, meter.load_per_sender[whole.sender], ticks)
    portion = np.cumsum(loads + meter.load_per_tick) // _STRETCH_LOAD
    edges = whole.start + np.concatenate([[0], np.flatnonzero(np.diff(portion)) + 1, [ticks]])
    cuts = np.searchsorted(whole.tick, edges)
    for place in range(edges.size - 1):
        rows = slice(cuts[place], cuts[place + 1])
        yield Stretch(int(edges[place]), int(edges[place + 1]), *(part[rows] for part in whole[2:]))
