"""She's network: regular pulse trains, one layer of LIF neurons, and subtractive inhibition."""

from functools import partial
from typing import Any

import numpy as np
from attrs import asdict, frozen

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.core.reals import real
from emu.gpu.floats import Connection, Group, Network, SoftBoundSTDP
from emu.host.presenter import Presenter
from emu.studies import Job, Model, Predictions, Samples, option, presenting, voting
from emu.studies.stochastic_stdp.presets import FORMATS, MODES, PRESETS, Preset

ROUNDINGS = ("truncate", "nearest", "stochastic")

# dv/dt = a + b v + c I, of which the author's code takes 0.04 in each step of 1 ms.
_A, _B, _C, _EULER_FACTOR = -6.77, -0.0989, 0.314, 0.04
_THRESHOLD, _RESET, _INITIAL = -60.2, -74.7, -70.0
_MOST_BITS_WITH_FIXED_STEP = 8


@frozen(kw_only=True)
class Settings:
    preset: str = option("tuned", "The thesis's constants, or ours.", choices=tuple(PRESETS))
    neurons: int = option(1000, "Neurons.", low=1, high=10_000)
    rule: str = option("stochastic", "The kind of STDP.", choices=("stochastic", "deterministic"))
    precision: str = option("float", "The weights' format.", choices=("float", *FORMATS))
    rounding: str = option("stochastic", "For fixed-point weights.", choices=ROUNDINGS)
    mode: str = option("slow", "1-22 Hz for 500 ms, or 5-78 Hz for 100 ms.", choices=tuple(MODES))
    label_images: int = option(10_000, "Training images that label the neurons.", low=1)

    @property
    def constants(self) -> Preset:
        return PRESETS[self.preset][self.mode]


def rule_of(settings: Settings) -> SoftBoundSTDP:
    preset = settings.constants
    fields: dict[str, Any] = {
        "window_ms": preset.pulse_ms,
        "potentiation": preset.potentiation,
        "depression": preset.depression,
    }
    if settings.precision != "float":
        bits, fraction_bits = FORMATS[settings.precision]
        resolution = 2.0**-fraction_bits
        fields |= {"rounding": settings.rounding, "resolution": resolution}
        fields["maximum"] = min(1.0, (2**bits - 1) * resolution)
        if bits <= _MOST_BITS_WITH_FIXED_STEP:
            fields |= {"potentiation": 2.0**-bits, "depression": 2.0**-bits, "softness": 0}
            if settings.rule == "deterministic":
                fields["window_ms"] = preset.deterministic_window_ms
    if settings.rule == "stochastic":
        fields |= preset.chances[settings.precision]._asdict()
    return SoftBoundSTDP(**fields)


def describe(settings: Settings, weights: Array, thresholds: Any, *, learning: bool) -> Network:
    preset = settings.constants
    neurons = Group(
        name="neurons",
        size=settings.neurons,
        method="euler",
        tau_ms=-1 / (_B * _EULER_FACTOR),
        rest=-_A / _B,
        resistance=-_C / _B * (preset.gain if learning else preset.recall_gain),
        threshold=thresholds,
        reset=_RESET,
        initial=_RESET if preset.is_cleared else _INITIAL,
        synapse="pulse",
        synapse_ms=preset.pulse_ms,
        inhibition="once",
        inhibition_step=preset.inhibition if learning else preset.recall_inhibition,
        inhibition_ms=preset.inhibition_ms,
        single_winner=preset.single_winner,
    )
    rule = rule_of(settings) if learning else None
    return Network(
        groups=(Group(name="pixels", size=len(weights), model="regular"), neurons),
        connections=(Connection(source="pixels", target="neurons", weight=weights, rule=rule),),
    )


def shower(settings: Settings, images: Array, mean: float, *, learning: bool) -> presenting.Show:
    preset, (lowest_hz, highest_hz, ticks) = settings.constants, MODES[settings.mode]
    tuning = 1 + preset.detuning * np.random.default_rng(0).uniform(-1, 1, images[0].size)

    def show(chip: Presenter, sample: int) -> Array:
        # As in the author's code, images get one mean, and a pause counts from a pulse's end.
        image = presenting.intensities(images[sample])
        hertz = lowest_hz + (highest_hz - lowest_hz) * image * (mean / (image.mean() or 1))
        chip.write("pixels", "rate", tuning * 1000 / (1000 / hertz + preset.pulse_ms))
        if preset.is_cleared:
            chip.write("neurons", "v", _RESET)
        counts = chip.count(ticks)["neurons"]
        if learning and preset.homeostasis and counts.any():
            change = preset.homeostasis * (counts / counts.sum() - 1 / counts.size)
            chip.write("neurons", "threshold", chip.read("neurons", "threshold") + change)
        return counts

    return show


def fit(training: Samples, validation: Samples, settings: Settings, job: Job) -> dict[str, Any]:
    rng, rule = np.random.default_rng(job.seed), rule_of(settings)
    weights = rng.uniform(*settings.constants.first, (training.inputs[0].size, settings.neurons))
    if rule.resolution:
        lift: Any = {"truncate": 0, "nearest": 0.5, "stochastic": rng.random(weights.shape)}
        weights = np.floor(weights / rule.resolution + lift[rule.rounding]) * rule.resolution
    mean = float(training.inputs.mean()) / 255
    network = describe(settings, np.minimum(weights, rule.maximum), _THRESHOLD, learning=True)
    show = shower(settings, training.inputs, mean, learning=True)
    network = presenting.Course(job).learn(network, len(training), show)
    content = {"settings": asdict(settings), "mean": mean}
    content |= {"thresholds": network.part("neurons").threshold}
    content |= presenting.pack("weight", network.connections[0].weight)
    model = presenting.as_model("stochastic-stdp", content, training)
    counts = partial(respond, model, label="labelling", job=job)
    return content | {
        "labels": presenting.neuron_labels(training, settings.label_images, job, counts)
    }


def predict(model: Model, images: Array, settings: Any, job: Job) -> Predictions:
    return voting.voted(model, respond(model, images, "testing", job))


def respond(model: Model, images: Array, label: str, job: Job) -> Array:
    settings = presenting.stored_settings(model, Settings)
    thresholds = model.array("thresholds", (settings.neurons,))
    network = describe(settings, presenting.input_weights(model), thresholds, learning=False)
    mean = real("the model's mean", model["mean"], 0, 1, EmuError)
    show = shower(settings, images, mean, learning=False)
    return presenting.respond(job, label, network, len(images), show)
