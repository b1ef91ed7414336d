"""`emu diff`."""

from typing import Any

import click

from emu.cli import options
from emu.cli.comparison import check_page, comparison_options, show_diff
from emu.cli.event_diff import show_event_diff
from emu.verify import diff
from emu.verify.event_files import is_event_file


@click.command("diff")
@click.argument("a")
@click.argument("b")
@click.option("--shift", type=int, default=0, metavar="N", help="Add N to the ticks of B.")
@options.tick_length_option
@comparison_options
def command(a: str, b: str, brief: bool, html: str | None, as_json: bool, **chosen: Any) -> int:
    """Find where two runs first differ, and why.

    A and B are each a trace, a CSV of spikes or of state, a vector folder, or the output of IBM's
    simulator or RANC. Exit status: 0 equal, 1 different, 2 bad input.

    Two files of `emu time --events` are compared cycle by cycle.
    """
    if is_event_file(a) or is_event_file(b):
        return show_event_diff(a, b, as_json=as_json)
    check_page(html, a, b, chosen["network"], chosen["inputs"])
    return show_diff(diff(a, b, **chosen), brief=brief, html=html, as_json=as_json)
