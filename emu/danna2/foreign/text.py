"""The DANNA2 text form, as the converter of Zhao (2019) writes it. No reader of it is public."""

import math
import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.io.files import PathLike, replacing
from emu.core.io.foreign import listed, number, origin_of, worded_lines
from emu.core.limits import MAX_DELAY_TICKS, MAX_INPUTS, MAX_MAGNITUDE
from emu.core.network import Network as AnyNetwork
from emu.danna2.foreign.flat import Flat, assembled, flattened
from emu.danna2.network import Group, Network

Place: TypeAlias = tuple[int, int]

_TOOL = "the DANNA2 text form"
_VERSION = "0.1"
_FIRST_LINE = re.compile(r"\s*#\s*MODEL\s+DANNA2\b")
_COORDINATE, _VALUE = (-(1 << 31) + 1, (1 << 31) - 1), (-MAX_MAGNITUDE, MAX_MAGNITUDE)
_TICKS, _ID = (0, MAX_DELAY_TICKS), (0, MAX_INPUTS - 1)
_RECORDS = {
    "N": {"x": _COORDINATE, "y": _COORDINATE, "threshold": _VALUE, "refractory": _TICKS},
    "S": {"x": _COORDINATE, "y": _COORDINATE, "weight": _VALUE, "delay": _TICKS},
    "I": {"id": _ID, "x": _COORDINATE, "y": _COORDINATE},
    "O": {"id": _ID, "x": _COORDINATE, "y": _COORDINATE},
}


def is_text_form(opening: str) -> bool:
    return bool(_FIRST_LINE.match(opening))


def to_network(content: str) -> Network:
    """One group of the neurons in the file's order; the input with id k is line k."""
    lines = worded_lines(content)
    size = _header(lines)
    addresses: dict[Place, int] = {}
    neurons: list[list[int]] = []
    synapses = []
    ports: dict[str, dict[int, tuple[int, Place]]] = {"I": {}, "O": {}}
    for line_number, (kind, *words) in lines:
        with at(f"line {line_number}"):
            values = _record(kind, words)
            if kind in ports:
                if values[0] in ports[kind]:
                    raise NetworkError(f"id must be unique, and an earlier {kind} has {values[0]}")
                ports[kind][values[0]] = line_number, (values[1], values[2])
            elif kind == "N":
                if addresses.setdefault((values[0], values[1]), len(neurons)) != len(neurons):
                    raise NetworkError(f"an earlier neuron is at {values[:2]} too")
                neurons.append(values)
            elif not neurons:
                raise NetworkError("a synapse must follow the N line of its receiver")
            else:
                synapses.append((line_number, (values[0], values[1]), len(neurons) - 1, values[2:]))
    if not neurons:
        raise NetworkError("it must have at least one N line, not none")

    def neuron_at(line_number: int, place: Place) -> int:
        if place not in addresses:
            raise NetworkError(f"line {line_number}: no neuron is at {list(place)}")
        return addresses[place]

    inputs, outputs = ([neuron_at(*port) for port in _by_id(kind, ports[kind])] for kind in "IO")
    table = np.array(neurons, np.int64)
    return assembled(
        {"size": len(table), "position": table[:, :2]}
        | {"threshold": table[:, 2], "refractory": table[:, 3]},
        [(neuron_at(line, place), post, *rest) for line, place, post, rest in synapses],
        inputs,
        chip="danna2",
        origin={"danna2_text": {"size": size, "outputs": outputs}},
    )


def write(network: AnyNetwork, path: PathLike) -> None:
    flat = flattened(network, _TOOL)
    params = flat.network.params
    flat.refuse_field("leak", _TOOL)
    flat.refuse_field("leak_all", _TOOL)
    usual = Network(groups=(Group(name="any", size=1, threshold=0),)).params
    for field in ("fire_like_ravens", "min_potential"):
        if getattr(params, field) != getattr(usual, field):
            raise NetworkError(
                f"params: {_TOOL} has no {field}, so it must be {getattr(usual, field)}, "
                f"not {getattr(params, field)}"
            )
    positions = _positions(flat)
    size, outputs = _kept(flat, positions)
    places = [f"{x} {y}" for x, y in positions.tolist()]
    # The form's test is `>`, and in whole numbers `>= t` is `> t - 1`.
    thresholds = (network.column("threshold") - params.threshold_inclusive).tolist()
    neurons = zip(places, thresholds, network.column("refractory").tolist(), strict=True)
    records = [[f"N {place} {threshold} {deaf}\n"] for place, threshold, deaf in neurons]
    synapses = np.stack([flat.pre, flat.post, flat.weight, flat.latency - 1], axis=1)
    for pre, post, weight, delay in synapses.tolist():
        records[post].append(f"\tS {places[pre]} {weight} {delay}\n")
    for kind, ports in (("I", flat.inputs.tolist()), ("O", outputs)):
        records.append([f"{kind} {port} {places[neuron]}\n" for port, neuron in enumerate(ports)])
    with replacing(path) as file:
        head = f"# MODEL DANNA2\nVersion: {_VERSION}\nw {size[0]} h {size[1]} l 0 s 0\n"
        file.write((head + "".join(map("".join, records))).encode())


def _header(lines: Iterator[tuple[int, list[str]]]) -> list[int]:
    """The width and height, which real files exceed and which are only kept."""
    _, words = next(lines, (0, [""]))
    if "".join(words) != f"Version:{_VERSION}":
        raise NetworkError(
            f"'Version: {_VERSION}' must follow the first line, not {show(' '.join(words))}"
        )
    line_number, words = next(lines, (3, [""]))
    with at(f"line {line_number}"):
        if len(words) != 8 or words[::2] != ["w", "h", "l", "s"]:
            raise NetworkError(f"it must be 'w W h H l 0 s 0', not {show(' '.join(words))}")
        for key, word in (words[4:6], words[6:8]):
            if number(key, word) != 0:
                raise NetworkError(f"{key} must be 0, not {word}: what it switches on is not known")
        sides = (words[:2], words[2:4])
        return [columns.integer(key, number(key, word), 0, _COORDINATE[1]) for key, word in sides]


def _record(kind: str, words: list[str]) -> list[int]:
    if kind not in _RECORDS:
        raise NetworkError(f"unknown record {show(kind)}; {suggest(kind, _RECORDS)}")
    fields = _RECORDS[kind]
    if len(words) != len(fields):
        raise NetworkError(f"{kind} takes {' '.join(fields)}, not {show(' '.join(words))}")
    return [
        columns.integer(name, number(name, word), *fields[name])
        for name, word in zip(fields, words, strict=True)
    ]


def _by_id(kind: str, ports: dict[int, tuple[int, Place]]) -> list[tuple[int, Place]]:
    if ports and (last := max(ports)) >= len(ports):
        raise NetworkError(
            f"line {ports[last][0]}: the ids of {len(ports)} {kind} lines must be "
            f"0..{len(ports) - 1}, not {last}"
        )
    return [ports[port] for port in range(len(ports))]


def _positions(flat: Flat) -> Array:
    """A neuron is known by its position, so all get new ones if any lacks its own."""
    network, count = flat.network, flat.network.group_layout.total
    if any(group.position is None for group in network.groups):
        return np.stack(np.divmod(np.arange(count), math.isqrt(count - 1) + 1), axis=1)
    positions = network.column("position")
    _, firsts = np.unique(positions, axis=0, return_index=True)
    if (twins := np.setdiff1d(np.arange(count), firsts)).size:
        raise NetworkError(
            f"{flat.neuron(twins[0])}: in {_TOOL} positions are distinct, "
            f"and an earlier neuron is at {positions[twins[0]].tolist()} too"
        )
    return positions


def _kept(flat: Flat, positions: Array) -> tuple[list[int], list[int]]:
    """The size and the outputs of the file that it came from; or else all of its neurons."""
    origin = origin_of(flat.network, "danna2_text")
    if origin is None:
        return (positions.max(axis=0, initial=0) + 1).tolist(), list(range(len(positions)))
    with at("the network's origin.danna2_text"):
        size = columns.integers("size", listed(origin, "size"), 0, _COORDINATE[1], length=2)
        outputs = columns.integers("outputs", listed(origin, "outputs"), 0, len(positions) - 1)
    return size.tolist(), outputs.tolist()
