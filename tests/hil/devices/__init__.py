"""Devices written from the chips' rules with none of our code, each with faults to switch on.

They show spikes only, unless asked. As a program: `python -m tests.hil.devices CHIP [FAULT]`.
"""

from tests.hil.devices.danna2 import Danna2, Risp
from tests.hil.devices.loihi import Loihi
from tests.hil.devices.truenorth import TrueNorth

DEVICES = {"truenorth": TrueNorth, "loihi": Loihi, "danna2": Danna2, "risp": Risp}
WRONG = [(chip, fault) for chip, device in DEVICES.items() for fault in device.FAULTS]
