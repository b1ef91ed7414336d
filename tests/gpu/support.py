"""The three checks that need no GPU: shuffled threads, the CUDA simulator, and the compiler."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from emu.gpu import cpu
from emu.host.chips import make_engine
from tests.support import ROOT


@contextmanager
def shuffled_threads(seed=0):
    """Inside, the back end `reference` takes its threads in a new random order in each call."""
    rng, in_order = np.random.default_rng(seed), cpu.Machine.run

    def run(machine, tick, ticks, inputs, state):
        machine.order = rng.permutation(
            max(machine.threads.max(initial=0), machine.port.fired.size)
        )
        return in_order(machine, tick, ticks, inputs, state)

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


def checked_ptx(compiled):
    """The PTX of a kernel that has become a cubin for each architecture."""
    assert all(cubin.startswith(b"\x7fELF") for cubin in compiled.cubins.values())
    assert ".entry" in compiled.ptx
    assert "fma." not in compiled.ptx
    assert not re.search(r"\bmul\.f(32|64)", compiled.ptx), (
        "a product of floats must go through mul"
    )
    return compiled.ptx


def compile_kernel(body, state):
    pytest.importorskip("numba_cuda")
    from benchmarks.cubins import compile_tasks

    return checked_ptx(compile_tasks(((body, 8),), state))


def compile_stages(network, prefix=""):
    """{name of a body: PTX} for the stages of this network's program whose names start so."""
    engine = make_engine(network, "reference", None)
    return {
        stage.body.__name__: compile_kernel(stage.body, engine.state)
        for stage in engine.program.stages
        if stage.body.__name__.startswith(prefix)
    }


def is_atomic(ptx):
    return bool(re.search(r"\b(atom|red)\.", ptx))
