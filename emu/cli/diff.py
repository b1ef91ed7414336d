"""`emu diff`."""

from typing import Any

import click

from emu.cli import options
from emu.cli.comparison import check_page, comparison_options, show_diff
from emu.cli.event_diff import show_event_diff
from emu.cli.log_options import log_options, taken_from
from emu.verify.comparing import diff_with_flags
from emu.verify.event_files import is_event_file


@click.command("diff")
@click.argument("a")
@click.argument("b")
@click.option("--shift", type=int, default=0, metavar="N", help="Add N to the ticks of B.")
@click.option(
    "--tolerance",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Pair spikes one to one whose ticks differ by at most N.",
)
@options.tick_length_option
@comparison_options
@log_options
def command(a: str, b: str, brief: bool, html: str | None, as_json: bool, **chosen: Any) -> int:
    """Find where two runs first differ, and why.

    A and B are each a trace, a vector folder, another simulator's output, or a log: text, a
    waveform, arrays, HDF5 or a camera's recording. Exit status: 0 equal, 1 different, 2 bad input.

    Two files of `emu time --events` are compared cycle by cycle.
    """
    if is_event_file(a) or is_event_file(b):
        return show_event_diff(a, b, as_json=as_json)
    check_page(html, a, b, chosen["network"], chosen["inputs"])
    flags = taken_from(chosen)
    return show_diff(
        diff_with_flags(flags, a, b, **chosen), brief=brief, html=html, as_json=as_json
    )
