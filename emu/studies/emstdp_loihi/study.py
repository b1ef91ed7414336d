"""`emu study emstdp-loihi`."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, warn
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.data.downloads import named_by
from emu.studies.emstdp.schedule import draw_curve, teach
from emu.studies.emstdp_loihi import energy, incremental
from emu.studies.emstdp_loihi.chip import MAX_SLOWDOWN, MAX_TEST_TICKS, Classifier, Learner
from emu.studies.emstdp_loihi.layers import MAX_NEURONS, Convolution, Layers, convolutions_of
from emu.studies.emstdp_loihi.wiring import Rule
from emu.studies.frame import Action, Job, Predictions, Study, prepare_plots
from emu.studies.models import Model
from emu.studies.settings import option

_PRETRAIN = "pretrain"


@frozen(kw_only=True)
class _Fresh(Rule):
    hidden: tuple[int, ...] = option((100,), "Dense layers' sizes.", low=1, high=MAX_NEURONS)
    convolutions: str | None = option(
        None,
        "A model to take them from, or `pretrain` (extra `train`). Default: the shipped model "
        "that the folder is called after, or else one for such images, or else `pretrain`.",
        metavar="MODEL",
    )
    pretraining_epochs: int = option(6, "Passes over the data in PyTorch.", low=1)


@frozen(kw_only=True)
class TrainSettings(_Fresh):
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
    record: str | None = option(None, "Write the training's trace, for replay.", metavar="FILE")


@frozen(kw_only=True)
class TestSettings:
    phase_length: int | None = option(
        None, "Ticks for an answer. Default: the model's.", kind=int, low=1, high=MAX_TEST_TICKS
    )


@frozen(kw_only=True)
class IncrementalSettings(_Fresh):
    per_class: int | None = option(None, "Samples of a class. Default: all.", kind=int, low=1)
    rounds: int = option(5, "The chunks in which new classes come.", low=1)
    scored: int = option(2000, "Score the first N test samples after each step.", low=1)
    baseline: bool = option(True, "Also train on all the classes at once.")


@frozen(kw_only=True)
class EnergySettings:
    neurons_per_core: tuple[int, ...] = option(
        (5, 10, 15, 20, 25, 50, 100), "Of the hidden layers.", low=1, high=MAX_NEURONS
    )
    core_milliwatts: float = option(1.0, "Assumed for a core in use, beside its events.", low=0)


def _convolutions(training: Samples, settings: _Fresh, job: Job) -> tuple[list[Convolution], str]:
    """With where they come from."""
    source = settings.convolutions
    if source is None:
        names = [job.data and named_by(job.data), "mnist", "cifar-10"]
        shipped = (name for name in names if name in STUDY.shipped())
        source = next((n for n in shipped if STUDY.load(n).shape == training.image_shape), None)
    if source in (None, _PRETRAIN):
        from emu.studies.emstdp_loihi.pretraining import pretrain

        return pretrain(training, settings.pretraining_epochs, job), "pretrained in this run"
    return convolutions_of(STUDY.load(source)["convolutions"]), f"those of {Path(source).name}"


def _untrained(training: Samples, settings: _Fresh, job: Job) -> tuple[Layers, str]:
    convolutions, origin = _convolutions(training, settings, job)
    sizes = *settings.hidden, len(training.classes)
    return Layers.random(training.inputs.shape[1:], convolutions, sizes, seed=job.seed), origin


def _trained(training: Samples, settings: TrainSettings, job: Job) -> Layers:
    model = STUDY.load(settings.start)
    if (model.classes, model.shape) != (training.classes, training.image_shape):
        raise FileError(f"{settings.start}: the model has other classes, or another size of image")
    feedback, seed = model.training.get("settings", {}).get("feedback"), model.training.get("seed")
    if (feedback, seed) != (settings.feedback, job.seed):
        warn(
            f"{settings.start} learned with --feedback {feedback} --seed {seed}; "
            "it must first align with the new feedback weights"
        )
    return _layers(model)


class _Pupil:
    def __init__(self, chip: Learner, training: Samples, slowdowns: tuple[int, ...]) -> None:
        self._chip, self._training, self._slowdowns = chip, training, slowdowns
        self._cores, self._shown, self._seconds = chip.check(), 0, 0.0

    def learn(self, chosen: Array, share_done: float) -> Array:
        samples, began = self._training[chosen], time.process_time()
        self._chip.slow_down(self._slowdowns[int(share_done * len(self._slowdowns))])
        pairs = zip(samples.inputs, samples.labels, strict=True)
        answers = [self._chip.learn(image, label)[0].argmax() for image, label in pairs]
        self._shown += len(chosen)
        self._seconds += time.process_time() - began
        return np.array(answers) == samples.labels

    def state(self) -> dict[str, Any]:
        return self._chip.layers.to_content()

    def summary(self) -> str:
        speed = self._shown / max(self._seconds, 1e-9)
        return f"learned on {self._cores} cores, at {speed:,.0f} samples a second of CPU time"


def _fit(training: Samples, validation: Samples, settings: TrainSettings, job: Job) -> Any:
    if not settings.slowdowns:
        raise EmuError("slowdowns must have at least one stage")
    with ExitStack() as stack:

        def start(state: Mapping[str, Any] | None, shown: int) -> _Pupil:
            if state is None and settings.start:
                layers = _trained(training, settings, job)
            elif state is None:
                layers, origin = _untrained(training, settings, job)
                job.say(f"convolutions: {origin}")
            else:
                convolutions = convolutions_of(state["convolutions"])
                layers = Layers(training.inputs.shape[1:], convolutions, state["dense"])
            record = settings.record or False
            chip = Learner(layers, settings, seed=job.seed, samples_learned=shown, record=record)
            pupil = _Pupil(stack.enter_context(chip), training, settings.slowdowns)
            stack.callback(lambda: job.say(pupil.summary()))
            return pupil

        content = teach(start, len(training), settings.samples or len(training), job)
    return content | {"phase_length": settings.phase_length}


def _layers(model: Model) -> Layers:
    layers = Layers.from_model(model)
    if layers.classes != len(model.classes):
        raise FileError(f"the model has {layers.classes} outputs for {len(model.classes)} classes")
    return layers


def _predict(model: Model, images: Array, settings: TestSettings, job: Job) -> Predictions:
    ticks, labels = settings.phase_length or model["phase_length"], []
    with (
        Classifier(_layers(model), phase_length=ticks, record=job.trace or False) as chip,
        job.progress("samples", len(images)) as done,
    ):
        cores = chip.check()
        for image in images:
            labels.append(chip.predict(image))
            done(len(labels))
    return Predictions(np.array(labels), {"phase_length": ticks, "cores": cores})


def _incremental(settings: IncrementalSettings, job: Job) -> dict[str, Any]:
    prepare_plots(job)
    training = job.read("train", "images")
    scored = evolve(job, limit=settings.scored).read("test", "images")
    if (scored.classes, scored.image_shape) != (training.classes, training.image_shape):
        raise FileError(f"{job.data}: both parts must have the same classes and size of image")
    layers, origin = _untrained(training, settings, job)
    plan = incremental.plan(training, settings.per_class, settings.rounds, job.seed)
    steps = incremental.run(layers, settings, plan, training, scored, job)
    report = {"accuracy": steps[-1]["accuracy"], "samples": len(scored), "convolutions": origin}
    if settings.baseline:
        together = incremental.all_at_once(plan, job.seed)
        rows = incremental.run(layers, settings, together, training, scored, job)
        report["baseline_accuracy"] = rows[-1]["accuracy"]
    if job.plots:
        incremental.draw(job.plots / "incremental.png", steps, report.get("baseline_accuracy"))
    return report | {"steps": steps}


def _energy(settings: EnergySettings, job: Job) -> dict[str, Any]:
    prepare_plots(job)
    job = evolve(job, limit=job.limit or energy.DEFAULT_SAMPLES)
    model, samples = STUDY.prepare_test(TestSettings(), job)
    rule, watts = Rule(phase_length=model["phase_length"]), settings.core_milliwatts / 1000
    rows = energy.sweep(_layers(model), rule, samples, settings.neurons_per_core, watts, job)
    if job.plots:
        energy.draw(job.plots / "energy.png", rows)
    return {"samples": len(samples), "assumed_core_watts": watts, "estimates": rows}


def _draw(model: Model, folder: Path) -> None:
    draw_curve(model, folder)
    layers = _layers(model)
    with plots.figure(folder / "weights.png", "The weights that the chip learned") as axes:
        for matrix in layers.dense:
            label = f"{matrix.shape[1]} to {len(matrix)}"
            axes.hist(matrix.ravel(), 64, (-256, 256), density=True, histtype="step", label=label)
        axes.set(xlabel="mantissa", ylabel="density")
        axes.legend()


STUDY: Study = Study(
    name="emstdp-loihi",
    fit=_fit,
    predict=_predict,
    train_settings=TrainSettings,
    test_settings=TestSettings,
    draw=_draw,
    traces=True,
    actions={
        "incremental": Action(
            help="Learn four classes, then two more at a time.",
            run=_incremental,
            settings=IncrementalSettings,
            uses=("data", "plots"),
        ),
        "energy": Action(
            help="Estimated energy of learning, against the neurons on a core.",
            run=_energy,
            settings=EnergySettings,
        ),
    },
)
