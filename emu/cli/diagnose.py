"""`emu diagnose`."""

from typing import Any

import click
from click.core import ParameterSource

from emu.cli import devices, options, scope
from emu.cli.comparison import side_options
from emu.cli.log_options import log_options, taken_from
from emu.cli.output import DIFFERENT, FINE, json_option, print_json, progress
from emu.core.io.files import check_apart
from emu.hil.conformance.session import CASES
from emu.hil.diagnosis import diagnose
from emu.verify.causes.diagnosis import SECONDS
from emu.verify.comparing import diff_with_flags
from emu.verify.diagnosing import diagnosis_of

_OF_FILES = (
    *("shift", "tick_seconds", "groups", "neurons", "ticks"),
    *("ignore_spike_voltage", "network", "inputs", "partial"),
)


@click.command("diagnose")
@click.argument("sides", nargs=-1, metavar="[A B]")
@click.option("--device", metavar="D", help="Ask this device: cmd:COMMAND or tcp:HOST:PORT.")
@click.option("-o", "--output", metavar="FILE", help="Write the chip file that was found.")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    default=SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="The most CPU time for the search.",
)
@json_option
@click.option("--shift", type=int, default=0, metavar="N", help="Add N to the ticks of B.")
@options.tick_length_option
@side_options
@log_options
@click.option(
    "--cases",
    type=click.IntRange(min=1),
    default=CASES,
    show_default=True,
    metavar="N",
    help="Generated cases that the device must pass in the end.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="S", help="For other cases.")
@click.option("--no-vectors", is_flag=True, help="Run only generated cases.")
@scope.scope_options
@devices.spikes_only_option
@devices.timeout_option
def command(
    sides: tuple[str, ...],
    device: str | None,
    chip: str | None,
    output: str | None,
    seconds: float,
    as_json: bool,
    **given: Any,
) -> int:
    """Find the chip file that describes what a log or a device really does.

    Give a trace and a log as A and B, as for `emu diff`. Or give --chip and --device, as for
    `emu conform`. Exit status: 0 if the chip, or a change to it, reproduces the other side; 1 if
    none does; 2 bad input.
    """
    if len(sides) != (2 if device is None else 0) or (device and not chip):
        raise click.UsageError("give either a trace and a log, or --chip and --device")
    keys = set(given)
    flags, of_files = taken_from(given), {name: given.pop(name) for name in _OF_FILES}
    _refuse_unused(keys - set(given) if device else set(given), "a device" if device else "files")
    if output is not None:
        check_apart(output, (*sides, chip, of_files["network"], of_files["inputs"]))
    if device and chip:
        given["vectors"] = not given.pop("no_vectors")
        with devices.ending_tidily(), progress("cases", given["cases"]) as update:
            found = diagnose(device, chip, seconds=seconds, progress=update, **given)
    else:
        found = diagnosis_of(diff_with_flags(flags, *sides, chip=chip, **of_files), seconds)
    written = output if output is not None and found.chip_file else None
    if written:
        found.save(written)
    if as_json:
        print_json(found.to_dict() | {"output": written})
    else:
        click.echo(str(found))
        if output is not None:
            click.echo(
                f"\nWrote {output}."
                if written
                else f"\n{output} is not written: {found.why_no_file}."
            )
    return FINE if found.causes or found.agrees else DIFFERENT


def _refuse_unused(names: set[str], what: str) -> None:
    context = click.get_current_context()
    for each in context.command.params:
        if (
            each.name in names
            and context.get_parameter_source(each.name) is not ParameterSource.DEFAULT
        ):
            raise click.UsageError(f"{each.opts[-1]} has no use in a diagnosis of {what}")
