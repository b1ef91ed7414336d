"""The host's side of a NetX network: frames in, and the trained network's values out."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import StimulusError, TraceError, at, show
from emu.core.io.foreign import listed, member, origin_of, text, whole
from emu.core.network import Network
from emu.core.reals import real
from emu.core.stimulus import Stimulus

if TYPE_CHECKING:
    from emu.trace.trace import Trace


def encode_frames(network: Network, frames: Any, *, ticks_per_frame: int = 1) -> Stimulus:
    """The stimulus that shows a NetX network these frames, normalised as they were in training.

    `frames` is frames x the input layer's shape. Each value x is sent as `weight * x + bias` of
    that layer, rounded. The stimulus lasts until the last frame has reached the output.
    """
    kept = _kept(network)
    if "input" not in kept:
        raise StimulusError(
            "the network has no input layer, or it was skipped, so nothing says how to scale a "
            "frame; give emu.run the spikes themselves"
        )
    hold = columns.integer("ticks_per_frame", ticks_per_frame, 1, limits.MAX_TICK, StimulusError)
    with at("origin"):
        shape, latency = _shape(kept["input"]), whole(kept, "latency", 0, len(network.groups))
        weight, bias = (real(n, member(kept["input"], n), -1e12, 1e12) for n in ("weight", "bias"))
    given = np.asarray(frames)
    is_shaped = given.shape[1:] in (shape, (math.prod(shape),)) and len(given)
    if not is_shaped or given.dtype.kind not in "biuf" or not np.isfinite(given).all():
        raise StimulusError(
            f"frames must be finite numbers of shape (frames, {', '.join(map(str, shape))}), "
            f"not {given.dtype} of shape {given.shape}"
        )
    sent = np.rint(weight * given.reshape(len(given), -1).astype(np.float64) + bias)
    shown = np.minimum(np.arange(len(given) * hold + latency) // hold, len(given) - 1)
    return Stimulus.from_raster(network, sent[shown]).window(0, len(shown))


def decode_output(network: Network, trace: "Trace") -> Array:
    """The last layer of a NetX network in the units of its training, as ticks x its shape.

    The ticks that the first input needs to get there are left out, so row t answers input tick t.
    A spiking layer gives its spikes. A layer with no neuron gives u, which must have been probed.
    """
    kept, group = _kept(network), network.groups[-1].name
    with at("origin"):
        output, latency = member(kept, "output"), whole(kept, "latency", 0, len(network.groups))
        shape, unit, read = _shape(output), whole(output, "unit", 1), text(output, "read")
    if read == "u":
        try:
            values = trace.state(group, "u")
        except (TraceError, StimulusError):
            raise TraceError(f"the output is state, so run with probes=['{group}.u']") from None
    else:
        values = trace.raster(group, values=True)
    if values.shape[1] != math.prod(shape):
        raise TraceError(f"the output needs all {math.prod(shape)} neurons of {show(group)}")
    values = values.cumsum(axis=0) if read == "changes" else values
    return (values[latency:] / unit).reshape(-1, *shape)


def _kept(network: Network) -> Any:
    kept = origin_of(network, "netx") if isinstance(network, Network) else None
    if not isinstance(kept, dict):
        raise StimulusError(f"this needs a network from a NetX file, not {show(network)}")
    return kept


def _shape(content: Any) -> tuple[int, ...]:
    return tuple(
        columns.integers("shape", listed(content, "shape"), 1, limits.MAX_NEURONS).tolist()
    )
