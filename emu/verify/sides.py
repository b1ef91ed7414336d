"""Whatever may be compared, as a side: a trace, a log, a vector folder or a foreign recording."""

import os
from collections.abc import Sequence
from functools import partial as bound
from pathlib import Path
from typing import TypeAlias

from attrs import evolve

from emu.core.errors import FileError, show
from emu.core.io.files import PathLike, read_head
from emu.core.io.readers import File, Options
from emu.core.network import Network
from emu.core.words import counted, span
from emu.formats.logs.terms import Terms
from emu.formats.readers import names_its_columns, names_its_groups, read_log
from emu.host import formats, readers
from emu.host.vectors import read_vector
from emu.trace.diff.frame import Side
from emu.trace.header import Header
from emu.trace.internal import attachments_of, blocks_of, header_of, trace_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.stimulus import stimulus_block
from emu.trace.trace import Trace

Source: TypeAlias = Trace | PathLike


def both_sides(
    sources: Sequence[Source],
    *,
    partial: bool,
    groups: Sequence[str],
    network: Network | None,
    options: Options,
) -> list[Side]:
    """A file that does not stand alone is read in the terms of the network or the other side."""
    sides = {n: side for n, s in enumerate(sources) if (side := stated_side(s, partial=partial))}
    paths = {n: s for n, s in enumerate(sources) if n not in sides and not isinstance(s, Trace)}
    carriers = [side.trace for side in sides.values() if "network" in attachments_of(side.trace)]
    files = {}
    for n, path in paths.items():
        if recording := recording_side(path, network or next(iter(carriers), None), options):
            sides[n] = recording
        else:
            files[n] = File(path, options)
    if len(files) == 2:
        _share_settings(list(files.values()))
    # Rows with no names take those of the other side, so that one comes first.
    for n in sorted(files, key=lambda n: not names_its_groups(files[n])):
        terms = _terms(sides.get(1 - n), network, tuple(groups), options)
        sides[n] = read_log(files[n], readers.log_reader(files[n], "spikes or state"), terms)
    options.check_used()
    return [sides[0], sides[1]]


def stated_side(source: Source, *, partial: bool) -> Side | None:
    """A side that states its own groups and ticks; None for a file that does not."""
    if isinstance(source, Trace):
        label = "in memory" if source.path is None else str(source.path)
        return Side(source, label, read=described("a trace", source))
    if not isinstance(source, str | os.PathLike):
        raise FileError(
            f"a side must be a trace or a path, not {show(source)}; "
            "emu.Trace.from_spikes makes a trace of rows"
        )
    if os.path.isdir(source):
        trace, kind = _vector_trace(Path(source)), "a vector"
    elif is_trace(read_head(source)):
        trace, kind = read_trace(source, partial=partial), "a trace"
    else:
        return None
    return Side(trace, str(source), read=described(kind, trace), is_file=True)


def recording_side(
    path: PathLike, source: Network | Trace | None, options: Options | None = None
) -> Side | None:
    """The output of another simulator, which ran this network; None for any other file."""
    if (reader := readers.find(File(path, options), "recording")) is None:
        return None
    network = None if source is None else formats.as_network(source)
    if (trace := formats.read_recording(path, network, options)) is None:
        return None
    read = f"{reader.name}; {span(0, trace.ticks)}; {counted(trace.spike_count, 'spike')}"
    return Side(trace, str(path), read=read, is_file=True, unseen_ticks=reader.unseen_ticks)


def described(kind: str, trace: Trace) -> str:
    header = header_of(trace)
    ticks = span(header.first_tick, trace.ticks)
    return f"{kind} of {header.chip}; {ticks}; by {header.producer[:80]}"


def _share_settings(files: list[File]) -> None:
    """A list of column names is for the file that needs one, if only one does."""
    named = [file for file in files if names_its_columns(file)]
    for file in files:
        file.shares_settings = True
    if len(named) == 1 and "=" not in named[0].options.log.get("columns", "="):
        named[0].settings.pop("columns")


def _terms(
    other: Side | None, network: Network | None, groups: tuple[str, ...], options: Options
) -> Terms:
    like, closed = None, True
    if other and not (other.is_log and network):
        like = header_of(other.trace)
        closed = not other.is_log or like.chip != "unknown"
    elif network:
        like = Header.of(network)
    closed = closed and like is not None
    return Terms(like=like, tick_seconds=options.tick_seconds, closed=closed, chosen=groups)


def _vector_trace(folder: Path) -> Trace:
    """The oracle's output, with the network and stimulus that gave it."""
    if not formats.is_vector(folder):
        raise FileError(f"{folder}: a folder must be a vector, with a case.json")
    vector = read_vector(folder)
    header = evolve(header_of(vector.expected), has_stimulus=True)
    (rows,) = blocks_of(vector.expected)
    given = stimulus_block(header, vector.stimulus, rows.stop)
    block = evolve(rows, inputs=given.inputs, actions=given.actions)
    trace = trace_of(header, [block], {"network": bound(vector.network.to_dict, arrays=True)})
    trace.path = folder
    return trace
