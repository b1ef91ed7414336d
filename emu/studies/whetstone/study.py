"""`emu study whetstone`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import EmuError, at, require
from emu.core.io.files import check_apart, plain_name
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.frame import Action, Predictions, Study
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import option
from emu.studies.whetstone.classifier import Classifier, Outcome
from emu.studies.whetstone.conversion import convert
from emu.studies.whetstone.layers import Convolution
from emu.studies.whetstone.real import RealNetwork
from emu.studies.whetstone.recipe import FILTER_SIDES, TOPOLOGIES, Recipe

_MNIST_SHAPE, _MNIST_CLASSES = (1, 28, 28), 10
_MOST_DRAWN_UNITS = 100


@frozen(kw_only=True)
class Conversion:
    version: int = option(1, "Version 2 has fewer synapses, and takes more ticks.", choices=(1, 2))
    pipelined: bool = option(False, "In version 2, start each layer as soon as it can.")


@frozen(kw_only=True)
class Testing(Conversion):
    target: str = option(
        "danna2", "The emulator, or real-valued WHETSTONE.", choices=("danna2", "real")
    )


@frozen(kw_only=True)
class Saving(Conversion):
    network: str = option(None, "The file to write.", positional=True)
    chip: str = option("danna2", "The profile.", choices=("danna2", "risp"))


@frozen(kw_only=True)
class Comparing:
    slow_limit: int = option(100, "Samples for version 2, which is slow.", low=1)


def _fit(training: Samples, validation: Samples, recipe: Recipe, job: Job) -> dict[str, Any]:
    require("torch", extra="train")
    from emu.studies.whetstone.training import train

    return train(training, recipe, job)._to_content()


def _classifier(model: Model, job: Job) -> Classifier:
    with at(job.model or "the model"):
        return Classifier.from_model(model)


def _run(
    classifier: Classifier, images: Array, settings: Testing, job: Job
) -> tuple[Outcome, dict[str, Any]]:
    with job.progress("images", len(images)) as done:
        if settings.target == "real":
            if job.trace or settings != Testing(target="real"):
                raise EmuError("--trace, --version and --pipelined are for the target danna2")
            built: Any = RealNetwork(classifier)
            outcome, ticks = built._run(images, done), len(classifier.layers)
        else:
            built = convert(classifier, version=settings.version, pipelined=settings.pipelined)
            outcome, ticks = built._run(images, job.trace, "fast", done), built.supply.ticks
    return outcome, {
        "neurons": built.neurons,
        "synapses": built.synapses,
        "ticks_per_sample": ticks,
        "spikes_per_sample": outcome.spikes / len(images),
        "events_per_sample": outcome.events / len(images),
    }


def _predict(model: Model, images: Array, settings: Testing, job: Job) -> Predictions:
    outcome, figures = _run(_classifier(model, job), images, settings, job)
    return Predictions(outcome.labels, figures)


def _draw(model: Model, folder: Path) -> None:
    classifier = Classifier.from_model(model)
    first: Any = classifier.layers[0]
    maps = first.weights[:_MOST_DRAWN_UNITS]
    maps = maps if isinstance(first, Convolution) else maps.reshape(-1, *classifier.shape)
    plots.weight_maps(folder / "weights.png", np.moveaxis(maps, 1, -1), "The first layer's weights")


def _save(settings: Saving, job: Job) -> dict[str, Any]:
    classifier = _classifier(STUDY.load(job.model), job)
    built = convert(
        classifier, version=settings.version, pipelined=settings.pipelined, chip=settings.chip
    )
    path = Path(settings.network)
    supply = path.with_name(f"{Path(plain_name(path)).stem}.supply.json")
    check_apart(path, [job.model])
    built.network.save(path)
    built.supply.save(supply)
    counts = {"neurons": built.neurons, "synapses": built.synapses}
    return {"network": str(path), "supply": str(supply), **counts}


def _compare(settings: Comparing, job: Job) -> dict[str, Any]:
    model, samples = STUDY.prepare_test(Testing(), job)
    classifier, few, rows = _classifier(model, job), samples[: settings.slow_limit], []
    forms = {
        "version 1": (Testing(), samples),
        "real": (Testing(target="real"), samples),
        "version 2": (Testing(version=2), few),
        "pipelined": (Testing(version=2, pipelined=True), few),
    }
    outputs: dict[str, Array] = {}
    for name, (form, chosen) in forms.items():
        outcome, figures = _run(classifier, chosen.inputs, form, job)
        outputs[name] = outcome.outputs
        same = (outcome.outputs == outputs["version 1"][: len(chosen)]).all(axis=1).sum()
        accuracy = STUDY.score(outcome.labels, chosen.labels)
        row = {"form": name, "samples": len(chosen), "accuracy": accuracy, "as_version_1": same}
        rows.append(row | figures)
    return {"forms": rows}


def _size_rows(job: Job) -> Iterator[dict[str, Any]]:
    recipes = [Recipe(topology="dense")] + [
        Recipe(topology=name, filter=side)
        for name, stages in TOPOLOGIES.items()
        for side in FILTER_SIDES
        if stages
    ]
    with job.progress("topologies", len(recipes)) as done:
        for number, recipe in enumerate(recipes, 1):
            side = f" {recipe.filter}x{recipe.filter}" if TOPOLOGIES[recipe.topology] else ""
            row: dict[str, Any] = {"topology": recipe.topology + side}
            blueprint = recipe.blueprint(_MNIST_SHAPE, _MNIST_CLASSES)
            for version in (1, 2):
                built = convert(blueprint, version=version)
                row[f"neurons_{version}"] = built.neurons
                row[f"synapses_{version}"] = built.synapses
                row[f"ticks_{version}"] = built.supply.ticks
            row["ticks_pipelined"] = convert(blueprint, version=2, pipelined=True).supply.ticks
            yield row
            done(number)


STUDY: Study = Study(
    name="whetstone",
    fit=_fit,
    predict=_predict,
    train_settings=Recipe,
    test_settings=Testing,
    draw=_draw,
    validation=2000,
    traces=("test",),
    actions={
        "convert": Action(
            help="Write a model as a network, with its supply file beside it.",
            run=_save,
            settings=Saving,
            uses=("model",),
        ),
        "compare": Action(
            help="Score a model with real numbers and in both versions.",
            run=_compare,
            settings=Comparing,
            uses=("data", "model"),
        ),
        "sizes": Action(
            help="Count both versions' neurons and synapses for each topology on MNIST.",
            run=lambda settings, job: {"sizes": list(_size_rows(job))},
            uses=(),
        ),
    },
)
