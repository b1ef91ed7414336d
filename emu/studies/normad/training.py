"""NormAD from zero weights, one update an image."""

import math
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.studies.data import Samples
from emu.studies.frame import share_correct, sides
from emu.studies.job import Job
from emu.studies.normad.network import HIDDEN, HIDDEN_SHAPE, SIDE, STEPS_MS
from emu.studies.normad.running import winners
from emu.studies.normad.shortcut import HiddenSpikes, Shortcut
from emu.studies.settings import option

# Between two checkpoints, and between two of the weights that are averaged.
_BLOCK_IMAGES = 250
# For hidden spikes; MNIST takes half of it at 0.1 ms.
_MOST_KEPT_BYTES = 2 << 30
_MOVES = np.array([(0, 0)] * 4 + [(0, 1), (1, 0), (0, -1), (-1, 0)])


@frozen(kw_only=True)
class Training:
    epochs: int = option(10, "Passes over the images.", low=1)
    focus: float = option(
        0.15,
        "After the first epoch, show only this share: the images that last won by least.",
        low=0.001,
        high=1,
    )
    learning_rate: float = option(200.0, "The first one, in pA.", low=0.001, high=1e6)
    halve_every: int = option(2, "Epochs between two halvings of the rate.", low=1)
    average: bool = option(True, "Keep the mean of the weights over the last epoch.")
    step_ms: float = option(1.0, "The time step.", choices=STEPS_MS)
    presentation_ms: float = option(50.0, "How long an image is shown.", low=15, high=1000)
    shift: int = option(
        0, "Move half of the images by so many pixels: up, down, left or right.", low=0, high=4
    )


class _Lessons:
    """Shows images by their number, and keeps their hidden spikes while there is room."""

    def __init__(self, samples: Samples, settings: Training) -> None:
        self.labels, self._images = samples.labels, samples.inputs
        self._shortcut = Shortcut(len(samples.classes), settings.step_ms, settings.presentation_ms)
        self._kept: dict[int, HiddenSpikes] = {}
        self._room = _MOST_KEPT_BYTES
        # The filters are the same everywhere, so an image's hidden spikes move with it.
        neurons = np.arange(HIDDEN, dtype=np.uint16).reshape(HIDDEN_SHAPE)
        self._moved = [np.roll(neurons, settings.shift * move, (0, 1)).ravel() for move in _MOVES]

    def present(self, index: int, weight: Array, rate: float = 0.0, move: int = 0) -> Array:
        spikes = self._kept.get(index)
        if spikes is None:
            spikes = self._shortcut.hidden_spikes(self._images[index])
            self._room -= sum(part.nbytes for part in spikes)
            if self._room > 0:
                self._kept[index] = spikes
        spikes = spikes._replace(active=self._moved[move][spikes.active])
        return self._shortcut.present(spikes, weight, self.labels[index], rate)


def fit(training: Samples, validation: Samples, settings: Training, job: Job) -> dict[str, Any]:
    if (shape := training.inputs.shape[1:]) != (SIDE, SIDE, 1):
        raise EmuError(f"the study takes {SIDE}x{SIDE}x1 images, not {sides(shape)}")
    zero = np.zeros((HIDDEN, len(training.classes)))
    state = job.checkpoint.load() or {
        "epoch": 0,
        "weight": zero,
        "leads": np.zeros(len(training), np.int64),
        "history": [],
    }
    lessons, held_out = _Lessons(training, settings), _Lessons(validation, settings)
    while state["epoch"] < settings.epochs:
        state = _finish_epoch(state, lessons, settings, job)
        kept = state["sum"] / len(state["order"]) if settings.average else state["weight"]
        row = _summary(state, kept, held_out)
        job.say(", ".join(f"{name} {value:g}" for name, value in row.items()))
        state = {
            "epoch": state["epoch"] + 1,
            "weight": state["weight"],
            "leads": state["leads"],
            "history": [*state["history"], row],
            "kept": kept,
        }
        job.checkpoint.save(state)
    return {"weight": state["kept"], "history": state["history"]}


def choose(leads: Array, share: float, rng: np.random.Generator) -> Array:
    """That share of the images which has the smallest leads, shuffled."""
    shuffled = rng.permutation(len(leads))
    hardest_first = shuffled[np.argsort(leads[shuffled], kind="stable")]
    return rng.permutation(hardest_first[: math.ceil(share * len(leads))])


def _finish_epoch(
    state: dict[str, Any], lessons: _Lessons, settings: Training, job: Job
) -> dict[str, Any]:
    """`leads` has, for each image, the spikes of its own output less those of the best other."""
    epoch, weight, leads = state["epoch"], state["weight"].copy(), state["leads"].copy()
    if "order" not in state:
        rng = np.random.default_rng([job.seed, epoch])
        order = choose(leads, settings.focus if epoch else 1, rng)
        state = state | {"order": order, "shown": 0, "sum": np.zeros_like(weight)}
    rate = settings.learning_rate * 0.5 ** (epoch // settings.halve_every)
    order = state["order"]
    moves = np.random.default_rng([job.seed, epoch, 1]).integers(len(_MOVES), size=len(leads))
    with job.progress(f"epoch {epoch + 1}", len(order)) as done:
        for first in range(state["shown"], len(order), _BLOCK_IMAGES):
            block = order[first : first + _BLOCK_IMAGES]
            for index in block:
                counts = lessons.present(index, weight, rate, moves[index]).tolist()
                leads[index] = counts.pop(lessons.labels[index]) - max(counts, default=0)
            state = state | {
                "weight": weight,
                "leads": leads,
                "shown": first + len(block),
                "sum": state["sum"] + len(block) * weight,
            }
            job.checkpoint.save(state)
            done(state["shown"])
    return state


def _summary(state: dict[str, Any], weight: Array, held_out: _Lessons) -> dict[str, float]:
    leads = state["leads"][state["order"]]
    row: dict[str, float] = {
        "epoch": state["epoch"] + 1,
        "shown": len(leads),
        "missed": int((leads <= 0).sum()),
    }
    if len(held_out.labels):
        counts = [held_out.present(index, weight) for index in range(len(held_out.labels))]
        row["validation"] = share_correct(winners(np.array(counts)), held_out.labels)
    return row
