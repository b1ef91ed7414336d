"""Labelled samples."""

import hashlib
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen

from emu.core.columns import Array
from emu.core.errors import EmuError


def class_names(given: Iterable[str]) -> tuple[str, ...]:
    return tuple(given)


@frozen(eq=False)
class Samples:
    """Inputs with their labels, which index `classes`. By `kind`, the inputs are:

    - "images": a uint8 array [sample, row, column, channel];
    - "questions": a list of tuples of lower-case words;
    - "recordings": a list of float32 arrays [frame, value].
    """

    inputs: Any = field(repr=False)
    labels: Array = field(converter=np.asarray, repr=False)
    classes: tuple[str, ...] = field(converter=class_names)
    kind: str = "images"

    def __attrs_post_init__(self) -> None:
        if len(self.inputs) != len(self.labels):
            raise EmuError(f"there are {len(self.inputs)} inputs and {len(self.labels)} labels")

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: slice | Array) -> Self:
        """The samples of a slice, an array of indices or a mask."""
        if isinstance(self.inputs, np.ndarray):
            inputs: Any = self.inputs[chosen]
        else:
            inputs = [self.inputs[index] for index in np.arange(len(self))[chosen]]
        return evolve(self, inputs=inputs, labels=self.labels[chosen])

    @property
    def image_shape(self) -> tuple[int, ...] | None:
        return self.inputs.shape[1:] if self.kind == "images" else None

    def split(self, held_out: int) -> tuple[Self, Self]:
        """Training and validation samples, each in order. No seed changes the choice."""
        if not 0 <= held_out < len(self):
            raise EmuError(
                f"validation must be in 0..{len(self) - 1} with {len(self)} samples, not {held_out}"
            )
        held = np.random.default_rng(0).permutation(len(self)) < held_out
        return self[~held], self[held]

    def digest(self) -> str:
        digest = hashlib.sha256(self.labels.tobytes())
        for item in [self.inputs] if isinstance(self.inputs, np.ndarray) else self.inputs:
            digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        return digest.hexdigest()
