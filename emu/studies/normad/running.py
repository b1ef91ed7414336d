"""Trained weights on the emulator: images in, spike counts and answers out."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from emu.core.columns import Array
from emu.host.presenter import Presenter
from emu.studies.frame import NO_ANSWER
from emu.studies.normad.encoding import Encoder
from emu.studies.normad.network import describe
from emu.studies.progress import Done, unheard


def winners(counts: Array) -> Array:
    """The output with most spikes, along the last axis. A tie or silence gives no answer."""
    most = counts.max(axis=-1, keepdims=True)
    alone = ((counts == most).sum(axis=-1) == 1) & (most[..., 0] > 0)
    return np.where(alone, counts.argmax(axis=-1), NO_ANSWER)


class Classifier:
    def __init__(self, weight: Array, step_ms: float, presentation_ms: float) -> None:
        network = describe(weight, step_ms)
        self.step_ms, self.presentation_ms = step_ms, presentation_ms
        self._encoder = Encoder(network, presentation_ms)
        self._chip = Presenter(network)
        # Load the kernels now, so that the first image takes no longer than the others.
        self._chip.count(1)

    def count(self, image: Array) -> dict[str, Array]:
        """The spikes of each neuron, by group."""
        self._chip.reset()
        return self._chip.count(self._encoder.ticks, self._encoder.stimulus(image))

    def counts_by(self, image: Array, ticks: Sequence[int]) -> Array:
        """[moment, output]: the spikes so far, after each of these rising numbers of ticks."""
        self._chip.reset()
        stimulus = self._encoder.stimulus(image)
        parts = [
            self._chip.count(stop - start, stimulus.window(start, stop))["out"]
            for start, stop in pairwise([0, *ticks])
        ]
        return np.cumsum(parts, axis=0)

    def spikes(self, image: Array) -> dict[str, tuple[Array, Array]]:
        """The times in ms and the indices of each layer's spikes."""
        self._chip.reset()
        start, step_ms = self._chip.tick, self.step_ms
        trace = self._chip.run(self._encoder.ticks, self._encoder.stimulus(image))
        layers = {"pixels": trace.inputs()} | {n: trace.spikes(n) for n in ("hidden", "out")}
        return {n: ((rows["tick"] - start) * step_ms, rows["index"]) for n, rows in layers.items()}

    def answers(self, images: Array, done: Done = unheard) -> Array:
        answers = np.empty(len(images), np.int64)
        for number, image in enumerate(images):
            answers[number] = winners(self.count(image)["out"])
            done(number + 1)
        return answers
