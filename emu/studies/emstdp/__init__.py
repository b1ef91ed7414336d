"""Error-modulated STDP: backpropagation by spikes alone (Shrestha's thesis, chapter 4)."""

from emu.studies.emstdp.network import SpikingMlp

__all__ = ["SpikingMlp"]
