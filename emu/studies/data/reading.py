"""Find out which data set a folder holds, and read it."""

from pathlib import Path

from emu.core.columns import integer
from emu.core.errors import EmuError, FileError, at, show, suggest
from emu.core.io.files import PathLike
from emu.studies.data import binary, pictures, text
from emu.studies.data.downloads import how_to_get, named_by
from emu.studies.data.entries import list_entries
from emu.studies.data.samples import Samples

_PARTS = ("train", "test", "all")
_MOST_SAMPLES = (1 << 63) - 1
_READERS = (
    (binary.is_idx, binary.read_idx),
    (text.is_trec, text.read_trec),
    (text.is_auslan, text.read_auslan),
    (binary.is_cifar, binary.read_cifar),
    (pictures.is_picture, pictures.read_pictures),
)


def read(folder: PathLike, part: str, *, limit: int | None = None) -> Samples:
    """The first `limit` samples of the "train" or "test" part; "all" suits a set with no split."""
    if part not in _PARTS:
        raise EmuError(f"a data set has no part {show(part)}; {suggest(part, _PARTS)}")
    if limit is not None:
        limit = integer("limit", limit, 1, _MOST_SAMPLES, EmuError)
    place = Path(folder)
    advice = how_to_get(named_by(place))
    with at(place):
        if place.is_file():
            raise FileError("this is a file; give the folder of the data set")
        if not place.is_dir():
            raise FileError(f"there is no such folder; {advice}")
        entries = list_entries(place)
        for recognises, reader in _READERS:
            if own := list(filter(recognises, entries)):
                if not len(samples := reader(own, part, limit)):
                    raise FileError(f"there are no {part} samples")
                return samples
        raise FileError(
            f"it holds no IDX, binary CIFAR, TREC or Auslan files, or folders of images; {advice}"
        )
