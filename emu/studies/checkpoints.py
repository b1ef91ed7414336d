"""Training state on disk, so that the same command goes on from where it was stopped."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.errors import require, warn
from emu.studies.models import read_document, write_document


@frozen
class Checkpoint:
    """With no path, nothing is kept. `key` stands for the data, settings, seed and release."""

    path: Path | None = None
    study: str = ""
    key: str = ""

    def load(self) -> dict[str, Any] | None:
        """The state last saved by this same run, with read-only arrays; None at a fresh start."""
        if self.path is None or not self.path.exists():
            return None
        document = read_document(self.path, "checkpoint", self.study)
        if document.get("key") != self.key:
            warn(f"{self.path} is of other data, settings, seed or release; training starts afresh")
            return None
        logging.getLogger("emu").info("resuming from %s", self.path)
        return document["state"]

    def save(self, state: Mapping[str, Any]) -> None:
        """Keep nested dicts, lists, numbers, text and arrays."""
        if self.path is not None:
            fields = {"key": self.key, "state": dict(state)}
            write_document(self.path, "checkpoint", self.study, fields)

    def discard(self) -> None:
        if self.path is not None:
            self.path.unlink(missing_ok=True)


def from_torch(state: Any) -> Any:
    """The `state_dict()` of a PyTorch module or optimiser, in a form that `save` takes."""
    if isinstance(state, Mapping):
        # Pairs, as an optimiser's keys are numbers and JSON's are text.
        return {"pairs": [[key, from_torch(value)] for key, value in state.items()]}
    if isinstance(state, list | tuple):
        return [from_torch(value) for value in state]
    return state.detach().numpy().copy() if hasattr(state, "detach") else state


def to_torch(state: Any) -> Any:
    """The inverse of `from_torch`, for `load_state_dict`."""
    if isinstance(state, dict):
        return {key: to_torch(value) for key, value in state["pairs"]}
    if isinstance(state, list):
        return [to_torch(value) for value in state]
    if isinstance(state, np.ndarray):
        return require("torch", extra="train").from_numpy(state.copy())
    return state
