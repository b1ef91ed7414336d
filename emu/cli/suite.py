"""`emu suite`."""

from typing import Any

import click

from emu.cli import conform, scope
from emu.cli.output import json_option, print_fields, print_json, progress
from emu.hil.offline.suites import CASES, check_suite, export_suite


@click.group("suite")
def command() -> None:
    """Conformance for a flow that cannot answer tick by tick.

    Export the cases, run each folder in your own flow, and check the results.
    """


@command.command("export", cls=scope.ListingFeatures)
@scope.chip_option
@click.option("-o", "--output", required=True, metavar="FOLDER", help="A new or empty folder.")
@conform.plan_options(CASES)
@scope.scope_options
@json_option
def export(
    output: str, folders: tuple[str, ...], no_vectors: bool, as_json: bool, **settings: Any
) -> None:
    """Write the cases as vector folders, with files for $readmemh."""
    vectors = conform.chosen_vectors(folders, no_vectors)
    with progress("cases", settings["cases"]) as update:
        written = export_suite(output, vectors=vectors, progress=update, **settings)
    result = {"cases": len(written), "suite": output}
    if as_json:
        print_json(result)
    else:
        print_fields(result.items())


@command.command("check")
@click.argument("folder")
@conform.output_option
@click.option("--no-shrink", is_flag=True, help="After a failure, write no round of smaller cases.")
@conform.junit_option
@json_option
def check(folder: str, output: str, no_shrink: bool, junit: str | None, as_json: bool) -> int:
    """Compare each case's device.txt or device.csv with the emulator's spikes."""
    report = check_suite(folder, output=output, shrink=not no_shrink)
    return conform.show_report(report, junit, as_json)
