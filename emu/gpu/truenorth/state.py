"""The arrays of a TrueNorth network."""

from typing import NamedTuple

from emu.core.columns import Array

AXONS = 256
RING_TICKS = 16


class State(NamedTuple):
    cells: Array  # All neurons, as one population.
    rows: Array  # One record: the rows of the cells that the wiring uses.
    neurons: Array  # Where each is, and where it sends.
    cores: Array
    crossbar: Array  # [core, axon, byte], with neuron 0 in the top bit of byte 0
    axon_type: Array  # [core, axon]
    due: Array  # [tick mod RING_TICKS, core * AXONS + axon]: how many spikes arrive
    active: Array  # [core, :active_count[core]]: this tick's active axons
    active_count: Array
    wire_start: Array  # By input line, into `wires`.
    wires: Array


# The arrays that no stage writes, which the samples of a batch share.
State.FIXED = ("rows", "neurons", "cores", "crossbar", "axon_type", "wire_start", "wires")  # type: ignore[attr-defined]
