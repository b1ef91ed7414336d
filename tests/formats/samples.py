"""Small networks and traces whose content the tests know without running anything."""

import numpy as np

import emu
from emu.core.layout import Layout
from emu.trace.header import Header
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace

ODD_NAMES = (
    *("<script>", "[red]", "=1+1", "$x$", r"$\bad{$", "a, b", "a;=b", 'say "hi"', "café", "層"),
    *("-1", "@x", "'=x", "'tis", " lead", "trail ", "#1", "007", "NA", "_x", "$end", "a.b", "5%20"),
)


def network(*inputs, size=2000):
    """A RISP network with these inputs, whose values have no narrow range."""
    return emu.load(
        {
            "chip": "risp",
            "inputs": [{"name": name, "size": size} for name in inputs],
            "groups": [{"name": "out", "size": 2, "threshold": 1}],
        }
    )


def input_rows(stimulus):
    place, index = stimulus.layout.split(stimulus.address)
    names = [stimulus.layout.names[each] for each in place]
    return list(
        zip(stimulus.tick.tolist(), names, index.tolist(), stimulus.value.tolist(), strict=True)
    )


def header(groups, inputs=(), **fields):
    layouts = {"groups": Layout.of(dict(groups).items()), "inputs": Layout.of(dict(inputs).items())}
    return Header(chip="risp", **layouts, **fields)


def trace(head, ticks, spikes=(), inputs=(), state=(), cuts=()):
    """Rows are (tick, place of the owner, index[, variable, value]); `cuts` start new blocks."""
    tables = [
        Rows.of(*np.array(rows, np.int64).reshape(-1, width).T)
        for rows, width in ((spikes, 3), (inputs, 5), (state, 5))
    ]
    whole, edges = Block(head.first_tick, ticks, *tables), [head.first_tick, *cuts, ticks]
    return Trace._of(head, [whole.between(*edges[n : n + 2]) for n in range(len(edges) - 1)])


def odd_trace():
    """Group number n fires its neuron 1 in tick n, and has v = -n there."""
    head = header(dict.fromkeys(ODD_NAMES, 2), variables=("v",), probes=("v",))
    numbers = range(len(ODD_NAMES))
    spikes, state = [(n, n, 1) for n in numbers], [(n, n, 1, 1, -n) for n in numbers]
    return trace(head, len(ODD_NAMES), spikes, state=state)


def bits(value):
    return int(np.float64(value).view(np.int64))
