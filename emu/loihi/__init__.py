"""Intel Loihi, in the profiles `loihi1` (the first chip) and `lava` (Lava's model of Loihi 2).

loihi.toml has every model's rule. The package `lava` opens NetX files and converts live graphs.

A tick: take last tick's spikes into the learning traces; for each compartment, decay the current
u and add the input, decay the voltage v and add u and the bias, clamp, fire above the threshold;
learn; send. One tick's input has 22 bits, u and v 24, decays 12.

Known deviations: the random generator, multi-compartment arithmetic, and learning beyond dw with
epoch 1 are ours (grade C). Threshold homeostasis is not modelled.
"""

from emu.core.wiring import convolved_shape
from emu.loihi.builder import convolution, dense, one_to_one, sparse
from emu.loihi.lava.frames import decode_output, encode_frames
from emu.loihi.learning.settings import Learning
from emu.loihi.network import Connection, Group, Network

__all__ = [
    "Connection",
    "Group",
    "Learning",
    "Network",
    "convolution",
    "convolved_shape",
    "decode_output",
    "dense",
    "encode_frames",
    "one_to_one",
    "sparse",
]
