"""The files of a data set's folder: at any depth, gzipped or not, and inside tar archives."""

import os
import re
import tarfile
import zlib
from pathlib import Path

from attrs import field, frozen

from emu.core.errors import FileError
from emu.core.io.files import read_bytes, read_head

_HEAD_BYTES = 4096
_TAR_MAGIC = slice(257, 262)


@frozen
class Entry:
    path: Path
    name: str  # Below the folder, without ".gz".
    head: bytes = field(repr=False)
    archived: bytes | None = field(default=None, repr=False)

    def read(self) -> bytes:
        return read_bytes(self.path) if self.archived is None else self.archived

    @property
    def part(self) -> str | None:
        """The part that the file's name gives, or else a folder's."""
        for name in reversed(self.name.lower().split("/")):
            if part := part_named(name):
                return part
        return None


def part_named(name: str) -> str | None:
    if re.search(r"(?<![a-z])(test|t10k|trec_10)", name):
        return "test"
    return "train" if re.search(r"(?<![a-z])(train|data_batch)", name) else None


def list_entries(folder: Path) -> list[Entry]:
    """In order of name. A file that is there both packed and unpacked counts once."""
    found: dict[str, Entry] = {}
    for root, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for path in (Path(root, name) for name in sorted(names) if not name.startswith(".")):
            if path.is_file():
                for entry in file_entries(path, path.relative_to(folder).as_posix()):
                    found.setdefault(entry.name, entry)
    return [found[name] for name in sorted(found)]


def file_entries(path: Path, name: str) -> list[Entry]:
    """The file itself, or the members of a tar archive. Nothing is unpacked to disk."""
    head = read_head(path, _HEAD_BYTES)
    if head[_TAR_MAGIC] != b"ustar" and not (head.startswith(b"BZh") and ".t" in path.name):
        return [Entry(path, name.removesuffix(".gz"), head)]
    entries = []
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                if member.isfile() and not Path(member.name).name.startswith("."):
                    content = archive.extractfile(member).read()  # type: ignore[union-attr]
                    inner = (Path(name).parent / member.name).as_posix()
                    entries.append(Entry(path / inner, inner, content[:_HEAD_BYTES], content))
    except (tarfile.TarError, OSError, EOFError, zlib.error) as error:
        reason = str(error).partition("\n")[0].rstrip(":")
        raise FileError(f"{path}: the archive is damaged: {reason}") from None
    return entries


def of_part(entries: list[Entry], part: str, what: str) -> list[Entry]:
    """The files named for the part, or else those named for neither part."""
    chosen = [entry for entry in entries if part in (entry.part, "all")]
    chosen = chosen or [entry for entry in entries if entry.part is None]
    if not chosen:
        raise FileError(f"there are no {part} {what}")
    return chosen


def only(entries: list[Entry], what: str) -> Entry:
    if len(entries) > 1:
        raise FileError(
            f"{entries[0].name} and {entries[1].name} are both {what}; give one data set's folder"
        )
    return entries[0]
