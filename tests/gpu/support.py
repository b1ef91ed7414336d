"""The three checks that need no GPU: shuffled threads, the CUDA simulator, and the compiler."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from emu.gpu import cpu
from emu.host.chips import make_engine
from tests.support import ROOT

ARCHITECTURES = [(7, 5), (9, 0)]


@contextmanager
def shuffled_threads(seed=0):
    """Inside, the back end `reference` takes its threads in a new random order in each call."""
    rng, in_order = np.random.default_rng(seed), cpu.Machine.run

    def run(machine, tick, ticks, inputs, port, state):
        machine.order = rng.permutation(max(machine.threads.max(initial=0), port.fired.size))
        return in_order(machine, tick, ticks, inputs, port, state)

    with mock.patch.object(cpu.Machine, "run", run):
        yield


def under_simulator(*arguments):
    """The output of `python ARGUMENTS` in a process where `cuda` is numba's simulator."""
    switches = {"NUMBA_ENABLE_CUDASIM": "1", "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | switches,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


def compile_kernel(body, port, state):
    """The PTX of a body's kernel, once it has become a cubin for each architecture.

    A driver compiles PTX for the oldest architecture for any later one, and so does this.
    """
    pytest.importorskip("numba_cuda")
    from cuda.core import Linker, LinkerOptions, ObjectCode
    from numba import cuda, typeof

    from emu.gpu.launch import kernel_of

    types = tuple(map(typeof, (0, 0, 0, port, state)))
    # A kernel that calls a function asks the driver for the device, even when `cc` is given.
    device = SimpleNamespace(compute_capability=ARCHITECTURES[0])
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device):
        ptx, _ = cuda.compile_ptx(kernel_of(body).py_func, types, cc=ARCHITECTURES[0])
    for major, minor in ARCHITECTURES:
        options = LinkerOptions(arch=f"sm_{major}{minor}")
        cubin = Linker(ObjectCode.from_ptx(ptx.encode()), options=options).link("cubin").code
        assert cubin.startswith(b"\x7fELF")
    assert ".entry" in ptx
    assert "fma." not in ptx
    assert not re.search(r"\bmul\.f(32|64)", ptx), "a product of floats must go through mul"
    return ptx


def compile_stages(network, prefix=""):
    """{name of a body: PTX} for the stages of this network's program whose names start so."""
    engine = make_engine(network, "reference", None)
    return {
        stage.body.__name__: compile_kernel(stage.body, engine.port, engine.state)
        for stage in engine.program.stages
        if stage.body.__name__.startswith(prefix)
    }


def is_atomic(ptx):
    return bool(re.search(r"\b(atom|red)\.", ptx))
