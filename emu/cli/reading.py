"""The options with which a command reads other tools' files."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import attrs
import click

from emu.cli.log_options import taken_from
from emu.cli.options import chip_option, tick_length_option
from emu.core.durations import Duration
from emu.core.io.files import PathLike
from emu.core.network import Network
from emu.host.formats import Options

_OPTIONS = (
    chip_option,
    click.option("--config", metavar="FILE", help="RANC's config. Default: the one beside it."),
    click.option(
        "--pin-map", metavar="FILE", help="IBM's *Map.bin. Default: the one beside the spikes."
    ),
    click.option(
        "--ignore-ranges",
        is_flag=True,
        help="Take a TENNLab network's values outside the ranges that it declares.",
    ),
    tick_length_option,
)


def imported_nir(path: PathLike, tick_seconds: Duration | None, *, err: bool = True) -> Network:
    """Print the importer's report: on standard error, where it is not the command's result."""
    from emu.port import from_nir

    imported = from_nir(path, tick_seconds)
    click.echo(str(imported), err=err)
    return imported.network


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets them as one argument, `reading`."""

    @wraps(command)
    def gathered(**given: Any) -> Any:
        chosen = {name: given.pop(name) for name in attrs.fields_dict(Options) if name in given}
        log = taken_from(given)
        return command(reading=Options(**chosen, import_nir=imported_nir, log=log), **given)

    for option in reversed(_OPTIONS):
        option(gathered)
    return gathered
