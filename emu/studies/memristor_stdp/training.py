"""Learning without labels from random weights, and then labelling the neurons."""

from typing import Any

import numpy as np

from emu.studies import presenting
from emu.studies.data import Samples
from emu.studies.job import Job
from emu.studies.memristor_stdp.network import Settings, describe
from emu.studies.memristor_stdp.running import respond, shower

THRESHOLD_MV = 50.0


def fit(training: Samples, validation: Samples, settings: Settings, job: Job) -> dict[str, Any]:
    rng = np.random.default_rng(job.seed)
    weights = rng.random((training.inputs[0].size, settings.neurons))
    thresholds = THRESHOLD_MV - 10 * rng.random(settings.neurons) * settings.variation
    network = describe(settings, weights, thresholds, learning=True)
    network = presenting.Course(job).learn(network, len(training), shower(training.inputs))
    learned = network.connections[0].weight
    return presenting.labelled(
        learned, {"thresholds": thresholds}, respond, training, settings, job
    )
