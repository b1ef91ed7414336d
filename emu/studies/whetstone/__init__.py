"""Whetstone: train a binary network, convert it, and run it on DANNA2.

After Zhao's thesis on converting Whetstone networks, and Severa and others for the training.
Known deviations: the rounding to integers and version 2's clocks and row mask are ours (grade C).
"""

from emu.studies.whetstone.classifier import Classifier, make_key
from emu.studies.whetstone.conversion import convert
from emu.studies.whetstone.importing import from_torch
from emu.studies.whetstone.layers import Convolution, Dense, Pooling
from emu.studies.whetstone.real import RealNetwork
from emu.studies.whetstone.supply import load_supply

__all__ = [
    "Classifier",
    "Convolution",
    "Dense",
    "Pooling",
    "RealNetwork",
    "convert",
    "from_torch",
    "load_supply",
    "make_key",
]
