"""Writing a TrueNorth network, and its stimulus as packets, for RANC's simulator."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError, StimulusError, show
from emu.core.io.files import PathLike, replacing
from emu.core.io.foreign import check_32_bits
from emu.core.stimulus import Stimulus, actions_of
from emu.truenorth import network as chip
from emu.truenorth.foreign.axons import active_axons
from emu.truenorth.foreign.ranc import reading
from emu.truenorth.foreign.ranc.reading import Place
from emu.truenorth.network import NO_PIN, NO_TARGET, Core, Network

# The file has a list for every tick up to the last packet.
_MAX_PACKET_TICKS = 1 << 24
_NORMAL, _LINEAR = (chip.RESET_MODES.index(mode) for mode in ("normal", "linear"))


def write(network: Network, stimulus: Stimulus, path: PathLike, config_path: PathLike) -> None:
    _check_expressible(network)
    places, bus_place = _laid_out(network)
    spare_pin, on_spare = reading.spare_pin_of(network)
    outputs = spare_pin + bool(on_spare.any())
    if outputs > reading.MAX_OUTPUTS:
        raise NetworkError(f"a bus may have at most {reading.MAX_OUTPUTS:,} pins, not {outputs:,}")
    packets = _packets(network, stimulus, places)
    bus = {"coordinates": bus_place, "num_outputs": max(outputs, 1)}
    cores = (
        _core(core, place, [*places, bus_place], spare_pin)
        for core, place in zip(network.groups, places, strict=True)
    )
    config = _config(network, [*places, bus_place])
    with replacing(config_path) as config_file, replacing(path) as file:
        config_file.write(f"{json.dumps(config, indent=1)}\n".encode())
        file.write(b'{"packets":%b,\n"output_bus":%b,\n"cores":[' % (_json(packets), _json(bus)))
        for number, core in enumerate(cores):
            file.write((b",\n" if number else b"\n") + _json(core))
        file.write(b"\n]}\n")


def _json(content: Any) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode()


def _check_expressible(network: Network) -> None:
    for core in network.groups:
        lacking = [
            f"{feature} (neuron {np.argmax(neurons)})"
            for feature, neurons in _lacking_features(core)
            if neurons.any()
        ]
        if lacking:
            raise NetworkError(f"group {show(core.name)}: RANC has no {', no '.join(lacking)}")
        for name in (*chip.WEIGHTS, "leak", "threshold", "reset_potential", "initial_potential"):
            check_32_bits("RANC", f"group {show(core.name)}: {name}", getattr(core, name))
        where = f"group {show(core.name)}: -negative_threshold"
        check_32_bits("RANC", where, -core.negative_threshold)
        if core.negative_threshold_inclusive != network.groups[0].negative_threshold_inclusive:
            raise NetworkError(
                f"group {show(core.name)}: RANC has one negative_threshold_inclusive for all "
                f"cores, and {show(network.groups[0].name)} has the other"
            )


def _lacking_features(core: Core) -> Iterator[tuple[str, Array]]:
    """Each with the neurons that need it. A switch on a weight or leak of 0 does nothing."""
    for weight, switch in zip(chip.WEIGHTS, chip.STOCHASTIC_WEIGHTS, strict=True):
        yield (
            switch,
            getattr(core, switch) & (getattr(core, weight) != 0),
        )
    yield "stochastic_leak", core.stochastic_leak & (core.leak != 0)
    yield "leak_reversal", core.leak_reversal & (core.leak != 0)
    yield "threshold_noise_bits", core.threshold_noise_bits != 0
    for code, mode in enumerate(chip.RESET_MODES):
        if code not in (_NORMAL, _LINEAR):
            yield f"reset_mode {mode!r}", core.reset_mode == code
    as_a_reset = (core.reset_mode == _NORMAL) & (core.reset_potential == core.negative_threshold)
    yield (
        "negative_saturate that differs from a normal reset",
        core.negative_saturate & ~as_a_reset,
    )


def _laid_out(network: Network) -> tuple[list[Place], Place]:
    """The places of the cores and the bus: their own where they can be, or else in a square."""
    places = [core.position for core in network.groups if core.position]
    if len(places) < len(network.groups):
        side = math.isqrt(len(network.groups) - 1) + 1
        places = [(number % side, number // side) for number in range(len(network.groups))]
    left, top = (min(0, *axis) for axis in zip(*places, strict=True))
    places = [(x - left, y - top) for x, y in places]
    bus = reading.bus_of(network)
    if bus and min(bus.place) >= 0 and bus.place not in places:
        return places, bus.place
    return places, (max(x for x, _ in places) + 1, 0)


def _config(network: Network, places: list[Place]) -> dict[str, int]:
    return {
        "num_neurons": chip.NEURONS,
        "num_axons": chip.AXONS,
        "num_cores_x": max(x for x, _ in places) + 1,
        "num_cores_y": max(y for _, y in places) + 1,
        "num_weights": chip.AXON_TYPES,
        "max_tick_offset": reading.TICK_OFFSETS,
        "neuron_block_trace_verbosity": 0,
        "core_controller_trace_verbosity": 0,
        "scheduler_trace_verbosity": 0,
        "neuron_reset_type": int(network.groups[0].negative_threshold_inclusive),
    }


def _packets(network: Network, stimulus: Stimulus, places: list[Place]) -> list[list[Any]]:
    """Each in the list of the tick in which it is due, so that any input delay can be written."""
    if actions_of(stimulus):
        tick = actions_of(stimulus)[0].tick
        raise StimulusError(f"RANC has no resets or writes, and the input has one in tick {tick}")
    if (odd := np.flatnonzero(stimulus.value != 1)).size:
        raise StimulusError(
            f"tick {stimulus.tick[odd[0]]}: the value of an input must be 1 on truenorth, "
            f"not {stimulus.value[odd[0]]}"
        )
    active = active_axons(network, stimulus)
    last = int(active[:, 0].max(initial=0))
    if last >= _MAX_PACKET_TICKS:
        raise StimulusError(f"a packet's tick must be in 0..{_MAX_PACKET_TICKS - 1}, not {last}")
    packets: list[list[Any]] = [[] for _ in range(last + 1)]
    for tick, core, axon in active.tolist():
        packet = {"destination_core": places[core], "destination_axon": axon, "destination_tick": 0}
        packets[tick].append(packet)
    return packets


def _core(core: Core, home: Place, places: list[Place], spare_pin: int) -> dict[str, Any]:
    """`places` ends with the bus, which is where the target -1 then leads."""
    sends = core.target_core != NO_TARGET
    pin = np.where(core.output_pin == NO_PIN, spare_pin, core.output_pin)
    fields = {
        "weights": np.stack([getattr(core, name) for name in chip.WEIGHTS], axis=1),
        "leak": core.leak,
        "positive_threshold": core.threshold,
        "negative_threshold": -core.negative_threshold,
        "reset_potential": core.reset_potential,
        "reset_mode": core.reset_mode,
        "current_potential": core.initial_potential,
        "destination_core_offset": np.array([places[to] for to in core.target_core]) - home,
        "destination_axon": np.where(sends, core.target_axon, pin),
        "destination_tick": np.where(sends, core.target_delay - 1, 0),
    }
    neurons = zip(*(values.tolist() for values in fields.values()), strict=True)
    return {
        "coordinates": home,
        "axons": core.axon_type.tolist(),
        "connections": core.synapses.T.astype(np.uint8).tolist(),
        "neurons": [dict(zip(fields, neuron, strict=True)) for neuron in neurons],
    }
