"""`emu lockstep`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from emu.cli import devices, options
from emu.cli.output import DIFFERENT, json_option, print_fields, print_json, progress
from emu.cli.reading import reading_options
from emu.core.errors import DeviceError, FileError, warn
from emu.core.io import documents
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.hil.stepping import LockstepError, lockstep, save_traces
from emu.host import formats
from emu.host.vectors import read_vector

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
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Give each tick this long by the wall clock, and count missed deadlines.",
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
    network, ticks, stimulus = _loaded_run(network_path, ticks, input_path, reading)
    folder = output or _DEFAULT_FOLDER
    try:
        with devices.ending_tidily(), progress("ticks", ticks) as report:
            outcome = lockstep(
                network, device, ticks, stimulus, output=output, progress=report, **settings
            )
    except LockstepError as error:
        if output is None:
            save_traces(error.emulator_trace, error.device_trace, folder)
        kept = f"the traces of the {error.device_trace.ticks:,} ticks before are in {folder}"
        raise DeviceError(f"{error}\n{kept}") from None
    saved = output is not None or not outcome.equal
    if saved and output is None:
        save_traces(outcome.emulator_trace, outcome.device_trace, folder)
    if as_json:
        print_json(
            outcome.diff.to_dict()
            | {
                "ticks": outcome.ticks,
                "run_seconds": outcome.seconds,
                "missed_deadlines": outcome.missed_deadlines,
                "traces": folder if saved else None,
            }
        )
        return None if outcome.equal else DIFFERENT
    click.echo(
        f"{outcome}\n" if outcome.equal else f"A is the emulator, and B the device.\n{outcome}\n"
    )
    fields = [("speed", f"{outcome.ticks / outcome.seconds:,.0f} ticks a second")]
    if settings["pace"]:
        worst = f", the worst by {1000 * outcome.worst_lateness_seconds:.3f} ms"
        missed = f"{outcome.missed_deadlines:,} of {outcome.ticks:,} missed"
        fields.append(("deadlines", missed + worst * bool(outcome.missed_deadlines)))
    print_fields([*fields, *([("traces", folder)] if saved else [])])
    return None if outcome.equal else DIFFERENT


def _loaded_run(
    path: str, ticks: int | None, input_path: str | None, reading: formats.Options
) -> tuple[Network, int, Stimulus]:
    if input_path:
        _warn_of_actions_beside(Path(input_path))
    if not (Path(path) / "case.json").is_file():
        return formats.loaded_run(path, ticks, input_path, reading)
    vector = read_vector(path)
    return formats.loaded_run(vector.network, ticks, input_path or vector.stimulus, reading)


def _warn_of_actions_beside(input_path: Path) -> None:
    """Without its resets, a counterexample would seem to be mended."""
    if input_path.name != "input.csv":
        return
    with suppress(FileError):
        case = documents.read_json(input_path.with_name("case.json"))
        if isinstance(case, dict) and (case.get("resets") or case.get("writes")):
            warn(
                f"{input_path}: the resets and writes in case.json beside it are left out; "
                "to run the whole vector, give its folder as NETWORK and no --input"
            )
