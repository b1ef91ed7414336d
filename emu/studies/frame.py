"""What a study declares, and how any study is trained and tested."""

import hashlib
import os
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from attrs import asdict, evolve, field, frozen

from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, at, show, suggest
from emu.core.io.files import PathLike, check_apart
from emu.core.version import __version__
from emu.core.words import counted
from emu.studies import choosing, plots
from emu.studies.checkpoints import Checkpoint
from emu.studies.data import Samples
from emu.studies.data.known import recognise
from emu.studies.job import Job
from emu.studies.models import Model, read_model
from emu.studies.settings import NoSettings

# Each is `STUDY` in the module `study` of its sub-package, which is imported only to run it.
NAMES = {
    "lstm": "An LSTM on TrueNorth (Shrestha).",
    "emstdp": "Error-modulated STDP in spiking networks (Shrestha).",
    "emstdp-loihi": "EMSTDP by Loihi's learning engine (Shrestha).",
    "whetstone": "Binary networks on DANNA2 (Zhao).",
    "stochastic-stdp": "Stochastic STDP with few bits a weight (She).",
    "memristor-stdp": "STDP with memristor synapses (the Lund report).",
    "stable-stdp": "Stable STDP rules with winner-take-all (Shrestha).",
    "normad": "Digits learned by NormAD, with a drawing page (Kulkarni and others).",
}

Report: TypeAlias = dict[str, Any]

NO_ANSWER = -1

_MOST_HELD_OUT_SHARE = 10


@frozen(eq=False)
class Predictions:
    """A class for each sample (or `NO_ANSWER`), and further figures for the report."""

    labels: Array
    figures: Mapping[str, Any] = field(factory=dict)


@frozen(kw_only=True)
class Action:
    """A further command. `run(settings, job)` returns the report; a list of dicts is a table.

    `uses` names the shared flags that it takes, of data, model, plots, seed and trace.
    """

    help: str
    run: Callable[[Any, Job], Mapping[str, Any]]
    settings: type = NoSettings
    uses: tuple[str, ...]


def _read_images(part: str, settings: Any, job: Job, model: Model | None) -> Samples:
    return job.read(part, "images")


def share_correct(predicted: Array, labels: Array) -> float:
    """Negative labels, such as the padding of sequences, are not scored."""
    return float(np.mean((predicted == labels)[labels >= 0]))


@frozen(kw_only=True)
class Study:
    """A study, as plain data and functions.

    - `fit(training, validation, settings, job)` returns the content of a `Model`.
    - `predict(model, inputs, settings, job)` returns `Predictions`. It never sees a label.
    - `read(part, settings, job, model)` returns the "train" or "test" `Samples`.
    - `draw(model, folder)` adds the study's own pictures to `--plots`.
    - `default_model` names a file in the study's `models/`, or is `(settings, job) -> name`.
      A name gives way to that of a model which was trained on the user's data set.
    - `downloads` are the data sets that `--download` gets when the folder's name says nothing.
    - `kinds` are those of the `Samples` that `fit` takes. A model with no shape takes the last.
    - `validation` is the most samples held out.
    - `traces` names those of `train` and `test` that take `--trace`.
    """

    name: str
    fit: Callable[[Samples, Samples, Any, Job], Mapping[str, Any]]
    predict: Callable[[Model, Any, Any, Job], Predictions]
    train_settings: type = NoSettings
    test_settings: type = NoSettings
    read: Callable[[str, Any, Job, Model | None], Samples] = _read_images
    score: Callable[[Array, Array], float] = share_correct
    draw: Callable[[Model, Path], None] = lambda model, folder: None
    default_model: str | Callable[[Any, Job], str] = "mnist"
    downloads: tuple[str, ...] = ("mnist",)
    kinds: tuple[str, ...] = ("images",)
    validation: int = 1000
    traces: tuple[str, ...] = ()
    actions: Mapping[str, Action] = field(factory=dict)

    def shipped(self) -> dict[str, Path]:
        """The models that come with the package, by name."""
        folder = Path(__file__).with_name(self.name.replace("-", "_")) / "models"
        return {path.stem: path for path in sorted(folder.glob("*.npz"))}

    def load(self, model: PathLike | None = None) -> Model:
        """A model from a file, or a shipped one by its name, or the default one."""
        return read_model(self._locate(self.test_settings(), Job(model=model)), self.name)

    def held_out(self, available: int) -> int:
        """The validation samples of a training, unless the user says otherwise."""
        return min(self.validation, available // _MOST_HELD_OUT_SHARE)

    def model_of(self, training: Samples, validation: Samples, settings: Any, job: Job) -> Model:
        content = self.fit(training, validation, settings, job)
        recipe = _recipe(training, settings, job) | _origin(training, job)
        return Model(self.name, content, training.classes, training._image_shape, recipe)

    def train(self, settings: Any, job: Job) -> Report:
        """Fit a model, write it to `job.model`, and score it on the samples held out."""
        path = job.model or Path(f"{self.name}.npz")
        _check_writable(path)
        if job.trace and job.trace.resolve() == path.resolve():
            raise FileError(f"{path}: the model and the trace must be two files")
        samples = self.read("train", settings, job, None)
        held = self.held_out(len(samples)) if job.validation is None else job.validation
        training, validation = samples.split(held)
        # With the release in it, what a checkpoint holds is no promise.
        run = f"{__version__} {_recipe(training, settings, job)} {samples._digest()}"
        key = hashlib.sha256(run.encode()).hexdigest()
        checkpoint = Checkpoint(path.with_name(f"{path.name}.checkpoint"), self.name, key)
        began = time.perf_counter()
        model = self.model_of(training, validation, settings, evolve(job, checkpoint=checkpoint))
        # The first sample may have been held out.
        model = evolve(model, training={**model.training, **_origin(samples, job)})
        seconds = time.perf_counter() - began
        model.save(path)
        checkpoint.discard()
        scored = validation if held else training[: self.validation]
        stored, untraced = read_model(path, self.name), evolve(job, trace=None)
        return self.evaluate(stored, scored, self.test_settings(), untraced) | {
            "samples": len(samples),
            "run_seconds": seconds,
            "scored_on": counted(len(scored), "validation sample" if held else "training sample"),
            "model": str(path),
        }

    def test(self, settings: Any, job: Job) -> Report:
        """Score `job.model`, or the shipped model, on the test part of the data."""
        model, samples, name = self._prepare(settings, job)
        return self.evaluate(model, samples, settings, job) | {"model": name}

    def prepare_test(self, settings: Any, job: Job) -> tuple[Model, Samples]:
        """The model, and the test samples with their classes numbered as it numbers them."""
        return self._prepare(settings, job)[:2]

    def _prepare(self, settings: Any, job: Job) -> tuple[Model, Samples, str]:
        path = self._locate(settings, job)
        model = read_model(path, self.name)
        if job.trace:
            check_apart(job.trace, [path])
        samples = self.read("test", settings, job, model)
        with at(job.data or path):
            renumbered = _as_model_knows(samples, model)
        shipped = path in self.shipped().values()
        name = path.stem if shipped else str(path)
        data_set = recognise(samples, job.data)
        chosen = bool(job.model) or not isinstance(self.default_model, str)
        choosing.announce(model, name, data_set, shipped=shipped, chosen=chosen)
        if not job.model:
            choosing.warn_of_own_model(self.name, path)
        return model, renumbered, name

    def evaluate(self, model: Model, samples: Samples, settings: Any, job: Job) -> Report:
        """Predict from the inputs alone, then score against the labels."""
        began = time.perf_counter()
        predictions = self.predict(model, samples.inputs, settings, job)
        seconds = time.perf_counter() - began
        predicted = np.asarray(predictions.labels)
        if job.plots:
            if predicted.shape == samples.labels.shape:
                plots.confusion(
                    job.plots / "confusion.png", samples.labels, predicted, model.classes
                )
            self.draw(model, job.plots)
        accuracy = self.score(predicted, samples.labels)
        report = {"accuracy": accuracy, "samples": len(samples), "run_seconds": seconds}
        return report | dict(predictions.figures)

    def _locate(self, settings: Any, job: Job) -> Path:
        if job.model and job.model.is_file():
            return job.model
        default, shipped = self.default_model, self.shipped()
        if job.model:
            name = str(job.model)
        elif isinstance(default, str):
            name = choosing.suiting(choosing.set_in(job.data), default, shipped)
        else:
            name = default(settings, job)
        if name not in shipped:
            known = ", ".join(shipped) or "none"
            raise FileError(f"{name}: there is no such model file; the shipped models are {known}")
        return shipped[name]


def find(name: str) -> Study:
    if name not in NAMES:
        raise EmuError(f"there is no study {show(name)}; {suggest(name, NAMES)}")
    return import_module(f"emu.studies.{name.replace('-', '_')}.study").STUDY


def check_shape(model: Model, shape: tuple[int, ...], advice: str = "") -> None:
    if shape != model.shape:
        raise EmuError(
            f"the model takes {sides(model.shape or ())} images, not {sides(shape)}{advice}"
        )


def sides(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def _recipe(training: Samples, settings: Any, job: Job) -> dict[str, Any]:
    return {"settings": asdict(settings), "seed": job.seed, "samples": len(training)}


def _origin(samples: Samples, job: Job) -> dict[str, str]:
    return {"data": name} if (name := recognise(samples, job.data)) else {}


def _check_writable(path: Path) -> None:
    """Before the training, not after it."""
    if path.is_dir():
        raise FileError(f"{path}: the model must be a file, and this is a folder")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise FileError(f"{path}: cannot write it: {path.parent} is not a writable folder")


def _as_model_knows(samples: Samples, model: Model) -> Samples:
    """Number the classes as the model does: a test folder may hold only some of them."""
    if model.shape and samples._image_shape:
        check_shape(model, samples._image_shape, "; choose another with --model")
    if samples.classes == model.classes:
        return samples
    labels, numbers = samples.labels.copy(), {name: n for n, name in enumerate(model.classes)}
    for label in np.unique(labels[labels >= 0]):
        name = samples.classes[label]
        if name not in numbers:
            # The nearest name to a number is no help.
            hint = f"it has {len(numbers):,} classes" if name.isdigit() else suggest(name, numbers)
            raise FileError(f"the model has no class {show(name)}; {hint}")
        labels[samples.labels == label] = numbers[name]
    return evolve(samples, labels=labels, classes=model.classes)
