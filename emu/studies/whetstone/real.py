"""The WHETSTONE architecture: version 1's neurons and synapses, with real numbers."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import row_offsets
from emu.studies.progress import Done, unheard
from emu.studies.whetstone.circuit import products, unit_thresholds
from emu.studies.whetstone.classifier import Classifier, Outcome, checked_images, decode

_BATCH_IMAGES = 32


class RealNetwork:
    """Layer n is tested in tick n, and its spikes travel down their synapses one by one."""

    neurons: int
    synapses: int

    def __init__(self, classifier: Classifier) -> None:
        self._classifier, layers = classifier, classifier.layers
        shapes = [classifier.shape, *classifier._shapes]
        thresholds = list(map(unit_thresholds, layers, shapes))
        self._thresholds = np.concatenate(thresholds)
        self._bounds = bounds = np.cumsum([0, *map(len, thresholds)])
        parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for number in range(1, len(layers)):
            pre, post, weight = products(layers[number], shapes[number])
            parts.append((pre + bounds[number - 1], post + bounds[number], weight))
        pre, post, weight = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(pre, kind="stable")
        self._targets, self._weights = post[order].astype(np.uint32), weight[order]
        offsets = row_offsets(pre, bounds[-1])
        self._fan_out, self._row_starts = np.diff(offsets), offsets.astype(np.uint64)
        self.neurons, self.synapses = int(bounds[-1]), len(pre)

    def activity(self, images: Any) -> list[Array]:
        """Which neurons of each layer fire."""
        layers = np.split(self._fire(images)[0], self._bounds[1:-1], axis=1)
        shapes = self._classifier._shapes
        return [each.reshape(-1, *shape) for each, shape in zip(layers, shapes, strict=True)]

    def run(self, images: Any) -> Outcome:
        return self._run(images, unheard)

    def _run(self, images: Any, progress: Done) -> Outcome:
        checked_images(images, self._classifier.shape)
        outputs, spikes, events = [], 0, 0
        for start in range(0, len(images), _BATCH_IMAGES):
            fired, charges = self._fire(images[start : start + _BATCH_IMAGES])
            outputs.append(fired[:, self._bounds[-2] :].copy())
            spikes += int(fired.sum())
            events += int(fired.sum(axis=0) @ self._fan_out) + charges
            progress(start + len(fired))
        last = np.concatenate(outputs)
        return Outcome(decode(last, self._classifier.key), last, spikes, events)

    def _fire(self, images: Any) -> tuple[Array, int]:
        """Samples x neurons, and the number of charges from the host."""
        from emu.studies.whetstone.kernel import propagate

        values, white = checked_images(images, self._classifier.shape)
        first: Any = self._classifier.layers[0]
        charges = first._sums(values).reshape(len(values), -1) / white
        potentials = np.zeros((len(values), self.neurons))
        potentials[:, : charges.shape[1]] = charges
        propagate(potentials, self._thresholds, self._row_starts, self._targets, self._weights)
        return potentials >= self._thresholds, int(np.count_nonzero(charges))
