"""What the STDP studies share: showing images to a float network, and keeping what it learned."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from attrs import evolve, fields_dict

from emu.core.columns import Array
from emu.core.errors import FileError, at
from emu.gpu.floats import Network
from emu.host.presenter import Presenter
from emu.studies import plots, voting
from emu.studies.data import Samples
from emu.studies.frame import Job, Study, as_model_knows
from emu.studies.models import Model

Settings = TypeVar("Settings")
# Presents the sample of this number, and returns the spike counts that matter.
Show: TypeAlias = Callable[[Presenter, int], Array]

_CHECKPOINT_SAMPLES = 5000
_LEVELS = 256
_MOST_DRAWN_NEURONS = 400


def intensities(image: Array) -> Array:
    """An image as one row of values in 0..1."""
    return image.ravel() / 255


class Course:
    """The stages of one training, with checkpoints. A stage's network holds the earlier ones'."""

    def __init__(self, job: Job) -> None:
        self._job, self._saved, self._stage = job, job.checkpoint.load(), 0

    def learn(self, network: Network, samples: int, show: Show) -> Network:
        """The network once it has seen each sample."""
        job, saved, start = self._job, self._saved, 0
        self._stage += 1
        if saved and saved["stage"] >= self._stage:
            network = Network.from_dict(saved["network"])
            start = saved["done"] if saved["stage"] == self._stage else samples
        with job.progress("learning", samples) as done:
            for first in range(start, samples, _CHECKPOINT_SAMPLES):
                # A block starts from what a checkpoint holds, so a resumed run equals a whole one.
                seed = np.random.default_rng([job.seed, self._stage - 1, first]).integers(1 << 62)
                chip = Presenter(network, seed=int(seed))
                stop = min(first + _CHECKPOINT_SAMPLES, samples)
                for sample in range(first, stop):
                    show(chip, sample)
                    done(sample + 1)
                network = cast(Network, chip.to_network())
                state = {"stage": self._stage, "done": stop}
                job.checkpoint.save(state | {"network": network.to_dict(arrays=True)})
        return network


def respond(job: Job, label: str, network: Network, samples: int, show: Show) -> Array:
    """counts[sample, neuron]"""
    counts = []
    with (
        Presenter(network, seed=job.seed, record=job.trace or False) as chip,
        job.progress(label, samples) as done,
    ):
        for sample in range(samples):
            counts.append(show(chip, sample).astype(np.int32))
            done(sample + 1)
    return np.array(counts)


def drawn_at_random(samples: Samples, most: int, job: Job) -> Samples:
    return samples[np.random.default_rng(job.seed).permutation(len(samples))[:most]]


def neuron_labels(
    training: Samples, most: int, job: Job, counts: Callable[[Array], Array]
) -> Array:
    """From the `counts` of spikes that at most so many training images cause."""
    named = drawn_at_random(training, most, job)
    return voting.label_neurons(counts(named.inputs), named.labels, len(named.classes))


def pack(name: str, weights: Array) -> dict[str, Array]:
    """A byte a weight: exact for up to 256 distinct values, else the nearest of 256 even steps."""
    if np.unique(weights).size > _LEVELS:
        step = np.ptp(weights) / (_LEVELS - 1)
        weights = weights.min() + step * np.round((weights - weights.min()) / step)
    levels = np.unique(weights)
    codes = np.searchsorted(levels, weights).astype(np.uint8)
    # A neuron's own weights, side by side, compress best.
    return {f"{name}_levels": levels, f"{name}_codes": np.ascontiguousarray(codes.T)}


def unpack(model: Model, name: str, sources: int, targets: int | None = None) -> Array:
    levels = model.array(f"{name}_levels", (None,))
    codes = model.array(f"{name}_codes", (targets, sources))
    if codes.dtype != np.uint8 or not codes.size or codes.max() >= levels.size:
        raise FileError(f"the model's {name}_codes must be bytes below {levels.size}")
    return levels[codes.T]


def input_weights(model: Model) -> Array:
    """weight[pixel, neuron]"""
    if not model.shape or not all(isinstance(side, int) for side in model.shape):
        raise FileError("the model must state the shape of its images")
    return unpack(model, "weight", int(np.prod(model.shape)))


def stored_settings(model: Model, kind: type[Settings]) -> Settings:
    stored = model["settings"]
    if not isinstance(stored, dict) or not set(stored) <= set(fields_dict(kind)):  # type: ignore[arg-type]
        raise FileError(f"the model's settings must be those of `emu study {model.study} train`")
    with at("the model's settings"):
        return kind(**stored)


def as_model(study: str, content: dict[str, Any], samples: Samples) -> Model:
    return Model(study, content, samples.classes, samples.image_shape)


def draw_weights(model: Model, folder: Path) -> None:
    maps = input_weights(model).T
    title = f"The input weights of {min(len(maps), _MOST_DRAWN_NEURONS)} of {len(maps)} neurons"
    shape = model.shape or ()
    plots.weight_maps(folder / "weights.png", maps[:_MOST_DRAWN_NEURONS].reshape(-1, *shape), title)


def trial(study: Study, settings: Any, training: Samples, test: Samples, job: Job) -> float:
    """The accuracy of a model that is trained for one cell of a table, and not kept."""
    model = as_model(study.name, dict(study.fit(training, training[:0], settings, job)), training)
    accuracy = study.evaluate(model, test, study.test_settings(), job)["accuracy"]
    job.say(f"{accuracy:.2%} from {settings}")
    return accuracy


def table_data(job: Job, test_images: int) -> tuple[Samples, Samples]:
    """The first `--limit` training images, and the first so many test images."""
    return job.read("train", "images"), evolve(job, limit=test_images).read("test", "images")


def read_test(job: Job, model: Model) -> Samples:
    samples = job.read("test", "images")
    with at(job.data):
        return as_model_knows(samples, model)
