"""Compiles CUDA kernels to cubins with no device, and reads what the assembler says of them."""

import re
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from cuda.core import Linker, LinkerOptions, ObjectCode
from numba import cuda, typeof

from emu.gpu import kernels
from emu.gpu.directory import Kind

ARCHITECTURES = {"sm_75": (7, 5), "sm_90": (9, 0)}

_FLAGS, _WORDS = np.zeros((1, 1), np.uint8), np.zeros((1, 1), np.int64)


class Compiled(NamedTuple):
    ptx: str
    cubins: dict[str, bytes]
    logs: dict[str, str]

    @property
    def arguments(self) -> int:
        return re.search(r"\.entry[^(]*\(([^)]*)\)", self.ptx)[1].count(".param")

    def most(self, what: str) -> int:
        """`what` is "registers" or "bytes spill stores", over the architectures."""
        return max(map(int, re.findall(rf"(\d+) {what}", " ".join(self.logs.values()))))


def compile_tasks(tasks: tuple[kernels.Task, ...], state: Any) -> Compiled:
    history = Kind.of(kernels.History(_FLAGS, _WORDS, _WORDS))
    return _compiled(
        kernels.kernel_of(tasks, history, Kind.of(state)), 0, 0, 0, (0, 0) * len(tasks)
    )


def compile_port() -> dict[str, Compiled]:
    return {
        "present": _compiled(kernels.present, _FLAGS, _WORDS, _WORDS, 0),
        "collect": _compiled(kernels.collect, _FLAGS, _WORDS, 0, 0, _WORDS[0], _WORDS),
    }


def _compiled(kernel: Any, *arguments: Any) -> Compiled:
    """A driver compiles PTX for the oldest architecture for any later one, and so does this."""
    oldest = min(ARCHITECTURES.values())
    # A kernel that calls a function asks the driver for the device, even when `cc` is given.
    device = SimpleNamespace(compute_capability=oldest)
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device):
        ptx, _ = cuda.compile_ptx(kernel.py_func, tuple(map(typeof, arguments)), cc=oldest)
    cubins, logs = {}, {}
    for name in ARCHITECTURES:
        options = LinkerOptions(arch=name, verbose=True, ptxas_options="-v", no_cache=True)
        linker = Linker(ObjectCode.from_ptx(ptx.encode()), options=options)
        cubins[name], logs[name] = linker.link("cubin").code, linker.get_info_log()
    return Compiled(ptx, cubins, logs)
