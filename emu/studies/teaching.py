"""What the EMSTDP studies share: online training in short stretches, with checkpoints."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from emu.core.columns import Array
from emu.studies import plots
from emu.studies.job import Job
from emu.studies.models import Model

_FEWEST_STRETCHES, _LONGEST_STRETCH = 12, 1000
_CHECKPOINT_SAMPLES = 5000


class Pupil(Protocol):
    def learn(self, chosen: Array, share_done: float) -> Array:
        """Learn from the samples of these indices, and say which were answered rightly first."""

    def state(self) -> Mapping[str, Any]: ...


def teach(
    start: Callable[[Mapping[str, Any] | None, int], Pupil],
    available: int,
    total: int,
    job: Job,
    skip: int = 0,
) -> dict[str, Any]:
    """Show `total` samples, in a new order on each pass. Returns the last state, and `curve`.

    `start(state, shown)` makes the pupil, from the checkpoint's state if there is one. The
    first `skip` samples of the order are left out, for a pupil that has seen them.
    """
    random = np.random.default_rng([job.seed, 4])
    passes = -(-(skip + total) // available)
    order = np.concatenate([random.permutation(available) for _ in range(passes)])[skip:]
    saved = job.checkpoint.load() or {"pupil": None, "curve": []}
    curve = list(saved["curve"])
    kept = curve[-1][0] if curve else 0
    pupil = start(saved["pupil"], kept)
    stretch = min(-(-total // _FEWEST_STRETCHES), _LONGEST_STRETCH)
    with job.progress("samples", total) as done:
        for first in range(kept, total, stretch):
            stop = min(first + stretch, total)
            curve.append([stop, float(pupil.learn(order[first:stop], first / total).mean())])
            if stop - kept >= _CHECKPOINT_SAMPLES:
                job.checkpoint.save({"pupil": dict(pupil.state()), "curve": curve})
                kept = stop
            done(stop)
    return {**pupil.state(), "curve": np.array(curve)}


def draw_curve(model: Model, folder: Path) -> None:
    shown, accuracy = model._array("curve", (None, 2)).T
    with plots.figure(folder / "learning.png", "Right answers before each update") as axes:
        axes.plot(shown, accuracy)
        axes.set(xlabel="samples shown", ylabel="accuracy")
        axes.grid()
