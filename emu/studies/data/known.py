"""Which of the published data sets some samples are from."""

import hashlib
from pathlib import Path

from emu.studies.data.binary import CIFAR_10_CLASSES
from emu.studies.data.downloads import named_by
from emu.studies.data.samples import Samples

# MNIST and Fashion-MNIST share their format, so only the pictures tell them apart. These are the
# starts of the SHA-256 of the first training image and the first test image.
_FIRST_IMAGES = {
    "23ceaef5eb61f0e7": "mnist",
    "8f6a418c9a639f9e": "mnist",
    "5bd44e331a6d6998": "fashion-mnist",
    "ffc7351ed0f8bae5": "fashion-mnist",
}
_CIFAR_SHAPE = (32, 32, 3)


def recognise(samples: Samples, folder: Path | None) -> str | None:
    """By the content, or else by the folder's name."""
    if samples.kind == "recordings":
        return "auslan"
    if samples.kind == "images" and len(samples):
        digest = hashlib.sha256(samples.inputs[0].tobytes()).hexdigest()[:16]
        if digest in _FIRST_IMAGES:
            return _FIRST_IMAGES[digest]
        if samples._image_shape == _CIFAR_SHAPE and samples.classes == CIFAR_10_CLASSES:
            return "cifar-10"
        if samples._image_shape == _CIFAR_SHAPE and len(samples.classes) == 100:
            return "cifar-100"
    return named_by(folder) if folder else None
