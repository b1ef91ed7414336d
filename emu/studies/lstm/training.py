"""Training the constrained LSTM in PyTorch, with the noise that spikes will add."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import require
from emu.studies.checkpoints import from_torch, to_torch
from emu.studies.data import Samples
from emu.studies.job import Job
from emu.studies.lstm.layers import (
    GATES,
    TANH_SLOPE,
    Lstm,
    hard_sigmoid,
    hard_tanh,
    in_tenths,
    in_two_bits,
)
from emu.studies.lstm.running import DEFAULT_LARGEST_SUM

torch = require("torch", extra="train")

_BATCH = 64
_LEARNING_RATE = 0.01
# The phase length whose sampling noise is imitated.
_NOISE_PHASE_LENGTH = 32
_LARGEST_WEIGHT = 1.0
_LARGEST_BIAS = 3.0
_LARGEST_GRADIENT = 1.0
# A gate's sum comes from four neurons, each off by the difference of two remainders of a spike.
_SUM_NOISE_SPIKES = math.sqrt(4 / 6)


@frozen(kw_only=True)
class Recipe:
    units: int
    epochs: int
    quantise: bool
    dropout: float = 0.0


def train(training: Samples, validation: Samples, recipe: Recipe, job: Job) -> Lstm:
    """The weights of the epoch with the least validation loss.

    A sample has one label, for its last step, or one or more for each step.
    """
    noise = torch.Generator().manual_seed(job.seed)
    model = _Trainee(training.inputs[0].shape[1], len(training.classes), recipe, noise)
    optimiser = torch.optim.Adam(model.weights.parameters())
    data, held = _Tensors(training), _Tensors(validation if len(validation) else training)
    state = job.checkpoint.load() or {"epoch": 0, "loss": None}
    if state["epoch"]:
        model.weights.load_state_dict(to_torch(state["weights"]))
        optimiser.load_state_dict(to_torch(state["optimiser"]))
    with job.progress("epochs", recipe.epochs) as done:
        for epoch in range(state["epoch"], recipe.epochs):
            random = np.random.default_rng([job.seed, epoch])
            noise.manual_seed(int(random.integers(1 << 62)))
            cosine = (1 + math.cos(math.pi * epoch / recipe.epochs)) / 2
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * cosine
            for inputs, targets in data.batches(random):
                optimiser.zero_grad()
                model.loss(inputs, targets, recipe.dropout).backward()
                torch.nn.utils.clip_grad_norm_(model.weights.parameters(), _LARGEST_GRADIENT)
                optimiser.step()
                model.constrain()
            noise.manual_seed(job.seed)
            with torch.no_grad():
                loss = model.loss(held.inputs, held.targets, 0).item()
                if state["loss"] is None or loss < state["loss"]:
                    best = {name: each.numpy().copy() for name, each in model.stored().items()}
                    state |= {"loss": loss, "best": best}
            state["weights"] = from_torch(model.weights.state_dict())
            state |= {"epoch": epoch + 1, "optimiser": from_torch(optimiser.state_dict())}
            job.checkpoint.save(state)
            done(epoch + 1)
    return Lstm.rounded(**state["best"])


class _Tensors:
    """Padded inputs, and targets as a share of each class; all 0 where a step has no label."""

    def __init__(self, samples: Samples) -> None:
        self._lengths = np.array([len(each) for each in samples.inputs])
        steps, count, labels = self._lengths.max(), len(samples), samples.labels
        inputs = np.zeros((steps, count, samples.inputs[0].shape[1]), np.float32)
        for place, each in enumerate(samples.inputs):
            inputs[: len(each), place] = each
        if labels.ndim == 1:
            labels = np.where(np.arange(steps) == self._lengths[:, None] - 1, labels[:, None], -1)
        by_step = labels.reshape(count, labels.shape[1], -1)[:, :steps].swapaxes(0, 1)
        shares = (by_step[..., None] == np.arange(len(samples.classes))).mean(axis=2)
        self.inputs, self.targets = torch.from_numpy(inputs), torch.from_numpy(shares).float()

    def batches(self, random: np.random.Generator) -> Iterator[tuple[Any, Any]]:
        """Sequences of like length go together, so that little is padding."""
        order: Array = np.argsort(self._lengths * random.uniform(1, 2, self._lengths.size))
        for start in random.permutation(np.arange(0, order.size, _BATCH)):
            chosen = order[start : start + _BATCH]
            steps = self._lengths[chosen].max()
            yield self.inputs[:steps, chosen], self.targets[:steps, chosen]


class _Trainee:
    def __init__(self, features: int, classes: int, recipe: Recipe, noise: Any) -> None:
        self._recipe, self._noise, units = recipe, noise, recipe.units

        def drawn(rows: int, columns: int) -> Any:
            spread = min(max(columns**-0.5, 0.25), 0.5)
            return (2 * torch.rand(rows, columns, generator=noise) - 1) * spread

        bias = torch.zeros(GATES, units)
        bias[1] = 0.4  # The forget gate starts nearly open.
        first = {
            "input_weights": drawn(GATES * units, features),
            "recurrent_weights": drawn(GATES * units, units),
            "output_weights": drawn(classes, units),
            "bias": bias.reshape(-1),
        }
        self.weights = torch.nn.ParameterDict(first)

    def constrain(self) -> None:
        for name, each in self.weights.items():
            largest = _LARGEST_BIAS if name == "bias" else _LARGEST_WEIGHT
            each.data.clamp_(-largest, largest)

    def stored(self) -> dict[str, Any]:
        """The weights as the chip will hold them."""
        gated = in_two_bits if self._recipe.quantise else in_tenths
        rules = {"input_weights": gated, "recurrent_weights": gated, "output_weights": in_tenths}
        stored = {name: rule(self.weights[name], _floor) for name, rule in rules.items()}
        return stored | {"bias": self.weights["bias"].clone()}

    def loss(self, inputs: Any, targets: Any, dropout: float) -> Any:
        weights, length = self.stored(), _NOISE_PHASE_LENGTH
        if dropout:
            kept = torch.rand(inputs.shape, generator=self._noise) >= dropout
            inputs = inputs * kept / (1 - dropout)
        driven = inputs @ weights["input_weights"].T + weights["bias"]
        driven = driven + self._normal(driven) * (_SUM_NOISE_SPIKES * DEFAULT_LARGEST_SUM / length)
        hidden = cell = torch.zeros(inputs.shape[1], self._recipe.units)
        states = []
        for drive in driven:
            sums = torch.addmm(drive, hidden, weights["recurrent_weights"].T)
            write, keep, _, reveal = _sigmoid(sums).chunk(GATES, dim=1)
            candidate = _tanh(sums.chunk(GATES, dim=1)[2])
            cell = (self._sampled(keep * cell) + self._sampled(write * candidate)).clip(-1, 1)
            hidden = self._sampled(reveal * _tanh(cell))
            states.append(hidden)
        outputs = torch.stack(states) @ weights["output_weights"].T
        return -(targets * outputs.log_softmax(dim=2)).sum() / targets.sum()

    def _normal(self, like: Any) -> Any:
        return torch.randn(like.shape, generator=self._noise)

    def _sampled(self, value: Any) -> Any:
        """A rate, with about the spread of its count over one phase."""
        rate = value.detach().abs()
        spread = (rate * (1 - rate).clip(min=0) / _NOISE_PHASE_LENGTH).sqrt()
        return torch.addcmul(value, spread, self._normal(value))


def _floor(x: Any) -> Any:
    """The straight-through estimator."""
    return x + (x.floor() - x).detach()


def _hard_with_gradient_of(hard: Any, smooth: Any) -> Any:
    """A steep, hard gate is mostly saturated, where its own gradient would be 0."""
    return smooth + (hard - smooth).detach()


def _sigmoid(x: Any) -> Any:
    return _hard_with_gradient_of(hard_sigmoid(x.detach()), (4 * x).sigmoid())


def _tanh(x: Any) -> Any:
    return _hard_with_gradient_of(hard_tanh(x.detach()), (TANH_SLOPE * x).tanh())
