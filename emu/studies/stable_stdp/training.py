"""The hidden layer learns without labels, and then a teacher trains the output layer."""

from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.floats import Network, StableSTDP
from emu.host.presenter import Presenter
from emu.studies import packing, presenting
from emu.studies.data import Samples
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.stable_stdp.network import Settings, hidden_layer, with_teacher
from emu.studies.stable_stdp.running import RecallSettings, shower

# The thesis gives a learning rate of 0.08 and a constant of 30, which we take for the ratio of the
# two rates. All else was chosen on held-out training images.
_HIDDEN_RULES = {
    "exp": StableSTDP(window_ms=2, potentiation=0.08, depression=0.08 / 30),
    "2p": StableSTDP(form="2p", window_ms=2, potentiation=0.08, depression=0.08 / 30),
    # Its steps are 1/16, 1/256 or 1/65,536; the rates only set the weights at which they change.
    "q2ps": StableSTDP(form="q2ps", window_ms=8, potentiation=2**-7.5, depression=2**-10),
}
_OUTPUT_RULES = {
    "exp": StableSTDP(potentiation=0.03, depression=2e-5),
    "2p": StableSTDP(form="2p", potentiation=0.03, depression=2e-5),
    "q2ps": StableSTDP(form="q2ps", potentiation=2**-7.5, depression=2**-20),
}
# Above what a learned neuron gets from its best image, so that every neuron comes to fire.
_FIRST_WEIGHTS = {"exp": (1.4, 1.6), "2p": (2.1, 2.3), "q2ps": (1.7, 1.9)}
_IMAGES_PER_NEURON_AT_FULL_RATE, _HIGHEST_PACE = 40, 2.5
_TEACHER_HZ = 100


def fit(training: Samples, validation: Samples, settings: Settings, job: Job) -> dict[str, Any]:
    rng, plain, soft = np.random.default_rng(job.seed), RecallSettings(), settings.wta == "soft"
    weights = rng.uniform(
        *_FIRST_WEIGHTS[settings.rule], (training.inputs[0].size, settings.neurons)
    )
    network = hidden_layer(weights, soft=soft, rule=_hidden_rule(settings, len(training)))
    show = shower(training.inputs, "hidden", plain)
    course = presenting.Course(job)
    network = course.learn(network, len(training), show)
    learned = network.part("pixels_hidden").weight
    recalling = hidden_layer(packing.rounded(learned), soft=soft)
    taught = presenting.drawn_at_random(training, settings.taught_images, job)
    output = packing.pack("output", _teach(course, recalling, taught, settings.rule))

    def respond(model: Model, images: Array, label: str, job: Job) -> Array:
        show = shower(images, "hidden", plain)
        return presenting.counts_of(job, label, recalling, len(images), show)

    return presenting.labelled(learned, output, respond, training, settings, job)


def _hidden_rule(settings: Settings, images: int) -> StableSTDP:
    """A neuron that gets many images learns more slowly, or it would keep only the last few."""
    rule = _HIDDEN_RULES[settings.rule]
    if settings.rule == "q2ps":
        return rule
    pace = min(_HIGHEST_PACE, _IMAGES_PER_NEURON_AT_FULL_RATE * settings.neurons / images)
    return evolve(rule, potentiation=pace * rule.potentiation, depression=pace * rule.depression)


def _teach(course: presenting.Course, network: Network, taught: Samples, form: str) -> Array:
    """The output layer's weights."""
    classes, show_image = len(taught.classes), shower(taught.inputs, "output", RecallSettings())

    def show(chip: Presenter, sample: int) -> Array:
        chip.write("teacher", "rate", _TEACHER_HZ * (np.arange(classes) == taught.labels[sample]))
        return show_image(chip, sample)

    network = with_teacher(network, _OUTPUT_RULES[form], classes)
    return course.learn(network, len(taught), show).part("hidden_output").weight
