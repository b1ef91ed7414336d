"""What both ends must know of a bitstream: its I/O mode, its widths, and which neurons it shows."""

from typing import Any

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.device import UnsupportedError
from emu.core.errors import DeviceError, show, suggest, warn
from emu.core.io.foreign import origin_of
from emu.danna2.foreign.tennlab import nodes_of
from emu.danna2.fpga.packets import MODES, Direction

DEFAULT_MODE = "DISO"

_MAX_CHARGE_BITS = 41


@frozen
class Design:
    """Input k is the network's k-th input line, and output k the neuron at `outputs[k]`."""

    to_device: Direction
    from_device: Direction
    outputs: list[int]

    @classmethod
    def of(cls, network: Any, mode: str = DEFAULT_MODE, charge_bits: int | None = None) -> "Design":
        """A TENNLab file states outputs and charge width. Any other network shows all neurons."""
        mode = checked_mode(mode)
        _check_fits(network)
        outputs, extremes = list(range(network.group_layout.total)), None
        if origin_of(network, "tennlab") is not None:
            nodes = nodes_of(network)
            outputs = [nodes.addresses[node] for node in nodes.outputs]
            declared = nodes.processor
            weights = declared.weights or declared.ranges["Weight"]
            extremes = [*weights, declared.spike_value_factor or 0]
        if charge_bits is None:
            charge_bits = _bits_for(extremes) if extremes else _guessed_bits(network)
        columns.integer("charge_bits", charge_bits, 1, _MAX_CHARGE_BITS, DeviceError)
        return cls(
            Direction(mode[0] == "S", network.input_layout.total, charge_bits),
            Direction(mode[2] == "S", len(outputs)),
            outputs,
        )


def checked_mode(mode: str) -> str:
    if mode.upper() not in MODES:
        raise DeviceError(f"there is no I/O mode {show(mode)}; {suggest(mode.upper(), MODES)}")
    return mode.upper()


def _bits_for(values: list[Any]) -> int:
    return max(max(int(value), -int(value) - 1).bit_length() for value in values) + 1


def _guessed_bits(network: Any) -> int:
    weights = [int(w) for each in network.connections for w in np.unique(each.weight)]
    bits = _bits_for([1, *weights])
    warn(
        f"charges are taken to have {bits} bits, the fewest that hold the network's weights; "
        "give charge_bits if the bitstream was made for a wider range"
    )
    return bits


def _check_fits(network: Any) -> None:
    if network.chip != "risp":
        raise UnsupportedError(f"the FPGA runs risp networks, not {network.chip}")
    lowest = int(network.column("threshold").min())
    if lowest < 0:
        raise UnsupportedError(f"the FPGA's thresholds must be at least 0, not {lowest}")
    if lowest == 0 and network.params.threshold_inclusive and network.params.check == "on_event":
        raise UnsupportedError(
            "the FPGA fires a neuron of threshold 0 in every tick, "
            'so this network needs "check": "every_tick" in its params'
        )
    lines: list[int] = []
    neurons: list[int] = []
    for each in network.connections:
        if each.source in network.input_layout:
            if (each.weight != 1).any() or each.delay.any():
                raise UnsupportedError(
                    f"connection {show(each.name)}: the FPGA's inputs have weight 1 and delay 0"
                )
            lines += (network.input_layout.start(each.source) + each.pre).tolist()
            neurons += (network.group_layout.start(each.target) + each.post).tolist()
    if not len(lines) == len(set(lines)) == len(set(neurons)) == network.input_layout.total:
        raise UnsupportedError("on the FPGA each input line must feed one neuron of its own")
