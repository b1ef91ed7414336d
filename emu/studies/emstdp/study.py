"""`emu study emstdp`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.data.downloads import named_by
from emu.studies.emstdp import inputs
from emu.studies.emstdp.network import (
    FEEDBACKS,
    MAX_LEARNING_RATE,
    MAX_NEURONS,
    MAX_PHASE_LENGTH,
    Dynamics,
    SpikingMlp,
)
from emu.studies.emstdp.schedule import draw_curve, teach
from emu.studies.frame import Job, Predictions, Study
from emu.studies.models import Model
from emu.studies.settings import option

_RECIPES: dict[str, dict[str, Any]] = {
    "images": {"hidden": (500,), "epochs": 4, "noise": 0.0},
    "recordings": {"hidden": (150, 150), "epochs": 40, "noise": 0.1},
}
# An update's effect grows with the input's squared length, and too much of it kills neurons.
_LEARNING_RATE, _MOST_SQUARED_LENGTH = 0.25, 96
_MEASURED_SAMPLES = 1000
_PREDICTED_AT_ONCE = 1000
_MOST_DRAWN = 100


@frozen(kw_only=True)
class TrainSettings(Dynamics):
    feedback: str = option("symmetric", "The error path's weights.", choices=FEEDBACKS)
    hidden: tuple[int, ...] = option(
        (), "Default: 500, or 150,150 for recordings.", kind=int, low=1, high=MAX_NEURONS
    )
    epochs: int | None = option(None, "Default: 4, or 40 for recordings.", kind=int, low=1)
    learning_rate: float | None = option(
        None,
        "It falls evenly to 0. Default: 0.25, less for bright inputs.",
        kind=float,
        low=0,
        high=MAX_LEARNING_RATE,
    )
    noise: float | None = option(
        None, "Relative, on inputs. Default: 0, or 0.1 for recordings.", kind=float, low=0, high=1
    )
    signs: int = option(50, "Of recordings, take the first N classes by name.", low=1)


@frozen(kw_only=True)
class TestSettings:
    phase_length: int | None = option(
        None, "Ticks for an answer. Default: the model's.", kind=int, low=1, high=MAX_PHASE_LENGTH
    )


class _Pupil:
    def __init__(
        self,
        training: Samples,
        recipe: Mapping[str, Any],
        settings: TrainSettings,
        seed: int,
        state: Mapping[str, Any] | None,
        shown: int,
    ) -> None:
        self._training, self._recipe, self._coding = training, recipe, inputs.coding_of(training)
        options: Any = {"feedback": settings.feedback, "dynamics": settings, "seed": seed}
        rows = inputs.intensities(training[:_MEASURED_SAMPLES].inputs, self._coding)
        excess = max(1, np.square(rows).sum(axis=1).mean() / _MOST_SQUARED_LENGTH)
        given = settings.learning_rate
        self._rate = _LEARNING_RATE / excess if given is None else given
        if state is None:
            sizes = rows.shape[1], *recipe["hidden"], len(training.classes)
            self._network = SpikingMlp.random(sizes, **options)
        else:
            self._network = SpikingMlp(state["weights"], state["biases"], **options)
            self._network.samples_learned = shown

    def learn(self, chosen: Array, share_done: float) -> Array:
        samples, network = self._training[chosen], self._network
        rows = inputs.intensities(samples.inputs, self._coding)
        if noise := self._recipe["noise"]:
            random = np.random.default_rng([network.seed, 5, network.samples_learned])
            rows = (rows * random.normal(1, noise, rows.shape)).clip(0, 1)
        rate = self._rate * (1 - share_done)
        return network.learn(rows, samples.labels, learning_rate=rate) == samples.labels

    def state(self) -> dict[str, Any]:
        return {"weights": self._network.weights, "biases": self._network.biases, **self._coding}


def _read(part: str, settings: Any, job: Job, model: Model | None) -> Samples:
    samples = job.read(part, "images", "recordings")
    if model is not None and model.shape is None and samples.kind == "images":
        raise FileError("the model takes recordings, not images; choose another with --model")
    if samples.kind == "images" or (model is not None and model.shape):
        return samples
    signs = samples.classes[: settings.signs] if model is None else model.classes
    return inputs.only(samples, signs)


def _default_model(settings: TestSettings, job: Job) -> str:
    return "auslan" if job.data and named_by(job.data) == "auslan" else "mnist"


def _fit(training: Samples, validation: Samples, settings: TrainSettings, job: Job) -> Any:
    recipe = dict(_RECIPES[training.kind])
    recipe |= {n: value for n in recipe if (value := getattr(settings, n)) not in (None, ())}
    start = partial(_Pupil, training, recipe, settings, job.seed)
    content = teach(start, len(training), recipe["epochs"] * len(training), job)
    # Half precision is far finer than the spikes' own noise, and a quarter of the size.
    weights = [matrix.astype(np.float16) for matrix in content["weights"]]
    return content | {
        "weights": weights,
        "phase_length": settings.phase_length,
        "reset": settings.reset,
    }


def _network(model: Model, phase_length: int | None = None, seed: int = 0) -> SpikingMlp:
    if not isinstance(model["weights"], list) or not isinstance(model["biases"], list):
        raise FileError("the model's weights and biases must be lists, with an array a layer")
    dynamics = Dynamics(phase_length=phase_length or model["phase_length"], reset=model["reset"])
    network = SpikingMlp(model["weights"], model["biases"], dynamics=dynamics, seed=seed)
    if (outputs := network.sizes[-1]) != len(model.classes):
        raise FileError(f"the model has {outputs} outputs for {len(model.classes)} classes")
    return network


def _predict(model: Model, given: Any, settings: TestSettings, job: Job) -> Predictions:
    network, coding, labels = _network(model, settings.phase_length, job.seed), {}, []
    if model.shape is None:
        mean = model.array("mean", (inputs.FRAMES, None))
        coding = {"mean": mean, "spread": model.array("spread", mean.shape[1:])}
    with job.progress("samples", len(given)) as done:
        for first in range(0, len(given), _PREDICTED_AT_ONCE):
            rows = inputs.intensities(given[first : first + _PREDICTED_AT_ONCE], coding)
            labels.append(network.predict(rows))
            done(first + len(rows))
    figures = {"layers": "-".join(map(str, network.sizes))}
    return Predictions(
        np.concatenate(labels), figures | {"phase_length": network.dynamics.phase_length}
    )


def _draw(model: Model, folder: Path) -> None:
    draw_curve(model, folder)
    if model.shape:
        maps = _network(model).weights[0][:_MOST_DRAWN].reshape(-1, *model.shape)
        plots.weight_maps(folder / "weights.png", maps, "Weights of the first hidden neurons")


STUDY: Study = Study(
    name="emstdp",
    fit=_fit,
    predict=_predict,
    train_settings=TrainSettings,
    test_settings=TestSettings,
    read=_read,
    draw=_draw,
    default_model=_default_model,
    validation=2000,
)
