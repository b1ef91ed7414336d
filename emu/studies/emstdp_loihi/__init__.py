"""EMSTDP learned by Loihi's own learning engine (Shrestha's thesis, chapter 5)."""

from emu.studies.emstdp_loihi.layers import Convolution, Layers
from emu.studies.emstdp_loihi.running import Classifier, Learner

__all__ = ["Classifier", "Convolution", "Layers", "Learner"]
