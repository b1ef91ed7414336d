"""The options with which a command reads other tools' files."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import attrs
import click

from emu.cli.log_options import taken_from
from emu.cli.nir_options import NIR_OPTIONS, imported_nir, taken_keywords
from emu.cli.options import chip_option, tick_length_option
from emu.core.io.log import flag_of
from emu.host.formats import Options

_NETX_HELP = {
    "spike_exp": "a graded spike of 2^(N + 6) stands for 1. Default: 6.",
    "reset_interval": "clear the LIF layers every N ticks.",
    "reset_offset": "the tick of the first layer's reset. Each later layer's is one tick later.",
    "skip_layers": "leave out the first N layers.",
    "num_layers": "leave out the layers from number N on.",
    "input_message_bits": "above 0, the input's spikes carry values.",
}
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
    *NIR_OPTIONS,
    *(
        click.option(flag_of(name), type=int, metavar="N", help=f"NetX: {text}")
        for name, text in _NETX_HELP.items()
    ),
)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets them as one argument, `reading`."""

    @wraps(command)
    def gathered(**given: Any) -> Any:
        chosen = {name: given.pop(name) for name in attrs.fields_dict(Options) if name in given}
        chosen |= {"log": taken_from(given), "nir": taken_keywords(given)}
        chosen["netx"] = {n: value for n in _NETX_HELP if (value := given.pop(n)) is not None}
        return command(reading=Options(**chosen, import_nir=imported_nir), **given)

    for option in reversed(_OPTIONS):
        option(gathered)
    return gathered
