"""Learning without labels from random weights, and then labelling the neurons."""

from typing import Any

import numpy as np

from emu.studies import presenting
from emu.studies.data import Samples
from emu.studies.job import Job
from emu.studies.stochastic_stdp.network import THRESHOLD, Settings, describe, rule_of
from emu.studies.stochastic_stdp.running import respond, shower


def fit(training: Samples, validation: Samples, settings: Settings, job: Job) -> dict[str, Any]:
    rng, rule = np.random.default_rng(job.seed), rule_of(settings)
    weights = rng.uniform(*settings.constants.first, (training.inputs[0].size, settings.neurons))
    if rule.resolution:
        lift: Any = {"truncate": 0, "nearest": 0.5, "stochastic": rng.random(weights.shape)}
        weights = np.floor(weights / rule.resolution + lift[rule.rounding]) * rule.resolution
    mean = float(training.inputs.mean()) / 255
    network = describe(settings, np.minimum(weights, rule.maximum), THRESHOLD, learning=True)
    show = shower(settings, training.inputs, mean, learning=True)
    network = presenting.Course(job).learn(network, len(training), show)
    others = {"mean": mean, "thresholds": network.part("neurons").threshold}
    return presenting.labelled(
        network.connections[0].weight, others, respond, training, settings, job
    )
