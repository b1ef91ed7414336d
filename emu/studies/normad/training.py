"""NormAD from zero weights, one update an image."""

import math
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.host.presenter import Presenter
from emu.studies.data import Samples
from emu.studies.frame import share_correct, sides
from emu.studies.job import Job
from emu.studies.normad.encoding import Encoder
from emu.studies.normad.network import HIDDEN, SIDE, STEPS_MS, describe, learning_rule
from emu.studies.normad.running import Classifier
from emu.studies.settings import option

# Between two checkpoints, and between two of the weights that are averaged.
_BLOCK_IMAGES = 250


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
    while state["epoch"] < settings.epochs:
        state = _finish_epoch(state, training, settings, job)
        kept = state["sum"] / len(state["order"]) if settings.average else state["weight"]
        row = _summary(state, kept, validation, settings)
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
    state: dict[str, Any], training: Samples, settings: Training, job: Job
) -> dict[str, Any]:
    """`leads` has, for each image, the spikes of its own output less those of the best other."""
    epoch, weight, leads = state["epoch"], state["weight"], state["leads"].copy()
    if "order" not in state:
        rng = np.random.default_rng([job.seed, epoch])
        order = choose(leads, settings.focus if epoch else 1, rng)
        state = state | {"order": order, "shown": 0, "sum": np.zeros_like(weight)}
    rate = settings.learning_rate * 0.5 ** (epoch // settings.halve_every)
    network = describe(weight, settings.step_ms, learning_rule(rate, settings.presentation_ms))
    encoder = Encoder(network, settings.presentation_ms)
    chip, order = Presenter(network), state["order"]
    with job.progress(f"epoch {epoch + 1}", len(order)) as done:
        for first in range(state["shown"], len(order), _BLOCK_IMAGES):
            block = order[first : first + _BLOCK_IMAGES]
            for index in block:
                label = training.labels[index]
                stimulus = encoder.stimulus(training.inputs[index], label)
                counts = chip.count(encoder.ticks, stimulus)["out"]
                chip.reset()
                leads[index] = counts[label] - np.delete(counts, label).max(initial=0)
            weight = chip.read("hidden_out", "weight").reshape(weight.shape)
            state = state | {
                "weight": weight,
                "leads": leads,
                "shown": first + len(block),
                "sum": state["sum"] + len(block) * weight,
            }
            job.checkpoint.save(state)
            done(state["shown"])
    return state


def _summary(
    state: dict[str, Any], weight: Array, validation: Samples, settings: Training
) -> dict[str, float]:
    leads = state["leads"][state["order"]]
    row: dict[str, float] = {
        "epoch": state["epoch"] + 1,
        "shown": len(leads),
        "missed": int((leads <= 0).sum()),
    }
    if len(validation):
        classifier = Classifier(weight, settings.step_ms, settings.presentation_ms)
        row["validation"] = share_correct(classifier.answers(validation.inputs), validation.labels)
    return row
