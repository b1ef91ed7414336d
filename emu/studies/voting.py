"""Naming neurons that learned without labels, and letting their spikes vote for a class."""

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies.frame import NO_ANSWER, Predictions
from emu.studies.models import Model

# Or else one spike of a neuron that never fired for a class would rule the class out.
_LEAST_SHARE = 0.001


def label_neurons(counts: Array, labels: Array, classes: int) -> Array:
    """From counts[sample, neuron], the class for which each fired most; none for a silent one."""
    return most_of(tally(counts, labels, classes))


def tally(counts: Array, labels: Array, classes: int) -> Array:
    """[neuron, class]: the spikes for images of that class."""
    return np.stack([counts[labels == each].sum(0) for each in range(classes)], axis=1)


def soft_vote(counts: Array, tallies: Array) -> Array:
    """A spike adds to each class the logarithm of that class's share in its neuron's tally."""
    shares = tallies / np.maximum(tallies.sum(axis=1, keepdims=True), 1)
    return most_of(counts @ np.log1p(shares / _LEAST_SHARE))


def vote(counts: Array, neuron_labels: Array, classes: int) -> Array:
    """For each sample, the class whose neurons fired most in sum."""
    return most_of(np.stack([counts[:, neuron_labels == c].sum(1) for c in range(classes)], axis=1))


def most_of(scores: Array) -> Array:
    """The highest column of each row: of equals the first, and none where nothing fired."""
    return np.where(scores.any(axis=1), scores.argmax(axis=1), NO_ANSWER)


def voted(model: Model, counts: Array, *, soft: bool = False) -> Predictions:
    """By the labels that the model's training has stored."""
    labels, classes = model._array("labels", counts.shape[1:]), len(model.classes)
    if not np.isin(labels, np.arange(NO_ANSWER, classes)).all():
        raise FileError(f"the model's labels must be in {NO_ANSWER}..{classes - 1}")
    figures = {"spikes_per_image": counts.sum(1).mean()}
    if not soft:
        return Predictions(vote(counts, labels, classes), figures)
    if (tallies := model._array("tallies", (len(labels), classes))).min() < 0:
        raise FileError("the model's tallies must not be negative")
    return Predictions(soft_vote(counts, tallies), figures)
