"""Image files, and folders of them: CLASS/IMAGE, or train/CLASS/IMAGE and test/CLASS/IMAGE."""

import io
import re
from collections import Counter
from pathlib import PurePosixPath

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, at, require
from emu.core.io.files import PathLike, read_bytes
from emu.studies.data.entries import Entry, part_named
from emu.studies.data.samples import Samples

_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "PPM", "WEBP")
_MAGIC = re.compile(
    rb"\x89PNG|\xff\xd8\xff|BM....\0\0|GIF8|II\*\0|MM\0\*|P[1-6]\s|RIFF....WEBP", re.DOTALL
)
_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".pgm", ".ppm", ".webp")


def read_image(path: PathLike) -> Array:
    """uint8 [row, column, channel], with one channel or three. Transparent parts show white."""
    content = read_bytes(path)
    with at(path):
        return _decode(content)


def _decode(content: bytes) -> Array:
    pillow = require("PIL.Image", extra="images")
    try:
        image = pillow.open(io.BytesIO(content), formats=_FORMATS)
        image.load()
    except pillow.UnidentifiedImageError:
        raise FileError(f"not an image; the formats are {', '.join(_FORMATS)}") from None
    except (OSError, ValueError, SyntaxError, pillow.DecompressionBombError) as error:
        raise FileError(f"the image is damaged: {error}") from None
    if image.mode[0] in "IF":
        raise FileError(f"the image must have 8 bits a channel, and its mode is {image.mode}")
    paper = pillow.new("RGBA", image.size, "white")
    pixels = np.asarray(pillow.alpha_composite(paper, image.convert("RGBA")))[..., :3]
    return pixels[..., :1] if (pixels == pixels[..., :1]).all() else pixels


def is_picture(entry: Entry) -> bool:
    # The name counts too, so that a damaged image is reported and not passed over.
    looks_so = _MAGIC.match(entry.head) is not None or entry.name.lower().endswith(_SUFFIXES)
    return looks_so and "/" in entry.name


def read_pictures(entries: list[Entry], part: str, limit: int | None) -> Samples:
    """The classes take turns, so that the first few samples are not all of one class."""
    folders = [PurePosixPath(entry.name).parts[:-1] for entry in entries]
    classes = sorted({folder[-1] for folder in folders})
    parts = [next(filter(None, map(part_named, map(str.lower, f[:-1]))), None) for f in folders]
    chosen = [index for index, named in enumerate(parts) if part in (named, "all")]
    chosen = chosen or [index for index, named in enumerate(parts) if named is None]
    seen, turns = Counter[str](), []
    for index in chosen:
        name = folders[index][-1]
        turns.append((seen[name], classes.index(name), index))
        seen[name] += 1
    images: list[Array] = []
    turns = sorted(turns)[:limit]
    for _, _, index in turns:
        with at(entries[index].name):
            images.append(_decode(entries[index].read()))
            if (size := images[-1].shape[:2]) != (first := images[0].shape[:2]):
                raise FileError(
                    f"the images must be of one size, {first[0]}x{first[1]}, "
                    f"not {size[0]}x{size[1]}"
                )
    if not images:
        raise FileError(f"there are no {part} images")
    return Samples(np.stack(np.broadcast_arrays(*images)), [turn[1] for turn in turns], classes)
