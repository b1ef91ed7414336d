"""A trace in parts: each MPI rank writes the rows of its own neurons, and they are read as one."""

import os
from collections.abc import Iterator, Sequence

from attrs import evolve

from emu.core.errors import TraceError
from emu.core.indexing import order_of
from emu.core.io.files import PathLike
from emu.trace.internal import attachments_of, blocks_of, header_of
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace


def part_path(path: PathLike, number: int) -> PathLike:
    return f"{os.fspath(path)}.{number}" if number else path


def as_one(parts: Sequence[Trace]) -> Trace:
    """Its digest is worked out from the rows, since no rank has seen them all."""
    first = header_of(parts[0])
    for number, each in enumerate(parts):
        if header_of(each).part != first.part._replace(number=number):  # type: ignore[union-attr]
            raise TraceError(f"{each.path}: it is not part {number} of the run in {parts[0].path}")
    ticks = min(each.ticks for each in parts)
    largest = max(header_of(each).largest_index for each in parts)
    return Trace(
        evolve(first, part=None, largest_index=largest),
        blocks=lambda: _merged(parts, first.first_tick, ticks),
        ticks=ticks,
        complete=all(each.complete and each.ticks == ticks for each in parts),
        attachments=attachments_of(parts[0]),
        path=parts[0].path,
    )


def _merged(parts: Sequence[Trace], start: int, ticks: int) -> Iterator[Block]:
    streams = [blocks_of(each) for each in parts]
    held = [Block(start, start)] * len(parts)
    while start < ticks:
        held = [b if b.stop > start else next(s) for b, s in zip(held, streams, strict=True)]
        stop = min(ticks, *(each.stop for each in held))
        tables = zip(*(each.between(start, stop).tables for each in held), strict=True)
        spikes, inputs, state, actions = map(Rows.join, tables)
        # The parts hold ascending addresses, so each tick's spikes only need laying side by side.
        spikes = spikes[order_of(spikes.tick - start)]
        yield Block(start, stop, spikes, inputs, state.sorted(), actions)
        start = stop
