"""The arrays of a DANNA2 or RISP network."""

from typing import NamedTuple

from emu.core.columns import Array


class State(NamedTuple):
    potential: Array
    refractory_left: Array
    pending: Array
    threshold: Array
    weight: Array
    params: Array  # One record.
    neurons: Array
    synapses: Array
    outgoing_start: Array  # By source, into `outgoing`.
    outgoing: Array
    # A neuron has a ring of slots, one longer than its slowest synapse.
    ring_start: Array
    charge: Array  # By slot.
    arrivals: Array  # By slot: a charge of 0 is still an arrival.
