"""The settings of a training, and the topologies and schedules that they name."""

import math

import numpy as np
from attrs import frozen

from emu.core.errors import at
from emu.studies.settings import option
from emu.studies.whetstone.classifier import Classifier, make_key
from emu.studies.whetstone.layers import Convolution, Dense, Layer, Pooling, Shape
from emu.studies.whetstone.sharpening import Adaptive, Schedule, Scheduled, Simple

# The convolutions before each pooling. The thesis gives only their total.
TOPOLOGIES = {"dense": (), "shallow": (1, 1), "medium": (2, 2), "deep": (2, 2, 2)}
FILTER_SIDES = (3, 5, 7)

_DENSE_HIDDEN, _CONVOLUTIONAL_HIDDEN = 384, 128


@frozen(kw_only=True)
class Recipe:
    topology: str = option("shallow", "0, 2, 4 or 6 convolutions.", choices=tuple(TOPOLOGIES))
    filter: int = option(5, "The side of a filter.", choices=FILTER_SIDES)
    channels: int = option(16, "Filters of the first stage; each pooling doubles them.", low=1)
    hidden: int | None = option(
        None, "Hidden dense units. Default: 128, or 384 with no convolutions.", kind=int, low=1
    )
    hot: int = option(10, "Outputs for each class.", low=1)
    overlap: bool = option(False, "Let classes share outputs.")
    temperature: float = option(8.0, "Divide the scores by this before the softmax.", low=0.01)
    schedule: str = option(
        "scheduled", "How layers sharpen.", choices=("scheduled", "adaptive", "simple")
    )
    warmup: int = option(6, "Epochs before any sharpening.", low=1)
    layer_epochs: int = option(2, "Epochs to sharpen a layer, unless adaptive.", low=1, high=500)
    uniform: bool = option(False, "Sharpen all layers together, not from the input up.")
    learning_rate: float = option(0.003, "Adam's first one.", low=0, high=1)
    batch: int = option(64, "Samples in a batch.", low=4)
    shift: int = option(1, "Move training images by up to this many pixels.", low=0, high=64)
    mirror: bool = option(False, "Mirror half of the training images.")
    bfloat16: bool = option(False, "Train in bfloat16, which is quicker on CPUs that have it.")

    def blueprint(self, shape: Shape, classes: int, seed: int = 0) -> Classifier:
        """The topology, with every weight and threshold 1."""
        layers: list[Layer] = []
        now = shape
        for stage, convolutions in enumerate(TOPOLOGIES[self.topology]):
            filters = self.channels << stage
            for _ in range(convolutions):
                weights = np.ones((filters, now[0], self.filter, self.filter))
                layers.append(Convolution(weights, np.full(filters, -0.5)))
                now = layers[-1]._output_shape(now)
            layers.append(Pooling())
            with at(f"pooling {stage + 1} of the {self.topology} topology"):
                now = layers[-1]._output_shape(now)
        hidden = self.hidden or (_CONVOLUTIONAL_HIDDEN if layers else _DENSE_HIDDEN)
        for units, inputs in ((hidden, math.prod(now)), (classes * self.hot, hidden)):
            layers.append(Dense(np.ones((units, inputs)), np.full(units, -0.5)))
        key = make_key(classes, self.hot, overlap=self.overlap, seed=seed)
        return Classifier(layers, key, shape)

    def sharpening(self, layers: int) -> Schedule:
        if self.schedule == "adaptive":
            return Adaptive(first_epochs=self.warmup, uniform=self.uniform)
        if self.schedule == "simple":
            return Simple(self.warmup - 1, self.layer_epochs, self.uniform)
        gap = 0 if self.uniform else self.layer_epochs
        starts = [self.warmup + gap * layer for layer in range(layers)]
        return Scheduled([(start, start + self.layer_epochs) for start in starts])
