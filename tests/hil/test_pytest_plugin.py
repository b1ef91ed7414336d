"""The plugin, in a user's own test run."""

import os
import subprocess
import sys

from tests.hil.support import plain, small_network
from tests.support import ROOT

USER_TESTS = f"""
import os
import pytest
import emu
from emu.hil import lockstep

NETWORK = {small_network()!r}
INPUTS = [(1, "in", 0, 2), (int(os.environ["LATER"]), "in", 0, 2)]

def test_device(emu_device):
    assert lockstep(NETWORK, emu_device, 9, INPUTS).equal

@pytest.mark.parametrize("name", ["a/b", "a b"])
def test_golden(emu_golden, name):
    emu_golden(emu.run(NETWORK, 9, INPUTS[: 1 + (name == "a/b")]))
"""


def run_python(*arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    words = [sys.executable, *arguments]
    return subprocess.run(
        words, env=environment | variables, capture_output=True, text=True, check=False
    ).stdout


def run_tests(later, *options):
    return run_python("-m", "pytest", "-q", "-p", "emu.hil.pytest_plugin", *options, LATER=later)


def test_golden_traces_and_the_device_fixture(tmp_path):
    (tmp_path / "test_mine.py").write_text(USER_TESTS)
    missing = run_tests("4")
    assert "2 failed, 1 passed" in missing
    assert "--emu-update-golden writes it" in missing
    assert "3 passed" in run_tests("4", "--emu-update-golden")
    assert len(list((tmp_path / "golden" / "test_mine").iterdir())) == 2
    changed = run_tests("6", "--emu-device", plain("risp", "other_comparison"))
    assert "2 failed, 1 passed" in changed
    assert "FAILED test_mine.py::test_device" in changed
    assert "the traces differ; A is the expected one" in changed
    assert "tick 4" in changed


def test_importing_the_plugin_loads_nothing_heavy():
    heavy = "{'numpy', 'numba', 'hypothesis', 'pyarrow'}"
    code = f"import sys, emu.hil.pytest_plugin; print({heavy} & set(sys.modules))"
    assert run_python("-c", code) == "set()\n"
