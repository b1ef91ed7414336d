"""Whetstone: train a binary network, convert it, and run it on DANNA2.

After Zhao's thesis on converting Whetstone networks, and Severa and others for the training.
Known deviations: the rounding to integers and version 2's clocks and row mask are ours (grade C).
"""

from emu.studies.whetstone.classifier import Classifier, decode, make_key
from emu.studies.whetstone.conversion import convert
from emu.studies.whetstone.layers import Convolution, Dense, Pooling
from emu.studies.whetstone.real import RealNetwork
from emu.studies.whetstone.recipe import Recipe
from emu.studies.whetstone.study import STUDY, from_torch, train
from emu.studies.whetstone.supply import Supply

__all__ = [
    "STUDY",
    "Classifier",
    "Convolution",
    "Dense",
    "Pooling",
    "RealNetwork",
    "Recipe",
    "Supply",
    "convert",
    "decode",
    "from_torch",
    "make_key",
    "train",
]
