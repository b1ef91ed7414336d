"""The arrays of a TrueNorth network, and the codes in them."""

from typing import NamedTuple

from emu.core.columns import Array

AXONS = 256
RING_TICKS = 16

RESET_MODES = ("normal", "linear", "saturate", "none")
NORMAL, LINEAR, SATURATE, NONE = range(4)


class State(NamedTuple):
    potential: Array
    weight_0: Array
    weight_1: Array
    weight_2: Array
    weight_3: Array
    leak: Array
    threshold: Array
    neurons: Array  # Their other fields.
    cores: Array
    crossbar: Array  # [core, axon, byte], with neuron 0 in the top bit of byte 0
    axon_type: Array  # [core, axon]
    due: Array  # [tick mod RING_TICKS, core * AXONS + axon]: how many spikes arrive
    active: Array  # [core, :active_count[core]]: this tick's active axons
    active_count: Array
    wire_start: Array  # By input line, into `wires`.
    wires: Array
