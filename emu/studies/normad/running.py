"""Trained weights on the emulator: images in, spike counts and answers out."""

from collections.abc import Sequence

import numpy as np

from emu.core.columns import Array
from emu.host.presenter import Presenter
from emu.studies.frame import NO_ANSWER
from emu.studies.normad.encoding import Encoder
from emu.studies.normad.network import describe
from emu.studies.progress import Done, unheard

READOUTS = ("count", "correlation")

_CORRELATION_MS = 5.0


def winners(counts: Array) -> Array:
    """The output with the highest score, along the last axis. A tie or silence gives no answer."""
    most = counts.max(axis=-1, keepdims=True)
    alone = ((counts == most).sum(axis=-1) == 1) & (most[..., 0] > 0)
    return np.where(alone, counts.argmax(axis=-1), NO_ANSWER)


def correlations(raster: Array, wanted: Array, step_ms: float) -> Array:
    """[output, tick]: the cosine, up to that tick, between an output's train and the teacher's.

    Both are first smoothed by a decaying exponential. A silent output scores 0.
    """
    decay = np.exp(-np.arange(len(wanted)) * step_ms / _CORRELATION_MS)
    trains = np.vstack([raster, wanted])
    smooth = np.zeros(trains.shape)
    for train, tick in zip(*np.nonzero(trains), strict=True):
        smooth[train, tick:] += decay[: len(decay) - tick]
    lengths = np.sqrt(np.square(smooth).cumsum(axis=1))
    products, scale = (smooth[:-1] * smooth[-1]).cumsum(axis=1), lengths[:-1] * lengths[-1]
    return np.divide(products, scale, out=np.zeros_like(products), where=scale > 0)


class Classifier:
    def __init__(self, weight: Array, step_ms: float, presentation_ms: float) -> None:
        network = describe(weight, step_ms)
        self.step_ms, self.presentation_ms = step_ms, presentation_ms
        self._encoder = Encoder(network, presentation_ms)
        self._chip, self._outputs = Presenter(network), weight.shape[1]
        # Load the kernels now, so that the first image takes no longer than the others.
        self._chip.count(1)

    def count(self, image: Array) -> dict[str, Array]:
        """The spikes of each neuron, by group."""
        self._chip.reset()
        return self._chip.count(self._encoder.ticks, self._encoder.stimulus(image))

    def scores_by(self, image: Array, ticks: Sequence[int]) -> dict[str, Array]:
        """By readout, [moment, output]: the scores after each of these numbers of ticks."""
        self._chip.reset()
        start, wanted = self._chip.tick, self._encoder.wanted
        rows = self._chip.run(self._encoder.ticks, self._encoder.stimulus(image)).spikes("out")
        raster = np.zeros((self._outputs, len(wanted)))
        raster[rows["index"], rows["tick"] - start] = 1
        return {
            "count": np.array([raster[:, :stop].sum(axis=1) for stop in ticks]),
            "correlation": correlations(raster, wanted, self.step_ms)[:, np.subtract(ticks, 1)].T,
        }

    def spikes(self, image: Array) -> dict[str, tuple[Array, Array]]:
        """The times in ms and the indices of each layer's spikes."""
        self._chip.reset()
        start, step_ms = self._chip.tick, self.step_ms
        trace = self._chip.run(self._encoder.ticks, self._encoder.stimulus(image))
        layers = {"pixels": trace.inputs()} | {n: trace.spikes(n) for n in ("hidden", "out")}
        return {n: ((rows["tick"] - start) * step_ms, rows["index"]) for n, rows in layers.items()}

    def answers(self, images: Array, done: Done = unheard, readout: str = "count") -> Array:
        answers = np.empty(len(images), np.int64)
        for number, image in enumerate(images):
            if readout == "count":
                scores = self.count(image)["out"]
            else:
                scores = self.scores_by(image, [self._encoder.ticks])[readout][0]
            answers[number] = winners(scores)
            done(number + 1)
        return answers
