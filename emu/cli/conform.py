"""`emu conform`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from emu.cases.scope import USUAL_LIMITS
from emu.cases.suite import Suite, suite_of
from emu.cli import devices
from emu.cli.output import DIFFERENT, FAILURE, FINE, json_option, note, print_json, progress
from emu.core import registry
from emu.hil.conformance.session import CASES, conform
from emu.hil.shrinking import SHRINK_SECONDS

_SIZES = {
    "neurons": "neurons in all",
    "groups": "groups or cores",
    "inputs": "input lines",
    "axons": "axons a core",
    "delay": "ticks of delay",
    "ticks": "ticks",
}


def _size_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for size, unit in reversed(_SIZES.items()):
        text = f"Send at most N {unit}. Default: {USUAL_LIMITS[size]}, and any in a vector."
        function = click.option(f"--max-{size}", type=int, metavar="N", help=text)(function)
    return function


def _features_option(flag: str, text: str) -> Callable[..., Any]:
    return click.option(flag, multiple=True, metavar="FEATURE,...", help=text)


def _suites() -> dict[str, Suite]:
    return {chip.name: suite_of(chip) for chip in registry.having("suite")}


def _profiles() -> list[str]:
    return list(dict.fromkeys(name for suite in _suites().values() for name in suite.profiles))


class _Command(click.Command):
    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.epilog = "\n\n".join(
            f"Features of {name}: {', '.join(suite.features)}." for name, suite in _suites().items()
        )
        super().format_epilog(ctx, formatter)


@click.command("conform", cls=_Command)
@click.option(
    "--chip",
    required=True,
    type=devices.Known("chip", _suites),
    help="A chip's name, or a chip file.",
)
@devices.device_option
@click.option(
    "-o",
    "--output",
    default="counterexample",
    show_default=True,
    metavar="FOLDER",
    help="Where a counterexample goes.",
)
@click.option(
    "--cases",
    type=click.IntRange(min=0),
    default=CASES,
    show_default=True,
    metavar="N",
    help="Generated cases that the device is to run.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="S", help="For other cases.")
@click.option(
    "--vector",
    "folders",
    multiple=True,
    metavar="FOLDER",
    help="Run the vectors in this folder, not the shipped ones. May be repeated.",
)
@click.option("--no-vectors", is_flag=True, help="Run only generated cases.")
@click.option(
    "--profile",
    type=devices.Known("profile", _profiles),
    help="Send only this profile of the chip.",
)
@_features_option("--enable", "Send what is off by default, such as randomness; or all.")
@_features_option("--disable", "Send no case with these features.")
@_size_options
@devices.spikes_only_option
@devices.timeout_option
@click.option(
    "--shrink-seconds",
    type=click.FloatRange(min=0),
    default=SHRINK_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="The longest that shrinking may take.",
)
@click.option("--junit", metavar="FILE", help="Write the report as JUnit XML too.")
@json_option
def command(
    folders: tuple[str, ...], no_vectors: bool, junit: str | None, as_json: bool, **settings: Any
) -> int:
    """Test a device with the vectors and with generated cases, and shrink what it gets wrong."""
    if folders and no_vectors:
        raise click.UsageError("--vector and --no-vectors exclude each other")
    if junit and not Path(junit).parent.is_dir():
        raise click.BadParameter(f"there is no folder {Path(junit).parent}", param_hint="--junit")
    with devices.ending_tidily(), progress("cases", settings["cases"]) as update:
        report = conform(vectors=folders or not no_vectors, progress=update, **settings)
    if as_json:
        print_json(report.to_dict())
    else:
        click.echo(str(report))
    if junit:
        report.save_junit(junit)
    if report.broke:
        note(f"error: {report.cause}")
        return FAILURE
    return FINE if report.passed else DIFFERENT
