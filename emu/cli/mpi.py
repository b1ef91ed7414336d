"""`emu run --mpi`: what each process of the job does."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import click

from emu.cli.output import FAILURE, note, progress
from emu.core.errors import EmuError
from emu.host.ranks import OtherRankFailedError, Ranks
from emu.host.shares import Plan
from emu.trace.header import Header
from emu.trace.writer import Attachments


def run_on_ranks(
    plan: Plan,
    probes: Sequence[str],
    threads: int | None,
    open_sink: Callable[[Header, Attachments], Any],
    *,
    stored: str | None,
    writes: bool,
    in_parts: bool,
) -> tuple[Any, float, dict[str, Any]]:
    """Returns on rank 0 alone: the sink, the seconds of the ticks, and more for the result."""
    ranks = Ranks()
    # A trace in one file has the network's digest, for which rank 0 needs the whole of it.
    stored = None if writes and not in_parts and ranks.rank == 0 else stored
    try:
        ranks.load(plan, probes, threads, open_sink, stored=stored, in_parts=in_parts)
    except OtherRankFailedError:
        raise click.exceptions.Exit(FAILURE) from None
    try:
        with (
            nullcontext(lambda _: None) if ranks.rank else progress("ticks", ranks.ticks) as report
        ):
            seconds = ranks.run(report)
    except BaseException as error:
        note(f"error: rank {ranks.rank}: {error if isinstance(error, EmuError) else repr(error)}")
        ranks.abort(FAILURE)
        raise
    if ranks.rank:
        raise click.exceptions.Exit(0)
    traffic = {"ranks": ranks.size, "exchanges": ranks.exchanges, "bytes_sent": ranks.bytes_sent}
    whole = {"spikes": ranks.spikes, "digest": None} if in_parts else {}
    return ranks.sink, seconds, traffic | whole
