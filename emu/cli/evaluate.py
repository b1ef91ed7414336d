"""`emu evaluate`."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from emu.cli.log_options import log_options
from emu.cli.output import json_option, print_json, progress
from emu.cli.reading import reading_options
from emu.core.errors import require
from emu.core.io.files import check_apart, replacing
from emu.core.words import printable
from emu.host.formats import Options
from emu.port.evaluation.data import Progress
from emu.port.evaluation.evaluating import Job
from emu.port.evaluation.readouts import READOUTS
from emu.port.evaluation.result import Evaluation, table


@click.command("evaluate")
@click.argument("model", metavar="MODEL")
@click.option(
    "--data",
    required=True,
    metavar="PATH",
    help="An .npz file of x and y, or a folder of recordings or images for each class.",
)
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="Steps for each sample. A constant input is repeated.",
)
@click.option(
    "--readout",
    type=click.Choice(READOUTS, case_sensitive=False),
    help="Count the last layer's spikes (the default), or read its voltage.",
)
@click.option(
    "--readout-fires", is_flag=True, help="Let a layer whose voltage is read fire and reset."
)
@click.option("--raw-input", is_flag=True, help="NetX: the data is scaled for the chip already.")
@click.option("--limit", type=click.IntRange(min=1), metavar="N", help="Take the first N samples.")
@click.option("--outputs", metavar="FILE.npy", help="Save samples x classes, in the model's units.")
@click.option("--float-outputs", metavar="FILE.npy", help="The same, of the float run.")
@click.option("--plot", metavar="FILE", help="Draw the confusion matrix and the layers.")
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: all cores.")
@partial(log_options, hidden=True)
@reading_options
@json_option
def command(
    model: str,
    data: str,
    steps: int | None,
    readout: str | None,
    readout_fires: bool,
    raw_input: bool,
    limit: int | None,
    outputs: str | None,
    float_outputs: str | None,
    plot: str | None,
    threads: int | None,
    reading: Options,
    as_json: bool,
) -> None:
    """A trained model's accuracy in fixed point, beside that of its own equations in floats.

    MODEL is a NIR or NetX file. Several --weight-bits, such as 8,6,4, are compared.
    """
    widths = reading.nir.get("weight_bits", (None,))
    _check_files([outputs, float_outputs], plot, [model, data], is_sweep=len(widths) > 1)
    with _stages() as advance:
        job = Job(model, reading, readout, readout_fires, raw_input, advance)
        results = job.results(job.read(data, steps, limit), threads)
    first = results[0]
    if float_outputs and first.float_outputs is None:
        raise click.UsageError("this model is integers already, so it has no --float-outputs")
    for path, values in ((outputs, first.outputs), (float_outputs, first.float_outputs)):
        if path and values is not None:
            np.save(content := io.BytesIO(), values)
            with replacing(path) as file:
                file.write(content.getbuffer())
    if plot:
        first.plot(plot)
    if as_json:
        sweep = {"sweep": [each.to_dict() for each in results]} if len(results) > 1 else {}
        print_json(first.to_dict() | sweep)
    else:
        click.echo(str(first) if len(results) == 1 else "\n".join(_sweep(results)))


def _check_files(
    arrays: list[str | None], plot: str | None, read: list[str], *, is_sweep: bool
) -> None:
    """Before the work, which may be long."""
    written = [path for path in (*arrays, plot) if path]
    if written and is_sweep:
        raise click.UsageError("--outputs, --float-outputs and --plot need one --weight-bits")
    if len(set(written)) < len(written):
        raise click.UsageError("each output needs a file of its own")
    for path in written:
        check_apart(path, read)
        if path != plot and Path(path).suffix.lower() != ".npy":
            raise click.UsageError(f"{path}: outputs are saved as .npy, so the name must end so")
        if not Path(path).parent.is_dir():
            raise click.UsageError(f"{path}: there is no such folder")
    if plot:
        require("matplotlib", extra="plot")
        from emu.formats.pictures import check_extension

        check_extension(plot)


def _sweep(results: list[Evaluation]) -> Iterator[str]:
    def row(result: Evaluation) -> tuple[str, ...]:
        shares = result.accuracy, result.agreement
        own = (layer.own_difference for layer in result.layers.values())
        return str(result.weight_bits), *(f"{each:.2%}" for each in (*shares, *own))

    first = results[0]
    yield f"in floats, {first.float_accuracy:.2%} of {first.samples:,} samples are right"
    yield "under each layer is its own difference from the floats\n"
    layers = (f"layer {printable(name)}" for name in first.layers)
    yield from table([("weight bits", "accuracy", "agreement", *layers), *map(row, results)])


@contextmanager
def _stages() -> Iterator[Progress]:
    """One bar at a time, for the stage that reported last."""
    with ExitStack() as stack:
        bars: dict[str, Any] = {}

        def advance(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                stack.close()
                bars[stage] = stack.enter_context(progress(stage, total))
            bars[stage](done)

        yield advance
