"""How kernels are compiled and cached, and how the user hears of it."""

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import caching, config, event
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("emu")
_IMPORT = re.compile(r"^from (emu[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """An entry point from Python. It allocates nothing, so it counts no references."""
    compiled: Any = cached(function, nogil=True, _nrt=False, error_model="numpy")
    store = getattr(compiled, "_cache", None)
    if hasattr(store, "_load_overload"):
        compiled._cache.load_overload = partial(_load_quickly, store)
    return compiled


def kernel_calling(function: Callable[..., int], module: str, key: str) -> Callable[..., int]:
    """A `kernel` around a helper that `module` has made at run time. `key` tells such apart."""
    entry = FunctionType(_entry.__code__, {"__name__": module, "_callee": function}, f"entry_{key}")
    entry.__qualname__ = entry.__name__
    return kernel(entry)


_callee: Any = None  # Each copy of `_entry` has globals of its own, with another one.


def _entry(*arguments: Any) -> Any:
    return _callee(*arguments)


def inline(function: Function) -> Function:
    """A helper that becomes part of each kernel that calls it."""
    return _helper(function, forceinline=True)


def outline(function: Function) -> Function:
    """A helper that is too large, or too rarely run, to be worth inlining."""
    return _helper(function, forceinline=False)


def cached(function: Function, **options: Any) -> Function:
    """`njit`, cached outside the package, which may be read-only."""
    if _cache_root() is None:
        return numba.njit(**options)(function)
    users, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}._Locator"
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        config.CACHE_LOCATOR_CLASSES = users


def _load_quickly(store: Any, signature: Any, context: Any) -> Any:
    """numba would first import its whole compiler, and SciPy: half of a small run's time."""
    rtsys.initialize(context)
    try:
        return store._load_overload(signature, context)
    except (OSError, EOFError, pickle.UnpicklingError):  # A damaged entry is compiled again.
        store.flush()
        return None


class _Locator(caching.UserProvidedCacheLocator):
    """Names the folder after the sources: numba alone would miss an edit to an imported helper."""

    def __init__(self, function: Any, source: str) -> None:
        super().__init__(function, source)
        source = getattr(sys.modules.get(function.__module__), "__file__", None) or source
        self._folder = f"{_cache_root()}/{function.__module__}-{_fingerprint(Path(source))}"

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> int:
        return 0


@contextmanager
def announcing_compilation(what: str) -> Iterator[None]:
    """Log one line if anything inside has to be compiled."""
    with event.install_listener("numba:compile", _Announcer(what)):
        yield


class _Announcer(event.Listener):
    def __init__(self, what: str) -> None:
        self._what: str | None = what

    def on_start(self, _: object) -> None:
        if self._what:
            kept = "only this once" if _cache_root() else "no cache folder is writable"
            _log.info("compiling %s; %s", self._what, kept)
        self._what = None

    def on_end(self, _: object) -> None:
        pass


def _helper(function: Function, *, forceinline: bool) -> Function:
    return numba.njit(
        forceinline=forceinline,
        _nrt=False,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )(function)


@cache
def _fingerprint(source: Path) -> str:
    """Of a file, what it imports from this package, and so on through every file with kernels."""
    sha, sources = hashlib.sha256(), [source]
    for each in sources:
        text = each.read_text(encoding="utf-8")
        sha.update(text.encode())
        if "emu.kernels.jit" in text or "numba" in text:
            sources += dict.fromkeys(path for path in _imported(text) if path not in sources)
    return sha.hexdigest()[:16]


def _imported(text: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(text):
        place = Path(__file__).parents[1].joinpath(*module.split(".")[1:])
        modules = (
            [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else [place]
        )
        yield from filter(Path.is_file, (each.with_suffix(".py") for each in modules))


@cache
def _cache_root() -> Path | None:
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
