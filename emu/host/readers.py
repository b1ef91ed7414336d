"""The one table of file formats. The first `Reader` that recognises a file reads it."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

from emu.core import registry
from emu.core.errors import EmuError, EmuWarning, FileError, TraceError, at
from emu.core.io import documents
from emu.core.io.readers import File, Reader, needed
from emu.core.network import Network
from emu.formats import readers as logs
from emu.host.chips import network_from_dict
from emu.trace.internal import attachment_of, label_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.stimulus import stimulus_of
from emu.trace.trace import Trace


def find(file: File, *wanted: str) -> Reader | None:
    """The file's format, among those that give one of the `wanted` things; or among all."""
    with at(file.path):
        for reader in _table():
            gives = not wanted or any(getattr(reader, each) for each in wanted)
            if gives and reader.recognises(file):
                return reader
    return None


def log_reader(file: File, wanted: str, error: type[EmuError] = FileError) -> Reader:
    """Of a file that holds nothing else that could serve."""
    if (reader := find(file)) is None:
        if file.opening.lstrip().startswith('{"') and "pattern" not in file.settings:
            _ = file.document  # Its own error says more than that it has no header.
        return logs.TEXT
    if reader.log is None:
        refuse_other(file, wanted, error)
    return reader


def refuse_other(file: File, wanted: str, error: type[EmuError] = FileError) -> None:
    """Name the format of a file that does not hold what is `wanted`, if it has a known one."""
    if reader := find(file):
        readable = reader.network or reader.stimulus or reader.recording or reader.log
        cause = f"not {wanted}" if readable or wanted == "a network" else "which is not read"
        advice = reader.advice and f"; {reader.advice}"
        raise error(f"{file.path}: this is {reader.name}, {cause}{advice}")


@cache
def of_chips(field: str) -> list[Any]:
    """The "readers" or "writers" of all registered chips. Chips of a family share theirs."""
    listers = []
    for name in registry.names():
        try:
            listers.append(getattr(registry.find(name), field))
        except EmuError as error:
            warnings.warn(f"{error}; its file formats are not tried", EmuWarning, stacklevel=1)
    return [each for lister in dict.fromkeys(listers) if lister for each in lister()]


def network_in(trace: Trace) -> Network:
    content = attachment_of(trace, "network")
    if content is None:
        raise TraceError(f"{label_of(trace)}: it was saved without its network")
    with at(label_of(trace)):
        return network_from_dict(content)


def _table() -> Iterator[Reader]:
    """Our own come first, so that reading them imports no chip."""
    yield from _OURS
    yield from of_chips("readers")
    yield Reader("a NIR graph", lambda file: "node" in file.hdf5_members, network=_nir_network)
    yield from logs.READERS


def _is_our_npz(file: File) -> bool:
    return file.head.startswith(documents.NPZ_MAGIC) and b"header.npy" in file.head[:64]


def _is_our_json(file: File) -> bool:
    """A look at the text saves parsing another tool's large file twice."""
    try:
        starts_well = file.opening.lstrip().startswith("{")
        named = starts_well and ('"chip"' in file.text or '"groups"' in file.text)
    except FileError:
        return False
    return named and file.holds(lambda content: "chip" in content or "groups" in content)


def _nir_network(file: File) -> Network:
    if file.options.import_nir is None:
        raise FileError(
            "this is a NIR graph; import it with `emu convert FILE -o network.json --tick-length "
            "TIME`, or in Python with emu.port.from_nir"
        )
    file.options.used.add("nir")
    return file.options.import_nir(file.path, file.options)


_OURS = [
    Reader(
        "a trace",
        lambda file: is_trace(file.head),
        network=lambda file: network_in(read_trace(file.path)),
        stimulus=lambda file, network: stimulus_of(read_trace(file.path), needed(network)),
    ),
    Reader(
        "a network",
        _is_our_npz,
        network=lambda file: network_from_dict(documents.read_npz(file.path)),
    ),
    Reader(
        "a network", _is_our_json, network=lambda file: network_from_dict(file.document, file.path)
    ),
]
