"""The models and spike files of IBM's simulator, NSCS."""

from emu.truenorth.foreign.ibm.encodings import is_spike_file
from emu.truenorth.foreign.ibm.model import is_model, may_be_model, parse, to_network
from emu.truenorth.foreign.ibm.spikes import Spikes

__all__ = ["Spikes", "is_model", "is_spike_file", "may_be_model", "parse", "to_network"]
