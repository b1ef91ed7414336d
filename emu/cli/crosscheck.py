"""`emu crosscheck`."""

import click

from emu.cli import options
from emu.cli.comparison import show_diff
from emu.cli.output import DIFFERENT, FINE, json_option, print_json
from emu.cli.port import input_value_option
from emu.cli.reading import reading_options
from emu.core import columns
from emu.core.errors import EmuError, StimulusError, at
from emu.host import formats
from emu.host.runs import loaded_run
from emu.port import CHIPS
from emu.verify.crosschecks import crosscheck


@click.command("crosscheck")
@click.argument("network_path", metavar="NETWORK")
@options.ticks_option
@options.input_option
@click.option(
    "--on", multiple=True, metavar="CHIP,...", help=f"Also port it to these: {', '.join(CHIPS)}."
)
@input_value_option
@reading_options
@json_option
def command(
    network_path: str,
    ticks: int | None,
    input_path: str | None,
    on: tuple[str, ...],
    input_value: int,
    reading: formats.Options,
    as_json: bool,
) -> int:
    """Run a network on every back end here, and on other chips, and compare.

    Exit status: 0 equal, 1 different, 2 bad input or a port that cannot be exact.
    """
    chips = [chip.strip().lower() for listed in on for chip in listed.split(",") if chip.strip()]
    for chip in chips:
        columns.choice("--on", chip, CHIPS)
    run = loaded_run(network_path, ticks, input_path, reading)
    try:
        found = crosscheck(*run, on=chips, input_value=input_value)
    except EmuError as error:
        blamed = input_path if isinstance(error, StimulusError) else None
        with at(blamed or network_path):
            raise
    if as_json:
        print_json(found.to_dict())
    else:
        click.echo("\n".join(found._lines()))
        for diff in found.diffs.values():
            click.echo()
            show_diff(diff, brief=False, html=None, as_json=False)
    return FINE if found.equal else DIFFERENT
