"""The one file format of all studies' models: a compressed `.npz` document, never a pickle."""

import io
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from tokenize import TokenError
from typing import Any

import numpy as np
from attrs import field, frozen

from emu.core.columns import Array
from emu.core.errors import EmuError, FileError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike, read_bytes, replacing
from emu.core.words import counted
from emu.studies.data.samples import class_names

VERSION = 1

# What zipfile and NumPy raise, beside BadZipFile, when a compressed member or its entry is damaged.
_DAMAGE = (zlib.error, NotImplementedError, RuntimeError, OSError, SyntaxError, TokenError)


@frozen(eq=False)
class Model:
    """What a study has learned.

    `shape` is that of one image, if the model takes images, and `training` says how it was made.
    """

    study: str
    _content: Mapping[str, Any] = field(repr=False)  # Dicts, lists, numbers, text and arrays.
    classes: tuple[str, ...] = field(converter=class_names)
    shape: tuple[int, ...] | None = None
    training: Mapping[str, Any] = field(factory=dict, repr=False)

    def _require(self, study: str) -> None:
        if self.study != study:
            raise EmuError(f"this is a model of the study {show(self.study)}, not of {show(study)}")

    def _check_outputs(self, outputs: int) -> None:
        if outputs != len(self.classes):
            raise FileError(
                f"the model must name {counted(outputs, 'answer')}, not {len(self.classes)}"
            )

    def _field(self, name: str) -> Any:
        if name not in self._content:
            raise FileError(f"the model lacks {show(name)}")
        return self._content[name]

    def _array(self, name: str, shape: Sequence[int | None] | None = None) -> Array:
        """A read-only array of finite numbers. None in `shape` stands for any length."""
        value = self._field(name)
        if not isinstance(value, np.ndarray) or not np.isfinite(value).all():
            raise FileError(f"the model's {show(name)} must be an array of finite numbers")
        if shape is not None and (
            value.ndim != len(shape)
            or any(want not in (None, have) for want, have in zip(shape, value.shape, strict=True))
        ):
            raise FileError(
                f"the model's {show(name)} must have shape {tuple(shape)}, not {value.shape}"
            )
        return value

    def save(self, path: PathLike) -> None:
        described = {"classes": self.classes, "shape": self.shape, "training": dict(self.training)}
        write_document(path, "model", self.study, described | {"content": dict(self._content)})


def read_model(path: PathLike, study: str) -> Model:
    match read_document(path, "model", study):
        case {
            "content": dict(content),
            "classes": [_, *_] as classes,
            "shape": None | [int(), int(), int()] as shape,
            "training": dict(training),
        } if all(isinstance(name, str) for name in classes) and min(shape or [1]) > 0:
            with at(path):
                return Model(study, content, classes, tuple(shape) if shape else None, training)
    raise FileError(
        f"{path}: a model must have content, names of classes, an image's shape or null, "
        "and training"
    )


def write_document(path: PathLike, kind: str, study: str, fields: Mapping[str, Any]) -> None:
    plain = io.BytesIO()
    head = {"format": f"emu-study-{kind}", "version": VERSION, "study": study}
    documents.pack_npz(plain, head | dict(fields))
    # Checkpoints are written often and kept briefly.
    method = zipfile.ZIP_DEFLATED if kind == "model" else zipfile.ZIP_STORED
    packed = io.BytesIO()
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), method)
    with replacing(path) as file:
        file.write(packed.getbuffer())


def read_document(path: PathLike, kind: str, study: str) -> dict[str, Any]:
    data = read_bytes(path)
    with at(path):
        if not data.startswith(documents.NPZ_MAGIC):
            raise FileError(f"not a {kind} of a study, which is a .npz file from `emu study`")
        try:
            document = documents.npz_from_bytes(data)
        except _DAMAGE as error:
            raise FileError(f"the {kind} is damaged: {error}") from None
        if not isinstance(document, dict) or document.get("format") != f"emu-study-{kind}":
            raise FileError(f"this .npz file is not a {kind} of a study")
        if (version := document.get("version")) != VERSION:
            raise FileError(f"the {kind} has version {show(version)}; this release reads {VERSION}")
        if (owner := document.get("study")) != study:
            raise FileError(f"this is a {kind} of the study {show(owner)}, not of {show(study)}")
    return document
