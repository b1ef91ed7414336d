"""Whatever may be compared, as a side: a trace, a CSV, a vector folder or a foreign recording."""

import os
from collections.abc import Sequence
from functools import partial as bound
from pathlib import Path
from typing import TypeAlias

from attrs import evolve

from emu.core.durations import Duration
from emu.core.errors import FileError, show
from emu.core.io.files import PathLike, read_head
from emu.core.io.readers import File, Options
from emu.core.layout import Layout
from emu.core.network import Network
from emu.formats.csv_in import read_spikes_csv, read_state_csv, roles_in
from emu.host import formats, readers
from emu.host.vectors import read_vector
from emu.trace.diff.frame import Side
from emu.trace.header import Header
from emu.trace.internal import attachments_of, blocks_of, header_of, trace_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.rows import Block
from emu.trace.stimulus import stimulus_block
from emu.trace.trace import Trace

Source: TypeAlias = Trace | PathLike


def both_sides(
    sources: Sequence[Source],
    *,
    partial: bool,
    groups: Sequence[str],
    network: Network | None,
    tick_seconds: Duration | None,
) -> list[Side]:
    """A file that does not stand alone is read in the terms of the network or the other side."""
    sides = {n: side for n, s in enumerate(sources) if (side := stated_side(s, partial=partial))}
    paths = {n: s for n, s in enumerate(sources) if n not in sides and not isinstance(s, Trace)}
    carriers = [side.trace for side in sides.values() if "network" in attachments_of(side.trace)]
    for n, path in list(paths.items()):
        if recording := recording_side(path, network or next(iter(carriers), None), tick_seconds):
            sides[n] = recording
            del paths[n]
    roles = {n: roles_in(path) for n, path in paths.items()}
    for n in sorted(paths, key=lambda n: "group" not in roles[n]):
        sides[n] = _listing(paths[n], roles[n], sides.get(1 - n), groups, tick_seconds)
    return [sides[0], sides[1]]


def stated_side(source: Source, *, partial: bool) -> Side | None:
    """A side that states its own groups and ticks; None for a file that does not."""
    if isinstance(source, Trace):
        return Side(source, "in memory" if source.path is None else str(source.path))
    if not isinstance(source, str | os.PathLike):
        raise FileError(
            f"a side must be a trace or a path, not {show(source)}; "
            "emu.Trace.from_spikes makes a trace of rows"
        )
    if os.path.isdir(source):
        return Side(_vector_trace(Path(source)), str(source))
    if is_trace(read_head(source)):
        return Side(read_trace(source, partial=partial), str(source))
    return None


def recording_side(
    path: PathLike, source: Network | Trace | None, tick_seconds: Duration | None = None
) -> Side | None:
    """The output of another simulator, which ran this network; None for any other file."""
    file = File(path, Options(tick_seconds=tick_seconds))
    if (reader := readers.find(file, "recording")) is None:
        return None
    network = None if source is None else formats.as_network(source)
    trace = formats.read_recording(path, network, file.options)
    return None if trace is None else Side(trace, str(path), unseen_ticks=reader.unseen_ticks)


def _listing(
    path: PathLike,
    roles: set[str],
    other: Side | None,
    groups: Sequence[str],
    tick_seconds: Duration | None,
) -> Side:
    is_state, like = "variable" in roles, header_of(other.trace) if other else None
    length = like.tick_seconds if like and tick_seconds is None else tick_seconds
    read = bound(read_state_csv if is_state else read_spikes_csv, path, tick_seconds=length)
    if like and "group" not in roles and (name := _only_group(like, groups)):
        header, rows = read()
        header = evolve(header, groups=Layout.of((name, size) for size in header.groups.sizes))
    elif other is None or (other.listing and "group" in roles):
        header, rows = read()
    else:
        try:
            header, rows = read(like)
        except FileError:
            if "group" not in roles:
                raise
            header, rows = read()  # Names that the other side lacks are differences, not errors.
    first, stop = (int(rows.tick[0]), int(rows.tick[-1]) + 1) if len(rows) else (0, 0)
    header = evolve(
        header, first_tick=first, observed=None, has_stimulus=False, network_digest=None
    )
    block = Block(first, stop, state=rows) if is_state else Block(first, stop, rows)
    return Side(trace_of(header, [block]), str(path), listing=True, has_spikes=not is_state)


def _only_group(like: Header, chosen: Sequence[str]) -> str | None:
    """The group that a file with no such column must mean."""
    names = chosen or tuple(like.observed or like.groups.names)
    return names[0] if len(names) == 1 else None


def _vector_trace(folder: Path) -> Trace:
    """The oracle's output, with the network and stimulus that gave it."""
    if not formats.is_vector(folder):
        raise FileError(f"{folder}: a folder must be a vector, with a case.json")
    vector = read_vector(folder)
    header, (rows,) = (
        evolve(header_of(vector.expected), has_stimulus=True),
        blocks_of(vector.expected),
    )
    given = stimulus_block(header, vector.stimulus, rows.stop)
    block = evolve(rows, inputs=given.inputs, actions=given.actions)
    trace = trace_of(header, [block], {"network": bound(vector.network.to_dict, arrays=True)})
    trace.path = folder
    return trace
