"""Error-modulated STDP: backpropagation by spikes alone (Shrestha's thesis, chapter 4)."""

from emu.studies.emstdp.network import Dynamics, SpikingMlp
from emu.studies.emstdp.study import STUDY

__all__ = ["STUDY", "Dynamics", "SpikingMlp"]
