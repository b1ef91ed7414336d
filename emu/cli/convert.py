"""`emu convert`."""

from functools import partial

import click
from attrs import evolve

from emu.cli.log_options import log_options
from emu.cli.nir_options import imported_nir
from emu.cli.output import note
from emu.cli.reading import reading_options
from emu.core.errors import at
from emu.core.io.files import check_apart, plain_name
from emu.host.conversion import convert, writers
from emu.host.formats import Options, read_network


@click.command("convert")
@click.argument("path", metavar="FILE")
@click.option("-o", "--output", required=True, metavar="FILE", help="Gzipped if it ends in .gz.")
@click.option(
    "--to",
    type=click.Choice([*writers(), "nir"], case_sensitive=False),
    help="The format to write. Default: ours, by the output's extension.",
)
@click.option("--network", metavar="FILE", help="The network that a spike file belongs to.")
@click.option("--input", "inputs", metavar="FILE", help="Input spikes to write as RANC's packets.")
@click.option(
    "--ticks",
    type=click.IntRange(min=0),
    metavar="N",
    help="The length of a log's run. Default: to its last spike.",
)
@log_options
@reading_options
def command(
    path: str,
    output: str,
    to: str | None,
    network: str | None,
    inputs: str | None,
    ticks: int | None,
    reading: Options,
) -> None:
    """Turn a network or spike file, ours or another tool's, into another format."""
    reading = evolve(reading, import_nir=partial(imported_nir, err=output == "/dev/stdout"))
    if to == "nir" or (to is None and plain_name(output).lower().endswith(".nir")):
        if network or inputs or ticks is not None:
            raise click.UsageError("a NIR graph takes no --network, --input or --ticks")
        _write_nir(path, output, reading)
        return
    _, *companions = convert(
        path, output, to=to, network=network, inputs=inputs, ticks=ticks, options=reading
    )
    for companion in companions:
        note(f"also wrote {companion}")


def _write_nir(path: str, output: str, reading: Options) -> None:
    from emu.port import to_nir

    check_apart(output, [path])
    with at(path):
        to_nir(read_network(path, reading), output, tick_seconds=reading.tick_seconds)
    note("on Loihi each layer takes a tick, and v rounds and saturates")
