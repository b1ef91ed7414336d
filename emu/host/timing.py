"""How long would a run's ticks take on the chip, and what sets that?"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from emu.core.errors import NetworkError, suggest
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.network import Network
from emu.core.placement import Placement, as_placement
from emu.core.registry import ChipSource
from emu.core.stimulus import Action, Inputs, Stimulus, merged_events
from emu.core.timing import Job, Step
from emu.host import formats
from emu.host.driver import Driver
from emu.host.gate import Gate
from emu.host.runs import loaded_run
from emu.host.timing_report import TimingReport


def time(
    network: Network | PathLike | Mapping[str, Any],
    ticks: int | None = None,
    inputs: Inputs = None,
    *,
    chip: ChipSource | None = None,
    placement: Placement | PathLike | None = None,
    place: bool = False,
    events: bool = False,
    **options: Any,
) -> TimingReport:
    """Time a run from tick 0 with its chip's timing model. A vector's folder brings its own design.

    `chip` is a variant to run on, as for `emu.run`. `placement` says where the neurons are, and
    with `place` a better one is looked for. `events` keeps every event, for `save_events` and
    `save_timeline`. `options` are the chip's own flags of `emu time`, such as `fifo_depth=2`.
    """
    job = planned(network, ticks, inputs, formats.Options(chip=chip), placement, options)
    return timed(job, place, events)


def planned(
    source: formats.NetworkSource,
    ticks: int | None,
    inputs: Inputs,
    reading: formats.Options | None,
    placement: Placement | PathLike | None,
    options: Mapping[str, Any],
) -> Job:
    case, folder, is_whole = {}, None, ticks is None and inputs is None
    network, ticks, stimulus = loaded_run(source, ticks, inputs, reading)
    if isinstance(source, str | os.PathLike) and formats.is_vector(source):
        case = documents.read_json(Path(source, "case.json"))
        folder = Path(source) if is_whole else None
    chip = network.design
    if chip.timing is None:
        raise NetworkError(f"the chip {chip.name} has no timing model")
    given = {name: value for name, value in options.items() if value is not None}
    known = [option.name for option in chip.timing.options]
    for name in (*case.get("timing", ()), *given, *["placement"] * (placement is not None)):
        if name not in known + ["placement"] * chip.timing.places:
            hint = suggest(name.replace("_", "-"), [each.replace("_", "-") for each in known])
            raise NetworkError(f"{name.replace('_', '-')} is no option on {chip.name}; {hint}")
    actions = Gate(network).checked_actions(0, ticks, stimulus)
    stimulus = stimulus.window(0, ticks)
    return Job(
        network=network,
        ticks=ticks,
        stimulus=stimulus,
        actions=actions,
        steps=partial(_steps, network, ticks, stimulus, actions, None),
        options=given,
        placement=None if placement is None else as_placement(placement, network.group_layout),
        case=case,
        folder=folder,
    )


def timed(
    job: Job, place: bool, events: bool, progress: Callable[[int], None] | None = None
) -> TimingReport:
    chip = job.network.design
    assert chip.timing is not None
    if place and not chip.timing.places:
        raise NetworkError(f"place is no option on {chip.name}, which has no mesh")
    job = attrs.evolve(job, place=bool(place), events=bool(events))
    if progress:
        steps = partial(_steps, job.network, job.ticks, job.stimulus, job.actions, progress)
        job = attrs.evolve(job, steps=steps, progress=progress)
    return TimingReport(job=job, **attrs.asdict(chip.timing.run(job), recurse=False))


def _steps(
    network: Network,
    ticks: int,
    stimulus: Stimulus,
    actions: Sequence[Action],
    progress: Callable[[int], None] | None,
) -> Iterator[Step]:
    driver, events, waiting = (
        Driver(network, "fast", 1),
        merged_events(stimulus),
        list(reversed(actions)),
    )
    for tick in range(ticks):
        done = []
        while waiting and waiting[-1].tick == tick:
            done.append(waiting.pop())
            driver.act(done[-1])
        inputs = events.between(tick, tick + 1)
        fired = driver.advance(1, inputs, inputs).fired
        if progress:
            progress(tick + 1)
        yield Step(tick, done, inputs.address, fired, driver.engine.read)
