"""Fetch a data set from its published address. No file is kept unless its checksum is right."""

import hashlib
import logging
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from attrs import frozen

from emu.core.errors import EmuError, FileError, at, show, suggest
from emu.core.io.files import PathLike, naming_os_errors, read_bytes, replacing
from emu.studies.data.entries import file_entries
from emu.studies.progress import Progress, quiet

MIRROR_VARIABLE = "EMU_DATA_MIRROR"

_TIMEOUT_SECONDS = 60
_CHUNK_BYTES = 1 << 20
_MOST_BYTES = 1 << 30  # GloVe's archive, the largest, has 862 MB.


def _recordings(path: Path) -> bytes:
    """The numbers of all recordings in order of session and name, however they are packed."""
    found = {
        entry.path.parts[-2:]: b" ".join(entry.read().split())
        for entry in file_entries(path, path.name)
        if entry.name.endswith(".tsd")
    }
    return b"\n".join(found[name] for name in sorted(found))


@frozen
class File:
    """`checksum` is "algorithm:hex" of `content(path)`. Of a zip archive, `member` is kept."""

    name: str
    checksum: str
    content: Callable[[Path], bytes] = read_bytes
    member: str | None = None

    def check(self, path: Path) -> None:
        algorithm, expected = self.checksum.split(":")
        actual = hashlib.new(algorithm, self.content(path), usedforsecurity=False).hexdigest()
        if actual != expected:
            raise FileError(f"its {algorithm} checksum is {actual}, and must be {expected}")


@frozen
class Source:
    """The `spares` are tried in turn if `url` fails."""

    title: str
    url: str
    files: tuple[File, ...]
    spares: tuple[str, ...] = ()


def _idx_files(*checksums: str) -> tuple[File, ...]:
    names = [f"{p}-{kind}" for p in ("train", "t10k") for kind in ("images-idx3", "labels-idx1")]
    return tuple(
        File(f"{name}-ubyte.gz", f"md5:{checksum}")
        for name, checksum in zip(names, checksums, strict=True)
    )


# docs/studies/README.md says how far each address and checksum has been verified.
SOURCES = {
    "mnist": Source(
        "MNIST",
        "https://ossci-datasets.s3.amazonaws.com/mnist/",
        _idx_files(
            "6bbc9ace898e44ae57da46a324031adb",
            "a25bea736e30d166cdddb491f175f624",
            "2646ac647ad5339dbf082846283269ea",
            "27ae3e4e09519cfbb04c329615203637",
        ),
        spares=("https://storage.googleapis.com/cvdf-datasets/mnist/",),
    ),
    "fashion-mnist": Source(
        "Fashion-MNIST",
        "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
        _idx_files(
            "f4a8712d7a061bf5bd6d2ca38dc4d50a",
            "9018921c3c673c538a1fc5bad174d6f9",
            "8181f5470baa50b63fa0f6fddb340f0a",
            "15d484375f8d13e6eb1aabb0c3f46965",
        ),
    ),
    "cifar-10": Source(
        "CIFAR-10",
        "https://www.cs.toronto.edu/~kriz/",
        (File("cifar-10-binary.tar.gz", "md5:c32a1d4ab5d03f1284b67883e8d87530", Path.read_bytes),),
    ),
    "cifar-100": Source(
        "CIFAR-100",
        "https://www.cs.toronto.edu/~kriz/",
        (File("cifar-100-binary.tar.gz", "md5:03b5dce01913d631647c71ecec9e9cb8", Path.read_bytes),),
    ),
    "trec": Source(
        "TREC",
        "https://cogcomp.seas.upenn.edu/Data/QA/QC/",
        (
            File(
                "train_5500.label",
                "sha256:9e4c8bdcaffb96ed61041bd64b564183d52793a8e91d84fc3a8646885f466ec3",
            ),
            File(
                "TREC_10.label",
                "sha256:033f22c028c2bbba9ca682f68ffe204dc1aa6e1cf35dd6207f2d4ca67f0d0e8e",
            ),
        ),
    ),
    "glove": Source(
        "GloVe",
        "https://nlp.stanford.edu/data/",
        (File("glove.6B.zip", "md5:0fac3659c38a4c0e9432fe603de60b12", member="glove.6B.50d.txt"),),
    ),
    "auslan": Source(
        "Auslan",
        "https://archive.ics.uci.edu/ml/machine-learning-databases/auslan2-mld/",
        (
            File(
                "tctodd.tar.gz",
                "sha256:92519f5aeb778379a58b370e47785fe813340bc25a9369cfaf3dfb051f44e672",
                _recordings,
            ),
        ),
    ),
}


def named_by(folder: Path) -> str | None:
    """The data set that a folder is called after, such as `FashionMNIST` or `cifar10`."""
    letters = "".join(filter(str.isalnum, folder.name.lower()))
    return next((name for name in SOURCES if name.replace("-", "") == letters), None)


def how_to_get(name: str | None) -> str:
    if name is None:
        return f"--download SET fetches one of {', '.join(SOURCES)}"
    source = SOURCES[name]
    files = ", ".join(file.name for file in source.files)
    return f"add --download, or get {source.title} ({files}) from {source.url}"


def download(name: str, folder: PathLike) -> None:
    """Put a data set in a folder. Files that are there already are checked, and never replaced.

    With the environment variable EMU_DATA_MIRROR, files come from MIRROR/NAME/FILE.
    """
    download_showing(quiet, name, folder)


def download_showing(progress: Progress, name: str, folder: PathLike) -> None:
    if name not in SOURCES:
        raise EmuError(f"there is no data set {show(name)}; {suggest(name, SOURCES)}")
    mirror = os.environ.get(MIRROR_VARIABLE)
    if mirror and not mirror.startswith(("http://", "https://")):
        raise EmuError(f"{MIRROR_VARIABLE} must start with http:// or https://, not {show(mirror)}")
    source = SOURCES[name]
    bases = [f"{mirror.rstrip('/')}/{name}/"] if mirror else [source.url, *source.spares]
    with naming_os_errors(folder, "write to"):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for file in source.files:
            target = Path(folder, file.member or file.name)
            if target.exists():
                with at(target):
                    file.check(target)
                continue
            while True:
                try:
                    _get(bases[0] + file.name, file, target, progress)
                    break
                except FileError as error:
                    # A server that has failed is not asked for the later files.
                    del bases[0]
                    if not bases:
                        raise
                    logging.getLogger("emu").info("%s", error)
                    logging.getLogger("emu").info("trying %s", bases[0])


def _get(url: str, file: File, target: Path, progress: Progress) -> None:
    with tempfile.TemporaryDirectory(prefix=".", dir=target.parent) as drafts:
        draft = Path(drafts, file.name)
        with at(url):
            _fetch(url, draft, progress)
            draft = _unzip(draft, file.member) if file.member else draft
            file.check(draft)
        draft.replace(target)


def _fetch(url: str, path: Path, progress: Progress) -> None:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(url, timeout=_TIMEOUT_SECONDS) as reply, open(path, "wb") as file:
            total = reply.length or 0
            with progress(path.name, total) as done:
                while chunk := reply.read(_CHUNK_BYTES):
                    file.write(chunk)
                    done(file.tell())
                    if file.tell() > _MOST_BYTES:
                        raise FileError(f"it must have at most {_MOST_BYTES:,} bytes")
            if file.tell() < total:
                raise FileError(f"the download ended after {file.tell():,} of {total:,} bytes")
    except (OSError, HTTPException, ValueError) as error:
        raise FileError(
            f"cannot download it: {getattr(error, 'reason', error)}; "
            f"{MIRROR_VARIABLE} names another server"
        ) from None


def _unzip(path: Path, member: str) -> Path:
    target = path.with_name(member)
    try:
        with zipfile.ZipFile(path) as archive, archive.open(member) as source:  # noqa: SIM117
            with replacing(target) as file:
                shutil.copyfileobj(source, file)
    except (zipfile.BadZipFile, KeyError, zlib.error, EOFError):
        raise FileError(f"not a whole zip archive with {member} in it") from None
    return target
