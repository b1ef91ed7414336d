"""Compiling kernels side by side. numba takes one at a time, so other processes share them."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

from numba.core import event

from emu.kernels import jit
from emu.kernels.team import usable_cores

Result = TypeVar("Result")


def each_compiled_beside(job: Callable[[str], Result], names: Sequence[str]) -> dict[str, Result]:
    """`job(name)` for each name, in this process. `job` is a function of a module.

    If one has to compile, other processes run some of the later ones first. What goes wrong
    there is passed over, since it will go wrong here too.
    """
    shares = min(usable_cores(), len(names)) if jit._is_cached() else 1
    others = _Others(job, [names[share::shares] for share in range(1, shares)])
    try:
        with event.install_listener("numba:compile", others):
            results = {name: job(name) for name in names[::shares]}
        for process in others.processes:
            process.wait()
    finally:
        for process in others.processes:
            process.kill()
            process.wait()
    return {name: results[name] if name in results else job(name) for name in names}


class _Others(event.Listener):
    def __init__(self, job: Callable[[str], object], shares: list[Sequence[str]]) -> None:
        self._code = (
            f"import sys; sys.path[:] = {sys.path!r}\n"
            f"from {job.__module__} import {job.__name__} as job\n"
            "for name in sys.argv[1:]: job(name)"
        )
        self._waiting = shares
        self.processes: list[subprocess.Popen[bytes]] = []

    def on_start(self, _: object) -> None:
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        while self._waiting:
            command = [sys.executable, "-c", self._code, *self._waiting.pop()]
            with suppress(OSError):
                self.processes.append(subprocess.Popen(command, **quiet))  # type: ignore[call-overload]

    def on_end(self, _: object) -> None:
        pass
