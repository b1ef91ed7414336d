"""`emu run --mpi`: what each process of the job does."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import click

from emu.cli.output import FAILURE, note, progress
from emu.core.errors import EmuError
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.host.ranks import OtherRankFailedError, Ranks
from emu.trace.header import Header
from emu.trace.writer import Attachments


def run_on_ranks(
    plan: Callable[[], tuple[Network, int, Stimulus]],
    probes: Sequence[str],
    threads: int | None,
    open_sink: Callable[[Header, Attachments], Any],
) -> tuple[Any, float, dict[str, int]]:
    """Returns on rank 0 alone: the sink, the seconds of the ticks, and the traffic."""
    ranks = Ranks()
    try:
        ranks.load(plan, probes, threads, open_sink)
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
    return ranks.sink, seconds, traffic
