"""Whatever may be compared, as a side: a trace, a CSV, a vector folder or a foreign recording."""

import os
from functools import partial as bound
from pathlib import Path
from typing import TypeAlias

from attrs import evolve

from emu.core.errors import EmuError, FileError, show
from emu.core.files import PathLike, read_head
from emu.host.vectors import read_vector
from emu.trace.csv_in import read_spikes_csv, read_state_csv
from emu.trace.diff_frame import Side
from emu.trace.header import Header
from emu.trace.reader import is_trace, read_trace
from emu.trace.rows import Block
from emu.trace.trace import Trace
from emu.verify.playback import stimulus_block

Source: TypeAlias = Trace | PathLike


def stated_side(source: Source, *, partial: bool) -> Side | None:
    """A side that states its own groups and ticks; None for a file that does not."""
    if isinstance(source, Trace):
        return Side(source, "a trace in memory" if source.path is None else str(source.path))
    if not isinstance(source, str | os.PathLike):
        raise FileError(f"a side must be a trace or a path, not {show(source)}")
    if os.path.isdir(source):
        return Side(_vector_trace(Path(source)), str(source))
    if is_trace(read_head(source)):
        return Side(read_trace(source, partial=partial), str(source))
    return None


def listed_side(path: PathLike, like: Header | None) -> Side:
    is_state = b"variable" in read_head(path).lower()
    read = read_state_csv if is_state else read_spikes_csv
    try:
        header, rows = read(path, like and evolve(like, observed=None))
    except EmuError:
        header, rows = read(path)
    first, stop = (int(rows.tick[0]), int(rows.tick[-1]) + 1) if len(rows) else (0, 0)
    header = evolve(header, first_tick=first, has_stimulus=False, network_digest=None)
    block = Block(first, stop, state=rows) if is_state else Block(first, stop, rows)
    return Side(Trace._of(header, [block]), str(path), listing=True, has_spikes=not is_state)


def _vector_trace(folder: Path) -> Trace:
    """The oracle's output, with the network and stimulus that gave it."""
    if not (folder / "case.json").exists():
        raise FileError(f"{folder}: a folder must be a vector, with a case.json")
    vector = read_vector(folder)
    header, (rows,) = evolve(vector.expected.header, has_stimulus=True), vector.expected.blocks()
    given = stimulus_block(header, vector.stimulus, rows.stop)
    block = evolve(rows, inputs=given.inputs, actions=given.actions)
    trace = Trace._of(header, [block], {"network": bound(vector.network.to_dict, arrays=True)})
    trace.path = folder
    return trace
