"""`emu check`."""

import click

from emu.cli.output import DIFFERENT, FINE, json_option, print_json
from emu.cli.reading import reading_options
from emu.host import formats
from emu.host.check import check


@click.command("check")
@click.argument("network_path", metavar="NETWORK")
@click.option("--trace", metavar="TRACE", help="A run of this network, to count and price.")
@click.option(
    "--neurons-per-core",
    type=click.IntRange(min=1),
    metavar="N",
    help="Loihi: give each group its own cores, with at most N neurons on each.",
)
@click.option(
    "--chips", type=click.IntRange(min=1), metavar="N", help="TrueNorth, Loihi: allow N chips."
)
@click.option("--preset", metavar="NAME", help="DANNA2: sparse or grid. RISP: such as RISP-7.")
@reading_options
@json_option
def command(
    network_path: str,
    trace: str | None,
    neurons_per_core: int | None,
    chips: int | None,
    preset: str | None,
    reading: formats.Options,
    as_json: bool,
) -> int:
    """Does a network fit the real chip, and what would it cost? Exits 1 if it does not fit."""
    network = formats.read_network(network_path, reading)
    report = check(network, trace, chips=chips, neurons_per_core=neurons_per_core, preset=preset)
    if as_json:
        print_json(report.to_dict())
    else:
        click.echo(str(report))
    return FINE if report.fits else DIFFERENT
