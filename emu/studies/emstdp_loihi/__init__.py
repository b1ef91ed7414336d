"""EMSTDP learned by Loihi's own learning engine (Shrestha's thesis, chapter 5)."""

from emu.studies.emstdp_loihi.chip import Classifier, Learner
from emu.studies.emstdp_loihi.layers import Convolution, Layers
from emu.studies.emstdp_loihi.study import STUDY
from emu.studies.emstdp_loihi.wiring import Rule

__all__ = ["STUDY", "Classifier", "Convolution", "Layers", "Learner", "Rule"]
