"""`emu check`."""

from collections.abc import Callable
from typing import Any

import click

from emu.cli.output import DIFFERENT, FINE, json_option, print_json
from emu.cli.reading import reading_options
from emu.core.io.files import check_apart
from emu.host import formats
from emu.host.check import check


def placement_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for flag, text in (
        ("--save-placement", "Write the placement that was used."),
        ("--placement", "Where neurons are: rows of group,first,last,core,tile_x,tile_y."),
    ):
        click.option(flag, metavar="FILE", help=text)(command)
    return command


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
@placement_options
@reading_options
@json_option
def command(
    network_path: str,
    trace: str | None,
    neurons_per_core: int | None,
    chips: int | None,
    preset: str | None,
    placement: str | None,
    save_placement: str | None,
    reading: formats.Options,
    as_json: bool,
) -> int:
    """Does a network fit the real chip, and what would it cost? Exits 1 if it does not fit."""
    network = formats.read_network(network_path, reading)
    if save_placement is not None:
        check_apart(save_placement, [network_path, trace, placement])
    report = check(
        network,
        trace,
        chips=chips,
        neurons_per_core=neurons_per_core,
        preset=preset,
        placement=placement,
    )
    if save_placement is not None:
        if report.placement is None:
            raise click.UsageError(f"the chip {report.chip} has no placement to save")
        report.placement.save(save_placement)
    if as_json:
        print_json(report.to_dict())
    else:
        click.echo(str(report))
    return FINE if report.fits else DIFFERENT
