"""The files that NSCS keeps beside its spikes: pin maps, the run's `.conf`, and a filter."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike, plain_name, read_bytes
from emu.core.io.foreign import beside, listed, neighbours
from emu.core.limits import MAX_NEURONS
from emu.truenorth.foreign.ibm.encodings import Connector, SpikeFile
from emu.truenorth.foreign.ibm.model import core_numbers, expanded
from emu.truenorth.network import NEURONS

_SECTION_HEAD = struct.Struct("<7i")
_MAP_ENDINGS = ("inpMap.bin", "outMap.bin")
_MAP_KEYS = ("sfcpInputMapName", "sfcpOutputMapName")


@frozen(eq=False)
class Section:
    """One connector's pins, as a core id and an axon (input) or a neuron (output) each."""

    name: str
    is_output: bool
    cores: Array
    members: Array


def read_pin_map(path: PathLike) -> list[Section]:
    data, offset, sections = read_bytes(path), 0, list[Section]()
    while offset < len(data) or not sections:
        with at(f"{path}: byte {offset}"):
            if offset + _SECTION_HEAD.size > len(data):
                raise FileError("the pin map is cut short")
            _, is_output, pins, *_, letters = _SECTION_HEAD.unpack_from(data, offset)
            columns.integer("a connector's direction", is_output, 0, 1, FileError)
            name_at = offset + _SECTION_HEAD.size
            cores_at = name_at + 2 * letters
            offset = cores_at + 6 * pins
            if min(pins, letters) < 0 or offset > len(data):
                raise FileError(f"{pins:,} pins and a name of {letters:,} letters do not fit in it")
        sections.append(
            Section(
                name=data[name_at:cores_at].decode("utf-16-le", errors="replace"),
                is_output=bool(is_output),
                cores=np.frombuffer(data, "<i4", pins, cores_at).astype(np.int64),
                members=np.frombuffer(data, "<u2", pins, cores_at + 4 * pins).astype(np.int64),
            )
        )
    return sections


def find_pin_map(path: PathLike, file: SpikeFile, named: PathLike | None) -> list[Section] | None:
    """The section for each of a file's connectors; None if no map is beside it.

    The map is the one named, or the header's, or that of a `.conf`, or any `*Map.bin` that fits.
    """
    named = named or beside(path, str(file.header.get("ioMapFile", "")))
    if named:
        sections = read_pin_map(named)
        if (found := _matched(sections, file.connectors)) is None:
            raise FileError(
                f"its connectors are {_described(file.connectors)}, but those of {named} are "
                f"{show([(each.name, each.cores.size) for each in sections])}"
            )
        return found
    by_conf = (beside(path, str(conf.get(key, ""))) for conf in _confs(path) for key in _MAP_KEYS)
    by_name = (found for ending in _MAP_ENDINGS for found in neighbours(path, ending))
    fitting = {
        candidate: found
        for candidate in sorted({*filter(None, by_conf), *by_name})
        if (found := _matched(read_pin_map(candidate), file.connectors))
    }
    likeness = {c: _shared_letters(c.name, Path(path).name) for c in fitting}
    nearest = [each for each in fitting if likeness[each] == max(likeness.values())]
    if len({read_bytes(each) for each in nearest}) > 1:
        raise FileError(
            f"both {nearest[0].name} and {nearest[1].name} fit its connectors; "
            "name one with --pin-map"
        )
    return fitting[nearest[0]] if nearest else None


def find_conf(path: PathLike) -> dict[str, Any]:
    """The settings of the run that wrote this output file; empty if they are not beside it."""
    # NSCS puts a rank's number after the name in its settings.
    stem = plain_name(path).rpartition(".")[0]
    for conf in _confs(path):
        names = [str(name) for key, name in conf.items() if key.endswith(".outputFileName")]
        if any(stem.startswith(name) and stem[len(name) :].isdecimal() for name in names):
            return conf
    return {}


def filtered_neurons(path: PathLike, conf: dict[str, Any], ids: Array) -> Array | None:
    """Booleans, cores x 256: what the run's filter let through. None if it had none."""
    name = conf.get("MonitorFilter.inputSpecFile")
    if name is None:
        stems = {file: plain_name(file)[: -len("filter.json")] for file in _filters(path)}
        found = next((f for f, stem in stems.items() if plain_name(path).startswith(stem)), None)
    elif (found := beside(path, str(name))) is None:
        raise FileError(f"its .conf names the filter {show(name)}, which is not beside it")
    if found is None:
        return None
    content, recorded = documents.read_json(found), np.zeros((ids.size, NEURONS), np.bool_)
    with at(found):
        for part in content if isinstance(content, list) else [content]:
            for entry in listed(part, "MonitorFilterSpecs"):
                wanted = expanded(entry, "cores", MAX_NEURONS // NEURONS)
                neurons = expanded(entry, "neurons", NEURONS)
                columns.integers("neurons", neurons, 0, NEURONS - 1)
                recorded[np.ix_(core_numbers("cores", np.unique(wanted), ids), neurons)] = True
    return recorded


def _shared_letters(name: str, other: str) -> int:
    pairs = enumerate(zip(name, other, strict=False))
    return next((place for place, (a, b) in pairs if a != b), min(len(name), len(other)))


def _filters(path: PathLike) -> list[Path]:
    return neighbours(path, "_filter.json")


def _confs(path: PathLike) -> list[dict[str, Any]]:
    confs = []
    for candidate in neighbours(path, ".conf"):
        try:
            content = documents.read_json(candidate)
        except EmuError:
            continue  # Many other programs have a .conf too.
        if isinstance(content, dict):
            confs.append(content)
    return confs


def _matched(sections: list[Section], connectors: Sequence[Connector]) -> list[Section] | None:
    """By place where all fit so, and by name where a file uses only some of the connectors."""
    wanted = [(each.name, each.size) for each in connectors]
    offered = [(each.name, each.cores.size) for each in sections]
    if wanted == offered:
        return sections
    by_key = dict(zip(offered, sections, strict=True))
    if len(by_key) == len(offered) and all(key in by_key for key in wanted):
        return [by_key[key] for key in wanted]
    return None


def _described(connectors: Sequence[Connector]) -> str:
    return show([(each.name, each.size) for each in connectors])
