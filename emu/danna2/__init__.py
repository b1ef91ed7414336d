"""TENNLab's DANNA2 and RISP: one integer engine with two profiles.

A tick, for each neuron: report a pending spike, sit out the refractory time, add the arrivals,
test the threshold if anything arrived, send and reset, leak, floor. Sums never wrap.

Known deviations: DANNA2's leak, refractory time, floor and array limits are ours (grade C).
STDP and VRISP are not modelled.
"""

from emu.core.wiring import convolved_shape
from emu.danna2.builder import convolution, dense, one_to_one, sparse
from emu.danna2.network import Connection, Group, Network, Params

__all__ = [
    "Connection",
    "Group",
    "Network",
    "Params",
    "convolution",
    "convolved_shape",
    "dense",
    "one_to_one",
    "sparse",
]
