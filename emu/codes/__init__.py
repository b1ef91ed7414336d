"""Numbers as spikes, and spikes as numbers.

An encoder gives a raster of booleans, ticks x lines, which `emu.run` takes as its inputs. A
decoder takes such a raster, as `Trace.raster` gives it.
"""

from emu.codes.decoders import decode_counts, decode_latency, decode_rate
from emu.codes.encoders import (
    encode_burst,
    encode_counts,
    encode_latency,
    encode_poisson,
    encode_rate,
    two_channels,
)

__all__ = [
    "decode_counts",
    "decode_latency",
    "decode_rate",
    "encode_burst",
    "encode_counts",
    "encode_latency",
    "encode_poisson",
    "encode_rate",
    "two_channels",
]
