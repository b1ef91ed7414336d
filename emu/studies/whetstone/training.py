"""Whetstone training: gradient descent while the activations sharpen. It imports PyTorch."""

import math
from typing import Any

import numpy as np
import torch
from attrs import asdict, evolve
from numpy.lib.stride_tricks import sliding_window_view

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.studies.checkpoints import from_torch, to_torch
from emu.studies.data import Samples
from emu.studies.job import Job
from emu.studies.whetstone import pytorch
from emu.studies.whetstone.classifier import WHITE, Classifier
from emu.studies.whetstone.layers import Pooling
from emu.studies.whetstone.recipe import Recipe
from emu.studies.whetstone.sharpening import State

_LAST_RATE_SHARE = 0.05
_LEAST_MOMENTUM = 0.02


def train(samples: Samples, recipe: Recipe, job: Job) -> Classifier:
    rows, columns, channels = samples.inputs.shape[1:]
    blueprint = recipe.blueprint((channels, rows, columns), len(samples.classes), job.seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(job.seed)
        trainer = _Trainer(blueprint, recipe)
    if saved := job.checkpoint.load():
        trainer.restore(saved)
    # Batch normalisation needs two samples.
    samples = samples if len(samples) > 1 else samples[np.zeros(2, np.int64)]
    while not trainer.state.done:
        trainer.run_epoch(samples, job)
        job.checkpoint.save(trainer.snapshot())
    trainer.apply_sharpness()
    folded = pytorch.to_classifier(trainer.network, blueprint.key, blueprint.shape)
    return evolve(folded, layers=map(_in_float32, folded.layers))


def _in_float32(layer: Any) -> Any:
    """Folding is done in float64, but training knew no more than 32 bits."""
    return layer if isinstance(layer, Pooling) else evolve(layer, weights=np.float32(layer.weights))


class _Trainer:
    def __init__(self, blueprint: Classifier, recipe: Recipe) -> None:
        self.recipe = recipe
        self.network = pytorch.untrained(blueprint).to(memory_format=torch.channels_last)
        self.optimizer = torch.optim.Adam(self.network.parameters(), fused=True)
        self.signs = torch.tensor(2 * blueprint.key.T - 1, dtype=torch.float32)
        self.schedule = recipe.sharpening(len(self.network))
        self.state = State([0.0] * len(self.network))

    def snapshot(self) -> dict[str, Any]:
        parts = {"network": self.network.state_dict(), "optimizer": self.optimizer.state_dict()}
        return {"schedule": asdict(self.state), "torch": from_torch(parts)}

    def restore(self, saved: dict[str, Any]) -> None:
        parts, self.state = to_torch(saved["torch"]), State(**saved["schedule"])
        self.network.load_state_dict(parts["network"])
        self.optimizer.load_state_dict(parts["optimizer"])
        # Fused Adam needs its moments laid out as the weights are, with channels last.
        for weights, moments in self.optimizer.state.items():
            for name in ("exp_avg", "exp_avg_sq"):
                moments[name] = torch.empty_like(weights).copy_(moments[name])

    def apply_sharpness(self) -> None:
        for block, sharpness in zip(self.network, self.state.sharpness, strict=True):
            block[-1].sharpness = sharpness
            if block.training and sharpness == 1:
                # No gradient passes a step, and the layers above should learn from a fixed one.
                block.eval().requires_grad_(False)

    def run_epoch(self, samples: Samples, job: Job) -> None:
        state, total = self.state, 0.0
        random = np.random.default_rng([job.seed, state.epoch])
        count = math.ceil(len(samples) / self.recipe.batch)
        sharpness = " ".join(f"{value:.2f}" for value in state.sharpness)
        with job.progress(f"epoch {state.epoch + 1}, sharpness {sharpness}", count) as done:
            for number, chosen in enumerate(
                np.array_split(random.permutation(len(samples)), count)
            ):
                images = self._varied(samples.inputs[chosen], random)
                self._set_rates(state.epoch * count + number)
                total += self._step(images, samples.labels[chosen])
                self.schedule.after_batch(state, number, count)
                done(number + 1)
        if not math.isfinite(total):
            raise EmuError(
                f"the loss is {total} in epoch {state.epoch + 1}; try a lower learning rate"
            )
        self.schedule.after_epoch(state, total / count)
        state.epoch += 1

    def _set_rates(self, step: int) -> None:
        sharpness = self.state.sharpness
        share = _LAST_RATE_SHARE ** (sum(sharpness) / len(sharpness))
        self.optimizer.param_groups[0]["lr"] = self.recipe.learning_rate * share
        for module in self.network.modules():
            if hasattr(module, "momentum"):
                # A plain mean at first, so that a short training still ends with good statistics.
                module.momentum = max(_LEAST_MOMENTUM, min(1.0, 4 / (step + 1)))

    def _step(self, images: Array, labels: Array) -> float:
        self.apply_sharpness()
        values = torch.from_numpy(images).permute(0, 3, 1, 2) / WHITE
        with torch.autocast("cpu", torch.bfloat16, enabled=self.recipe.bfloat16):
            outputs = self.network(values)
        scores = (2 * outputs.float() - 1) @ self.signs / self.recipe.temperature
        loss = torch.nn.functional.cross_entropy(scores, torch.from_numpy(labels).long())
        if loss.requires_grad:
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
        return loss.item()

    def _varied(self, images: Array, random: np.random.Generator) -> Array:
        reach, count = self.recipe.shift, len(images)
        padded = np.pad(images, [(0, 0), (reach, reach), (reach, reach), (0, 0)])
        windows = sliding_window_view(padded, images.shape[1:], axis=(1, 2, 3))
        down, right = random.integers(0, 2 * reach + 1, (2, count))
        moved = windows[np.arange(count), down, right, 0]
        if self.recipe.mirror:
            moved[::2] = moved[::2, :, ::-1]
        return moved
