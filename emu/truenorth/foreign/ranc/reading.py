"""Reading the input and config files of RANC's simulator (Mack et al., 2020)."""

import logging
import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, NetworkError, StimulusError, at, show, warn
from emu.core.io import documents
from emu.core.io.files import PathLike, plain_name
from emu.core.io.foreign import beside, listed, member, neighbours, origin_of, whole
from emu.core.limits import MAX_NEURONS
from emu.core.stimulus import Stimulus
from emu.truenorth import network as chip
from emu.truenorth.foreign.axons import core_name, stimulus_for, with_every_axon_wired
from emu.truenorth.network import AXONS, NEURONS, NO_PIN, NO_TARGET, Core, Network

Place: TypeAlias = tuple[int, int]

TICK_OFFSETS = chip.MAX_DELAY_TICKS + 1
MAX_OUTPUTS = 1 << 24

_MAX_GRID_SIDE = (1 << 31) - 1
_LARGEST_CONFIG_BYTES = 1 << 14
_NEURON_FIELDS = (
    *chip.WEIGHTS,
    "leak",
    "reset_potential",
    "threshold",
    "negative_threshold",
    "initial_potential",
    "reset_mode",
    "target_core",
    "target_axon",
    "target_delay",
    "output_pin",
)

_log = logging.getLogger(__name__)


@frozen
class Config:
    neurons: int
    axons: int
    weights: int
    tick_offsets: int
    grid: Place
    negative_threshold_inclusive: bool


@frozen
class Bus:
    place: Place
    outputs: int


def is_input(document: Any) -> bool:
    keys = ("cores", "packets", "output_bus")
    return (
        isinstance(document, dict) and "chip" not in document and any(k in document for k in keys)
    )


def is_config(document: Any) -> bool:
    return isinstance(document, dict) and "num_cores_x" in document


def config_name(path: PathLike) -> str:
    """The name under which an input file's own config is written, and looked for first."""
    return f"{Path(plain_name(path)).stem}_config.json"


def find_config(path: PathLike) -> Path:
    if found := beside(path, config_name(path)):
        return found
    if (found := beside(path, "config.json")) and is_config(_small_json(found)):
        return found
    configs = {file: c for file in neighbours(path) if is_config(c := _small_json(file))}
    if not configs:
        raise FileError("RANC's input needs its config, and none is beside it; give --config")
    first, *others = configs
    if other := next((file for file in others if configs[file] != configs[first]), None):
        raise FileError(
            f"both {first.name} and {other.name} beside it are RANC configs; name one with --config"
        )
    _log.info(f"the config of {path} is taken to be {first}")
    return first


def read_config(path: PathLike) -> Config:
    content = documents.read_json(path)
    with at(path):
        return Config(
            neurons=whole(content, "num_neurons", 1, NEURONS),
            axons=whole(content, "num_axons", 1, AXONS),
            weights=whole(content, "num_weights", 1, chip.AXON_TYPES),
            tick_offsets=whole(content, "max_tick_offset", 2, TICK_OFFSETS),
            grid=(
                whole(content, "num_cores_x", 1, _MAX_GRID_SIDE),
                whole(content, "num_cores_y", 1, _MAX_GRID_SIDE),
            ),
            negative_threshold_inclusive=bool(whole(content, "neuron_reset_type", 0, 1)),
        )


def to_network(document: Any, config: Config) -> Network:
    """The cores in the file's order, without the one that the bus takes the place of."""
    with at("output_bus"):
        bus = _bus(member(document, "output_bus"))
        _check_in_grid("coordinates", bus.place, config.grid)
    entries: dict[Place, tuple[int, Any]] = {}
    for index, core in enumerate(listed(document, "cores", MAX_NEURONS // NEURONS)):
        with at(f"cores[{index}]"):
            place = _pair(core, "coordinates")
            _check_in_grid("coordinates", place, config.grid)
            if entries.setdefault(place, (index, core))[0] != index:
                raise NetworkError(f"coordinates must be unique, and two cores have {list(place)}")
    entries.pop(bus.place, None)
    if not entries:
        raise NetworkError("cores must hold a core that is not at the place of the output bus")
    numbers = {place: number for number, place in enumerate(entries)}
    cores = []
    for place, (index, core) in entries.items():
        with at(f"cores[{index}]"):
            cores.append(_core(core, place, numbers, bus, config))
    origin = {
        "output_bus": {"coordinates": list(bus.place), "num_outputs": bus.outputs},
        "max_tick_offset": config.tick_offsets,
    }
    return with_every_axon_wired(cores, 0, {"ranc": origin})


def to_stimulus(document: Any, network: Network) -> Stimulus:
    """The packets, for cores at the same positions. Those that RANC would lose are reported."""
    numbers = {core.position: n for n, core in enumerate(network.groups) if core.position}
    if not numbers:
        raise StimulusError("packets go to positions, and the network's cores have none")
    offsets = _tick_offsets(network)
    rows, too_late, astray = [], 0, []
    for tick, packets in enumerate(listed(document, "packets")):
        if not isinstance(packets, list):
            raise StimulusError(f"packets[{tick}] must be a list, not {show(packets)}")
        for index, packet in enumerate(packets):
            try:
                place = _pair(packet, "destination_core")
                axon = whole(packet, "destination_axon", 0, AXONS - 1)
                delay = whole(packet, "destination_tick", 0, offsets - 1)
            except NetworkError as error:
                raise StimulusError(f"packets[{tick}][{index}]: {error}") from None
            if place not in numbers:
                astray.append(place)
            elif delay == offsets - 1:
                too_late += 1
            else:
                rows.append((tick + delay, numbers[place], axon))
    if astray:
        warn(f"{len(astray):,} packets go where no core is, such as {list(astray[0])}")
    if too_late:
        warn(f"{too_late:,} packets have destination_tick {offsets - 1}, which RANC drops; we too")
    return stimulus_for(network, *np.array(rows, np.int64).reshape(-1, 3).T)


def bus_of(network: Network) -> Bus | None:
    """The bus of a network that came from RANC."""
    if (origin := origin_of(network, "ranc")) is None:
        return None
    with at("the network's origin.ranc"):
        return _bus(member(origin, "output_bus"))


def spare_pin_of(network: Network) -> tuple[int, Array]:
    """Every RANC neuron has a destination, so we give those without one a further pin to share.

    Returns that pin, and whether each neuron is on it.
    """
    pin_of, bus = network.column("output_pin"), bus_of(network)
    spare = max(int(pin_of.max()) + 1, bus.outputs if bus else 0)
    return spare, (pin_of == NO_PIN) & (network.column("target_core") == NO_TARGET)


def _tick_offsets(network: Network) -> int:
    if (origin := origin_of(network, "ranc")) is None:
        return TICK_OFFSETS
    with at("the network's origin.ranc"):
        return whole(origin, "max_tick_offset", 2, TICK_OFFSETS)


def _small_json(path: Path) -> Any:
    try:
        return documents.read_json(path) if os.path.getsize(path) < _LARGEST_CONFIG_BYTES else None
    except (EmuError, OSError):
        return None


def _bus(content: Any) -> Bus:
    return Bus(_pair(content, "coordinates"), whole(content, "num_outputs", 0, MAX_OUTPUTS))


def _pair(content: Any, key: str) -> Place:
    pair = listed(content, key)
    if len(pair) != 2:
        raise NetworkError(f"{key} must be [x, y], not {show(pair)}")
    x, y = (columns.integer(key, value, -_MAX_GRID_SIDE, _MAX_GRID_SIDE) for value in pair)
    return x, y


def _check_in_grid(what: str, place: Place, grid: Place) -> None:
    if not (0 <= place[0] < grid[0] and 0 <= place[1] < grid[1]):
        raise NetworkError(
            f"{what} must lie in the config's grid of {grid[0]} x {grid[1]}, not at {list(place)}"
        )


def _core(core: Any, place: Place, numbers: dict[Place, int], bus: Bus, config: Config) -> Core:
    rows = []
    for index, neuron in enumerate(listed(core, "neurons", config.neurons)):
        with at(f"neurons[{index}]"):
            rows.append(_parameters(neuron, config) + _target(neuron, place, numbers, bus, config))
    # A group cannot be empty, so a core without neurons gets one that never fires.
    fields: dict[str, Any] = {}
    if rows:
        fields = dict(zip(_NEURON_FIELDS, np.array(rows, np.int64).T, strict=True))
        fields["reset_mode"] = fields["reset_mode"].astype(np.int8)
    kinds = listed(core, "axons", config.axons)
    return Core(
        name=core_name(numbers[place]),
        size=max(len(rows), 1),
        position=place,
        axon_type=columns.integers("axons", kinds, 0, config.weights - 1),
        crossbar=_crossbar(listed(core, "connections", config.neurons), len(rows), config),
        negative_threshold_inclusive=config.negative_threshold_inclusive,
        **fields,
    )


def _crossbar(connections: list[Any], neurons: int, config: Config) -> Array:
    by_neuron = np.zeros((NEURONS, AXONS), np.bool_)
    for neuron, row in enumerate(connections):
        bits = columns.integers(f"connections[{neuron}]", row, 0, 1)
        if bits.size > config.axons:
            raise NetworkError(
                f"connections[{neuron}] may have at most {config.axons} entries, not {bits.size:,}"
            )
        by_neuron[neuron, : bits.size] = bits
    return by_neuron[:neurons].T


def _parameters(neuron: Any, config: Config) -> list[int]:
    given = listed(neuron, "weights", config.weights)
    padded = dict(zip(chip.WEIGHTS, [*given, *[0] * chip.AXON_TYPES], strict=False))
    return [
        *(whole(padded, name) for name in chip.WEIGHTS),
        whole(neuron, "leak"),
        whole(neuron, "reset_potential"),
        whole(neuron, "positive_threshold"),
        -whole(neuron, "negative_threshold"),
        whole(neuron, "current_potential", -chip.POTENTIAL_LIMIT, chip.POTENTIAL_LIMIT),
        whole(neuron, "reset_mode", 0, chip.RESET_MODES.index("linear")),
    ]


def _target(
    neuron: Any, home: Place, numbers: dict[Place, int], bus: Bus, config: Config
) -> list[int]:
    """The target's core, axon and delay, and the output pin."""
    dx, dy = _pair(neuron, "destination_core_offset")
    place = home[0] + dx, home[1] + dy
    _check_in_grid("its destination", place, config.grid)
    if place == bus.place:
        whole(neuron, "destination_tick")
        return [NO_TARGET, 0, 1, whole(neuron, "destination_axon", 0, MAX_OUTPUTS - 1)]
    axon = whole(neuron, "destination_axon", 0, config.axons - 1)
    delay = whole(neuron, "destination_tick", 0, config.tick_offsets - 1) + 1
    # RANC accepts the longest offset, and then loses the spike.
    if place not in numbers or delay == config.tick_offsets:
        return [NO_TARGET, 0, 1, NO_PIN]
    return [numbers[place], axon, delay, NO_PIN]
