"""The arrays of a Loihi network, and the codes in them. Both profiles have the same."""

from typing import NamedTuple

from emu.core.columns import Array

JOINS = ("add", "max", "min", "gate", "veto", "or", "and")
ADD, MAX, MIN, GATE, VETO, OR, AND = range(7)

# What a rule can name.
OPERANDS = ("x1", "x2", "y1", "y2", "y3", "r1", "x0", "y0", "r0", "w", "d", "t", "u")
X1, X2, Y1, Y2, Y3, R1, X0, Y0, R0, W, D, T, U = range(13)
TRACES = OPERANDS[:X0]
RULES = OPERANDS[W:U]

NEVER_DECAYS = -1


class State(NamedTuple):
    seed: Array  # One uint64.

    cells: Array  # All compartments, as one population.
    rows: Array  # One record: the rows of the cells that the wiring uses.
    compartments: Array  # What the wiring needs of each.
    tree_start: Array  # By soma, into `tree`: its descendants in index order, then itself.
    tree: Array
    child_start: Array  # By compartment, into `children`.
    children: Array
    offered_active: Array
    q: Array  # [tick mod the number of rows, compartment]

    # Plastic connections and their synapses come first.
    connections: Array
    synapses: Array
    w: Array
    d: Array
    t: Array  # Of the plastic synapses only.
    outgoing_start: Array  # By source, into `outgoing`.
    outgoing: Array
    bundles: Array  # lava: the synapses with one connection, target and delay.
    bundle_sum: Array

    # A site is a source, a target or the reward of one plastic connection. It holds traces.
    sites: Array
    time: Array  # By site: the place 1..epoch of this epoch's latest spike, or 0.
    spiked: Array  # By site, loihi1: in the last tick.
    reward_value: Array  # By connection, loihi1: of the last tick.
    trace_settings: Array  # [connection, kind of trace]
    traces: Array
    history: Array  # The traces at the places 1..epoch - 1.
    learning: Array  # By connection: whether its rules are evaluated.
    rules: Array  # [connection, w d or t]: a run of `terms`.
    terms: Array
    factors: Array

    trace_decay: Array  # lava, [connection, kind of trace]: exp(-1 / tau)
    chances: Array  # lava, [tick mod the number of rows]: rx, ry, and rz for each length of epoch


# The arrays that no stage writes, which the samples of a batch share.
State.FIXED = (  # type: ignore[attr-defined]
    *("compartments", "tree_start", "tree", "child_start", "children", "connections"),
    *("synapses", "outgoing_start", "outgoing", "bundles", "sites", "chances"),
)
