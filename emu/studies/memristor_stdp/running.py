"""Showing images to the network, and reading its answers."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.host.presenter import Presenter
from emu.studies import packing, presenting, voting
from emu.studies.frame import Predictions
from emu.studies.job import Job
from emu.studies.memristor_stdp.network import ADAPTATION_MS, Settings, describe
from emu.studies.models import Model

SHOWN_TICKS = 2500
SILENCE_MS = 150
WHITE_HZ = 50


def shower(images: Array) -> presenting.Show:
    def show(chip: Presenter, sample: int) -> Array:
        chip.write("pixels", "rate", WHITE_HZ * presenting.intensities(images[sample]))
        counts = chip.count(SHOWN_TICKS)["neurons"]
        # The silence is not simulated. It would leave next to nothing but some adaptation.
        adapts = "adaptation" in chip.network.interface.variables
        adaptation = chip.read("neurons", "adaptation") if adapts else 0
        chip.reset()
        if adapts:
            chip.write("neurons", "adaptation", adaptation * np.exp(-SILENCE_MS / ADAPTATION_MS))
        return counts

    return show


def respond(model: Model, images: Array, label: str, job: Job) -> Array:
    settings = presenting.stored_settings(model, Settings)
    thresholds = model._array("thresholds", (settings.neurons,))
    network = describe(settings, packing.input_weights(model), thresholds, learning=False)
    return presenting.counts_of(job, label, network, len(images), shower(images))


def predict(model: Model, images: Array, settings: Any, job: Job) -> Predictions:
    return voting.voted(model, respond(model, images, "testing", job))
