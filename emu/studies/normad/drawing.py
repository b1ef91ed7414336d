"""The drawing page, and what it is told about a drawing."""

import threading
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from emu.studies.frame import NO_ANSWER
from emu.studies.normad.network import HIDDEN_SHAPE
from emu.studies.normad.preprocessing import binarise, like_mnist
from emu.studies.normad.running import Classifier, winners

# As the pad of page.html. A drawing is its grey levels, row by row.
PAD_SIDE = 280
DRAWING_BYTES = PAD_SIDE * PAD_SIDE


def page_part(suffix: str) -> bytes:
    return files(__package__).joinpath(f"page.{suffix}").read_bytes()


class Sketchpad:
    def __init__(self, classifier: Classifier, classes: Sequence[str]) -> None:
        self._classifier, self._classes = classifier, classes
        self._one_at_a_time = threading.Lock()

    def look(self, drawing: bytes) -> dict[str, Any]:
        picture = np.frombuffer(drawing, np.uint8).reshape(PAD_SIDE, PAD_SIDE, 1)
        image = like_mnist(binarise(picture))
        with self._one_at_a_time:
            spikes = self._classifier.spikes(image)
        counts = np.bincount(spikes["out"][1], minlength=len(self._classes))
        winner = int(winners(counts))
        return {
            "image": image.tolist(),
            "classes": self._classes,
            "counts": counts.tolist(),
            "winner": None if winner == NO_ANSWER else winner,
            "presentation_ms": self._classifier.presentation_ms,
            "hidden_shape": HIDDEN_SHAPE,
            "spikes": {
                layer: {"ms": ms.round(1).tolist(), "index": index.tolist()}
                for layer, (ms, index) in spikes.items()
            },
        }
