"""Whatever a log has is compared, refused, or named in the report."""

import subprocess
import sys

import pytest

import emu

TICKS = 12


def network(size):
    lines = list(range(size))
    return {
        "chip": "risp",
        "inputs": [{"name": "in", "size": size}],
        "groups": [{"name": "a", "size": size, "threshold": 10}],
        "connections": [{"source": "in", "target": "a", "pre": lines, "post": lines, "weight": 5}],
    }


def run(size=2):
    """With an input in every tick, each neuron holds 5 in the even ticks and fires in the odd."""
    inputs = [(tick, "in", line) for tick in range(TICKS) for line in range(size)]
    return emu.run(network(size), TICKS, inputs)


ALL = [(tick, index) for tick in range(TICKS) for index in range(2)]
SPIKES = [(tick, index) for tick, index in ALL if tick % 2]
STATE = [(tick, index, 0 if tick % 2 else 5) for tick, index in ALL]


def table(header, rows, form=None):
    lines = (form.format(*row) if form else ",".join(map(str, row)) for row in rows)
    return "\n".join([header, *lines, ""])


def noticed(found):
    return " ".join(found.to_dict(why=False)["noticed"])


def test_state_that_no_replay_can_supply_is_not_equal(save):
    run().save("a.trace", network=False)
    log = save(table("tick,index,potential", SPIKES, "{},{},999"))
    found = emu.diff("a.trace", log)
    assert not found.equal
    assert "only one side has a.potential" in repr(found)
    assert "--probe potential" in noticed(found)
    assert emu.diff("a.trace", emu.Log(log, columns="potential=")).equal


def test_two_logs_that_spell_a_variable_differently_are_not_equal(save):
    both = "tick,variable,index,value\n0,u,0,1\n"
    a, b, c = (
        save(both + more, name)
        for more, name in [("0,V,0,8\n", "a"), ("0,v,0,9\n", "b"), ("", "c")]
    )
    assert not emu.diff(a, b).equal
    assert emu.diff(a, c).equal


@pytest.mark.parametrize("wrong", [0, 1])
def test_state_beside_the_column_of_a_lone_neuron_is_compared(save, wrong):
    rows = [(tick, tick % 2, value + wrong) for tick, index, value in STATE if not index]
    assert emu.diff(run(1), save(table("tick,ch0,potential", rows))).equal != wrong


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("tick,n0,n1,potential\n1,1,1,999\n", "not clear whose 'potential'"),
        ("tick,bits,potential\n1,11,999\n", "not clear whose 'potential'"),
        ("tick,in0,in1,out0,out1\n1,1,1,0,0\n", "both 'in0' .* and 'out0'"),
    ],
)
def test_a_column_of_no_clear_neuron_is_refused(save, content, problem):
    with pytest.raises(emu.EmuError, match=problem):
        emu.diff(run(), save(content))


@pytest.mark.parametrize(
    ("content", "pattern", "warning"),
    [
        (table("tick,index,reg", SPIKES, "{},{},3e7f"), None, "'reg' holds numbers"),
        (table("", SPIKES, "t={} n={} v=999"), "t={tick} n={index}", "beside the pattern"),
    ],
)
def test_numbers_that_are_not_read_get_a_warning(save, content, pattern, warning):
    with pytest.warns(emu.EmuWarning, match=warning):
        emu.diff(run(), emu.Log(save(content), pattern=pattern))


def test_rows_that_are_commented_out_are_named(save):
    found = emu.diff(run(), save(table("tick,index\n# 0,1", SPIKES)))
    assert "1 row behind a '#' is skipped" in str(found)


def test_several_cores_in_one_group_are_named(save):
    found = emu.diff(run(), save(table("tick,index,core", SPIKES, "{0},{1},{1}")))
    assert "'core' has several numbers" in str(found)


def test_a_transcript_that_is_cut_inside_its_pattern_is_not_equal(save):
    log = emu.Log(save(table("", SPIKES, "t={} n={}") + "t=11 n"), pattern="t={tick} n={index}")
    with pytest.warns(emu.EmuWarning, match="only the start of the pattern"):
        assert not emu.diff(run(), log).equal


@pytest.mark.filterwarnings("ignore:.*between the rows")
@pytest.mark.parametrize(
    ("header", "form", "end"),
    [
        ("# tick,index", "# {},{}", "# End time: 10:00:00 on Jan 1,2024, Elapsed time: 0:00:01"),
        ("# tick index", "# {} {}", "# Errors: 0, Warnings: 0"),
        (
            "tick neuron",
            "{:8} {:3}",
            "INFO: [Common 17-206] Exiting xsim at Mon 1 10:00:00 2024...",
        ),
        ("# KERNEL: tick,index", "# KERNEL: {},{}", "# RUNTIME: Info: $finish called."),
    ],
)
def test_the_transcripts_of_simulators_are_read_whole(save, header, form, end):
    assert emu.diff(run(), save(table(header, SPIKES, form) + end + "\n")).equal
    assert not emu.diff(run(), save(table(header, SPIKES[1:], form) + end + "\n")).equal


@pytest.mark.parametrize(
    ("kept", "notice"),
    [
        (lambda tick, index: not 3 < tick < 9, "B has no state in ticks 4..8"),
        (lambda tick, index: tick < 5 or index, "B lacks a.potential[0] in some of the ticks"),
        (lambda tick, index: tick % 3 == 0, ""),
    ],
)
def test_holes_in_a_log_of_state_are_noticed(save, kept, notice):
    rows = [row for row in STATE if kept(*row[:2])]
    said = noticed(
        emu.diff(run(), save(table("tick,index,value,variable", rows, "{},{},{},potential")))
    )
    assert notice in said
    assert bool(said) == bool(notice)


def test_a_table_of_state_may_stop_inside_a_tick_or_sample_some(save):
    found = emu.diff(run(), save(table("tick,index,potential", STATE[:-1])))
    assert repr(found) == "<diff. Equal: 23 values of state in ticks 0..11.>"
    assert "lacks a.potential[1]" in noticed(found)
    sampled = save(table("tick,index,potential", [row for row in STATE if row[0] % 3 == 0]))
    assert "--select state" in noticed(emu.diff(run(), sampled))
    assert emu.diff(run(), emu.Log(sampled, select="state")).equal


def test_the_spikes_that_a_shift_leaves_out_are_counted(save):
    late = save(table("tick,index", [(tick + 1, index) for tick, index in SPIKES[:-2]]))
    said = noticed(emu.diff(run(), late, shift=-1))
    assert "leaves out 2 spikes of A, in tick 11" in said
    assert "--ticks :12" in said
    assert not emu.diff(run(), late, shift=-1, ticks=(None, 12)).equal


def test_an_equal_replay_says_how_the_file_was_read(save):
    run().save("a.trace")
    assert "a trace of risp; ticks 0..11" in str(emu.replay("a.trace"))


def test_an_equal_diff_imports_no_search_for_causes(save):
    run().save("a.trace")
    code = (
        "import sys; from emu.cli.main import invoke; "
        f"status = invoke(['diff', 'a.trace', {save(table('tick,index', SPIKES))!r}]); "
        "sys.exit(status or bool({'emu.verify.causes', 'numba'} & sys.modules.keys()))"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize("flag", ["out_valid", "vld", "spike_out_valid", "dut.spike"])
def test_an_idle_bus_may_have_no_address(save, flag):
    rows = [(tick, index if tick % 2 else "x", tick % 2) for tick, index in ALL]
    assert emu.diff(run(), save(table(f"tick,addr,{flag}", rows))).equal
    with pytest.raises(emu.EmuError, match="line 2: index must be a whole number, not 'x'"):
        emu.diff(run(), save(table(f"tick,addr,{flag}", [(0, "x", 1), *rows])))


def test_one_log_gives_both_the_input_and_the_spikes(save):
    log = save(table("tick,neuron,spike_in,spike_out", [(t, i, 1, t % 2) for t, i in ALL]))
    with pytest.warns(emu.EmuWarning, match="'spike_out' holds numbers"):
        trace = emu.run(network(2), TICKS, log)
    assert trace.digest == run().digest
    with pytest.warns(emu.EmuWarning, match="'spike_in' holds numbers"):
        assert emu.diff(trace, log).equal


@pytest.mark.parametrize("cell", ["0", "false"])
def test_an_unknown_column_of_flags_is_offered_as_such(save, cell):
    with pytest.warns(emu.EmuWarning, match="--columns ok=fired"):
        emu.diff(run(), save(table("tick,neuron,ok", SPIKES, "{},{}," + cell)))


def test_groups_with_numbers_for_names_are_no_fractions(save):
    ours = save("tick,group,index\n1,0,10\n2,1,0\n2,0,1\n", "a.csv")
    assert emu.diff(ours, save("neuron,timestep\n0.10,1\n1.0,2\n0.1,2\n")).equal
