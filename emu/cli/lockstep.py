"""`emu lockstep`."""

from typing import Any

import click

from emu.cli import devices, options
from emu.cli.output import DIFFERENT, json_option, print_fields, print_json, progress
from emu.cli.reading import reading_options
from emu.core.errors import DeviceError
from emu.core.words import counted
from emu.hil.stepping import LockstepError, lockstep, save_traces
from emu.host import formats
from emu.host.runs import loaded_run

_DEFAULT_FOLDER = "lockstep"


@click.command("lockstep")
@click.argument("network_path", metavar="NETWORK")
@devices.device_option
@options.ticks_option
@options.input_option
@click.option(
    "-o",
    "--output",
    metavar="FOLDER",
    help="Write emulator.trace and device.trace here, as they are made. "
    f"Without it they go to {_DEFAULT_FOLDER}/, and only if something is wrong.",
)
@click.option(
    "--pace",
    metavar="TIME",
    help="Give each tick this long, such as 1ms, by the wall clock, and count missed deadlines.",
)
@devices.spikes_only_option
@devices.timeout_option
@options.backend_option
@reading_options
@json_option
def command(
    network_path: str,
    device: str,
    ticks: int | None,
    input_path: str | None,
    output: str | None,
    reading: formats.Options,
    as_json: bool,
    **settings: Any,
) -> int | None:
    """Step a device and the emulator together, and stop where they first differ.

    NETWORK may be a vector's folder, such as a counterexample, which brings its ticks and stimulus.
    """
    network, ticks, stimulus = loaded_run(network_path, ticks, input_path, reading)
    folder = output or _DEFAULT_FOLDER
    try:
        with devices.ending_tidily(), progress("ticks", ticks) as report:
            outcome = lockstep(
                network, device, ticks, stimulus, output=output, progress=report, **settings
            )
    except LockstepError as error:
        if output is None:
            save_traces(error.emulator_trace, error.device_trace, folder)
        kept = (
            f"the traces of the {counted(error.device_trace.ticks, 'tick')} before are in {folder}"
        )
        raise DeviceError(f"{error}\n{kept}") from None
    saved = output is not None or not outcome.equal
    if saved and output is None:
        save_traces(outcome.emulator_trace, outcome.device_trace, folder)
    if as_json:
        print_json(
            outcome.diff.to_dict()
            | {
                "ticks": outcome.ticks,
                "run_seconds": outcome.run_seconds,
                "missed_deadlines": outcome.missed_deadlines,
                "traces": folder if saved else None,
            }
        )
        return None if outcome.equal else DIFFERENT
    click.echo(
        f"{outcome}\n" if outcome.equal else f"A is the emulator, and B the device.\n{outcome}\n"
    )
    fields = [("speed", f"{outcome.ticks / outcome.run_seconds:,.0f} ticks a second")]
    if settings["pace"]:
        worst = f", the worst by {1000 * outcome.worst_lateness_seconds:.3f} ms"
        missed = f"{outcome.missed_deadlines:,} of {outcome.ticks:,} missed"
        fields.append(("deadlines", missed + worst * bool(outcome.missed_deadlines)))
    print_fields([*fields, *([("traces", folder)] if saved else [])])
    return None if outcome.equal else DIFFERENT
