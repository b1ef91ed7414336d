"""The papers' systems, one sub-package each, and what they share.

The packages use the same names for the same jobs: `study` declares the commands, `network` builds
the network, `running` shows it samples, `training` makes a model, and `layers` holds weights.
"""

from emu.studies import data as data
from emu.studies.library import load, predict, train

__all__ = ["load", "predict", "train"]
