"""Trained models onto Loihi's stock neuron, and networks back into NIR's terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError, show, warn
from emu.core.layout import entries_of
from emu.loihi import trained
from emu.loihi.lava.classifier import classifier
from emu.loihi.network import DECAY_ONE, INPUT_BITS, SOMA, STATE_BITS, Group, Network
from emu.loihi.port import MAX_STEPS_A_TICK, STEP
from emu.netlist.layers import Built, Trained

# A time constant that stands for none: it loses less than the chip's least in 2^18 ticks.
_ENDLESS_TICKS = 1 << 30
_LACKING = {"refractory": 1, "noise": 0, "parent": SOMA}
_VOLTAGE_LIMITS = {"v_min_exponent": 23, "v_max_exponent": 7}

_ENDS = ("source", "target", "pre", "post", "convolution")
_GAUGED_PARAMETERS = (
    *("threshold_mantissa", "current_decay", "voltage_decay"),
    *("bias_mantissa", "bias_exponent", "refractory"),
)
_GAUGED_TICK = """
arrived = 64 * ({arrived})
total = shift_toward_zero(u * (4096 - current_decay), 12) + wrap(arrived, {input_bits})
u = wrap(total, 24)
drive = u + (bias_mantissa << bias_exponent)
if arrived != wrap(arrived, {input_bits}) or u != total or drive != wrap(drive, {drive_bits}):
    wraps = min(wraps + 1, 2147483647)
total = shift_toward_zero(v * (4096 - voltage_decay), 12) + wrap(drive, {drive_bits})
v = clamp(total, -8388607, 8388607)
if v != total:
    saturations = min(saturations + 1, 2147483647)
if hold > 0:
    hold -= 1
    v = 0
elif v > 64 * threshold_mantissa:
    spike = 1
    v = 0
    hold = refractory - 1
"""


class Stock:
    """As `emu.netlist.layers.Stock` describes. NIR's unit of voltage is 64 of Loihi's."""

    lacks = staticmethod(trained.lacks)
    classifier = staticmethod(classifier)

    def build(self, model: Trained, tolerated: float) -> Built:
        return trained.Build(model, tolerated).finished()

    def gauged(self, network: Network) -> dict[str, Any]:
        # Lava rounds the sum of each connection that has a negative exponent, so that is a port.
        shifts = {group.name: [0] for group in network.groups}
        connections = []
        for each in network.connections:
            shift = max(-each.weight_exponent, 0)
            shifts[each.target] += [shift] if shift else []
            connections.append(
                {key: own for key, own in each.to_dict(arrays=True).items() if key in _ENDS}
                | {"weight": each.weight.astype(np.int64) << max(each.weight_exponent, 0)}
                | {
                    "delay": each.delay + 1,
                    "port": f"port{bool(shift) * (len(shifts[each.target]) - 1)}",
                }
            )
        names = {name: " ".join(map(str, own)) for name, own in shifts.items()}
        wide = [-(1 << 24), 1 << 24]
        chip = {
            "format": "emu-chip",
            "version": 1,
            "name": "gauged-loihi",
            "synapses": {"weight": wide, "input_value": wide, "delay": [1, 64]}
            | {"input_delay": [1, 64]},
            "models": {names[n]: _gauged_model(own, network.profile) for n, own in shifts.items()},
        }
        groups = [
            {"name": group.name, "size": group.size, "model": names[group.name]}
            | {name: getattr(group, name) for name in _GAUGED_PARAMETERS}
            for group in network.groups
        ]
        inputs = entries_of(network.input_layout)
        return {"chip": chip, "inputs": inputs, "groups": groups, "connections": connections}

    def neurons(self, network: Network, tick: float) -> dict[str, tuple[str, dict[str, Array]]]:
        _check_nothing_lacks(network)
        return {group.name: _node(group, tick) for group in network.groups}

    def synapses(self, network: Network) -> Iterator[tuple[Any, Array, Array, Array, Array]]:
        for each in network.expanded().connections:
            weight = each._stored_mantissas(network.profile) * 2.0**each.weight_exponent
            if network.profile == "loihi1":
                weight = np.clip(np.floor(weight), -MAX_STEPS_A_TICK, MAX_STEPS_A_TICK)
            yield each, each.pre, each.post, weight, each.delay


def _gauged_model(shifts: list[int], profile: str) -> dict[str, Any]:
    arrived = " + ".join(f"(port{port} >> {shift})" for port, shift in enumerate(shifts))
    input_bits, drive_bits = (INPUT_BITS, STATE_BITS) if profile == "loihi1" else (48, 48)
    word, count = [-(1 << STATE_BITS - 1), (1 << STATE_BITS - 1) - 1], [0, (1 << 31) - 1]
    state = {"u": word, "v": word, "hold": [0, 63], "wraps": count, "saturations": count}
    parameters = dict.fromkeys(_GAUGED_PARAMETERS, word) | {"bias_exponent": [0, 7]}
    return {
        "ports": [f"port{port}" for port in range(len(shifts))],
        "parameters": {name: {"range": ends} for name, ends in parameters.items()},
        "state": {name: {"range": ends} for name, ends in state.items()},
        "tick": _GAUGED_TICK.format(arrived=arrived, input_bits=input_bits, drive_bits=drive_bits),
    }


def _check_nothing_lacks(network: Network) -> None:
    for feature in network._loihi2_features:
        raise NetworkError(f"{feature}, which is not written as NIR")
    for each in network._plastic:
        raise NetworkError(f"connection {show(each.name)}: NIR has no learning")
    for group in network.groups:
        for field, plain in _LACKING.items():
            if (using := np.flatnonzero(getattr(group, field) != plain)).size:
                raise NetworkError(
                    f"group {show(group.name)}, neuron {using[0]}: NIR has no {field}"
                )
    for field, plain in _VOLTAGE_LIMITS.items():
        if limited := [g.name for g in network.groups if (getattr(g, field) != plain).any()]:
            warn(
                f"NIR has no voltage limits, so {field} is lost, first in group {show(limited[0])}"
            )
    if network.profile == "lava":
        warn("NIR has no lava profile, so its rounding of sums and its graded inputs are lost")


def _node(group: Group, tick: float) -> tuple[str, dict[str, Array]]:
    def ticks(decay: Array) -> Array:
        return np.where(decay > 0, DECAY_ONE / np.maximum(decay, 1), _ENDLESS_TICKS)

    current, voltage = ticks(group.current_decay), ticks(group.voltage_decay)
    bias = (group.bias_mantissa << group.bias_exponent) / STEP
    shared = {"v_threshold": group.threshold_mantissa.astype(np.float64)}
    if (current == 1).all() and not (group.voltage_decay.any() or bias.any()):
        return "IF", shared | {"r": np.ones(group.size)}
    shared |= {"r": voltage, "v_leak": bias * voltage}
    if (current == 1).all():
        return "LIF", shared | {"tau": voltage * tick}
    return "CubaLIF", shared | {
        "tau_syn": current * tick,
        "tau_mem": voltage * tick,
        "w_in": current,
    }
