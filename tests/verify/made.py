"""Traces and files that a test spells out."""

import csv

import numpy as np

import emu
from emu.core.layout import Layout
from emu.trace.header import Header
from emu.trace.rows import Block, Rows

GROUPS = {"a": 4, "b": 3}


def trace_of(spikes=(), ticks=20, *, groups=GROUPS, state=(), cuts=(), **fields):
    """Spikes are (tick, group, index), and state is (tick, group, variable, index, value)."""
    variables = tuple(dict.fromkeys(row[2] for row in state))
    floats = tuple(dict.fromkeys(row[2] for row in state if isinstance(row[4], float)))
    header = Header(
        chip="loihi",
        groups=Layout.of(groups.items()),
        variables=variables,
        float_variables=floats,
        has_stimulus=False,
        **fields,
    )

    def rows(table):
        return Rows.of(*np.array(table, np.int64).reshape(-1, 5).T).sorted()

    def bits(value):
        return np.float64(value).view(np.int64) if isinstance(value, float) else value

    place, code = header.owner_places, header.variable_names.index
    whole = Block(
        header.first_tick,
        ticks,
        rows([(tick, place[group], index, 0, 1) for tick, group, index in spikes]),
        state=rows([(t, place[g], index, code(name), bits(v)) for t, g, name, index, v in state]),
    )
    ends = sorted({header.first_tick, *(cut for cut in cuts if cut < ticks), ticks})
    return emu.Trace._of(header, [whole.between(*ends[n : n + 2]) for n in range(len(ends) - 1)])


def write_csv(path, rows, head=("tick", "group", "index")):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([head, *rows])
    return path


def pair_network(first="a", second="b", **changes):
    """An input, onto a neuron that fires at the second spike, onto one that follows it."""
    return emu.load(
        {
            "chip": "risp",
            "inputs": [{"name": "in", "size": 2}],
            "groups": [
                {"name": first, "size": 2, "threshold": 10},
                {"name": second, "size": 1, "threshold": 3},
            ],
            "connections": [
                {"name": "drive", "source": "in", "target": first}
                | {"pre": [0, 1], "post": [0, 1], "weight": 5},
                {"name": "onward", "source": first, "target": second}
                | {"pre": [0], "post": [0], "weight": 4, "delay": 3},
            ],
        }
        | changes
    )


PAIR_INPUT = [(tick, "in", 0) for tick in (1, 4, 9, 10, 14, 19)]
# By hand: a[0] has 10 at each second input, and b[0] fires 3 ticks later.
PAIR_SPIKES = [(4, "a", 0), (7, "b", 0), (10, "a", 0), (13, "b", 0), (19, "a", 0), (22, "b", 0)]


def place(found):
    return found.first and (found.first.tick, found.first.group, found.first.index)
