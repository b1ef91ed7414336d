"""`emu replay`."""

from typing import Any

import click

from emu.cli import options
from emu.cli.comparison import check_page, comparison_options, show_diff
from emu.cli.output import progress
from emu.verify import replay

_PROGRESS_STEPS = 1000


@click.command("replay")
@click.argument("path", metavar="TRACE")
@options.backend_option
@comparison_options
def command(path: str, brief: bool, html: str | None, as_json: bool, **chosen: Any) -> int:
    """Run a trace's inputs, writes and resets again, and compare.

    TRACE may also be a vector folder. Exit status: 0 equal, 1 different, 2 bad input.
    """
    check_page(html, path, chosen["network"], chosen["inputs"])
    with progress("replay", _PROGRESS_STEPS) as report:
        found = replay(
            path, progress=lambda done, total: report(_PROGRESS_STEPS * done // total), **chosen
        )
    return show_diff(found, brief=brief, html=html, as_json=as_json)
