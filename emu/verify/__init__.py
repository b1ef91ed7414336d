"""Comparing runs: the diff, its explanation, and replay."""

from emu.verify.comparing import diff, replay
from emu.verify.result import Diff

__all__ = ["Diff", "diff", "replay"]
