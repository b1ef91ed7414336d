"""Networks of float64 neurons with plastic synapses: `"chip": "float"`.

A tick takes the groups in their order. Each receives spikes, integrates, fires and inhibits itself.
Spikes of inputs and of earlier groups arrive in the same tick, and all others in the next. Then
the rules change weights. No chip is modelled, so every rule here is our own definition.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emu.floats.network import Connection, Group, Network
from emu.floats.rules import NormAD, SoftBoundSTDP, StableSTDP, TimingRule, WindowSTDP

if TYPE_CHECKING:
    from emu.floats.bodies.arithmetic import exp, log, uniform
    from emu.gpu.primitives import mul

__all__ = [
    "Connection",
    "Group",
    "Network",
    "NormAD",
    "SoftBoundSTDP",
    "StableSTDP",
    "TimingRule",
    "WindowSTDP",
    "exp",
    "log",
    "mul",
    "uniform",
]


def __getattr__(name: str) -> Any:
    """The arithmetic comes on first use, so that describing a network does not import numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("emu.floats.bodies.arithmetic"), name)
