"""`emu time`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click

from emu.cli import options
from emu.cli.check import placement_options
from emu.cli.output import json_option, print_json, progress
from emu.cli.reading import reading_options
from emu.core import registry
from emu.core.errors import NetworkError
from emu.core.io.files import check_apart
from emu.core.timing import Option
from emu.formats.timeline import check_timeline_name
from emu.host import formats
from emu.host.timing import planned, timed

_FOLDER_FILES = ("network.json", "case.json", "input.csv", "host.csv", "events.csv")


def _chips_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The flags that the registered chips declare, each after the titles of those that take it."""
    declared: dict[str, tuple[Option, dict[str, None]]] = {}
    for name in registry.names():
        with suppress(NetworkError):  # Another package's broken chip fails when it is used.
            chip = registry.find(name)
            for option in chip.timing.options if chip.timing else ():
                declared.setdefault(option.name, (option, {}))[1][chip.family.title] = None
    for option, titles in reversed(declared.values()):
        click.option(
            f"--{option.name.replace('_', '-')}",
            metavar=option.metavar,
            is_flag=option.metavar is None,
            multiple=option.repeats,
            help=f"{', '.join(titles)}: {option.help}",
        )(command)
    return command


@click.command("time")
@click.argument("network_path", metavar="NETWORK")
@options.ticks_option
@options.input_option
@click.option("-o", "--output", metavar="TRACE", help="Write the run's trace.")
@click.option("--events", metavar="FILE.csv", help="Write every event, for `emu diff`.")
@click.option("--timeline", metavar="FILE", help="Write .json for Perfetto, or .vcd.")
@click.option("--plot", metavar="FILE", help="Draw the time by tick and the mesh's load.")
@click.option("--potentials", metavar="FILE.csv", help="Write a clocked run's last potentials.")
@placement_options
@click.option("--place", is_flag=True, help="Look for a better placement, and time that.")
@_chips_options
@reading_options
@json_option
def command(
    network_path: str,
    ticks: int | None,
    input_path: str | None,
    output: str | None,
    events: str | None,
    timeline: str | None,
    plot: str | None,
    potentials: str | None,
    placement: str | None,
    save_placement: str | None,
    place: bool,
    reading: formats.Options,
    as_json: bool,
    **declared: Any,
) -> None:
    """Cycles and time inside the ticks. A vector's folder brings its own design and input."""
    given = {name: value for name, value in declared.items() if value not in (None, False, ())}
    outputs = [p for p in (output, events, timeline, plot, potentials, save_placement) if p]
    if len(set(outputs)) < len(outputs):
        raise click.UsageError("each output needs a file of its own")
    named = (reading.chip, reading.config, reading.pin_map, *given.values())
    read = [network_path, input_path, placement, *(each for each in named if isinstance(each, str))]
    for each in outputs:
        check_apart(each, [*read, *(f"{network_path}/{name}" for name in _FOLDER_FILES)])
    if timeline:
        check_timeline_name(timeline)
    job = planned(network_path, ticks, input_path, reading, placement, given)
    with progress("ticks", job.ticks) as advance:
        report = timed(job, place, bool(events or timeline), advance)
    if save_placement:
        if report.placement is None:
            raise click.UsageError(f"the chip {job.network.design.name} has no placement to save")
        report.placement.save(save_placement)
    for path, save in (
        (potentials, report.save_potentials),
        (events, report.save_events),
        (timeline, report.save_timeline),
        (plot, report.plot),
        (output, lambda path: report.trace().save(path)),
    ):
        if path:
            save(path)
    if as_json:
        print_json(report.to_dict())
    else:
        click.echo(str(report))
