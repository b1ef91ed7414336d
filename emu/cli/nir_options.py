"""The flags that say how a NIR graph is imported. They are `from_nir`'s keywords."""

from typing import Any

import click

from emu.core.errors import show
from emu.core.io.files import PathLike
from emu.core.network import Network
from emu.host.formats import Options

_LIBRARIES = ("snntorch", "spikingjelly", "norse", "sinabs", "rockpool", "nir")
_KEYWORDS = ("library", "settings", "neuron", "weight_bits", "input_range")


def _settings(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    settings: dict[str, str] = {}
    for text in given:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not (name and equals):
            raise click.BadParameter(f"it must look like min_v_mem=-1, not {show(text)}")
        if settings.setdefault(name, value) != value:
            raise click.BadParameter(f"{show(name)} is given two values")
    return settings or None


def _widths(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
    words: Any = (word.strip() for each in given for word in each.split(","))
    return tuple(click.IntRange(2, 16).convert(word, option, context) for word in words) or None


NIR_OPTIONS = (
    click.option(
        "--library",
        type=click.Choice(_LIBRARIES, case_sensitive=False),
        help="NIR: the library that exported the graph, whose equations then hold.",
    ),
    click.option(
        "--set",
        "settings",
        multiple=True,
        callback=_settings,
        metavar="[LAYER.]NAME=VALUE",
        help="NIR: a setting that the export lost, such as min_v_mem=-1. May be repeated.",
    ),
    click.option(
        "--neuron",
        type=click.Choice(["auto", "stock", "custom"], case_sensitive=False),
        help="NIR: Loihi's stock neuron, or a chip file. Default: stock, where that will do.",
    ),
    click.option(
        "--weight-bits",
        multiple=True,
        callback=_widths,
        metavar="N",
        help="NIR: the bits of a weight. Default: 8.",
    ),
    click.option(
        "--input-range",
        type=click.FloatRange(min=0, min_open=True),
        metavar="X",
        help="NIR: the input is analogue, and at most X in size.",
    ),
)


def taken_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Those that were given, which leave a command's arguments."""
    taken = {name: given.pop(name) for name in _KEYWORDS}
    return {name: value for name, value in taken.items() if value is not None}


def imported_nir(path: PathLike, options: Options, *, err: bool = True) -> Network:
    """Print the importer's report: on standard error, where it is not the command's result."""
    from emu.port import from_nir

    keywords = dict(options.nir)
    if "weight_bits" in keywords:
        keywords["weight_bits"], *others = keywords["weight_bits"]
        if others:
            raise click.UsageError("only `emu evaluate` takes several --weight-bits")
    imported = from_nir(path, options.tick_seconds, **keywords)
    click.echo(str(imported), err=err)
    return imported.network
