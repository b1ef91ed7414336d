"""The papers' systems, one sub-package each, and what they share."""

from emu.studies.checkpoints import Checkpoint
from emu.studies.data import Samples
from emu.studies.frame import NAMES, Action, Job, Predictions, Study, find
from emu.studies.models import Model
from emu.studies.settings import option

__all__ = [
    "NAMES",
    "Action",
    "Checkpoint",
    "Job",
    "Model",
    "Predictions",
    "Samples",
    "Study",
    "find",
    "option",
]
