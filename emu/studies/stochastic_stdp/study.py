"""`emu study stochastic-stdp`."""

import time
from pathlib import Path
from typing import Any

from attrs import evolve, frozen

from emu.core.errors import EmuError
from emu.studies import packing, plots, presenting, voting
from emu.studies.frame import Action, Study, share_correct
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import option
from emu.studies.stochastic_stdp.network import PRESET_HELP, ROUNDINGS, Settings
from emu.studies.stochastic_stdp.presets import FORMATS, MODES, PRESETS
from emu.studies.stochastic_stdp.running import Testing, predict, respond
from emu.studies.stochastic_stdp.training import fit

# The thesis labels on 1,000 of its 10,000 test images.
_LABELLED_SHARE = 10
_COMMON = "preset", "neurons", "mode", "label_images"
_RULES = "deterministic", "stochastic"


@frozen(kw_only=True)
class TableSettings:
    preset: str = option("tuned", PRESET_HELP, choices=tuple(PRESETS))
    neurons: int = option(1000, "Neurons.", low=1, high=10_000)
    mode: str = option("slow", "The input's rates and duration.", choices=tuple(MODES))
    label_images: int = option(10_000, "Training images that label the neurons.", low=1)
    test_images: int = option(10_000, "Test images for each cell.", low=1)


@frozen(kw_only=True)
class SweepSettings(TableSettings):
    highest_hz: tuple[float, ...] = option(
        (22.0, 44.0, 78.0, 150.0, 300.0), "A white pixel's rates.", low=5, high=1000
    )


def _sweep(chosen: SweepSettings, job: Job) -> dict[str, Any]:
    training, test = job.read_both(chosen.test_images)
    common, rows = {name: getattr(chosen, name) for name in _COMMON}, []
    for hertz in chosen.highest_hz:
        row = {"highest_hz": hertz}
        for rule in _RULES:
            cell = Settings(rule=rule, highest_hz=hertz, **common)
            row[rule] = presenting.trial(STUDY, cell, training, test, evolve(job, plots=None))
        rows.append(row)
    if job.plots:
        with plots.figure(job.plots / "frequency.png", "Accuracy and input frequency") as axes:
            for rule in _RULES:
                axes.plot(chosen.highest_hz, [row[rule] for row in rows], "o-", label=rule)
            axes.set(xlabel="a white pixel's rate (Hz)", ylabel="accuracy")
            axes.legend()
    return {"images": len(training), "samples": len(test), "sweep": rows}


def _draw(model: Model, folder: Path) -> None:
    packing.draw_weights(model, folder)
    weights = packing.input_weights(model).ravel()
    with plots.figure(folder / "conductances.png", "The conductances") as axes:
        axes.hist(weights, 32, log=True)
        axes.set(xlabel="conductance", ylabel="synapses")


def _tables(chosen: TableSettings, job: Job) -> dict[str, Any]:
    training, test = job.read_both(chosen.test_images)
    common, rows = {name: getattr(chosen, name) for name in _COMMON}, []
    for rule in _RULES:
        for precision in reversed(FORMATS):
            settings = Settings(rule=rule, precision=precision, **common)
            row: dict[str, Any] = {"rule": rule, "precision": precision}
            for rounding in ROUNDINGS:
                cell = evolve(settings, rounding=rounding)
                row[rounding] = presenting.trial(STUDY, cell, training, test, job)
            rows.append(row)
    return {"images": len(training), "samples": len(test), "rows": rows}


def _thesis_protocol(settings: Any, job: Job) -> dict[str, Any]:
    model, samples = STUDY.prepare_test(settings, job)
    if len(samples) < _LABELLED_SHARE:
        raise EmuError(f"this needs at least {_LABELLED_SHARE} test images, not {len(samples)}")
    named, classes = len(samples) // _LABELLED_SHARE, len(samples.classes)
    began = time.perf_counter()
    counts = respond(model, samples.inputs, "testing", job)
    labels = voting.label_neurons(counts[:named], samples.labels[:named], classes)
    return {
        "accuracy": share_correct(
            voting.vote(counts[named:], labels, classes), samples.labels[named:]
        ),
        "samples": len(samples) - named,
        "run_seconds": time.perf_counter() - began,
        "labelled_on": named,
    }


STUDY: Study = Study(
    name="stochastic-stdp",
    fit=fit,
    predict=predict,
    train_settings=Settings,
    test_settings=Testing,
    draw=_draw,
    traces=("test",),
    actions={
        "thesis-protocol": Action(
            help="Label the neurons on the first tenth of the test set, and score the rest.",
            run=_thesis_protocol,
            uses=("data", "model", "seed"),
        ),
        "sweep": Action(
            help="Train and test both rules at each input frequency.",
            run=_sweep,
            settings=SweepSettings,
            uses=("data", "plots", "seed"),
        ),
        "tables": Action(
            help="Train and test each cell of the thesis's table 5.1.",
            run=_tables,
            settings=TableSettings,
            uses=("data", "seed"),
        ),
    },
)
