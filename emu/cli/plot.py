"""`emu plot`."""

import click

from emu.cli import options
from emu.formats.plot.picture import PANELS


@click.command("plot")
@click.argument("trace_path", metavar="TRACE")
@click.option("-o", "--output", required=True, metavar="FILE", help="A .png, .svg or .pdf file.")
@click.option(
    "--what",
    type=click.Choice(PANELS),
    multiple=True,
    help="A panel to draw; may be repeated. Default: those that suit the trace.",
)
@click.option("--group", "groups", multiple=True, metavar="NAME", help="May be repeated.")
@options.span_option("--neurons", "These indices of each group, as in 0:100.")
@options.span_option("--ticks", "These ticks, as in 1000:2000.")
@click.option("--variable", "variables", multiple=True, metavar="NAME", help="May be repeated.")
@options.partial_option
def command(
    trace_path: str,
    output: str,
    what: tuple[str, ...],
    groups: tuple[str, ...],
    neurons: slice | None,
    ticks: slice | None,
    variables: tuple[str, ...],
    partial: bool,
) -> None:
    """Draw a trace's raster, rates, probed state and core activity."""
    trace = options.opened_trace(trace_path, partial)
    trace.plot(output, what=what, groups=groups, neurons=neurons, ticks=ticks, variables=variables)
