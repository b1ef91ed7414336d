"""Showing images to the network, and reading its answers."""

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.host.presenter import Presenter
from emu.studies import packing, presenting, voting
from emu.studies.frame import Predictions
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import option
from emu.studies.stable_stdp.network import Settings, hidden_layer, normalised, with_output

SHOWN_TICKS = 200
WHITE_HZ = 300
ADAPTED_WHITE_HZ = 600
# Adaptation takes pixels below this for black.
ADAPTED_BLACK = 0.3


@frozen(kw_only=True)
class RecallSettings:
    readout: str = option(
        "layer", "The output layer, or a vote of the hidden neurons.", choices=("layer", "vote")
    )
    snr: float | None = option(
        None, "Add white noise, so many dB below a white pixel.", kind=float, low=-100, high=300
    )
    intensity: float = option(1.0, "Scale the images' brightness.", low=0, high=1)
    mixed: bool = option(False, "Scale each image by 25%, 50% or 100%, at random.")
    adaptation: bool = option(False, "Ignore faint pixels, and double the highest rate.")
    normalised: bool = option(False, "Keep the hidden layer's rate within limits (NWTA).")


def shower(images: Array, group: str, seen: RecallSettings, seed: int = 0) -> presenting.Show:
    rng = np.random.default_rng(seed)

    def show(chip: Presenter, sample: int) -> Array:
        image = presenting.intensities(images[sample]) * seen.intensity
        if seen.mixed:
            image *= rng.choice([0.25, 0.5, 1])
        if seen.snr is not None:
            image = np.clip(rng.normal(image, 10 ** (-seen.snr / 20)), 0, 1)
        rates = WHITE_HZ * image
        if seen.adaptation:
            rates = ADAPTED_WHITE_HZ * np.maximum(image - ADAPTED_BLACK, 0) / (1 - ADAPTED_BLACK)
        chip.reset()
        chip.write("pixels", "rate", rates)
        return chip.count(SHOWN_TICKS)[group]

    return show


def predict(model: Model, images: Array, seen: RecallSettings, job: Job) -> Predictions:
    settings, weights = presenting.stored_settings(model, Settings), packing.input_weights(model)
    output = packing.unpack(model, "output", weights.shape[1], len(model.classes))
    network = with_output(hidden_layer(weights, soft=settings.wta == "soft"), output)
    network = normalised(network) if seen.normalised else network
    show = shower(images, "output" if seen.readout == "layer" else "hidden", seen, job.seed)
    counts = presenting.counts_of(job, "testing", network, len(images), show)
    if seen.readout == "vote":
        return voting.voted(model, counts)
    return Predictions(voting.most_of(counts))
