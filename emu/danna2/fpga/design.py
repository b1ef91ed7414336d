"""What both ends must know of a bitstream: its I/O mode, its widths, and which neurons it shows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.device import UnsupportedError
from emu.core.errors import DeviceError, show, suggest, warn
from emu.core.fit import Violation, named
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
        """For a network that the FPGA can run."""
        checked_mode(mode)
        check_fits(network)
        return cls.around(network, mode, charge_bits)

    @classmethod
    def around(cls, network: Any, mode: str, charge_bits: int | None) -> "Design":
        """A TENNLab file states outputs and charge width. Any other network shows all neurons."""
        mode = checked_mode(mode)
        outputs = list(range(network.group_layout.total))
        is_theirs = origin_of(network, "tennlab") is not None
        if is_theirs:
            nodes = nodes_of(network)
            outputs = [nodes.addresses[node] for node in nodes.outputs]
        if charge_bits is None:
            charge_bits = usual_charge_bits(network)
            if not is_theirs:
                warn(
                    f"charges are taken to have {charge_bits} bits, the fewest that hold the "
                    "network's weights; give charge_bits if the bitstream was made for a wider "
                    "range"
                )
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


def usual_charge_bits(network: Any) -> int:
    """As a TENNLab file declares, or else the fewest that hold the weights."""
    if origin_of(network, "tennlab") is None:
        values = [1, *(w for each in network.connections for w in np.unique(each.weight))]
    else:
        declared = nodes_of(network).processor
        values = [
            *(declared.weights or declared.ranges["Weight"]),
            declared.spike_value_factor or 0,
        ]
    return max(max(int(value), -int(value) - 1).bit_length() for value in values) + 1


def wrapping_sums(network: Any, charge_bits: int) -> Iterator[Violation]:
    """Neurons that inhibition can make fire, which is a fault of the RTL at its commit 39b08ab.

    A neuron keeps its distance from the threshold. Where that register is narrower than a charge
    by two bits or more, the sum of the two has room for the charges alone.
    """
    layout, params = network.group_layout, network.params
    ports, inhibition = np.zeros((2, layout.total), np.int64)
    for each in network.connections:
        post = layout.start(each.target) + each.post
        np.add.at(ports, post, 1)
        np.add.at(inhibition, post, np.maximum(-each.weight, 0))
    at_rest = network.column("threshold") + (not params.threshold_inclusive)
    at_floor = at_rest - params.min_potential
    worst = inhibition + np.where(network.column("leak_all"), at_rest, at_floor)
    is_narrow = (at_floor < 1 << max(charge_bits - 2, 0)) & (inhibition > 0)
    room = 2.0 ** (charge_bits - 1 + np.ceil(np.log2(np.maximum(ports, 1))))
    for group in network.groups:
        span = layout.span(group.name)
        if (found := np.flatnonzero((is_narrow & (worst >= room))[span])).size:
            limit = int(room[span][found[0]]) - 1
            yield Violation(
                where=named(group),
                what=f"the depth to which one tick can push neuron {found[0]} below its threshold",
                used=int(worst[span][found[0]]),
                limit=limit,
                rule=f"at most {limit:,} on TENNLab's FPGA, where a larger one wraps and fires",
                grade="V",
                count=found.size,
            )


def check_fits(network: Any) -> None:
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
