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


def test_rtl_finds_its_files_and_leaves_waveforms(tmp_path, monkeypatch):
    (tmp_path / "rtl").mkdir()
    (tmp_path / "rtl/defs.vh").write_text("`define OFFSET 1\n")
    (tmp_path / "rtl/top.v").write_text(
        '`include "defs.vh"\nmodule top(output [7:0] sum); reg [7:0] rom [0:0];\n'
        'initial $readmemh("rom.hex", rom); '
        "assign sum = rom[0] + `OFFSET + `MORE + `FLAG; endmodule\n"
    )
    (tmp_path / "rom.hex").write_text("05\n")
    (tmp_path / "reads.py").write_text(
        "import cocotb\nfrom cocotb.triggers import Timer\n@cocotb.test()\nasync def adds(dut):\n"
        "    await Timer(1, 'ns')\n    assert dut.sum.value == 12\n"
    )
    monkeypatch.chdir(tmp_path)
    simulate(
        "reads.py",
        ["rtl/top.v"],
        "top",
        defines={"MORE": 2},
        waves="waves",
        build_args=["-DFLAG=4"],
    )
    assert (tmp_path / "waves/top.fst").stat().st_size > 0
