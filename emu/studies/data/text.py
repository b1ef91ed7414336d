"""Data sets in text files: TREC questions, Auslan recordings and GloVe word vectors."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, at, show
from emu.core.io.files import PathLike
from emu.studies.data.downloads import how_to_get
from emu.studies.data.entries import Entry, file_entries, list_entries, of_part, only
from emu.studies.data.samples import Samples

_TREC_CLASSES = ("ABBR", "DESC", "ENTY", "HUM", "LOC", "NUM")
_TREC_LINE = re.compile(rf"({'|'.join(_TREC_CLASSES)}):\S+[ \t]+(\S.*)")
_AUSLAN_NAME = re.compile(r"(?:(.*)/)?([^/]+)-(\d+)\.tsd")
_AUSLAN_VALUES = 22
_AUSLAN_TEST_TAKE = 3
_GLOVE_LINE = re.compile(rb"\S+( -?\d+(\.\d+)?(e[-+]?\d+)?){2,} ?\r?(\n|$)")


class NoVectorsError(FileError):
    """Another place may have them."""


def is_trec(entry: Entry) -> bool:
    return _TREC_LINE.match(entry.head.decode("latin-1")) is not None


def read_trec(entries: list[Entry], part: str, limit: int | None) -> Samples:
    entry = only(of_part(entries, part, "TREC questions"), f"{part} questions")
    questions, labels = [], []
    # The official training file is Latin-1, and bytes split at fewer characters than text does.
    for number, raw in enumerate(entry.read().splitlines(), 1):
        if not (line := raw.decode("latin-1").strip()):
            continue
        if not (found := _TREC_LINE.fullmatch(line)):
            raise FileError(
                f"{entry.name}: line {number} must be like 'NUM:dist How far ?', not {show(line)}"
            )
        labels.append(_TREC_CLASSES.index(found[1]))
        questions.append(tuple(found[2].lower().split()))
    return Samples(questions, labels, _TREC_CLASSES, kind="questions")[:limit]


def is_auslan(entry: Entry) -> bool:
    return _AUSLAN_NAME.fullmatch(entry.name) is not None


def read_auslan(entries: list[Entry], part: str, limit: int | None) -> Samples:
    """In order of session, take and sign. No split is official: ours tests on each third take."""
    names = [_AUSLAN_NAME.findall(entry.name)[0] for entry in entries]
    keys = [(session, int(take), sign) for session, sign, take in names]
    classes = sorted({sign for _, _, sign in keys})
    chosen = [
        index
        for index in sorted(range(len(keys)), key=keys.__getitem__)
        if part == "all" or (keys[index][1] == _AUSLAN_TEST_TAKE) == (part == "test")
    ][:limit]
    recordings = [_frames(entries[index]) for index in chosen]
    labels = [classes.index(keys[index][2]) for index in chosen]
    return Samples(recordings, labels, classes, kind="recordings")


def _frames(entry: Entry) -> Array:
    lines = enumerate(entry.read().splitlines(), 1)
    rows = [_numbers(entry, n, line.split(), _AUSLAN_VALUES) for n, line in lines if line.strip()]
    if not rows:
        raise FileError(f"{entry.name}: the recording has no frames")
    return np.stack(rows)


def _numbers(entry: Entry, line: int, fields: list[bytes], count: int) -> Array:
    try:
        values = np.array(list(map(float, fields)), np.float32)
        if len(values) == count and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    raise FileError(f"{entry.name}: line {line} must have {count} finite numbers")


def read_glove(path: PathLike, *, words: Iterable[str] | None = None) -> dict[str, Array]:
    """Vectors by word, from a file or a folder's narrowest one; only those of `words`, if given."""
    place = Path(path)
    with at(place):
        entries = file_entries(place, place.name) if place.is_file() else list_entries(place)
        widths = {
            entry: len(found[0].split()) - 1
            for entry in entries
            if (found := _GLOVE_LINE.match(entry.head))
        }
        if not widths:
            raise NoVectorsError(f"there are no GloVe word vectors; {how_to_get('glove')}")
        entry = min(widths, key=widths.__getitem__)
        wanted, vectors = None if words is None else set(words), {}
        for number, line in enumerate(entry.read().splitlines(), 1):
            raw, _, rest = line.partition(b" ")
            word = raw.decode(errors="surrogateescape")
            if line and (wanted is None or word in wanted):
                vectors[word] = _numbers(entry, number, rest.split(), widths[entry])
    return vectors
