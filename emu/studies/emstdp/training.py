"""Online learning from random weights, at a rate that falls evenly to 0."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.studies.data import Samples
from emu.studies.emstdp import encoding
from emu.studies.emstdp.network import (
    FEEDBACKS,
    MAX_LEARNING_RATE,
    MAX_NEURONS,
    Dynamics,
    SpikingMlp,
)
from emu.studies.job import Job
from emu.studies.settings import option, values_of
from emu.studies.teaching import teach

_RECIPES: dict[str, dict[str, Any]] = {
    "images": {"hidden": (500,), "epochs": 4, "noise": 0.0},
    "recordings": {"hidden": (150, 150), "epochs": 40, "noise": 0.1},
}
# An update's effect grows with the input's squared length, and too much of it kills neurons.
_LEARNING_RATE, _MOST_SQUARED_LENGTH = 0.25, 96
_MEASURED_SAMPLES = 1000


@frozen(kw_only=True)
class TrainSettings(Dynamics):
    feedback: str = option("symmetric", "The error path's weights.", choices=FEEDBACKS)
    hidden: tuple[int, ...] = option(
        (),
        "Default: 500, or 150,150 for recordings.",
        kind=int,
        low=1,
        high=MAX_NEURONS,
        may_be_empty=True,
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
    signs: int = option(
        50, "Of recordings, take the first N classes by name.", low=1, of_reading=True
    )


def fit(training: Samples, validation: Samples, settings: TrainSettings, job: Job) -> Any:
    recipe = dict(_RECIPES[training.kind])
    recipe |= {n: value for n in recipe if (value := getattr(settings, n)) not in (None, ())}
    start = partial(Pupil, training, recipe, settings, job.seed)
    content = teach(start, len(training), recipe["epochs"] * len(training), job)
    # Half precision is far finer than the spikes' own noise, and a quarter of the size.
    weights = [matrix.astype(np.float16) for matrix in content["weights"]]
    return content | {
        "weights": weights,
        "phase_length": settings.phase_length,
        "reset": settings.reset,
    }


class Pupil:
    def __init__(
        self,
        training: Samples,
        recipe: Mapping[str, Any],
        settings: TrainSettings,
        seed: int,
        state: Mapping[str, Any] | None,
        shown: int,
    ) -> None:
        self._training, self._recipe, self._coding = training, recipe, encoding.coding_of(training)
        options: Any = {
            "feedback": settings.feedback,
            "seed": seed,
            **values_of(Dynamics, settings),
        }
        rows = encoding.intensities(training[:_MEASURED_SAMPLES].inputs, self._coding)
        excess = max(1, np.square(rows).sum(axis=1).mean() / _MOST_SQUARED_LENGTH)
        given = settings.learning_rate
        self._rate = _LEARNING_RATE / excess if given is None else given
        if state is None:
            sizes = rows.shape[1], *recipe["hidden"], len(training.classes)
            self._network = SpikingMlp.random(sizes, **options)
        else:
            self._network = SpikingMlp(state["weights"], state["biases"], **options)
            self._network._samples_learned = shown

    def learn(self, chosen: Array, share_done: float) -> Array:
        samples, network = self._training[chosen], self._network
        rows = encoding.intensities(samples.inputs, self._coding)
        if noise := self._recipe["noise"]:
            random = np.random.default_rng([network._seed, 5, network._samples_learned])
            rows = (rows * random.normal(1, noise, rows.shape)).clip(0, 1)
        rate = self._rate * (1 - share_done)
        return network.learn(rows, samples.labels, learning_rate=rate) == samples.labels

    def predict(self, intensities: Array) -> Array:
        return self._network.predict(intensities)

    def state(self) -> dict[str, Any]:
        return {"weights": self._network.weights, "biases": self._network.biases, **self._coding}
