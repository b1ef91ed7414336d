"""`emu lava`."""

from importlib import resources

import click

from emu.cli.output import note
from emu.core.io.files import replacing


@click.command("lava")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    default="lava_to_emu.py",
    show_default=True,
    help="Write it here, or print it with -.",
)
def command(output: str) -> None:
    """Write the script that converts a live Lava graph. It runs in Lava's own environment.

    A NetX .net file needs no converting, since every command opens it.
    """
    script = resources.files("emu.loihi.lava").joinpath("lava_to_emu.py").read_bytes()
    if output == "-":
        click.echo(script, nl=False)
        return
    with replacing(output) as file:
        file.write(script)
    note(f'wrote {output}; import it beside your Lava code, and call its save(process, "folder")')
