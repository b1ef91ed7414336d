"""Networks of float64 neurons with plastic synapses: `"chip": "float"`.

A tick takes the groups in their order. Each receives spikes, integrates, fires and inhibits itself.
Spikes of inputs and of earlier groups arrive in the same tick, and all others in the next. Then
the rules change weights. No chip is modelled, so every rule here is our own definition.
"""

from emu.gpu.floats.network import Connection, Group, Network
from emu.gpu.floats.rules import NormAD, SoftBoundSTDP, StableSTDP, TimingRule, WindowSTDP

__all__ = [
    "Connection",
    "Group",
    "Network",
    "NormAD",
    "SoftBoundSTDP",
    "StableSTDP",
    "TimingRule",
    "WindowSTDP",
]
