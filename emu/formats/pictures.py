"""Saving a figure in the form that its file's name asks for."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from emu.core.errors import FileError, show
from emu.core.io.files import PathLike, replacing

_FORMATS = (".png", ".svg", ".pdf")


def check_extension(path: PathLike | None) -> None:
    if path is not None and (extension := Path(path).suffix.lower()) not in _FORMATS:
        raise FileError(f"{path}: the extension must be .png, .svg or .pdf, not {show(extension)}")


def save(figure: Figure, path: PathLike | None) -> None:
    if path is not None:
        figure.savefig(picture := io.BytesIO(), format=Path(path).suffix.lower()[1:])
        with replacing(path) as file:
            file.write(picture.getbuffer())
