"""The convolutions, trained in PyTorch under a dense head that is then thrown away."""

import math
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import EmuError, require
from emu.loihi import convolved_shape
from emu.studies.data import Samples
from emu.studies.emstdp_loihi.layers import (
    LARGEST_MANTISSA,
    SMOOTHING_TICKS,
    STRIDE,
    Convolution,
    input_rates,
)
from emu.studies.job import Job

torch = require("torch", extra="train")

# Filters and window; and the spikes a tick of a filter's strongest responses.
_LAYERS = ((16, 5), (8, 3))
_STRONG_RATES = (0.3, 0.8)
_STRONG_QUANTILE = 0.99
_HEAD = 100
_BATCH = 100
_PEAK_LEARNING_RATE = 0.01
# In place of the spikes' coarseness: noise as a share of a feature map's root mean square.
_NOISE = 0.25
_CALIBRATION_IMAGES = 500
_BIAS_STEP, _BIAS_UNIT = 128, 64
_LARGEST_THRESHOLD = 8000


def pretrain(samples: Samples, epochs: int, job: Job, mirror: bool = False) -> list[Convolution]:
    """The thesis's 5 x 5 x 16 and 3 x 3 x 8 convolutions, scaled and rounded for the chip."""
    calibration = input_rates(samples.inputs[:_CALIBRATION_IMAGES])
    mean, spread = float(calibration.mean()), float(calibration.std())
    if not spread:
        raise EmuError("the images are all of one shade, so there is nothing to pretrain on")
    with torch.random.fork_rng():
        torch.manual_seed(job.seed)
        layers = _train(samples, mean, spread, epochs, mirror, job)
    with torch.no_grad():
        layers[0].weight /= spread
        layers[0].bias -= mean * layers[0].weight.sum(dim=(1, 2, 3))
        values, gains, converted = torch.from_numpy(calibration), np.ones(calibration.shape[1]), []
        for number, (layer, rate) in enumerate(zip(layers, _STRONG_RATES, strict=True)):
            values = layer(values).relu()
            strong = np.quantile(values.numpy(), _STRONG_QUANTILE, axis=(0, 2, 3))
            kernel = layer.weight.numpy() / gains[:, None, None]
            # A filter that hardly ever responds must not take the weights' whole range.
            gains = rate / np.maximum(strong, max(strong.max() / 4, 1e-6))
            kernel = kernel * gains[:, None, None, None] / (1 if number else SMOOTHING_TICKS)
            converted.append(_rounded(kernel, layer.bias.numpy() * gains))
    return converted


def _train(
    samples: Samples, mean: float, spread: float, epochs: int, mirror: bool, job: Job
) -> list[Any]:
    nn, shape, layers = torch.nn, input_rates(samples.inputs[0]).shape, []
    for filters, window in _LAYERS:
        layers.append(nn.Conv2d(shape[0], filters, window, STRIDE))
        shape = convolved_shape(tuple(layers[-1].weight.shape), shape, stride=STRIDE)
    head = nn.Sequential(
        nn.Linear(math.prod(shape), _HEAD), nn.ReLU(), nn.Linear(_HEAD, len(samples.classes))
    )
    optimiser = torch.optim.AdamW(
        nn.ModuleList([*layers, head]).parameters(), weight_decay=0.05, fused=True
    )
    shades = (input_rates(np.arange(256).reshape(1, -1, 1)).ravel() - mean) / spread
    batches = -(-len(samples) // _BATCH)
    steps, labels = epochs * batches, torch.from_numpy(samples.labels.astype(np.int64))
    with job.progress("pretraining", steps) as done:
        for step in range(steps):
            if step % batches == 0:
                order = torch.randperm(len(samples)).numpy()
            chosen = order[step % batches * _BATCH :][:_BATCH]
            images = samples.inputs[chosen]
            if mirror:
                images[::2] = images[::2, :, ::-1]
            values = torch.from_numpy(shades.take(images)).permute(0, 3, 1, 2)
            for layer in layers:
                values = layer(values).relu_()
            size = (values.square().mean(dim=(0, 2, 3), keepdim=True) + 1e-8).sqrt()
            values = values + _NOISE * size * torch.randn_like(values)
            loss = nn.functional.cross_entropy(head(values.flatten(1)), labels[chosen])
            share = (step + 0.5) / steps
            optimiser.param_groups[0]["lr"] = _PEAK_LEARNING_RATE * min(10 * share, 1 - share)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            done(step + 1)
    return layers


def _rounded(kernel: Array, bias: Array) -> Convolution:
    """From weights in thresholds. The largest one sets the threshold's mantissa."""
    threshold = int(min(LARGEST_MANTISSA / np.abs(kernel).max(), _LARGEST_THRESHOLD))
    biases = _BIAS_STEP * np.rint(bias * threshold * _BIAS_UNIT / _BIAS_STEP)
    return Convolution(2 * np.rint(kernel * threshold / 2), biases, threshold)
