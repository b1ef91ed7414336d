"""Labelled samples."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen

from emu.core.columns import Array, choice, integers, is_list
from emu.core.errors import EmuError, show

KINDS = ("images", "questions", "recordings", "sequences")


def class_names(given: Iterable[object]) -> tuple[str, ...]:
    names = tuple(map(str, given))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise EmuError(f"the class {show(repeated[0])} is named twice")
    return names


def checked_inputs(inputs: Any, kind: str) -> Any:
    """In the form that `Samples` describes."""
    if kind == "images":
        images = _array("images", inputs)
        if images.dtype != np.uint8 or images.ndim not in (3, 4) or 0 in images.shape[1:]:
            raise EmuError(
                "images must be uint8 of shape (samples, rows, columns) or (samples, rows, "
                f"columns, channels), not {images.dtype} of shape {images.shape}"
            )
        return images[..., None] if images.ndim == 3 else images
    if not is_list(inputs):
        raise EmuError(f"{kind} must be a list, not {show(inputs)}")
    if kind == "questions":
        return list(inputs)
    series = [_array(f"inputs[{number}]", each) for number, each in enumerate(inputs)]
    for number, each in enumerate(series):
        is_table = each.dtype.kind in "biuf" and each.ndim == 2 and each.size
        if not is_table or each.shape[1] != series[0].shape[1]:
            raise EmuError(
                f"inputs[{number}] must be numbers of shape (steps, values), as wide as the first, "
                f"not {each.dtype} of shape {each.shape}"
            )
        if not (np.abs(each) <= 1 if kind == "sequences" else np.isfinite(each)).all():
            raise EmuError(
                f"inputs[{number}] must be {'in -1..1' if kind == 'sequences' else 'finite'}"
            )
    return series


def _array(where: str, given: Any) -> Array:
    try:
        return np.asarray(given)
    except ValueError:
        raise EmuError(f"{where} must have rows of one length") from None


@frozen(eq=False)
class Samples:
    """Inputs with their labels, which index `classes`. By `kind`, the inputs are:

    - "images": a uint8 array [sample, row, column, channel];
    - "questions": a list of tuples of lower-case words;
    - "recordings": a list of arrays [frame, value];
    - "sequences": a list of arrays [step, value] in -1..1, which may have a label for each step.
    """

    inputs: Any = field(repr=False)
    labels: Any = field(repr=False)
    classes: tuple[str, ...] = field(converter=class_names)
    kind: str = field(default="images", kw_only=True)

    def __attrs_post_init__(self) -> None:
        inputs = checked_inputs(self.inputs, choice("kind", self.kind, KINDS))
        labels = _array("labels", self.labels)
        by_step = self.kind == "sequences" and labels.ndim > 1
        if labels.ndim != 1 and not by_step:
            raise EmuError(f"labels must be one for each input, not of shape {labels.shape}")
        if len(inputs) != len(labels):
            raise EmuError(f"there are {len(inputs)} inputs and {len(labels)} labels")
        if by_step and (longest := max(map(len, inputs), default=0)) > labels.shape[1]:
            raise EmuError(
                f"labels must be padded with -1 to {longest} steps, not {labels.shape[1]}"
            )
        whole = integers("labels", labels.ravel(), -by_step, len(self.classes) - 1, error=EmuError)
        object.__setattr__(self, "inputs", inputs)
        object.__setattr__(self, "labels", whole.astype(np.int64).reshape(labels.shape))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: slice | Array) -> Self:
        """The samples of a slice, an array of indices or a mask."""
        if isinstance(chosen, int | np.integer):
            raise EmuError(f"samples take a slice or an array, not {chosen}; see inputs and labels")
        if isinstance(self.inputs, np.ndarray):
            inputs: Any = self.inputs[chosen]
        else:
            inputs = [self.inputs[index] for index in np.arange(len(self))[chosen]]
        return evolve(self, inputs=inputs, labels=self.labels[chosen])

    @property
    def _image_shape(self) -> tuple[int, ...] | None:
        return self.inputs.shape[1:] if self.kind == "images" else None

    def split(self, held_out: int) -> tuple[Self, Self]:
        """Training and validation samples, each in order. No seed changes the choice."""
        if not 0 <= held_out < len(self):
            raise EmuError(
                f"validation must be in 0..{len(self) - 1} with {len(self)} samples, not {held_out}"
            )
        held = np.random.default_rng(0).permutation(len(self)) < held_out
        return self[~held], self[held]

    def _is_like(self, other: "Samples") -> bool:
        def form(samples: Samples) -> object:
            width = np.shape(samples.inputs[0])[1:] if len(samples) and len(other) else None
            return samples.kind, samples.classes, samples._image_shape, width

        return form(self) == form(other)

    def _digest(self) -> str:
        digest = hashlib.sha256(self.labels.tobytes())
        for item in [self.inputs] if isinstance(self.inputs, np.ndarray) else self.inputs:
            digest.update(item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode())
        return digest.hexdigest()
