"""Where the layers come from, and teaching the dense ones on the chip."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array, integer
from emu.core.errors import EmuError, FileError, warn
from emu.core.io.files import check_apart
from emu.core.words import counted
from emu.studies.choosing import best
from emu.studies.data import Samples
from emu.studies.data.known import recognise
from emu.studies.emstdp_loihi.features import spike_finder
from emu.studies.emstdp_loihi.layers import MAX_NEURONS, Convolution, Layers, convolutions_of
from emu.studies.emstdp_loihi.network import LEAST_RATE_EXPONENT, TUNINGS, Rule
from emu.studies.emstdp_loihi.running import MAX_SLOWDOWN, Learner
from emu.studies.emstdp_loihi.shortcut import Shortcut
from emu.studies.frame import find
from emu.studies.job import Job
from emu.studies.settings import option, values_of
from emu.studies.teaching import teach

_PRETRAIN = "pretrain"
_MOST_SEEN = 100_000_000


@frozen(kw_only=True)
class Fresh(Rule):
    hidden: tuple[int, ...] = option(
        (100,), "Dense layers' sizes.", low=1, high=MAX_NEURONS, may_be_empty=True
    )
    convolutions: str | None = option(
        None,
        "A model to take them from, or `pretrain` (extra `train`). Default: the shipped model "
        "of the data set, or else one for such images, or else `pretrain`.",
        metavar="MODEL",
    )
    pretraining_epochs: int = option(6, "Passes over the data in PyTorch.", low=1)
    mirror: bool = option(False, "In pretraining, mirror half of the images.")


@frozen(kw_only=True)
class TrainSettings(Fresh):
    samples: int | None = option(None, "How many to show. Default: each once.", kind=int, low=1)
    slowdowns: tuple[int, ...] = option(
        (1, 2, 3),
        "Wrong output spikes for an error spike, in equal stages of the training.",
        low=1,
        high=MAX_SLOWDOWN,
    )
    halvings: int = option(0, "Halve the learning rate so often, after equal stages.", low=0)
    shortcut: bool = option(False, "Learn the same weights far faster, without the emulator.")
    start: str | None = option(
        None, "Go on from this model's layers, with its --feedback and --seed.", metavar="MODEL"
    )


def fit(training: Samples, validation: Samples, settings: TrainSettings, job: Job) -> Any:
    if job.trace:
        check_apart(job.trace, [settings.start, settings.convolutions])
        if settings.shortcut:
            raise EmuError("--shortcut does not run the emulator, so it has no trace")
        if settings.halvings:
            raise EmuError("--halvings changes the network's rule, so one trace cannot hold it")
    if (last := settings.rate_exponent - settings.halvings) < LEAST_RATE_EXPONENT:
        raise EmuError(
            f"the rate must not fall below 2^{LEAST_RATE_EXPONENT}, "
            f"and --halvings {settings.halvings} takes it to 2^{last}"
        )
    earlier, seen = _trained(training, settings, job) if settings.start else (None, 0)
    total = settings.samples or len(training)
    with ExitStack() as stack:

        def start(state: Mapping[str, Any] | None, shown: int) -> _Pupil:
            if state is not None:
                convolutions = convolutions_of(state["convolutions"])
                layers = Layers(training.inputs.shape[1:], convolutions, state["dense"])
            elif earlier:
                layers = earlier
            else:
                layers, origin = untrained(training, settings, job)
                job.say(f"convolutions: {origin}")
            pupil = _Pupil(layers, seen + shown, training, settings, job)
            stack.callback(pupil.finish)
            return pupil

        content = teach(start, len(training), total, job, skip=seen)
    return content | {"phase_length": settings.phase_length, "samples_shown": seen + total}


def untrained(training: Samples, settings: Fresh, job: Job) -> tuple[Layers, str]:
    convolutions, origin = _convolutions(training, settings, job)
    sizes = *settings.hidden, len(training.classes)
    shape, reach = training.inputs.shape[1:], TUNINGS[settings.tuning].first_weight_reach
    return Layers.random(shape, convolutions, sizes, seed=job.seed, reach=reach), origin


def _convolutions(training: Samples, settings: Fresh, job: Job) -> tuple[list[Convolution], str]:
    """With where they come from."""
    study, source = find("emstdp-loihi"), settings.convolutions
    if source is None:
        names = [recognise(training, job.data), "mnist", "cifar-10"]
        shipped = (
            best(name, study.shipped()) for name in names if name and name in study.shipped()
        )
        source = next((n for n in shipped if study.load(n).shape == training._image_shape), None)
    if source in (None, _PRETRAIN):
        from emu.studies.emstdp_loihi.pretraining import pretrain

        return pretrain(
            training, settings.pretraining_epochs, job, settings.mirror
        ), "pretrained in this run"
    return convolutions_of(
        study.load(source)._field("convolutions")
    ), f"those of {Path(source).name}"


def _trained(training: Samples, settings: TrainSettings, job: Job) -> tuple[Layers, int]:
    """With the number of samples that they have been shown."""
    model = find("emstdp-loihi").load(settings.start)
    if (model.classes, model.shape) != (training.classes, training._image_shape):
        raise FileError(f"{settings.start}: the model has other classes, or another size of image")
    feedback, seed = model.training.get("settings", {}).get("feedback"), model.training.get("seed")
    if (feedback, seed) != (settings.feedback, job.seed):
        warn(
            f"{settings.start} learned with --feedback {feedback} --seed {seed}; "
            "it must first align with the new feedback weights"
        )
    seen = model._content.get("samples_shown")
    if seen is None:
        seen = int(model._array("curve", (None, 2))[:, 0].max(initial=0))
    return Layers.from_model(model), integer("the model's samples_shown", seen, 0, _MOST_SEEN)


class _Pupil:
    def __init__(
        self, layers: Layers, seen: int, training: Samples, settings: TrainSettings, job: Job
    ) -> None:
        self._training, self._settings, self._job = training, settings, job
        self._seen, self._shown, self._seconds, self._cores = seen, 0, 0.0, 0
        self._find_spikes = spike_finder(layers, settings.phase_length)
        self._load(layers, 0)

    def _load(self, layers: Layers, halvings: int) -> None:
        rule, job = values_of(Rule, self._settings), self._job
        rule["rate_exponent"] -= halvings
        self._halvings, learned = halvings, self._seen + self._shown
        chip = Learner(
            layers, **rule, seed=job.seed, samples_learned=learned, record=job.trace or False
        )
        self._cores = self._cores or chip._cores()
        self._chip: Learner | Shortcut = chip
        if self._settings.shortcut:
            self._chip = Shortcut(layers, chip.network, Rule(**rule), learned, self._find_spikes)

    def learn(self, chosen: Array, share_done: float) -> Array:
        samples, began = self._training[chosen], time.process_time()
        if (halvings := int(share_done * (self._settings.halvings + 1))) != self._halvings:
            with closing(self._chip) as old:
                self._load(old.layers, halvings)
        slowdowns = self._settings.slowdowns
        self._chip.slow_down(slowdowns[int(share_done * len(slowdowns))])
        pairs = zip(samples.inputs, samples.labels, strict=True)
        answers = [self._chip.learn(image, label)[0].argmax() for image, label in pairs]
        self._shown += len(chosen)
        self._seconds += time.process_time() - began
        return np.array(answers) == samples.labels

    def state(self) -> dict[str, Any]:
        return self._chip.layers._to_content()

    def finish(self) -> None:
        self._chip.close()
        speed = self._shown / max(self._seconds, 1e-9)
        cores = counted(self._cores, "core")
        self._job.say(f"learned on {cores}, at {speed:,.0f} samples a second of CPU time")
