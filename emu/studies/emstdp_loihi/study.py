"""`emu study emstdp-loihi`."""

from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.studies import plots
from emu.studies.emstdp_loihi import comparing, energy, incremental
from emu.studies.emstdp_loihi.layers import MAX_NEURONS, Layers
from emu.studies.emstdp_loihi.running import MAX_TEST_TICKS, Classifier
from emu.studies.emstdp_loihi.training import Fresh, TrainSettings, fit, untrained
from emu.studies.frame import Action, Predictions, Study
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import option
from emu.studies.teaching import draw_curve


@frozen(kw_only=True)
class TestSettings:
    phase_length: int | None = option(
        None, "Ticks for an answer. Default: the model's.", kind=int, low=1, high=MAX_TEST_TICKS
    )


@frozen(kw_only=True)
class IncrementalSettings(Fresh):
    per_class: int | None = option(None, "Samples of a class. Default: all.", kind=int, low=1)
    rounds: int = option(5, "The chunks in which new classes come.", low=1)
    test_images: int = option(2000, "Score the first N test images after each step.", low=1)
    baseline: bool = option(True, "Also train on all the classes at once.")


@frozen(kw_only=True)
class EnergySettings:
    neurons_per_core: tuple[int, ...] = option(
        (5, 10, 15, 20, 25, 50, 100), "Of the hidden layers.", low=1, high=MAX_NEURONS
    )
    core_milliwatts: float = option(1.0, "Assumed for a core in use, beside its events.", low=0)


def _predict(model: Model, images: Array, settings: TestSettings, job: Job) -> Predictions:
    ticks, labels = settings.phase_length or model._field("phase_length"), []
    with (
        Classifier(Layers.from_model(model), phase_length=ticks, record=job.trace or False) as chip,
        job.progress("samples", len(images)) as done,
    ):
        cores = chip._cores()
        for image in images:
            labels.append(chip.predict(image))
            done(len(labels))
    return Predictions(np.array(labels), {"phase_length": ticks, "cores": cores})


def _incremental(settings: IncrementalSettings, job: Job) -> dict[str, Any]:
    training, scored = job.read_both(settings.test_images)
    layers, origin = untrained(training, settings, job)
    plan = incremental.plan(training, settings.per_class, settings.rounds, job.seed)
    steps = incremental.run(layers, settings, plan, training, scored, job)
    report: dict[str, Any] = {
        "accuracy": steps[-1]["accuracy"],
        "samples": len(scored),
        "convolutions": origin,
    }
    if settings.baseline:
        together = incremental.all_at_once(plan, job.seed)
        rows = incremental.run(layers, settings, together, training, scored, job)
        report["baseline_accuracy"] = rows[-1]["accuracy"]
    if job.plots:
        incremental.draw(job.plots / "incremental.png", steps, report.get("baseline_accuracy"))
    return report | {"steps": steps}


def _energy(settings: EnergySettings, job: Job) -> dict[str, Any]:
    job = evolve(job, limit=job.limit or energy.DEFAULT_SAMPLES)
    model, samples = STUDY.prepare_test(TestSettings(), job)
    ticks, watts = model._field("phase_length"), settings.core_milliwatts / 1000
    rows = energy.sweep(
        Layers.from_model(model), ticks, samples, settings.neurons_per_core, watts, job
    )
    if job.plots:
        energy.draw(job.plots / "energy.png", rows)
    return {"samples": len(samples), "assumed_core_watts": watts, "estimates": rows}


def _draw(model: Model, folder: Path) -> None:
    draw_curve(model, folder)
    layers = Layers.from_model(model)
    with plots.figure(folder / "weights.png", "The weights that the chip learned") as axes:
        for matrix in layers.dense:
            label = f"{matrix.shape[1]} to {len(matrix)}"
            axes.hist(matrix.ravel(), 64, (-256, 256), density=True, histtype="step", label=label)
        axes.set(xlabel="mantissa", ylabel="density")
        axes.legend()


STUDY: Study = Study(
    name="emstdp-loihi",
    fit=fit,
    predict=_predict,
    train_settings=TrainSettings,
    test_settings=TestSettings,
    draw=_draw,
    traces=("train", "test"),
    actions={
        "incremental": Action(
            help="Learn four classes, then two more at a time.",
            run=_incremental,
            settings=IncrementalSettings,
            uses=("data", "plots", "seed"),
        ),
        "sweep": Action(
            help="Train and test at each phase length.",
            run=comparing.sweep,
            settings=comparing.SweepSettings,
            uses=("data", "plots", "seed"),
        ),
        "unconstrained": Action(
            help="Learn the dense layers with no chip's limits, on a model's convolutions.",
            run=comparing.unconstrained,
            settings=comparing.UnconstrainedSettings,
            uses=("data", "model", "seed"),
        ),
        "energy": Action(
            help="Estimated energy of learning, against the neurons on a core.",
            run=_energy,
            settings=EnergySettings,
            uses=("data", "model", "plots", "seed"),
        ),
    },
)
