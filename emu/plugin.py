"""What another package needs to add a chip. docs/plug-ins.md has the contract."""

from typing import TYPE_CHECKING, Any

from emu.core.chip import Chip, Lazy
from emu.core.engine import Engine, Events, InFlight, Spikes
from emu.core.interface import Interface
from emu.core.io.readers import Reader, Writer
from emu.core.layout import Layout
from emu.core.variables import Role, Variable

if TYPE_CHECKING:
    from emu.kernels.jit import inline, kernel

__all__ = [
    "Chip",
    "Engine",
    "Events",
    "InFlight",
    "Interface",
    "Layout",
    "Lazy",
    "Reader",
    "Role",
    "Spikes",
    "Variable",
    "Writer",
    "inline",
    "kernel",
]


def __getattr__(name: str) -> Any:
    """The two decorators come on first use, so that declaring a chip does not import numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from emu.kernels import jit

    return getattr(jit, name)
