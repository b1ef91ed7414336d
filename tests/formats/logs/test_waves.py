"""Waveforms: how a tick is cut out, and that X and Z are never 0."""

import shutil
import subprocess

import numpy as np
import pytest

import emu
from emu.core.io.readers import File
from emu.formats.logs.terms import Terms
from emu.formats.logs.waves import spool
from emu.formats.logs.waves.sides import read_waveform
from emu.trace.internal import trace_of
from emu.trace.rows import Block, Rows
from tests.formats import samples
from tests.formats.logs.forms import vcd

RELAY = {
    "chip": "risp",
    "inputs": [{"name": "in", "size": 2}],
    "groups": [{"name": "a", "size": 2, "threshold": 2, "leak_all": False}],
    "connections": [{"source": "in", "target": "a", "pre": [0, 1], "post": [0, 1]}],
}
BENCH = """
module tb;
  reg clk = 0, rst_n = 0; reg [1:0] lines = 0, out; reg signed [3:0] v0, v1; integer t;
  always #5 clk = ~clk;
  always @(posedge clk)
    if (!rst_n) {out, v0, v1} <= 0;
    else begin
      out <= {v1 + lines[1] >= 2, v0 + lines[0] >= 2};
      v0 <= v0 + lines[0] >= 2 ? 0 : v0 + lines[0];
      v1 <= v1 + lines[1] >= 2 ? 0 : v1 + lines[1];
    end
  initial begin
    $dumpfile("wave"); $dumpvars; #22 rst_n = 1;
    for (t = 0; t < 20; t = t + 1) begin lines = t * t / 3; #10; end
    $finish;
  end
endmodule
"""


def rows(path, **settings):
    """Its number of ticks, and its spikes as (tick, index, value)."""
    terms = Terms(tick_seconds=settings.pop("tick_seconds", None))
    trace = read_waveform(File(emu.Log(path, **settings)), terms).trace
    return trace.ticks, [
        (tick, index, value) for tick, _, index, value in trace.spikes(values=True).tolist()
    ]


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
@pytest.mark.parametrize("form", ["-vcd", "-fst"])
def test_a_simulators_own_dump_gives_input_spikes_and_state(form, cli, tmp_path):
    (tmp_path / "tb.v").write_text(BENCH)
    for command in ["iverilog", "tb.v"], ["vvp", "a.out", form]:
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    (path,), timing = tmp_path.glob("wave*"), {"clock": "clk", "reset": "rst_n:low"}
    trace = emu.run(RELAY, inputs=emu.Log(path, spikes="lines", **timing))
    given = [(t, "in", i, 1) for t in range(20) for i in (0, 1) if t * t // 3 >> i & 1]
    assert trace.inputs().tolist() == given
    found = emu.diff(trace, emu.Log(path, spikes="out", state="potential=v*", **timing))
    assert (
        repr(found)
        == f"<diff. Equal: {trace.spike_count} spikes and 40 values of state in ticks 0..19.>"
    )
    assert not emu.diff(trace, emu.Log(path, spikes="out:reversed", **timing)).equal
    status, _, err = cli("diff", path, path)
    assert status == 2
    assert "--clock    tb.clk\n  --reset    tb.rst_n\n" in err
    path.write_bytes(path.read_bytes()[:340])
    with pytest.raises(emu.FileError, match="damaged or cut short"):
        rows(path, spikes="out", **timing)


@pytest.mark.parametrize("unknown", ["x", "z", "1x", "z0"])
@pytest.mark.parametrize(
    "use", [{"spikes": "s"}, {"state": "v=s"}, {"spikes": "on", "valid": "s[0]", "ready": "s[1]"}]
)
def test_x_and_z_are_never_0(unknown, use, tmp_path):
    path = vcd(tmp_path / "a.vcd", {"s [1:0]": 2, "on": 1}, [(1, 1), (unknown, 1), (0, 1)])
    if unknown == "z0" and "valid" in use:  # While valid is low, ready does not matter.
        assert rows(path, clock="clk", **use) == (2, [])
        return
    with pytest.raises(emu.FileError, match=r"tb\.s.* is X or Z in tick 1, at 25 ns"):
        rows(path, clock="clk", **use)


def test_a_tick_may_take_several_cycles(tmp_path):
    cycles = [(0, 0), (1, 0), (0, 1), (0, 2), (1, 0), (0, 2), (0, 2), (1, 0), (0, 0)]
    path = vcd(tmp_path / "a.vcd", {"go": 1, "s [1:0]": 2}, cycles)
    chosen = {"clock": "clk", "spikes": "s"}
    assert rows(path, strobe="go", **chosen) == (3, [(0, 0, 1), (0, 1, 1), (1, 1, 1)])
    assert rows(path, strobe="go:end", **chosen) == (3, [(1, 0, 1), (1, 1, 1), (2, 1, 1)])
    assert rows(path, strobe=3, **chosen) == (3, [(0, 0, 1), (1, 1, 1), (2, 1, 1)])
    assert rows(path, strobe="go", spikes="s", time_origin=5) == (
        3,
        [(0, 0, 1), (0, 1, 1), (1, 1, 1)],
    )


def test_each_transfer_on_a_bus_counts(tmp_path):
    cycles = [(1, 0, 0), (0, 1, 5), (0, 1, 5), (0, 0, 0)]
    path = vcd(tmp_path / "a.vcd", {"go": 1, "ok": 1, "id [2:0]": 3}, cycles)
    assert rows(path, clock="clk", strobe="go", address="id", valid="ok") == (1, [(0, 5, 2)])


def test_a_spike_before_the_first_strobe_is_not_lost(tmp_path):
    path = vcd(tmp_path / "a.vcd", {"go": 1, "s": 1}, [(0, 1), (1, 0), (0, 0)])
    found = emu.diff(emu.run(RELAY, 1), emu.Log(path, clock="clk", strobe="go", spikes="s"))
    assert (found.first.tick, found.extra) == (-1, {"a": 1})


def test_a_later_reset_keeps_the_tick_before_it(tmp_path):
    cycles = [(1, 0), (0, 0), (0, 0), (1, 1), (1, 0), (0, 0), (0, 1)]
    path = vcd(tmp_path / "a.vcd", {"rst": 1, "s": 1}, cycles)
    assert rows(path, clock="clk", reset="rst", spikes="s") == (3, [(1, 0, 1), (2, 0, 1)])


def test_a_pulse_that_the_clock_misses_is_told(tmp_path):
    path = vcd(tmp_path / "a.vcd", {"slow": 1, "s": 1}, [(0, 0), (1, 0), (0, 1), (0, 0), (1, 0)])
    with pytest.warns(emu.EmuWarning, match="1 pulse between two edges of the clock"):
        assert rows(path, clock="slow", spikes="s") == (2, [])


def test_a_capture_may_be_longer_than_the_run_but_not_shorter(tmp_path):
    def diff(cycles, shift=0):
        path = vcd(tmp_path / "a.vcd", {"s [1:0]": 2}, [(value,) for value in cycles])
        return emu.diff(trace, emu.Log(path, clock="clk", spikes="s"), shift=shift)

    trace = emu.Trace.from_spikes(emu.load(RELAY), [(1, "a", 0), (3, "a", 1)], 5)
    assert diff([0, 1, 0, 2, 0, 0, 0]).equal
    assert diff([0, 0, 0, 1, 0, 2, 0, 0], shift=-2).equal
    assert diff([0, 0, 0, 1, 0, 0, 0, 0], shift=-2).missing == {"a": 1}
    assert diff([0, 1, 0, 2, 0, 0, 1]).first.tick == 6
    assert "the tick counts differ" in repr(diff([0, 1, 0, 2]))


def test_a_register_is_unsigned_unless_it_is_said_to_be_signed(tmp_path):
    path = vcd(tmp_path / "a.vcd", {"v [3:0]": 4}, [(-2,)])
    (state := tmp_path / "a.csv").write_text("tick,variable,index,value\n0,v,0,-2\n")
    assert emu.diff(state, emu.Log(path, clock="clk", state="v:signed")).equal
    found = emu.diff(state, emu.Log(path, clock="clk", state="v"))
    assert found.first.b == 14
    assert "add :signed" in " ".join(found.to_dict()["noticed"])


@pytest.mark.parametrize(
    ("ending", "settings", "problem"),
    [
        ("#3\n1!\n", {}, "damaged or cut short: time decreased"),
        ("#99\nb111 <0\n", {}, "damaged or cut short"),
        ("", {"spikes": "outs"}, "--spikes: there is no signal 'outs'; did you mean 'out'"),
        ("", {"clock": "out"}, "--clock: 'tb.out' must be one bit, and has 2"),
        ("", {"spikes": "out,out[0]"}, r"a second signal for neurons\[0\]"),
        ("", {"clock": None}, "choose --clock or --strobe, or state a tick's length"),
    ],
)
def test_what_is_wrong_is_named(ending, settings, problem, tmp_path):
    path = vcd(tmp_path / "a.vcd", {"out [1:0]": 2}, [(1,)])
    path.write_text(path.read_text() + ending)
    with pytest.raises(emu.FileError, match=problem):
        rows(path, **{"clock": "clk", "spikes": "out"} | settings)


def test_a_file_of_several_pieces_and_blocks_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_BLOCK_ROWS", 100)
    monkeypatch.setattr(spool, "_BYTES_IN_MEMORY", 1000)
    cycles = [(tick % 3 == 0, "10" * 4000) for tick in range(2500)]  # 20 MB.
    path = vcd(tmp_path / "a.vcd", {"s": 1, "wide [7999:0]": 8000}, cycles)
    assert rows(path, clock="clk", spikes="s") == (2500, [(t, 0, 1) for t in range(0, 2500, 3)])


def test_our_export_keeps_floats_and_what_was_observed(tmp_path):
    observed = {"a b.c": np.array([1])}
    header = samples.header(
        {"a b.c": 2}, variables=("v",), float_variables=("v",), observed=observed
    )
    state = Rows.of([0, 1], 0, 0, 1, np.array([0.1 + 0.2, -1e-300]).view(np.int64))
    trace = trace_of(header, [Block(0, 2, Rows.of([1], 0, 1, value=[-5]), state=state)])
    trace.export(path := tmp_path / "a.vcd")
    found = emu.diff(trace, path)
    assert repr(found) == "<diff. Equal: 1 spike and 2 values of state in ticks 0..1.>"
    assert "which B did not observe" in str(found)


def test_a_vector_may_have_very_many_bits(tmp_path):
    path = vcd(tmp_path / "a.vcd", {"s [19999:0]": 20000}, [("1" + "0" * 19998 + "1",)])
    assert rows(path, clock="clk", spikes="s") == (1, [(0, 0, 1), (0, 19999, 1)])
