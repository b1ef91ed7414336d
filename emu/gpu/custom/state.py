"""The arrays of a circuit."""

from typing import NamedTuple

from emu.core.columns import Array

NO_ROW = NO_QUEUE = -1


class State(NamedTuple):
    cells: Array
    populations: Array
    # A unit is what one thread runs: a neuron, or all of a population that has a cascade.
    units: Array
    waves: Array  # Where each wave of units starts. A wave needs the spikes of those before it.
    outbox: Array  # By neuron: the spike that it sends in this tick.
    synapses: Array
    weight: Array  # What a spike of value 1 brings.
    outgoing_start: Array  # By source, into `outgoing`.
    outgoing: Array
    incoming_start: Array  # By unit, into `incoming`: the synapses onto a rule `event`, in order.
    incoming: Array
    cascade_start: Array  # By neuron, into `cascade`: its synapses of delay 0 in its own group.
    cascade: Array
    queue: Array
    # A site has a ring of slots, one longer than its slowest synapse.
    ring_start: Array
    charge: Array  # By slot.
    arrivals: Array  # By slot: a charge of 0 is still an arrival.
    # A synapse onto a rule `event` has a ring of its own: [slot, whether due, weight, value].
    events: Array
    # A whole is a convolution, a matrix or a list with a rounding. Each of its sums has a thread.
    wholes: Array
    whole_weight: Array
    whole_latency: Array  # By filter, or by bundle.
    # A bundle is the synapses of a list with one target and latency.
    bundle_target: Array
    bundle_start: Array  # Into `members`, and beside it into `whole_weight`.
    members: Array  # Their sources.


# The arrays that no stage writes, which the samples of a batch share.
State.FIXED = (  # type: ignore[attr-defined]
    *("populations", "units", "waves", "synapses", "weight", "outgoing_start", "outgoing"),
    *("incoming_start", "incoming", "cascade_start", "cascade", "ring_start", "wholes"),
    *("whole_weight", "whole_latency", "bundle_target", "bundle_start", "members"),
)
