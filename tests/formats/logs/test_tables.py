"""Nothing in a table is passed over, and a verdict says what was read."""
# Each pinned message stays on one line.
# ruff: noqa: E501

import gzip
import pickle
import re

import h5py
import nir
import numpy as np
import pytest

import emu

ONE = {
    "chip": "risp",
    "inputs": [{"name": "in", "size": 1}],
    "groups": [{"name": "a", "size": 1, "threshold": 10}],
    "connections": [{"source": "in", "target": "a", "pre": [0], "post": [0], "weight": 5}],
}
POTENTIALS = [0, 5, 5, 5, 0, 0, 0, 0, 0, 5, 5, 5]


@pytest.fixture(scope="module")
def trace():
    """It fires in tick 4 of 12."""
    return emu.run(ONE, 12, [(tick, "in", 0) for tick in (1, 4, 9)], probes="potential")


def dense(header, potentials=POTENTIALS):
    return header + "".join(f"\n{t},0,{v},{int(t == 4)}" for t, v in enumerate(potentials)) + "\n"


def spikes(path, **settings):
    length = settings.pop("tick_seconds", None)
    return emu.run(ONE, 12, emu.Log(path, **settings), tick_seconds=length).inputs().tolist()


def test_a_column_that_names_a_variable_is_compared(trace, save):
    assert emu.diff(trace, save(dense("tick,neuron,Potential,fired"))).equal
    first = emu.diff(trace, save(dense("tick,neuron,potential,fired", [999] * 12))).first
    assert (first.tick, first.variable, first.b) == (0, "potential", 999)


@pytest.mark.parametrize("shift", [0, 3])
def test_state_that_was_not_probed_comes_from_a_replay(save, shift):
    bare = emu.run(ONE, 12, [(tick, "in", 0) for tick in (1, 4, 9)])
    rows = "".join(f"{t - shift},0,{v},{int(t == 4)}\n" for t, v in enumerate(POTENTIALS))
    found = emu.diff(bare, save("tick,neuron,potential,fired\n" + rows), shift=shift)
    assert (found.equal, found.to_dict()["compared"]["values"]) == (True, 12)
    wrong = save("tick,neuron,potential,fired\n" + rows.replace(",5,", ",6,"))
    assert emu.diff(wrong, bare, shift=-shift).first.variable == "potential"


def test_state_with_no_flag_is_no_spike_in_every_tick(trace, save):
    rows = "".join(f"{t},0,{v}\n" for t, v in enumerate(POTENTIALS))
    found = emu.diff(trace, save("tick,neuron,potential\n" + rows))
    assert repr(found) == "<diff. Equal: 12 values of state in ticks 0..11.>"
    assert emu.diff(trace, save("tick,neuron,potential\n4,0,0\n")).to_dict()["compared"][
        "spikes"
    ] == [1, 1]


def test_another_column_of_numbers_is_named_with_the_flags_for_it(trace, save):
    path = save(dense("tick,neuron,vm,fired", [999] * 12))
    advice = "--columns vm=potential compares it with that variable, and --columns vm= drops it"
    with pytest.warns(emu.EmuWarning, match=f"the column 'vm' holds numbers.*{advice}"):
        assert "'vm' holds numbers" in " ".join(emu.diff(trace, path).to_dict()["left_out"])
    assert not emu.diff(trace, emu.Log(path, columns="vm=potential")).equal
    assert emu.diff(trace, emu.Log(path, columns={"vm": None})).equal


@pytest.mark.parametrize("heading", ["valid", "spike_out", "spikes", "is_spike", "Fired", "spk"])
def test_a_flag_says_which_rows_count(heading, save):
    assert spikes(save(f"tick,neuron,{heading}\n1,0,0\n2,0,1\n3,0,0\n")) == [(2, "in", 0, 1)]


@pytest.mark.parametrize("heading", ["charge", "weight", "amplitude", "count", "payload", "spikes"])
def test_a_value_has_several_names(heading, save):
    assert spikes(save(f"tick,neuron,{heading}\n1,0,2\n")) == [(1, "in", 0, 2)]


def test_all_flags_must_be_set(save):
    rows = "tick,valid,spike\n1,1,0\n2,1,1\n3,0,1\n"
    assert spikes(save(rows)) == [(2, "in", 0, 1)]


ERRORS = [
    ("tick,variable,index,value\n0,Potental,0,0\n", {}, "no variable 'Potental'; did you mean 'potential'"),
    ("tick,neuron,potental,fired\n0,0,0,0\n", {}, "no variable 'potental'; did you mean 'potential'"),
    ("neuron,timestep\nA.0,4\n", {}, "line 2: there is no group 'A'; did you mean 'a'"),
    ("tick,variable,index,value\n0,potential,1,0\n", {}, "index must be in 0..0, not 1; if the log counts from 1"),
    ("tick bits\n4 0x\n", {}, "line 2: the spikes must be bits, not '0x'"),
    ("tick neuron\n4 x\n", {}, "line 2: index must be a whole number, not 'x'"),
    ("tick neuron\n4 0\n  x   x\n", {}, "line 3: tick must be a whole number"),
    ("tick neuron\n4 0\nNote: done 5 0\n", {}, "line 3: this may be a message or a row"),
    ("tick neuron\n4 0\nneuron tick\n0 5\n", {}, "line 3: this is a second header"),
    ("tick neuron\nt=4 n=0\n", {}, "line 2: 't=4 n=0' does not fit the header"),
    ("4 0 1\n", {"columns": "tick,index"}, "has 3 cells, but --columns has 2 names"),
    ("NaN,0\n4,0\n", {"columns": "tick,index"}, "line 1: 'NaN,0' is a row, but not all"),
    ("#N/A,0\n4,0\n", {"columns": "tick,index"}, "line 1: '#N/A,0' is a row, but not all"),
    ("hello\n", {"columns": "tick,index"}, "no line has the 2 columns"),
    ("4 0\n", {"columns": "tick,indx"}, "'indx' is no kind of column.*did you mean 'index'"),
    ("tick,index\n4,0\n", {"columns": "indx=value"}, "no column 'indx'; did you mean 'index'"),
    ("tick,index\n4,0\n", {"clock": "clk"}, "clock= has no meaning for this file"),
    ("t=4\n", {"pattern": "at {tick} {index}"}, "no line has the pattern"),
    ("tick,index,valid,value\n4,0,1,0\n", {}, "flagged as a spike, but its value is 0"),
    (b"MATLAB 5.0 MAT-file" + bytes(200), {}, "this is a MATLAB file, which is not read"),
    (pickle.dumps([1]), {}, "this is a Python pickle"),
    (b"PK\x03\x04....", {}, "this is a workbook or a zip archive.*save it as CSV"),
    (gzip.compress(b"GHDLwave\n" + bytes(99)), {}, "this is a GHW waveform"),
    (np.arange(500, dtype="<u2").tobytes(), {}, "a binary file of no known format"),
]  # fmt: skip


@pytest.mark.parametrize(
    ("content", "settings", "problem"), ERRORS, ids=[e[2][:30] for e in ERRORS]
)
def test_what_is_in_doubt_is_an_error(content, settings, problem, trace, save):
    with pytest.raises(emu.FileError, match=problem):
        emu.diff(trace, emu.Log(save(content), **settings))


def test_a_flag_that_no_file_uses_is_an_error(cli, trace, save):
    trace.save("a.trace")
    result = cli("diff", "a.trace", save("tick,index\n4,0\n"), "--round", "nearest")
    assert result == (2, "", "emu: error: --round has no meaning for the files that were given\n")


def test_two_transcripts_are_compared_and_two_empty_ones_are_not(save):
    a, b = save("# tick neuron\n# 4 0\n", "a.log"), save("# tick neuron\n# 9 0\n# 11 0\n")
    assert emu.diff(a, b).first.tick == 4
    assert "nothing was compared" in repr(emu.diff(save("tick neuron\n"), b))


def test_the_report_says_how_each_side_was_read(trace, save):
    text = "Board 2\nTime [ms];id;note\n0,4;0;x\n# pause\nreset;done;now\n"
    with pytest.warns(emu.EmuWarning, match="1 line between the rows is skipped, such as line 5"):
        found = emu.diff(trace, save(text), tick_seconds="100us")
    assert (
        "B  b.log      text; columns Time [ms], id (index), note (not read); times in ms, rounded "
        "down to ticks of 100 us; 1 row used, 3 skipped (1 comments, 1 other lines, 1 above the rows)"
    ) in str(found)


def test_a_list_of_names_is_for_the_side_that_has_no_header(cli, save):
    sides = save("tick,index\n4,1\n", "a.csv"), save("1 4\n")
    assert cli("diff", *sides, "--columns", "index,tick").status == 0


def test_a_state_log_that_stops_early_is_noticed(trace, save):
    found = emu.diff(trace, save("tick,variable,index,value\n0,potential,0,0\n1,potential,0,5\n"))
    assert repr(found) == "<diff. Equal: 2 values of state in ticks 0..1.>"
    assert "B's state stops early, after tick 1" in found.to_dict()["noticed"][0]
    sampled = save("tick,variable,index,value\n0,potential,0,0\n6,potential,0,0\n")
    assert emu.diff(trace, sampled).to_dict()["noticed"] == []


def test_a_file_cut_inside_its_last_number_is_never_equal(save):
    whole = "index,tick\n" + "".join(f"0,{tick}\n" for tick in range(100, 110))
    with pytest.warns(emu.EmuWarning, match="line 12 is not read: the file seems to be cut short"):
        found = emu.diff(save(whole, "a.csv"), save(whole + "0,11"))
    assert repr(found).startswith("<diff. Not equal: a log is cut short.")
    with pytest.raises(emu.StimulusError, match=r"line 12: the file seems to be cut short"):
        spikes("b.log")
    found = emu.diff(save("tick,index\n1,3\n2,15\n", "a.csv"), save("tick,index\n1,3\n2,1"))
    assert "It may be cut short inside its last number" in found.to_dict()["noticed"][-1]


def test_negative_ticks_and_an_origin(trace, save):
    path = save("tick,index\n-16,0\n")
    assert emu.diff(trace, path, shift=20).equal
    assert emu.diff(trace, path).first.tick == -16
    assert spikes(path, time_origin=-20) == [(4, "in", 0, 1)]
    path = save("time_ns,index\n1700000000000004999,0\n1700000000000000000,0\n")
    for origin in "first", "1700000000s", 1700000000000000000:
        found = spikes(path, time_origin=origin, round="nearest", tick_seconds="1us")
        assert [row[0] for row in found] == [0, 5]


@pytest.mark.parametrize(("time", "tick"), [("0.00059999997", 6), ("0.00055", 6), ("0.000549", 5)])
def test_rounding_to_the_nearest_tick(time, tick, save):
    assert (
        spikes(save(f"time_s,index\n{time},0\n"), round="nearest", tick_seconds="100us")[0][0]
        == tick
    )


def test_rounding_is_proposed_for_times_just_under_an_edge(trace, save):
    with pytest.warns(emu.EmuWarning, match="--round nearest"):
        found = emu.diff(trace, save("time_ms,index\n3.9999,0\n"), tick_seconds="1ms")
    assert "--round nearest" in " ".join(found.to_dict(why=False)["noticed"])


def test_repeats_add_up_or_count_once_on_request(trace, save):
    path = save("tick,index\n4,0\n4,0\n")
    assert emu.diff(trace, emu.Log(path, repeats="add")).first.b == 2
    assert emu.diff(trace, emu.Log(path, repeats="once")).equal


@pytest.mark.parametrize("stamp", [1605537493718345 - 996999, 0])
def test_one_stamp_that_goes_back_does_not_move_a_recording(stamp):
    network, start = emu.load(ONE | {"inputs": [{"name": "in", "size": 4}]}), 1605537493718345
    events = {
        "x": range(4),
        "y": [0] * 4,
        "p": [0] * 4,
        "t": [start, start + 1000, stamp, start + 3000],
    }
    with pytest.warns(emu.EmuWarning, match="1 event with a time stamp that goes back"):
        stimulus = emu.port.camera_stimulus(network, events, "1ms", sensor=(4, 1))
    assert (stimulus.tick.tolist(), stimulus.address.tolist()) == ([0, 1, 3], [0, 1, 3])


@pytest.mark.parametrize(
    ("chip", "address", "line"),
    [
        ("Tmpdiff128", 5 << 8 | 3 << 1 | 1, (128 + 5) * 128 + 3),
        ("Davis240C", 5 << 22 | 3 << 12 | 1 << 11, (180 + 5) * 240 + 3),
    ],
)
def test_the_pixels_of_aedat_2(chip, address, line, cli, save):
    events = np.array([address, 2**32 - 1, 1 << 31, 2**32 - 1, address, 9], ">u4").tobytes()
    path = save(f"#!AER-DAT2.0\r\n# AEChip: ch.unizh.{chip}\r\n".encode() + events)
    out = cli("info", path, "--dt", "1us").out
    assert "2 rows used, 1 skipped" in out
    assert re.findall(r"tick (\d+), neurons\[(\d+)\]", out) == [
        (str(t), str(line)) for t in (2**32 - 1, 2**32 + 9)
    ]


def test_a_sample_of_heidelbergs_audio_is_chosen(save):
    with h5py.File("shd.h5", "w") as file:
        for name, kind, rows in (
            ("times", "f2", [[0.5], [0.0021, 0.004]]),
            ("units", "u2", [[9], [0, 0]]),
        ):
            file.create_dataset(f"spikes/{name}", (2,), h5py.vlen_dtype(kind))[:] = [
                np.array(r, kind) for r in rows
            ]
    with pytest.raises(emu.FileError, match="it has 2 samples; choose one, as in --select 0"):
        spikes("shd.h5")
    assert [row[0] for row in spikes("shd.h5", select=1, tick_seconds="1ms")] == [2, 4]


def test_an_array_that_could_be_either_is_an_error(save):
    np.save("a.npy", np.array([[3, 1], [5, 0]]))
    with pytest.raises(emu.FileError, match="could be events or a raster"):
        emu.diff("a.npy", "a.npy")
    assert emu.diff(emu.Log("a.npy", columns="tick,index"), save("tick,index\n3,1\n5,0\n")).equal
    np.save("a.npy", np.array([{}]))
    with pytest.raises(emu.FileError, match="never unpickled"):
        emu.diff("a.npy", "a.npy")


def test_nir_times_in_float32_and_gridded_data(save):
    ticks, raster = np.arange(0, 4000, 7), np.zeros((1, 4000, 1), bool)
    raster[0, ticks] = True
    times = (ticks.astype(np.float32) * np.float32(1e-4))[None]
    expected = save("tick,index\n" + "".join(f"{tick},0\n" for tick in ticks))
    for data, length in (
        (nir.EventData(0 * ticks[None], times, 1, 0.4), "100us"),
        (nir.TimeGriddedData(raster, 1e-4), None),
    ):
        nir.write_data("a.nir", nir.NIRGraphData({"a": nir.NIRNodeData({"spikes": data})}))
        assert emu.diff("a.nir", expected, tick_seconds=length).equal


def test_rows_of_silence_show_which_ticks_a_log_saw(save):
    trace = emu.Trace.from_spikes(emu.load(ONE), [(4, "a", 0), (11, "a", 0)], 12)
    from_1 = "tick,fired\n" + "".join(f"{t},{int(t == 5)}\n" for t in range(1, 13))
    assert emu.diff(trace, save(from_1), shift=-1).first.tick == 11


def test_the_verdict_names_no_tick_after_the_run(trace, save):
    found = emu.diff(trace, save(dense("tick,neuron,potential,fired", [*POTENTIALS, 5, 5])))
    assert repr(found) == "<diff. Equal: 1 spike and 12 values of state in ticks 0..11.>"
    assert "B's last 2 ticks, which are silent and after the run." in str(found)
