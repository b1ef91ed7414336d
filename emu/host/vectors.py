"""A vector: a folder with a network, its input, and the output that an outside oracle gave."""

import difflib
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from emu.core import columns
from emu.core.errors import FileError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Reset, Stimulus, Write
from emu.formats.csv_in import read_spikes_csv, read_state_csv
from emu.host import formats
from emu.host.access import checked_write
from emu.trace.header import Header, checked_observed
from emu.trace.internal import trace_of
from emu.trace.rows import NO_ROWS, Block
from emu.trace.trace import Trace

VERSION = 1
_KEYS = ("chip", "ticks", "resets", "writes", "observed")


@frozen(eq=False)
class Vector:
    """`expected` has the oracle's spikes and state; its header's probes cover that state."""

    folder: Path
    case: dict[str, Any]
    network: Network
    stimulus: Stimulus
    expected: Trace


def find_vectors(root: PathLike) -> list[Path]:
    """Those with only events inside the ticks are for `emu time`, and are left out."""
    folders = sorted(path.parent for path in Path(root).rglob("case.json"))
    return [f for f in folders if (f / "spikes.csv").exists() or not (f / "events.csv").exists()]


def read_vector(folder: PathLike) -> Vector:
    folder = Path(folder)
    case = documents.read_json(folder / "case.json")
    network = formats.read_network(folder)
    with at(folder / "case.json"):
        if not isinstance(case, dict):
            raise FileError("it must be an object with the key 'ticks'")
        for key in case.keys() - _KEYS:  # Other keys are notes, but a misspelt one would be lost.
            if near := difflib.get_close_matches(key, _KEYS, 1, 0.8):
                raise FileError(f"unknown key {show(key)}; did you mean {near[0]!r}?")
        columns.integer("version", case.get("version", VERSION), 1, VERSION, FileError)
        ticks = columns.integer("ticks", case.get("ticks"), 0, MAX_TICK, FileError)
        resets = columns.integers("resets", case.get("resets", []), 0, ticks, error=FileError)
        writes = _writes(network, case.get("writes", []))
        observed = checked_observed(case.get("observed"), network.group_layout)
    inputs = folder / "input.csv"
    stimulus = (
        formats.read_stimulus(network, inputs) if inputs.exists() else Stimulus.empty(network)
    )
    stimulus = evolve(stimulus, ticks=ticks, actions=(*map(Reset, resets.tolist()), *writes))
    producer = " ".join(str(case.get("oracle") or "unknown").split())[:200]
    header = Header.of(network, producer=producer, observed=observed, has_stimulus=False)
    _, spikes = read_spikes_csv(folder / "spikes.csv", header)
    state = NO_ROWS
    if (folder / "state.csv").exists():
        _, state = read_state_csv(folder / "state.csv", header)
    for name, rows in (("spikes.csv", spikes), ("state.csv", state)):
        if len(rows) and rows.tick[-1] >= ticks:
            raise FileError(
                f"{folder / name}: tick {rows.tick[-1]} is past the case's {ticks} ticks"
            )
    probed = sorted(set(zip(state.group.tolist(), state.variable.tolist(), strict=True)))
    probes = tuple(
        f"{header.owners[owner]}.{header.variable_names[name]}" for owner, name in probed
    )
    expected = trace_of(evolve(header, probes=probes), [Block(0, ticks, spikes, state=state)])
    return Vector(folder, case, network, stimulus, expected)


def _writes(network: Network, rows: Any) -> list[Write]:
    types = [int, str, str, int, int]
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and list(map(type, row)) == types for row in rows
    ):
        form = "[tick, group, variable, index, value]"
        raise FileError(f"writes must be a list of {form}, not {show(rows)}")
    return [checked_write(network, *row) for row in rows]
