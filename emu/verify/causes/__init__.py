"""Diagnosis by experiment: changes to a chip are replayed until one reproduces the other side."""

from emu.verify.causes.diagnosis import Cause, Diagnosis, find_causes
from emu.verify.causes.evidence import Evidence

__all__ = ["Cause", "Diagnosis", "Evidence", "find_causes"]
