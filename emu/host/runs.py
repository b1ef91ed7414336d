"""A network with the length and stimulus of its run, from whatever names them."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from emu.core import columns
from emu.core.errors import FileError, at, show, warn
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.io.readers import File, Options
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Inputs, Stimulus
from emu.host import formats
from emu.host.vectors import read_vector


def loaded_run(
    source: formats.NetworkSource, ticks: int | None, inputs: Inputs, options: Options | None = None
) -> tuple[Network, int, Stimulus]:
    """Without `inputs`, a vector's folder and some tools' network files bring their own."""
    if isinstance(inputs, str | os.PathLike):
        _warn_of_actions_beside(Path(inputs))
    if not isinstance(source, str | os.PathLike):
        network, own = formats.as_network(source, options), None
    elif case := timed_case(source):
        network, path = formats.read_network(source, options), Path(source, "input.csv")
        own = formats.read_stimulus(network, path) if path.exists() else Stimulus.empty(network)
        ticks = case["ticks"] if ticks is None else ticks
    elif formats.is_vector(source):
        vector = read_vector(source)
        network, own = formats.as_network(vector.network, options), vector.stimulus
    else:
        network = formats.network_of(file := File(source, options))
        own = formats.own_stimulus(file, network) if inputs is None else None
    return network, *formats.planned_run(network, ticks, own if inputs is None else inputs, options)


def timed_case(folder: PathLike) -> dict[str, Any] | None:
    """The case.json of a vector that states a design for `emu time`."""
    if not formats.is_vector(folder):
        return None
    case = documents.read_json(path := Path(folder, "case.json"))
    if not isinstance(case, dict) or "timing" not in case:
        return None
    with at(path):
        if not isinstance(case["timing"], dict):
            raise FileError(f"timing must be an object, not {show(case['timing'])}")
        if case.get("resets") or case.get("writes"):
            raise FileError("a vector with a timing can have no resets or writes")
        columns.integer("version", case.get("version", 1), 1, 1, FileError)
        return case | {"ticks": columns.integer("ticks", case.get("ticks"), 0, MAX_TICK, FileError)}


def _warn_of_actions_beside(input_path: Path) -> None:
    """Without its resets, a counterexample would seem to be mended."""
    if input_path.name != "input.csv":
        return
    with suppress(FileError):
        case = documents.read_json(input_path.with_name("case.json"))
        if isinstance(case, dict) and (case.get("resets") or case.get("writes")):
            warn(
                f"{input_path}: the resets and writes in case.json beside it are left out; "
                "to run the whole vector, give its folder as NETWORK and no --input"
            )
