"""Where compiled kernels are kept, and what makes an entry stale or damaged.

numba's own cache misses an edit to a helper in another file, and runs damaged code. Ours uses
numba's private classes, so `jit` compiles without a cache where they have changed.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config, serialize
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parents[1]
_OUR_IMPORT = re.compile(r"^from (emu[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_ANY_IMPORT = re.compile(r"^\s*(?:from|import) .*", re.MULTILINE)
_CHECKSUM_BYTES = 32


class Cache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        users, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}._Locator"
        try:
            super().__init__(function)
        finally:
            config.CACHE_LOCATOR_CLASSES = users
        if not hasattr(self, "_load_overload") or not hasattr(self, "_cache_file"):
            raise AttributeError("numba's cache has changed")
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base)


class QuickCache(Cache):
    """For code that needs nothing of numba's but its runtime."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler, and SciPy: half of a small run's time."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class _Entries:
    """A file for each signature, with a checksum. With no index, processes cannot mix them up."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def save(self, key: Any, entry: Any) -> None:
        data = serialize.dumps((key, entry))
        with suppress(OSError):  # On a full disk the kernel still runs.
            with tempfile.NamedTemporaryFile(
                dir=self._folder, suffix=".partial", delete=False
            ) as file:
                file.write(hashlib.sha256(data).digest() + data)
            os.replace(file.name, self._path(key))

    def load(self, key: Any) -> Any:
        """None for an entry that is absent or damaged, which is then compiled again."""
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, data = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(data).digest() != checksum:
            return None
        stored_key, entry = pickle.loads(data)
        return entry if stored_key == key else None

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature = hashlib.sha256(repr((numba.__version__, key)).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{signature}.nbc"


class _Locator(caching.UserProvidedCacheLocator):
    """Names the folder after the sources."""

    def __init__(self, function: Any, source: str) -> None:
        super().__init__(function, source)
        path = Path(getattr(sys.modules.get(function.__module__), "__file__", None) or source)
        self._folder = f"{root()}/{function.__module__}-{_fingerprint(path)}"

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> int:
        return 0


@cache
def _fingerprint(source: Path) -> str:
    """Of a file, what it imports from this package, and so on through every file with kernels."""
    sha, sources = hashlib.sha256(), [source]
    if _PACKAGE not in source.parents:
        sources = [*_modules_beside(source), *sorted(_PACKAGE.glob("kernels/*.py"))]
    for each in sources:
        text = each.read_text(encoding="utf-8", errors="replace")
        sha.update(text.encode())
        if "emu.kernels.jit" in text or "numba" in text:
            sources += dict.fromkeys(path for path in _imported(text) if path not in sources)
    return sha.hexdigest()[:16]


def _imported(text: str) -> Iterator[Path]:
    for module, names in _OUR_IMPORT.findall(text):
        place = _PACKAGE.joinpath(*module.split(".")[1:])
        modules = (
            [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else [place]
        )
        yield from filter(Path.is_file, (each.with_suffix(".py") for each in modules))


def _modules_beside(source: Path) -> list[Path]:
    """Of another package, all its modules. Of a lone module, the lone ones that it imports too."""
    top = source
    while (top.parent / "__init__.py").is_file():
        top = top.parent
    if top != source:
        return sorted(top.rglob("*.py"))
    modules = [source]
    for each in modules:
        lines = _ANY_IMPORT.findall(each.read_text(encoding="utf-8", errors="replace"))
        named = (source.with_name(f"{name}.py") for name in re.findall(r"\w+", " ".join(lines)))
        modules += dict.fromkeys(path for path in named if path.is_file() and path not in modules)
    return modules


@cache
def root() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    shared = Path(tempfile.gettempdir(), f"neuroemu-{user}")
    for folder in (os.environ.get("NUMBA_CACHE_DIR"), Path(home, "neuroemu"), shared):
        if not folder:
            continue
        with suppress(OSError):
            Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
            # A cache holds code, so one that another user has made in a shared place is not used.
            if folder is shared and (
                shared.lstat().st_uid != user or shared.lstat().st_mode & 0o22
            ):
                continue
            tempfile.TemporaryFile(dir=folder).close()
            return Path(folder)
    return None
