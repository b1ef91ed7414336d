"""`emu conform`."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from emu.cli import devices, scope
from emu.cli.output import (
    DIFFERENT,
    FAILURE,
    FINE,
    INTERRUPTED,
    json_option,
    note,
    print_json,
    progress,
)
from emu.hil.conformance.report import Report
from emu.hil.conformance.session import CASES, Interrupted, conform
from emu.hil.shrinking import SHRINK_SECONDS


def _in_a_folder(context: click.Context, _: click.Parameter, path: str | None) -> str | None:
    if path and not Path(path).parent.is_dir():
        raise click.BadParameter(f"there is no folder {Path(path).parent}", param_hint="--junit")
    return path


output_option = click.option(
    "-o",
    "--output",
    default="counterexample",
    show_default=True,
    metavar="FOLDER",
    help="Where a counterexample goes.",
)
junit_option = click.option(
    "--junit", metavar="FILE", callback=_in_a_folder, help="Write the report as JUnit XML too."
)


def plan_options(cases: int) -> Callable[..., Any]:
    options = (
        click.option(
            "--cases",
            type=click.IntRange(min=0),
            default=cases,
            show_default=True,
            metavar="N",
            help="Generated cases that the device is to run.",
        ),
        click.option(
            "--seed", type=click.IntRange(min=0), default=0, metavar="S", help="For other cases."
        ),
        click.option(
            "--vector",
            "folders",
            multiple=True,
            metavar="FOLDER",
            help="Run the vectors in this folder, not the shipped ones. May be repeated.",
        ),
        click.option("--no-vectors", is_flag=True, help="Run only generated cases."),
    )
    return lambda function: reduce(lambda made, option: option(made), options[::-1], function)


def chosen_vectors(folders: tuple[str, ...], no_vectors: bool) -> tuple[str, ...] | bool:
    if folders and no_vectors:
        raise click.UsageError("--vector and --no-vectors exclude each other")
    return folders or not no_vectors


@click.command("conform", cls=scope.ListingFeatures)
@scope.chip_option
@devices.device_option
@output_option
@plan_options(CASES)
@scope.scope_options
@click.option("--keep-going", is_flag=True, help="Run all cases, and group the failures by cause.")
@click.option(
    "--waive",
    multiple=True,
    metavar="CAUSE,...",
    help="Failures with these causes, by their names in a report, do not count.",
)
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
@junit_option
@json_option
def command(
    folders: tuple[str, ...], no_vectors: bool, junit: str | None, as_json: bool, **settings: Any
) -> int:
    """Test a device with the vectors and with generated cases, and shrink what it gets wrong."""
    vectors = chosen_vectors(folders, no_vectors)
    try:
        with devices.ending_tidily(), progress("cases", settings["cases"]) as update:
            report = conform(vectors=vectors, progress=update, narrow_causes=True, **settings)
    except Interrupted as interruption:
        show_report(interruption.report, junit, as_json)
        return INTERRUPTED
    return show_report(report, junit, as_json)


def show_report(report: Report, junit: str | None, as_json: bool) -> int:
    """Returns the exit status."""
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
