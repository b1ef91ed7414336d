"""The options that say which cases are generated, for the commands that generate them."""

import re
from collections.abc import Callable
from typing import Any

import click

from emu.cases.scope import USUAL_LIMITS
from emu.cases.suite import Suite, suite_of
from emu.cli.devices import Known
from emu.core import registry
from emu.core.errors import show

_SIZES = {
    "neurons": "neurons in all",
    "groups": "groups or cores",
    "inputs": "input lines",
    "axons": "axons a core",
    "delay": "ticks of delay",
    "ticks": "ticks",
    "fan_in": "synapses onto a neuron",
    "fan_out": "synapses from a neuron or input line",
}
_RANGE = re.compile(r"\s*(\w+)\s*=\s*(-?[0-9]{1,19})\s*(?:\.\.\s*(-?[0-9]{1,19})\s*)?")


def _suites() -> dict[str, Suite]:
    return {chip.name: suite_of(chip) for chip in registry.having("suite")}


def _profiles() -> list[str]:
    return list(dict.fromkeys(name for suite in _suites().values() for name in suite.profiles))


class ListingFeatures(click.Command):
    """Its help ends with each chip's features."""

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.epilog = "\n\n".join(
            f"Features of {name}: {', '.join(suite.features)}." for name, suite in _suites().items()
        )
        super().format_epilog(ctx, formatter)


def _ranges(context: click.Context, _: click.Parameter, given: tuple[str, ...]) -> Any:
    ranges: dict[str, tuple[int, int]] = {}
    for text in (piece for each in given for piece in each.split(",")):
        if not (match := _RANGE.fullmatch(text)):
            raise click.BadParameter(f"it must look like weight=-8..7, not {show(text)}")
        if match[1] in ranges:
            raise click.BadParameter(f"{match[1]} is given twice")
        ranges[match[1]] = int(match[2]), int(match[3] or match[2])
    return ranges


def _size_option(size: str, unit: str) -> Callable[..., Any]:
    usual = f" Default: {USUAL_LIMITS[size]}, and any in a vector." * bool(USUAL_LIMITS[size])
    flag = f"--max-{size.replace('_', '-')}"
    return click.option(flag, type=int, metavar="N", help=f"Send at most N {unit}.{usual}")


def _features_option(flag: str, text: str) -> Callable[..., Any]:
    return click.option(flag, multiple=True, metavar="FEATURE,...", help=text)


chip_option = click.option(
    "--chip", required=True, type=Known("chip", _suites), help="A chip's name, or a chip file."
)
_OPTIONS = (
    click.option(
        "--profile", type=Known("profile", _profiles), help="Send only this profile of the chip."
    ),
    _features_option("--enable", "Send what is off by default, such as randomness; or all."),
    _features_option("--disable", "Send no case with these features."),
    *(_size_option(size, unit) for size, unit in _SIZES.items()),
    click.option(
        "--range",
        "ranges",
        multiple=True,
        callback=_ranges,
        metavar="FIELD=LOW..HIGH,...",
        help="Keep weight, threshold, delay, input_delay, input_value or another field in a range.",
    ),
)


def scope_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """They reach the command under the names of `Scope`'s fields."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function
