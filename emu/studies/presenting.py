"""What the STDP studies share: showing images to a float network, to train and to test it."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from attrs import asdict, fields_dict

from emu.core.columns import Array
from emu.core.errors import FileError, at
from emu.floats import Network
from emu.host.presenter import Presenter
from emu.studies import packing, voting
from emu.studies.data import Samples
from emu.studies.frame import Study
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import Settings

# Presents the sample of this number, and returns the spike counts that matter.
Show: TypeAlias = Callable[[Presenter, int], Array]

# respond(model, images, label, job) gives counts[sample, neuron], under that label of progress.
Respond: TypeAlias = Callable[[Model, Array, str, Job], Array]

_CHECKPOINT_SAMPLES = 5000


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


def counts_of(job: Job, label: str, network: Network, samples: int, show: Show) -> Array:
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


def labelled(
    weights: Array,
    others: dict[str, Any],
    respond: Respond,
    training: Samples,
    settings: Any,
    job: Job,
) -> dict[str, Any]:
    """A model's content. Its neurons are labelled with the weights as they are stored."""
    content = {"settings": asdict(settings), **others, **packing.pack("weight", weights)}
    model = Model("", content, training.classes, training._image_shape)
    named = drawn_at_random(training, settings.label_images, job)
    counts = respond(model, named.inputs, "labelling", job)
    tallies = voting.tally(counts, named.labels, len(named.classes))
    return content | {"labels": voting.most_of(tallies), "tallies": tallies}


def stored_settings(model: Model, kind: type[Settings]) -> Settings:
    stored = model._field("settings")
    if not isinstance(stored, dict) or not set(stored) <= set(fields_dict(kind)):  # type: ignore[arg-type]
        raise FileError(f"the model's settings must be those of `emu study {model.study} train`")
    with at("the model's settings"):
        return kind(**stored)


def trial(study: Study, settings: Any, training: Samples, test: Samples, job: Job) -> float:
    """The accuracy of a model that is trained for one cell of a table, and not kept."""
    model = study.model_of(training, training[:0], settings, job)
    accuracy = study.evaluate(model, test, study.test_settings(), job)["accuracy"]
    job.say(f"{accuracy:.2%} from {settings}")
    return accuracy
