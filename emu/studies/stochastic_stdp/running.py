"""Showing images to the network, and reading its answers."""

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.core.reals import real
from emu.host.presenter import Presenter
from emu.studies import packing, presenting, voting
from emu.studies.frame import Predictions
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import option
from emu.studies.stochastic_stdp.network import RESET, VOTES, Settings, describe
from emu.studies.stochastic_stdp.presets import MODES


@frozen(kw_only=True)
class Testing:
    vote: str | None = option(None, "Default: the model's.", choices=VOTES)


def shower(settings: Settings, images: Array, mean: float, *, learning: bool) -> presenting.Show:
    preset, (lowest_hz, usual_hz, ticks) = settings.constants, MODES[settings.mode]
    highest_hz = settings.highest_hz or usual_hz
    tuning = 1 + preset.detuning * np.random.default_rng(0).uniform(-1, 1, images[0].size)

    def show(chip: Presenter, sample: int) -> Array:
        # As in the author's code, images get one mean, and a pause counts from a pulse's end.
        image = presenting.intensities(images[sample])
        hertz = lowest_hz + (highest_hz - lowest_hz) * image * (mean / (image.mean() or 1))
        chip.write("pixels", "rate", tuning * 1000 / (1000 / hertz + preset.pulse_ms))
        if preset.is_cleared:
            chip.write("neurons", "v", RESET)
        counts = chip.count(ticks)["neurons"]
        if learning and preset.homeostasis and counts.any():
            change = preset.homeostasis * (counts / counts.sum() - 1 / counts.size)
            chip.write("neurons", "threshold", chip.read("neurons", "threshold") + change)
        return counts

    return show


def respond(model: Model, images: Array, label: str, job: Job) -> Array:
    settings = presenting.stored_settings(model, Settings)
    thresholds = model._array("thresholds", (settings.neurons,))
    network = describe(settings, packing.input_weights(model), thresholds, learning=False)
    mean = real("the model's mean", model._field("mean"), 0, 1, EmuError)
    show = shower(settings, images, mean, learning=False)
    return presenting.counts_of(job, label, network, len(images), show)


def predict(model: Model, images: Array, settings: Testing, job: Job) -> Predictions:
    soft = (settings.vote or presenting.stored_settings(model, Settings).vote) == "soft"
    if soft and "tallies" not in model._content:
        raise EmuError("the model keeps only one class a neuron; train it again for a soft vote")
    return voting.voted(model, respond(model, images, "testing", job), soft=soft)
