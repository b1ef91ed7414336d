"""The Lund report's network: Poisson pixels, memristor synapses, and one layer of LIF neurons."""

from functools import partial
from typing import Any

import numpy as np
from attrs import asdict, frozen

from emu.core.columns import Array
from emu.gpu.floats import Connection, Group, Network, WindowSTDP
from emu.host.presenter import Presenter
from emu.studies import Job, Model, Predictions, Samples, option, presenting, voting

STEP_MS = 0.1
SHOWN_TICKS = 2500
SILENCE_MS = 150
WHITE_HZ = 50
THRESHOLD_MV = 50.0
ADAPTATION_MS = 40

_INHIBITIONS: dict[str, dict[str, Any]] = {
    "wta": {"inhibition": "reset"},
    "soft": {"inhibition": "each", "inhibition_step": 1.0},
    "none": {},
}
# The report's equations 7 and 8 give both directions the full learning rate.
_RULES = {
    "linear": WindowSTDP(),
    "nonlinear": WindowSTDP(response="nonlinear", depression=0.01),
    "printed": WindowSTDP(response="nonlinear-inverted", depression=0.01),
}


@frozen(kw_only=True)
class Settings:
    neurons: int = option(196, "Output neurons.", low=1, high=10_000)
    inhibition: str = option("wta", "Lateral inhibition.", choices=tuple(_INHIBITIONS))
    adaptive: bool = option(True, "Each spike raises the threshold by 10 mV for a time.")
    variation: bool = option(False, "Thresholds differ between devices, from 40 to 50 mV.")
    update: str = option(
        "linear",
        "The memristor's response; printed is nonlinear with the sign of the report's equation 8.",
        choices=tuple(_RULES),
    )
    tau: float = option(20.0, "The membrane's time constant in ms.", low=1, high=100)
    label_images: int = option(1000, "Training images that label the neurons.", low=1)


def describe(settings: Settings, weights: Array, thresholds: Array, *, learning: bool) -> Network:
    adaptation: dict[str, Any] = {"adaptation_step": 10, "adaptation_ms": ADAPTATION_MS}
    neurons = Group(
        name="neurons",
        size=settings.neurons,
        tau_ms=settings.tau,
        threshold=thresholds,
        **_INHIBITIONS[settings.inhibition],
        **(adaptation if learning and settings.adaptive else {}),
    )
    rule = _RULES[settings.update] if learning else None
    return Network(
        step_ms=STEP_MS,
        groups=(Group(name="pixels", size=len(weights), model="poisson"), neurons),
        connections=(Connection(source="pixels", target="neurons", weight=weights, rule=rule),),
    )


def shower(images: Array) -> presenting.Show:
    def show(chip: Presenter, sample: int) -> Array:
        chip.write("pixels", "rate", WHITE_HZ * presenting.intensities(images[sample]))
        counts = chip.count(SHOWN_TICKS)["neurons"]
        # The silence is not simulated. It would leave next to nothing but some adaptation.
        adapts = "adaptation" in chip.network._variables
        adaptation = chip.read("neurons", "adaptation") if adapts else 0
        chip.reset()
        if adapts:
            chip.write("neurons", "adaptation", adaptation * np.exp(-SILENCE_MS / ADAPTATION_MS))
        return counts

    return show


def fit(training: Samples, validation: Samples, settings: Settings, job: Job) -> dict[str, Any]:
    rng = np.random.default_rng(job.seed)
    weights = rng.random((training.inputs[0].size, settings.neurons))
    thresholds = THRESHOLD_MV - 10 * rng.random(settings.neurons) * settings.variation
    network = describe(settings, weights, thresholds, learning=True)
    network = presenting.Course(job).learn(network, len(training), shower(training.inputs))
    content = {"settings": asdict(settings), "thresholds": thresholds}
    content |= presenting.pack("weight", network.connections[0].weight)
    model = presenting.as_model("memristor-stdp", content, training)
    counts = partial(_respond, model, label="labelling", job=job)
    return content | {
        "labels": presenting.neuron_labels(training, settings.label_images, job, counts)
    }


def predict(model: Model, images: Array, settings: Any, job: Job) -> Predictions:
    return voting.voted(model, _respond(model, images, "testing", job))


def _respond(model: Model, images: Array, label: str, job: Job) -> Array:
    settings = presenting.stored_settings(model, Settings)
    thresholds = model.array("thresholds", (settings.neurons,))
    network = describe(settings, presenting.input_weights(model), thresholds, learning=False)
    return presenting.respond(job, label, network, len(images), shower(images))
