"""An LSTM on TrueNorth: constrain, train, approximate (Shrestha's thesis, chapter 2)."""

from emu.studies.lstm.chip import SpikingLstm
from emu.studies.lstm.constrained import Lstm, balanced
from emu.studies.lstm.study import STUDY

__all__ = ["STUDY", "Lstm", "SpikingLstm", "balanced"]
