"""Hardware in the loop: outside devices, lock-step, conformance and shrinking."""

from importlib import import_module
from typing import Any

# Names load on first use: pytest imports this package at every start, for the plugin.
_HOMES = {
    "Case": "emu.hil.case",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'emu.hil' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
