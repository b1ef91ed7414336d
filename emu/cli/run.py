"""`emu run`."""

import sys
from contextlib import redirect_stdout
from typing import Any

import click

from emu.cli import options
from emu.cli.mpi import run_on_ranks
from emu.cli.output import INTERRUPTED, json_option, note, print_fields, print_json, progress
from emu.cli.reading import reading_options
from emu.core.io.files import check_apart
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.host import formats
from emu.host.emulator import Emulator, stream
from emu.host.recorder import Tally
from emu.host.runs import loaded_run
from emu.host.transcript import run_commands
from emu.trace.header import Header
from emu.trace.parts import part_path
from emu.trace.writer import Attachments, TraceWriter


@click.command("run")
@click.argument("network_path", metavar="NETWORK")
@options.ticks_option
@options.input_option
@click.option("-o", "--output", metavar="TRACE", help="Write the trace here, as it is made.")
@click.option(
    "--probe",
    "probes",
    multiple=True,
    metavar="VARIABLE",
    help="Record state: v for all that have it, or a.v[0:4]. May be repeated.",
)
@options.backend_option
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: the fastest.")
@options.seed_option
@click.option("--mpi", is_flag=True, help="Under mpiexec: split the network over the ranks.")
@click.option("--parts", is_flag=True, help="With --mpi and -o: each rank writes its own file.")
@click.option("--no-network", is_flag=True, help="Keep only the network's digest in the trace.")
@click.option(
    "--transcript",
    "prints_transcript",
    is_flag=True,
    help="Print what the TENNLab commands in --input print, in place of the summary.",
)
@reading_options
@json_option
def command(
    network_path: str,
    ticks: int | None,
    input_path: str | None,
    output: str | None,
    probes: tuple[str, ...],
    backend: str,
    threads: int | None,
    seed: int | None,
    mpi: bool,
    parts: bool,
    no_network: bool,
    prints_transcript: bool,
    reading: formats.Options,
    as_json: bool,
) -> int | None:
    """Emulate a network: ours, or one of IBM, RANC or TENNLab."""
    if output is not None:
        check_apart(output, [network_path, input_path, reading.config, reading.pin_map])
    if mpi and (backend != "fast" or prints_transcript):
        raise click.UsageError("--mpi runs the fast back end, and prints no transcript")
    if parts and not (mpi and output):
        raise click.UsageError("--parts needs --mpi and -o")
    if prints_transcript and (input_path is None or ticks is not None):
        raise click.UsageError("--transcript needs a file of commands as --input, and no --ticks")
    if probes and output is None:
        note("warning: without -o, the probed state is kept nowhere")
    extras: dict[str, Any] = {}

    def plan(share: Network | None = None) -> tuple[Network, int, Stimulus]:
        if input_path is not None and prints_transcript:
            network = formats.read_network(network_path, reading)
            extras["transcript"], stimulus = run_commands(network, input_path, backend)
            return network, stimulus.ticks or 0, stimulus
        network, length, stimulus = loaded_run(share or network_path, ticks, input_path, reading)
        return network if seed is None else network.replace(seed=seed), length, stimulus

    def open_sink(header: Header, attachments: Attachments) -> Tally | TraceWriter:
        if output is None:
            return Tally(header, attachments)
        path = part_path(output, header.part.number if header.part else 0)
        check_apart(path, [network_path, input_path])
        return TraceWriter(path, header, None if no_network else attachments)

    if mpi:
        sink, seconds, extras = run_on_ranks(
            plan,
            probes,
            threads,
            open_sink,
            stored=network_path if reading.chip is None else None,
            writes=output is not None,
            in_parts=parts,
        )
    else:
        network, length, stimulus = plan()
        chip = Emulator(network, backend=backend, threads=threads, probes=probes)
        try:
            with progress("ticks", length) as report:
                sink, seconds = stream(chip, open_sink, length, stimulus, progress=report)
        except KeyboardInterrupt:
            kept = f"; {output} holds them" if output and chip.tick else ""
            note(f"interrupted after {chip.tick:,} of {length:,} ticks{kept}")
            return INTERRUPTED
    result = {"ticks": sink.ticks, "spikes": sink.spike_count, "digest": sink.digest}
    result = {key: extras.get(key, value) for key, value in result.items()}
    with redirect_stdout(sys.stderr if output == "/dev/stdout" else sys.stdout):
        if as_json:
            print_json(result | {"run_seconds": seconds} | extras)
        elif prints_transcript:
            click.echo("".join(f"{line}\n" for line in extras["transcript"]), nl=False)
        else:
            result["digest"] = result["digest"] or f"`emu info {output}` works it out"
            result["speed"] = f"{sink.ticks / seconds:,.0f} ticks a second"
            print_fields((result | ({"trace": output} if output else {})).items())
    return None
