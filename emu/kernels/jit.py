"""How kernels are compiled, and how the user hears of it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import event

try:
    from emu.kernels import cache
except (ImportError, AttributeError):  # It builds on numba's private classes.
    cache = None  # type: ignore[assignment]

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("emu")


def kernel(function: Function) -> Function:
    """An entry point from Python. It allocates nothing, so it counts no references."""
    return _compiled(function, "QuickCache", nogil=True, _nrt=False, error_model="numpy")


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
    return _compiled(function, "Cache", **options)


def _compiled(function: Function, kind: str, **options: Any) -> Function:
    compiled: Any = numba.njit(**options)(function)
    if _is_cached() and hasattr(compiled, "_cache"):
        # A function from a prompt has no file, and a later numba may have other classes.
        with suppress(AttributeError, TypeError, RuntimeError, OSError):
            compiled._cache = getattr(cache, kind)(function)
    return compiled


def _is_cached() -> bool:
    return cache is not None and cache.root() is not None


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
            kept = "only this once" if _is_cached() else "no cache folder is usable"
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
