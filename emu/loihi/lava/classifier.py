"""A NetX network, made ready to take one sample after each reset."""

import math

import numpy as np
from attrs import evolve

from emu.core import columns, limits
from emu.core.errors import NetworkError, at, show
from emu.core.io.foreign import listed, member, origin_of, text, whole
from emu.core.reals import real
from emu.loihi.network import Group, Network
from emu.netlist.layers import Classifier

# An interval that no sample outlasts, and a threshold that no voltage passes.
_ONCE, _UNREACHABLE = 1 << 30, 1 << 17
_VOLTAGE_UNIT = 4096


def classifier(network: Network, reads_voltage: bool, fires: bool) -> Classifier | None:
    if not isinstance(kept := origin_of(network, "netx"), dict):
        return None
    with at("origin"):
        output, latency = member(kept, "output"), whole(kept, "latency", 0, len(network.groups))
        read, unit = text(output, "read"), whole(output, "unit", 1)
        entry = kept.get("input", {"shape": [network.input_layout.total], "weight": 1, "bias": 0})
        weight, bias = (real(name, member(entry, name), -1e12, 1e12) for name in ("weight", "bias"))
        shape = tuple(
            columns.integers("shape", listed(entry, "shape"), 1, limits.MAX_INPUTS).tolist()
        )
        if math.prod(shape) != network.input_layout.total:
            raise NetworkError(f"the input's shape {shape} is not that of the network's input")
    first = latency + 1 - len(network.groups)
    lags = {group.name: max(first + place, 0) for place, group in enumerate(network.groups)}
    *groups, last = (_cleared(group, lags[group.name]) for group in network.groups)
    is_spiking = read == "spikes" and last.model != "sigma"
    if is_spiking and reads_voltage:
        if last.model != "lif":
            raise NetworkError(
                f"only the spikes of a {last.model} layer, as {show(last.name)} is, can be read"
            )
        read, unit = "v", _VOLTAGE_UNIT
        last = last if fires else evolve(last, threshold_mantissa=_UNREACHABLE)
    return Classifier(
        network=network.replace(groups=[*groups, last]),
        lags=lags,
        shape=shape,
        input_scale=weight,
        input_offset=bias,
        read=read,
        unit=unit,
        is_spiking=is_spiking,
    )


def _cleared(group: Group, lag: int) -> Group:
    """As the sample arrives, so that no bias acts before it. The user's own resets stay."""
    if group.model != "lif" or group.reset_interval is not None or not np.any(group.bias_mantissa):
        return group
    return evolve(group, reset_interval=_ONCE, reset_offset=lag + 1)
