"""The example core under Icarus Verilog, through cocotb."""

import shutil

import pytest

import emu
from emu.hil import conform
from emu.hil.cocotb import simulate
from tests.hil.devices import verilog
from tests.support import ROOT

pytest.importorskip("cocotb")
pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="iverilog is not installed")

UNHURRIED = {"timeout": 600, "shrink_seconds": 600}
LOCKSTEP_IN_A_BENCH = """
import sys
import cocotb
from cocotb.task import bridge
from emu.hil import lockstep
from emu.hil.cocotb import Blocking

sys.path.append({example!r})
from bench import Bench

@cocotb.test()
async def agrees(dut):
    run = {vector!r} + "/network.json", Blocking(Bench(dut)), 40, {vector!r} + "/input.csv"
    outcome = await bridge(lockstep)(*run)
    assert outcome.equal and outcome.device_trace.spike_count

@cocotb.test()
async def fails(dut):
    raise ValueError("on purpose")
"""


@pytest.fixture(autouse=True)
def the_package_under_test(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def test_the_core_passes():
    report = conform(verilog.address(), "truenorth", cases=60, **UNHURRIED)
    assert report.passed, str(report)
    assert report.cases > 60


@pytest.mark.parametrize("fault", verilog.FAULTS)
def test_a_wrong_line_is_caught_and_shrunk(fault, tmp_path):
    report = conform(verilog.address(tmp_path, fault), "truenorth", vectors=False, **UNHURRIED)
    assert (report.passed, report.broke) == (False, False)
    assert report.case.neurons <= 3


def test_lockstep_runs_inside_a_bench_and_a_failed_test_is_an_error(tmp_path, monkeypatch):
    vector = ROOT / "traces" / "truenorth" / "normal_reset_axon_types"
    text = LOCKSTEP_IN_A_BENCH.format(example=str(verilog.EXAMPLE), vector=str(vector))
    (tmp_path / "mine.py").write_text(text)
    # Without this variable, cocotb's runner returns normally after a failure.
    monkeypatch.delenv("PYTEST_CURRENT_TEST")
    with pytest.raises(emu.DeviceError, match=r"mine\.py: the test fails failed: .*on purpose"):
        simulate(tmp_path / "mine.py", [verilog.EXAMPLE / "core.v"], "core")


def test_rtl_that_does_not_compile_is_an_error(tmp_path):
    (tmp_path / "core.v").write_text("module core")
    with pytest.raises(emu.DeviceError, match="the simulation did not run"):
        simulate(verilog.EXAMPLE / "bench.py", [tmp_path / "core.v"], "core")
