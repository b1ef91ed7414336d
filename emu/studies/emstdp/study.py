"""`emu study emstdp`."""

from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.errors import FileError
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.emstdp import encoding, figures
from emu.studies.emstdp.network import MAX_PHASE_LENGTH, SpikingMlp
from emu.studies.emstdp.training import TrainSettings, fit
from emu.studies.frame import Action, Predictions, Study
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import option
from emu.studies.teaching import draw_curve

_PREDICTED_AT_ONCE = 1000
_MOST_DRAWN = 100


@frozen(kw_only=True)
class TestSettings:
    phase_length: int | None = option(
        None, "Ticks for an answer. Default: the model's.", kind=int, low=1, high=MAX_PHASE_LENGTH
    )


def _read(part: str, settings: Any, job: Job, model: Model | None) -> Samples:
    samples = job.read(part, "images", "recordings")
    if model is not None and (kind := "images" if model.shape else "recordings") != samples.kind:
        raise FileError(f"the model takes {kind}, not {samples.kind}; choose another with --model")
    if samples.kind == "images":
        return samples
    signs = samples.classes[: settings.signs] if model is None else model.classes
    return encoding.only(samples, signs)


def _predict(model: Model, given: Any, settings: TestSettings, job: Job) -> Predictions:
    ticks = settings.phase_length or model._field("phase_length")
    network = SpikingMlp.from_model(model, phase_length=ticks, seed=job.seed)
    coding, labels = {}, []
    if model.shape is None:
        mean = model._array("mean", (encoding.FRAMES, None))
        coding = {"mean": mean, "spread": model._array("spread", mean.shape[1:])}
    with job.progress("samples", len(given)) as done:
        for first in range(0, len(given), _PREDICTED_AT_ONCE):
            rows = encoding.intensities(given[first : first + _PREDICTED_AT_ONCE], coding)
            labels.append(network.predict(rows))
            done(first + len(rows))
    about = {"layers": "-".join(map(str, network.sizes)), "phase_length": ticks}
    return Predictions(np.concatenate(labels), about)


def _draw(model: Model, folder: Path) -> None:
    draw_curve(model, folder)
    if model.shape:
        maps = SpikingMlp.from_model(model).weights[0][:_MOST_DRAWN].reshape(-1, *model.shape)
        plots.weight_maps(folder / "weights.png", maps, "Weights of the first hidden neurons")


STUDY: Study = Study(
    name="emstdp",
    fit=fit,
    predict=_predict,
    train_settings=TrainSettings,
    test_settings=TestSettings,
    read=_read,
    draw=_draw,
    kinds=("images", "recordings"),
    validation=2000,
    actions={
        "correlate": Action(
            help="Correlate spike counts with real numbers, against the phase length.",
            run=figures.correlations,
            settings=figures.Correlating,
            uses=("data", "plots", "seed"),
        ),
        "pairs": Action(
            help="Correlate the rule with plain STDP, on pairs of neurons.",
            run=figures.pairs,
            settings=figures.Pairing,
            uses=("plots", "seed"),
        ),
        "curves": Action(
            help="Learning curves of backpropagation, and of EMSTDP with and without spikes.",
            run=figures.curves,
            settings=figures.Converging,
            uses=("data", "plots", "seed"),
        ),
    },
)
