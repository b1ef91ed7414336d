"""Shrestha's network: Poisson pixels, a soft winner-take-all layer, and a taught output layer."""

from typing import Any

import numpy as np
from attrs import asdict, evolve, frozen

from emu.core.columns import Array
from emu.gpu.floats import Connection, Group, Network, StableSTDP
from emu.host.presenter import Presenter
from emu.studies import Job, Model, Predictions, Samples, option, presenting, voting

SHOWN_TICKS = 200
WHITE_HZ = 300
ADAPTED_WHITE_HZ = 600
# Adaptation takes pixels below this for black.
ADAPTED_BLACK = 0.3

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
_LEARNING_THRESHOLD, _THRESHOLD_NOISE = 900, 10
_RECALL_THRESHOLD, _SOFT_INHIBITION = 250, 170
_OUTPUT_THRESHOLD = 6
_TEACHER_HZ = 100
_TEACHER_WEIGHT = 1e6
# The hidden layer's spikes a tick between which the limiters keep it, and their weight.
_LOWEST_RATE, _HIGHEST_RATE, _LIMITER_WEIGHT = 0.15, 0.5, 40


@frozen(kw_only=True)
class Settings:
    neurons: int = option(100, "Hidden neurons.", low=1, high=10_000)
    rule: str = option("exp", "The STDP rule.", choices=("exp", "2p", "q2ps"))
    wta: str = option("soft", "The hidden layer's winner-take-all.", choices=("soft", "hard"))
    taught_images: int = option(10_000, "Training images that teach the output layer.", low=1)
    label_images: int = option(3000, "Training images that label the hidden neurons.", low=1)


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


def hidden_rule(settings: Settings, images: int) -> StableSTDP:
    """A neuron that gets many images learns more slowly, or it would keep only the last few."""
    rule = _HIDDEN_RULES[settings.rule]
    if settings.rule == "q2ps":
        return rule
    pace = min(_HIGHEST_PACE, _IMAGES_PER_NEURON_AT_FULL_RATE * settings.neurons / images)
    return evolve(rule, potentiation=pace * rule.potentiation, depression=pace * rule.depression)


def hidden_layer(weights: Array, *, soft: bool, rule: StableSTDP | None = None) -> Network:
    """While it learns, its thresholds are random, and high enough for a few spikes an image."""
    fields: dict[str, Any] = {"threshold": _RECALL_THRESHOLD, "inhibition": "reset"}
    if rule:
        fields |= {"threshold": _LEARNING_THRESHOLD, "threshold_noise": _THRESHOLD_NOISE}
    if soft:
        step = _LEARNING_THRESHOLD if rule else _SOFT_INHIBITION
        fields |= {"inhibition": "each", "inhibition_step": step}
    hidden = Group(name="hidden", size=weights.shape[1], model="if", single_winner=True, **fields)
    return Network(
        groups=(Group(name="pixels", size=len(weights), model="poisson"), hidden),
        connections=(Connection(source="pixels", target="hidden", weight=weights, rule=rule),),
    )


def with_teacher(network: Network, rule: StableSTDP, classes: int) -> Network:
    """A teacher's spike fires its output neuron, whatever the hidden layer says."""
    weights = np.zeros((network.part("hidden").size, classes))
    return _extended(
        network,
        [
            Group(name="teacher", size=classes, model="regular"),
            _output(classes, _TEACHER_WEIGHT / 2),
        ],
        Connection(source="hidden", target="output", weight=weights, rule=rule),
        Connection(source="teacher", target="output", weight=_TEACHER_WEIGHT * np.eye(classes)),
    )


def with_output(network: Network, weights: Array) -> Network:
    connection = Connection(source="hidden", target="output", weight=weights)
    return _extended(network, [_output(weights.shape[1], _OUTPUT_THRESHOLD)], connection)


def _output(classes: int, threshold: float) -> Group:
    hard: dict[str, Any] = {"inhibition": "reset", "single_winner": True}
    return Group(name="output", size=classes, model="if", threshold=threshold, **hard)


def normalised(network: Network) -> Network:
    """Two limiters compare the hidden layer's spikes with a steady current."""
    size = network.part("hidden").size

    def limiter(name: str, current: float) -> Group:
        return Group(name=name, size=1, model="if", current=current, floor=0)

    def all_to_all(source: str, target: str, weight: float, shape: tuple[int, int]) -> Connection:
        return Connection(source=source, target=target, weight=np.full(shape, weight))

    return _extended(
        network,
        [limiter("upper", -_HIGHEST_RATE), limiter("lower", _LOWEST_RATE), limiter("exciter", 0)],
        all_to_all("hidden", "upper", 1, (size, 1)),
        all_to_all("upper", "hidden", -_LIMITER_WEIGHT, (1, size)),
        all_to_all("hidden", "lower", -1, (size, 1)),
        all_to_all("lower", "exciter", 2, (1, 1)),
        all_to_all("exciter", "hidden", _LIMITER_WEIGHT, (1, size)),
    )


def _extended(network: Network, groups: list[Group], *connections: Connection) -> Network:
    return network.replace(
        groups=[*network.groups, *groups], connections=[*network.connections, *connections]
    )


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


def fit(training: Samples, validation: Samples, settings: Settings, job: Job) -> dict[str, Any]:
    rng, plain, soft = np.random.default_rng(job.seed), RecallSettings(), settings.wta == "soft"
    weights = rng.uniform(
        *_FIRST_WEIGHTS[settings.rule], (training.inputs[0].size, settings.neurons)
    )
    network = hidden_layer(weights, soft=soft, rule=hidden_rule(settings, len(training)))
    show = shower(training.inputs, "hidden", plain)
    course = presenting.Course(job)
    network = course.learn(network, len(training), show)
    content: dict[str, Any] = {"settings": asdict(settings)}
    content |= presenting.pack("weight", network.part("pixels_hidden").weight)
    weights = presenting.input_weights(presenting.as_model("stable-stdp", content, training))
    network = hidden_layer(weights, soft=soft)
    taught = presenting.drawn_at_random(training, settings.taught_images, job)
    content |= presenting.pack("output", _teach(course, network, taught, settings.rule))

    def counts(images: Array) -> Array:
        show = shower(images, "hidden", plain)
        return presenting.respond(job, "labelling", network, len(images), show)

    return content | {
        "labels": presenting.neuron_labels(training, settings.label_images, job, counts)
    }


def _teach(course: presenting.Course, network: Network, taught: Samples, form: str) -> Array:
    """The output layer's weights."""
    classes, show_image = len(taught.classes), shower(taught.inputs, "output", RecallSettings())

    def show(chip: Presenter, sample: int) -> Array:
        chip.write("teacher", "rate", _TEACHER_HZ * (np.arange(classes) == taught.labels[sample]))
        return show_image(chip, sample)

    network = with_teacher(network, _OUTPUT_RULES[form], classes)
    return course.learn(network, len(taught), show).part("hidden_output").weight


def predict(model: Model, images: Array, seen: RecallSettings, job: Job) -> Predictions:
    settings, weights = presenting.stored_settings(model, Settings), presenting.input_weights(model)
    output = presenting.unpack(model, "output", weights.shape[1], len(model.classes))
    network = with_output(hidden_layer(weights, soft=settings.wta == "soft"), output)
    network = normalised(network) if seen.normalised else network
    show = shower(images, "output" if seen.readout == "layer" else "hidden", seen, job.seed)
    counts = presenting.respond(job, "testing", network, len(images), show)
    if seen.readout == "vote":
        return voting.voted(model, counts)
    return Predictions(voting.most_of(counts))
