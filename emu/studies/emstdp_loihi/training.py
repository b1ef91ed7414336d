"""Where the layers come from, and teaching the dense ones on the chip."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import FileError, warn
from emu.core.io.files import check_apart
from emu.core.words import counted
from emu.studies.data import Samples
from emu.studies.data.downloads import named_by
from emu.studies.emstdp_loihi.layers import MAX_NEURONS, Convolution, Layers, convolutions_of
from emu.studies.emstdp_loihi.network import Rule
from emu.studies.emstdp_loihi.running import MAX_SLOWDOWN, Learner
from emu.studies.frame import find
from emu.studies.job import Job
from emu.studies.settings import option, values_of
from emu.studies.teaching import teach

_PRETRAIN = "pretrain"


@frozen(kw_only=True)
class Fresh(Rule):
    hidden: tuple[int, ...] = option(
        (100,), "Dense layers' sizes.", low=1, high=MAX_NEURONS, may_be_empty=True
    )
    convolutions: str | None = option(
        None,
        "A model to take them from, or `pretrain` (extra `train`). Default: the shipped model "
        "that the folder is called after, or else one for such images, or else `pretrain`.",
        metavar="MODEL",
    )
    pretraining_epochs: int = option(6, "Passes over the data in PyTorch.", low=1)


@frozen(kw_only=True)
class TrainSettings(Fresh):
    samples: int | None = option(None, "How many to show. Default: each once.", kind=int, low=1)
    slowdowns: tuple[int, ...] = option(
        (1, 2, 3),
        "Wrong output spikes for an error spike, in equal stages of the training.",
        low=1,
        high=MAX_SLOWDOWN,
    )
    start: str | None = option(
        None, "Go on from this model's layers, with its --feedback and --seed.", metavar="MODEL"
    )


def fit(training: Samples, validation: Samples, settings: TrainSettings, job: Job) -> Any:
    if job.trace:
        check_apart(job.trace, [settings.start, settings.convolutions])
    with ExitStack() as stack:

        def start(state: Mapping[str, Any] | None, shown: int) -> _Pupil:
            if state is None and settings.start:
                layers = _trained(training, settings, job)
            elif state is None:
                layers, origin = untrained(training, settings, job)
                job.say(f"convolutions: {origin}")
            else:
                convolutions = convolutions_of(state["convolutions"])
                layers = Layers(training.inputs.shape[1:], convolutions, state["dense"])
            rule, record = values_of(Rule, settings), job.trace or False
            chip = Learner(layers, **rule, seed=job.seed, samples_learned=shown, record=record)
            pupil = _Pupil(stack.enter_context(chip), training, settings.slowdowns)
            stack.callback(lambda: job.say(pupil.summary()))
            return pupil

        content = teach(start, len(training), settings.samples or len(training), job)
    return content | {"phase_length": settings.phase_length}


def untrained(training: Samples, settings: Fresh, job: Job) -> tuple[Layers, str]:
    convolutions, origin = _convolutions(training, settings, job)
    sizes = *settings.hidden, len(training.classes)
    return Layers.random(training.inputs.shape[1:], convolutions, sizes, seed=job.seed), origin


def _convolutions(training: Samples, settings: Fresh, job: Job) -> tuple[list[Convolution], str]:
    """With where they come from."""
    study, source = find("emstdp-loihi"), settings.convolutions
    if source is None:
        names = [job.data and named_by(job.data), "mnist", "cifar-10"]
        shipped = (name for name in names if name in study.shipped())
        source = next((n for n in shipped if study.load(n).shape == training._image_shape), None)
    if source in (None, _PRETRAIN):
        from emu.studies.emstdp_loihi.pretraining import pretrain

        return pretrain(training, settings.pretraining_epochs, job), "pretrained in this run"
    return convolutions_of(
        study.load(source)._field("convolutions")
    ), f"those of {Path(source).name}"


def _trained(training: Samples, settings: TrainSettings, job: Job) -> Layers:
    model = find("emstdp-loihi").load(settings.start)
    if (model.classes, model.shape) != (training.classes, training._image_shape):
        raise FileError(f"{settings.start}: the model has other classes, or another size of image")
    feedback, seed = model.training.get("settings", {}).get("feedback"), model.training.get("seed")
    if (feedback, seed) != (settings.feedback, job.seed):
        warn(
            f"{settings.start} learned with --feedback {feedback} --seed {seed}; "
            "it must first align with the new feedback weights"
        )
    return Layers.from_model(model)


class _Pupil:
    def __init__(self, chip: Learner, training: Samples, slowdowns: tuple[int, ...]) -> None:
        self._chip, self._training, self._slowdowns = chip, training, slowdowns
        self._cores, self._shown, self._seconds = chip._cores(), 0, 0.0

    def learn(self, chosen: Array, share_done: float) -> Array:
        samples, began = self._training[chosen], time.process_time()
        self._chip.slow_down(self._slowdowns[int(share_done * len(self._slowdowns))])
        pairs = zip(samples.inputs, samples.labels, strict=True)
        answers = [self._chip.learn(image, label)[0].argmax() for image, label in pairs]
        self._shown += len(chosen)
        self._seconds += time.process_time() - began
        return np.array(answers) == samples.labels

    def state(self) -> dict[str, Any]:
        return self._chip.layers._to_content()

    def summary(self) -> str:
        speed = self._shown / max(self._seconds, 1e-9)
        cores = counted(self._cores, "core")
        return f"learned on {cores}, at {speed:,.0f} samples a second of CPU time"
