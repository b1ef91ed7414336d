"""An LSTM on TrueNorth: constrain, train, approximate (Shrestha's thesis, chapter 2)."""

from emu.studies.lstm.layers import Lstm, balanced
from emu.studies.lstm.running import SpikingLstm

__all__ = ["Lstm", "SpikingLstm", "balanced"]
