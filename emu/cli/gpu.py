"""`emu gpu`."""

import click

from emu import gpu
from emu.cli import options
from emu.cli.output import DIFFERENT, FINE, json_option, print_json
from emu.cli.reading import reading_options
from emu.hil import gpu_report
from emu.host import formats
from emu.host.runs import loaded_run

_USUAL_TICKS = 2000


@click.command("gpu")
@click.argument("network_path", metavar="[NETWORK]", required=False)
@options.ticks_option
@options.input_option
@click.option(
    "--cases",
    type=click.IntRange(min=0),
    default=30,
    show_default=True,
    metavar="N",
    help="Generated networks for each chip.",
)
@click.option(
    "--neurons",
    type=click.IntRange(min=1),
    metavar="N",
    help="The size of the network that is timed where you give none. Default: 200000.",
)
@reading_options
@json_option
def command(
    network_path: str | None,
    ticks: int | None,
    input_path: str | None,
    cases: int,
    neurons: int | None,
    reading: formats.Options,
    as_json: bool,
) -> int:
    """Report whether the back end cuda is right on this GPU, and how fast it is.

    It compares cuda with fast in spikes and last state: on generated networks of every chip, and
    then on NETWORK or on a large network of ours, which it also times.
    Exit status: 0 equal, 1 different, 2 no GPU or bad input.
    """
    if network_path is None and (input_path or reading.chip):
        raise click.UsageError("--input and --chip need a NETWORK")
    if network_path is not None and neurons:
        raise click.UsageError("--neurons is for our own network, so give no NETWORK")
    gpu.require_cuda()
    if network_path is None:
        run = gpu_report.busy_run(neurons or 200_000, ticks or _USUAL_TICKS)
    else:
        run = loaded_run(network_path, ticks, input_path, reading)
    name = f"{network_path or 'a random network'}, {run[0].group_layout.total:,} neurons"
    device, trials = gpu.device_name(), []
    if not as_json:
        click.echo(f"device: {device}")
    for trial in gpu_report.trials(cases, name, run):
        trials.append(trial)
        if not as_json:
            click.echo(_line(trial))
    equal = not any(trial.difference for trial in trials)
    if as_json:
        print_json({"equal": equal, "device": device, "trials": [t._asdict() for t in trials]})
    return FINE if equal else DIFFERENT


def _line(trial: gpu_report.Trial) -> str:
    verdict = f"DIFFERENT: {trial.difference}" if trial.difference else "equal"
    rates = (
        f"; {name} {rate:,.0f} ticks a second" for name, rate in trial.ticks_per_second.items()
    )
    return f"{trial.name}, {trial.spikes:,} spikes: {verdict}{''.join(rates)}"
