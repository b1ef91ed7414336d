"""The door for a user's PyTorch module. PyTorch is imported only behind it."""

from typing import Any

from emu.core.errors import NetworkError, require, show
from emu.studies.whetstone.classifier import Classifier, checked_shape
from emu.studies.whetstone.layers import Shape


def from_torch(module: Any, *, key: Any, shape: Shape) -> Classifier:
    """A sharpened PyTorch module that gives the binary outputs, with its batch norms folded."""
    if not isinstance(module, require("torch", extra="train").nn.Module):
        raise NetworkError(f"module must be a torch.nn.Module, not {show(module)}")
    from emu.studies.whetstone.pytorch import to_classifier

    return to_classifier(module, key, checked_shape(shape))
