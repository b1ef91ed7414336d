"""`emu convert`."""

import click

from emu.cli.output import note
from emu.cli.reading import reading_options
from emu.host.conversion import TARGETS, convert
from emu.host.formats import Options


@click.command("convert")
@click.argument("path", metavar="FILE")
@click.option("-o", "--output", required=True, metavar="FILE", help="Gzipped if it ends in .gz.")
@click.option(
    "--to",
    type=click.Choice(list(TARGETS), case_sensitive=False),
    help="The format to write. Default: ours, by the output's extension.",
)
@click.option("--network", metavar="FILE", help="The network that a spike file belongs to.")
@click.option("--input", "inputs", metavar="FILE", help="Input spikes to write as RANC's packets.")
@reading_options
def command(
    path: str,
    output: str,
    to: str | None,
    network: str | None,
    inputs: str | None,
    reading: Options,
) -> None:
    """Turn a network or spike file, ours or another tool's, into another format."""
    _, *companions = convert(path, output, to=to, network=network, inputs=inputs, options=reading)
    for companion in companions:
        note(f"also wrote {companion}")
