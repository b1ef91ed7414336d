"""Between a stimulus and a trace's rows of inputs, writes and resets, both ways."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from emu.core.engine import Events
from emu.core.errors import StimulusError, TraceError, at, show
from emu.core.network import Network
from emu.core.stimulus import Action, Reset, Stimulus, Write, actions_of, given_events
from emu.trace.header import Header
from emu.trace.rows import NO_VARIABLE, Block, Rows
from emu.trace.trace import Trace


def input_rows(header: Header, inputs: Events) -> Rows:
    layout, first = header.inputs, len(header.groups.names)
    place, index = (0, inputs.address) if len(layout.names) == 1 else layout.split(inputs.address)
    return Rows.of(inputs.tick, first + place, index, value=inputs.value)


def action_rows(header: Header, action: Action) -> Rows:
    if not isinstance(action, Write):
        return Rows.of([action.tick], len(header.owners) - 1, 0, NO_VARIABLE, 0)
    ticks = np.full(len(action.indices), action.tick)
    variable = header.variable_names.index(action.variable)
    return Rows.of(
        ticks, header.owner_places[action.owner], action.indices, variable, action.values
    )


def stimulus_block(header: Header, stimulus: Stimulus, ticks: int) -> Block:
    """The first ticks of a stimulus, as a trace holds them."""
    stimulus = stimulus.window(0, ticks)
    actions = Rows.join([action_rows(header, action) for action in actions_of(stimulus)])
    return Block(0, ticks, inputs=input_rows(header, given_events(stimulus)), actions=actions)


def stimulus_of(trace: Trace, network: Network) -> Stimulus:
    """The whole stimulus, counted from the trace's first tick."""
    header = trace._header
    if not header.has_stimulus:
        raise TraceError(f"{trace._label}: it records no inputs")
    parts = [(block.inputs, block.actions) for block in trace._blocks()]
    inputs, actions = (Rows.join([part[which] for part in parts]) for which in (0, 1))
    whole = Block(header.first_tick, trace.ticks, inputs=inputs, actions=actions)
    with at(trace._label):
        return block_stimulus(header, whole, network)


def block_stimulus(header: Header, block: Block, network: Network) -> Stimulus:
    """One block's stimulus, counted from its start, for a network with inputs of the same names."""
    layout, rows = network.input_layout, block.inputs
    starts = np.zeros(len(header.owners), np.int64)
    for place in np.flatnonzero(np.bincount(rows.group)):
        name = header.owners[place]
        size = layout.sizes[layout.place(name, "input")]
        if (largest := rows.index[rows.group == place].max()) >= size:
            raise StimulusError(
                f"input {show(name)}: index must be in 0..{size - 1}, not {largest}"
            )
        starts[place] = layout.start(name)
    return Stimulus(
        layout=layout,
        tick=rows.tick - block.start,
        address=starts[rows.group] + rows.index,
        value=rows.value,
        actions=tuple(_actions(header, block.actions, block.start)),
        ticks=block.stop - block.start,
    )


def _actions(header: Header, rows: Rows, start: int) -> Iterator[Action]:
    if not len(rows):
        return
    same = [column[1:] == column[:-1] for column in (rows.tick, rows.group, rows.variable)]
    goes_on = np.logical_and.reduce([*same, rows.variable[1:] != NO_VARIABLE])
    cuts = [0, *(np.flatnonzero(~goes_on) + 1).tolist(), len(rows)]
    for first, stop in pairwise(cuts):
        tick, variable = int(rows.tick[first]) - start, header.variable_names[rows.variable[first]]
        if not variable:
            yield Reset(tick)
            continue
        values = rows.value[first:stop]
        if variable in header.float_variables:
            values = np.array(values).view(np.float64)
        yield Write(
            tick, header.owners[rows.group[first]], variable, rows.index[first:stop], values
        )
