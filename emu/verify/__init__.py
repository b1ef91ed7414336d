"""Comparing runs: the diff, its explanation, diagnosis and replay."""

from typing import TYPE_CHECKING, Any

from emu.verify.comparing import diff, replay
from emu.verify.result import Diff

if TYPE_CHECKING:
    from emu.verify.causes import Diagnosis
    from emu.verify.diagnosing import diagnose

__all__ = ["Diagnosis", "Diff", "diagnose", "diff", "replay"]


def __getattr__(name: str) -> Any:
    """The search for causes takes long to import, and an equal diff has no need of it."""
    if name not in ("Diagnosis", "diagnose"):
        raise AttributeError(f"module 'emu.verify' has no attribute {name!r}")
    from emu.verify import diagnosing

    return getattr(diagnosing, name)
