"""Comparing runs: the diff, its explanation, diagnosis and replay."""

from emu.verify.causes import Diagnosis
from emu.verify.comparing import diff, replay
from emu.verify.diagnosing import diagnose
from emu.verify.result import Diff

__all__ = ["Diagnosis", "Diff", "diagnose", "diff", "replay"]
