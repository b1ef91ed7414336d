"""What `emu diff` and `emu replay` share: their options, and how a diff is printed."""

from collections.abc import Callable
from typing import Any

import click

from emu.cli import options
from emu.cli.output import DIFFERENT, FAILURE, FINE, json_option, note, print_json
from emu.core.io.files import check_apart
from emu.verify import Diff
from emu.verify.result import comparison_of, lines_of

_STYLES: dict[str, dict[str, Any]] = {
    "equal": {"fg": "green", "bold": True},
    "different": {"fg": "red", "bold": True},
    "title": {"bold": True},
    "marked": {"bold": True},
    "faint": {"dim": True},
    "A": {"fg": "blue", "bold": True},
    "B": {"fg": "yellow", "bold": True},
}
_SIDE_OPTIONS = (
    click.option(
        "--group", "groups", multiple=True, metavar="NAME", help="Only this group; may be repeated."
    ),
    options.spans_option("--neurons", "Only these of each group, as in 0:100 or 0,2,5."),
    options.span_option("--ticks", "Only these ticks, as in 1000:2000."),
    click.option(
        "--ignore-spike-voltage",
        is_flag=True,
        help="Skip the voltage in a tick with a spike, where a Loihi probe reads a placeholder.",
    ),
    click.option("--network", metavar="FILE", help="The network, where no trace carries it."),
    click.option("--input", "inputs", metavar="FILE", help="The input, where no trace records it."),
    options.chip_option,
    options.partial_option,
)
_REPORT_OPTIONS = (
    click.option("--brief", is_flag=True, help="Leave out the raster and the explanation."),
    click.option("--html", metavar="FILE", help="Also write a page with both rasters."),
    json_option,
)


def side_options(command: Callable[..., int]) -> Callable[..., int]:
    for option in reversed(_SIDE_OPTIONS):
        command = option(command)
    return command


def comparison_options(command: Callable[..., int]) -> Callable[..., int]:
    for option in reversed(_REPORT_OPTIONS):
        command = option(command)
    return side_options(command)


def check_page(html: str | None, *read: str | None) -> None:
    if html is not None:
        check_apart(html, read)


def show_diff(found: Diff, *, brief: bool, html: str | None, as_json: bool) -> int:
    """Print a diff, its verdict first, and return the exit status."""
    if html is not None:  # First, since the reader of the output may go away.
        found.save_html(html)
    if as_json:
        print_json(found.to_dict(why=not brief))
    else:
        for line in lines_of(
            found, lambda text, role: click.style(text, **_STYLES[role]), not brief
        ):
            click.echo(line)
    for side in comparison_of(found).frame.sides:
        if not side.trace.complete:
            note(f"error: {side.label}: the trace is incomplete or damaged, so it equals nothing")
            return FAILURE
    return FINE if found.equal else DIFFERENT
