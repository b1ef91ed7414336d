"""`emu study lstm`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array, choice
from emu.core.errors import EmuError, NetworkError, show
from emu.host.check import check
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.frame import Action, Predictions, Study
from emu.studies.job import Job
from emu.studies.lstm import tasks
from emu.studies.lstm.layers import MATRICES, WEIGHT_SCALE, Lstm
from emu.studies.lstm.network import CELL_CODES, MAX_LARGEST_SUM, PHASE_LENGTHS, SCALINGS
from emu.studies.lstm.running import DEFAULT_LARGEST_SUM, DEFAULT_PHASE_LENGTH, SpikingLstm
from emu.studies.models import Model
from emu.studies.settings import option
from emu.trace.internal import header_of

# The units are the thesis's.
_RECIPES: dict[str, dict[str, Any]] = {
    "trec": {"units": 30, "epochs": 60, "dropout": 0.15},
    "parity": {"units": 10, "epochs": 20},
    "reber": {"units": 30, "epochs": 30},
}
_TASKS = tuple(_RECIPES)
_OWN_TASKS = tasks.LAST_STEP, tasks.EVERY_STEP
_OWN_RECIPE: dict[str, Any] = {"units": 30, "epochs": 30}
_MOST_PRICED_SAMPLES = 20
_CODING = "largest_sum", "scaling", "cell_code"


@frozen(kw_only=True)
class _Data:
    task: str | None = option(
        None,
        "Default: the model's, or trec. The others are generated.",
        choices=_TASKS,
        of_reading=True,
    )
    glove: str | None = option(
        None,
        "Word vectors. Default: in --data, or in a folder glove beside it.",
        metavar="PATH",
        of_reading=True,
    )


@frozen(kw_only=True)
class TrainSettings(_Data):
    units: int | None = option(None, "Default: 30, or 10 for parity.", kind=int, low=1, high=512)
    epochs: int | None = option(None, "Default: by the task.", kind=int, low=1)
    quantise: bool = option(True, "Balanced 2-bit weights, or any tenths in -1..1.")


@frozen(kw_only=True)
class _Coded(_Data):
    scaling: str = option(
        "activation", "Undo the weights' factor after each sum, or before it.", choices=SCALINGS
    )
    largest_sum: int = option(
        DEFAULT_LARGEST_SUM, "The sum that fills a phase.", low=1, high=MAX_LARGEST_SUM
    )
    cell_code: str = option(
        "burst", "Pass the cell state on exactly, or at a random rate.", choices=CELL_CODES
    )


@frozen(kw_only=True)
class TestSettings(_Coded):
    phase_length: int = option(DEFAULT_PHASE_LENGTH, "Ticks in a phase.", choices=PHASE_LENGTHS)


@frozen(kw_only=True)
class SweepSettings(_Coded):
    phase_lengths: tuple[int, ...] = option(
        (16, 32, 64, 128), "The phase lengths to try.", choices=PHASE_LENGTHS, metavar="N"
    )
    validation: bool = option(False, "Score the samples that training holds out, not the test set.")


def _task(settings: _Data, model: Model | None) -> str:
    if model is None:
        return settings.task or "trec"
    task = choice("the model's task", model._field("task"), _TASKS + _OWN_TASKS)
    if settings.task not in (None, task):
        raise EmuError(f"the model is for the task {show(task)}, not {show(settings.task)}")
    return task


def _default_model(settings: _Coded, job: Job) -> str:
    """The thesis pairs scaled inputs with weights that are not quantised."""
    return _task(settings, None) + "-unquantised" * (settings.scaling == "input")


def _read(part: str, settings: _Data, job: Job, model: Model | None) -> Samples:
    if (task := _task(settings, model)) in _OWN_TASKS:
        raise EmuError("the model is for sequences of your own; give them to emu.studies.predict")
    if task != "trec":
        return tasks.generated(task, part, job.limit)
    if job.data is None:
        raise EmuError("give --data FOLDER, with TREC's questions; or --task parity or reber")
    samples = tasks.embedded(job.read(part, "questions"), job.data, settings.glove)
    width = samples.inputs[0].shape[1]
    if model is not None and width != (wanted := Lstm.from_model(model).features):
        raise EmuError(f"the model takes word vectors of {wanted} values, not {width}")
    return samples


def _fit(training: Samples, validation: Samples, settings: TrainSettings, job: Job) -> Any:
    from emu.studies.lstm.training import Recipe, train

    own = tasks.LAST_STEP if training.labels.ndim == 1 else tasks.EVERY_STEP
    task = _task(settings, None) if settings.task or job.data else own
    given = {name: value for name in ("units", "epochs") if (value := getattr(settings, name))}
    recipe = Recipe(**_RECIPES.get(task, _OWN_RECIPE) | given, quantise=settings.quantise)
    lstm = train(training, validation, recipe, job)
    matrices = {name: getattr(lstm, name).astype(np.int8) for name in MATRICES}
    return {"task": task, "bias": lstm.bias} | matrices


def _predict(
    model: Model, inputs: Sequence[Array], settings: TestSettings, job: Job
) -> Predictions:
    coding = {name: getattr(settings, name) for name in ("phase_length", *_CODING)}
    every = -(-len(inputs) // _MOST_PRICED_SAMPLES)
    outputs, estimates, ticks = [], [], 0
    with (
        SpikingLstm(Lstm.from_model(model), seed=job.seed, record=job.trace, **coding) as chip,
        job.progress("samples", len(inputs)) as done,
    ):
        if not (report := check(chip.network)).fits:
            raise NetworkError(f"the network does not fit TrueNorth: {report.violations[0]}")
        for number, sequence in enumerate(inputs):
            trace = chip.run(sequence)
            outputs.append(chip.decode(trace))
            ticks += trace.ticks - header_of(trace).first_tick
            if number % every == 0:
                estimates.append(check(chip.network, trace).estimates)
            done(number + 1)
    # Counting events takes longer than the run, so the power is that of a few samples.
    watts = sum(e["energy_joules"] for e in estimates) / sum(e["seconds"] for e in estimates)
    task, mean_ticks = _task(settings, model), ticks / len(inputs)
    figures = {"task": task, **coding, "cores": len(chip.network.groups)}
    figures["ticks_per_sample"] = mean_ticks
    figures["estimated_joules_per_sample"] = watts * mean_ticks * chip.network.tick_seconds
    return Predictions(tasks.answers(task, outputs), figures)


def _sweep(settings: SweepSettings, job: Job) -> dict[str, Any]:
    model = STUDY.load(job.model or _default_model(settings, job))
    task, lstm = _task(settings, model), Lstm.from_model(model)
    if settings.validation:
        samples = _read("train", settings, evolve(job, limit=None), model)
        samples = samples.split(STUDY.held_out(len(samples)))[1][: job.limit]
    else:
        samples = _read("test", settings, job, model)

    def scores(predicted: Array) -> dict[str, float]:
        found = {"accuracy": tasks.score(predicted, samples.labels)}
        if task == "reber":
            found["long_range_accuracy"] = tasks.long_range_score(predicted, samples.labels)
        return found

    rows = []
    for length in settings.phase_lengths:
        coding = {name: getattr(settings, name) for name in _CODING}
        one = _predict(model, samples.inputs, TestSettings(phase_length=length, **coding), job)
        figures = {k: v for k, v in one.figures.items() if k not in ("task", *coding)}
        rows.append({"phase_length": length, **scores(one.labels), **figures})
    ideal = scores(tasks.answers(task, [lstm.outputs(each) for each in samples.inputs]))
    if job.plots:
        _draw_sweep(job.plots, task, rows, ideal["accuracy"])
    head = {"task": task, "samples": len(samples), "scaling": settings.scaling}
    return head | {f"{name}_without_spikes": v for name, v in ideal.items()} | {"on_the_chip": rows}


def _draw_sweep(folder: Path, task: str, rows: list[dict[str, Any]], ideal: float) -> None:
    lengths = [row["phase_length"] for row in rows]
    with plots.figure(folder / "phase-length.png", f"{task}: accuracy and phase length") as axes:
        axes.semilogx(lengths, [row["accuracy"] for row in rows], "o-", label="on the chip")
        axes.axhline(ideal, color="grey", linestyle="--", label="without spikes")
        axes.set(xlabel="phase length (ticks)", ylabel="accuracy")
        axes.set_xticks(lengths, lengths)
        axes.minorticks_off()
        axes.legend()


def _draw(model: Model, folder: Path) -> None:
    lstm = Lstm.from_model(model)
    with plots.figure(folder / "weights.png", "The gates' weights") as axes:
        for name, shift in (("input_weights", -0.02), ("recurrent_weights", 0.02)):
            values, counts = np.unique(getattr(lstm, name), return_counts=True)
            axes.bar(values / WEIGHT_SCALE + shift, counts, 0.04, label=name.replace("_", " "))
        axes.set(xlabel="weight", ylabel="synapses")
        axes.legend()


STUDY: Study = Study(
    name="lstm",
    fit=_fit,
    predict=_predict,
    train_settings=TrainSettings,
    test_settings=TestSettings,
    read=_read,
    score=tasks.score,
    draw=_draw,
    default_model=_default_model,
    downloads=("trec", "glove"),
    kinds=("sequences",),
    validation=500,
    traces=("test",),
    actions={
        "sweep": Action(
            help="Accuracy, cores and estimated energy against the phase length.",
            run=_sweep,
            settings=SweepSettings,
            uses=("data", "model", "plots", "seed"),
        )
    },
)
