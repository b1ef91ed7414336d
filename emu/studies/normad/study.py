"""`emu study normad`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies import plots
from emu.studies.data.pictures import read_image
from emu.studies.frame import NO_ANSWER, Action, Predictions, Study, share_correct
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.normad.drawing import Sketchpad
from emu.studies.normad.encoding import ticks_of
from emu.studies.normad.network import FILTERS_PA, HIDDEN, HIDDEN_SHAPE, SIDE, STEPS_MS
from emu.studies.normad.preprocessing import binarise, like_mnist
from emu.studies.normad.running import READOUTS, Classifier, winners
from emu.studies.normad.server import PageServer
from emu.studies.normad.training import Training, fit
from emu.studies.settings import option


@frozen(kw_only=True)
class Timing:
    step_ms: float = option(1.0, "The time step.", choices=STEPS_MS)
    presentation_ms: float = option(100.0, "How long an image is shown.", low=1, high=1000)


@frozen(kw_only=True)
class Testing(Timing):
    readout: str = option(
        "count", "Most spikes wins, or the train most like the teacher's.", choices=READOUTS
    )


@frozen(kw_only=True)
class Sweeping:
    steps_ms: tuple[float, ...] = option((0.1, 0.5, 1.0), "The time steps.", choices=STEPS_MS)
    presentations_ms: tuple[float, ...] = option(
        (20.0, 30.0, 50.0, 75.0, 100.0), "The presentation times.", low=1, high=1000
    )


@frozen(kw_only=True)
class Classifying(Timing):
    image: str = option(None, "A picture of one digit.", metavar="IMAGE", positional=True)


@frozen(kw_only=True)
class Drawing(Timing):
    port: int = option(0, "The port on 127.0.0.1; 0 takes a free one.", low=0, high=65535)


def _weight(model: Model) -> Array:
    if model.shape != (SIDE, SIDE, 1):
        raise FileError(f"the model must take {SIDE}x{SIDE}x1 images, not {model.shape}")
    return model._array("weight", (HIDDEN, len(model.classes)))


def _classifier(model: Model, timing: Timing) -> Classifier:
    return Classifier(_weight(model), timing.step_ms, timing.presentation_ms)


def _predict(model: Model, images: Array, settings: Testing, job: Job) -> Predictions:
    classifier = _classifier(model, settings)
    began = time.process_time()
    with job.progress("digits", len(images)) as done:
        answers = classifier.answers(images, done, settings.readout)
    figures = {
        "undecided": int((answers == NO_ANSWER).sum()),
        "cpu_ms_per_digit": 1000 * (time.process_time() - began) / len(images),
    }
    return Predictions(answers, figures)


def _draw(model: Model, folder: Path) -> None:
    # Each class's twelve maps lie side by side in one tile.
    maps = _weight(model).T.reshape(-1, *HIDDEN_SHAPE)
    title = "Output weights in pA: a strip a class, a square a filter"
    plots.weight_maps(folder / "weights.png", maps, title)
    plots.weight_maps(folder / "filters.png", FILTERS_PA.reshape(-1, 3, 3), "Fixed filters in pA")


def _sweep(settings: Sweeping, job: Job) -> dict[str, Any]:
    steps, times = sorted(set(settings.steps_ms)), sorted(set(settings.presentations_ms))
    ticks = {step: [ticks_of(ms, step) for ms in times] for step in steps}
    model, samples = STUDY.prepare_test(Timing(), job)
    began, rows = time.perf_counter(), []
    for step in steps:
        # A short presentation is the start of a long one, so one run serves them all.
        classifier, answers = Classifier(_weight(model), step, times[-1]), []
        with job.progress(f"{step:g} ms step", len(samples)) as done:
            for image in samples.inputs:
                scores = classifier.scores_by(image, ticks[step])
                answers.append([winners(scores[readout]) for readout in READOUTS])
                done(len(answers))
        for ms, (given, correlated) in zip(times, np.transpose(answers), strict=True):
            row = {"step_ms": step, "presentation_ms": ms}
            row["accuracy"] = share_correct(given, samples.labels)
            row["undecided"] = int((given == NO_ANSWER).sum())
            rows.append(row | {"by_correlation": share_correct(correlated, samples.labels)})
    seconds = time.perf_counter() - began
    if job.plots:
        _draw_sweep(job.plots / "accuracy.png", rows, len(samples))
    # The headline is the finest step's at the longest time, not the best of the table.
    accuracy = rows[len(times) - 1]["accuracy"]
    return {"accuracy": accuracy, "samples": len(samples), "run_seconds": seconds, "sweep": rows}


def _draw_sweep(path: Path, rows: Sequence[dict[str, float]], samples: int) -> None:
    with plots.figure(path, f"Accuracy on {samples:,} digits") as axes:
        for step in dict.fromkeys(row["step_ms"] for row in rows):
            own = [row for row in rows if row["step_ms"] == step]
            percent = [100 * row["accuracy"] for row in own]
            axes.plot([row["presentation_ms"] for row in own], percent, "o-", label=f"{step:g} ms")
        axes.set(xlabel="presentation time (ms)", ylabel="correct (%)")
        axes.legend(title="step")


def _classify(settings: Classifying, job: Job) -> dict[str, Any]:
    model = STUDY.load(job.model)
    ink = binarise(read_image(settings.image))
    if not ink.any():
        raise FileError(f"{settings.image}: the image is blank, or too faint to find a digit in")
    counts = _classifier(model, settings).count(like_mnist(ink))["out"]
    winner = int(winners(counts))
    return {
        "answer": None if winner == NO_ANSWER else model.classes[winner],
        "spikes": dict(zip(model.classes, counts.tolist(), strict=True)),
    }


def _serve(settings: Drawing, job: Job) -> dict[str, Any]:
    model = STUDY.load(job.model)
    sketchpad = Sketchpad(_classifier(model, settings), model.classes)
    with PageServer(sketchpad, settings.port) as server:
        job.say(f"Draw at {server.url} and stop with Ctrl-C.")
        server.serve_forever()
    return {}


STUDY: Study = Study(
    name="normad",
    fit=fit,
    predict=_predict,
    train_settings=Training,
    test_settings=Testing,
    draw=_draw,
    validation=2000,
    actions={
        "sweep": Action(
            help="Score a model against time step and presentation time.",
            run=_sweep,
            settings=Sweeping,
            uses=("data", "model", "plots"),
        ),
        "classify": Action(
            help="Name the digit in an image file.",
            run=_classify,
            settings=Classifying,
            uses=("model",),
        ),
        "draw": Action(
            help="Serve a page, to this computer only, on which to draw digits.",
            run=_serve,
            settings=Drawing,
            uses=("model",),
        ),
    },
)
