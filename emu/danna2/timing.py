"""DANNA2's time. No clock or cycle count is published, so both come from the user."""

import numpy as np

from emu.core import columns
from emu.core.errors import NetworkError
from emu.core.timing import Job, Timing, hertz, numbers

_MOST_CYCLES = 1 << 32


def run(job: Job) -> Timing:
    model, options = "DANNA2's tick count", {**job.stated, **job.options}
    evidence = "none: no clock or count of cycles is published, so the figures are yours"
    if "cycles_per_tick" not in options:
        if "frequency" in options:
            raise NetworkError("a frequency gives no time without cycles-per-tick")
        note = "--cycles-per-tick and --frequency turn the ticks into a time"
        return Timing(model=model, evidence=evidence, ticks=job.ticks, notes=[note])
    cycles = columns.integer(
        "cycles-per-tick", numbers(options["cycles_per_tick"]), 1, _MOST_CYCLES
    )
    by_tick = {"cycles": np.full(job.ticks, cycles)}
    if "frequency" in options:
        by_tick["seconds"] = by_tick["cycles"] / hertz(options["frequency"])
    return Timing(
        model=model,
        evidence=evidence,
        ticks=job.ticks,
        by_tick=by_tick,
        figures={"cycles": cycles * job.ticks},
        notes=["--frequency turns the cycles into a time"] * ("frequency" not in options),
    )
