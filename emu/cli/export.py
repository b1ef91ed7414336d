"""`emu export`."""

from fractions import Fraction

import click

from emu.cli import options
from emu.formats.export.formats import export
from emu.formats.tables import KINDS


@click.command("export")
@click.argument("trace_path", metavar="TRACE")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="A .csv, .csv.gz, .parquet, .vcd or .nir file.",
)
@click.option("--what", type=click.Choice(KINDS), help="Default: spikes; in VCD, all three.")
@options.partial_option
@options.tick_length_option
def command(
    trace_path: str, output: str, what: str | None, partial: bool, tick_seconds: Fraction | None
) -> None:
    """Write a trace's spikes, input or state in the format that the extension names."""
    export(options.opened_trace(trace_path, partial), output, what, tick_seconds=tick_seconds)
