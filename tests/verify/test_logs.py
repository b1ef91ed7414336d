"""A board's log as it really comes: shifted, cut short, miswired, with columns of its own."""

import numpy as np
import pytest

import emu

TICKS, SIZE = 120, 5
NETWORK = {
    "chip": "risp",
    "inputs": [{"name": "in", "size": SIZE}],
    "groups": [{"name": "a", "size": SIZE, "threshold": 1}],
    "connections": [{"source": "in", "target": "a", "pre": range(SIZE), "post": range(SIZE)}],
}
# Each neuron repeats its input line.
RASTER = np.random.default_rng(0).random((TICKS, SIZE)) < 0.2
SPIKES = np.argwhere(RASTER).tolist()


@pytest.fixture(scope="module")
def trace():
    return emu.run(NETWORK, TICKS, RASTER)


@pytest.fixture
def log(tmp_path):
    def write(rows, header="tick,index"):
        path = tmp_path / "board.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return path

    return write


def noticed(found):
    return " ".join(found.to_dict(why=False)["noticed"])


@pytest.mark.parametrize("lag", [3, -3, 1000])
def test_a_shift_mends_a_late_log_whether_or_not_it_stops_with_the_run(trace, log, lag):
    rows = [(tick + lag, index) for tick, index in SPIKES if tick + lag >= 0]
    assert emu.diff(trace, log(rows), shift=-lag).equal
    assert emu.diff(log(rows), trace, shift=lag).equal
    if lag < TICKS:
        assert emu.diff(trace, log([r for r in rows if r[0] < TICKS]), shift=-lag).equal


def test_a_shift_hides_no_hang(trace, log):
    path = log([(tick + 1000, index) for tick, index in SPIKES if tick < 20])
    first = min(tick for tick, _ in SPIKES if tick >= 20)
    assert emu.diff(trace, path, shift=-1000).first.tick == first
    assert not emu.diff(path, trace, shift=1000).equal
    path = log([(tick + 40, index) for tick, index in SPIKES if tick + 40 < TICKS])
    assert not emu.diff(trace, path, shift=-40, ticks=slice(0, TICKS)).equal


def test_a_shift_hides_no_spike_before_the_start(trace, log):
    path = log([(2, 0), *((tick + 5, index) for tick, index in SPIKES)])
    assert emu.diff(trace, path, shift=-5).extra == {"a": 1}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([r for r in SPIKES if r[0] < 60], "If the log ends there, --ticks :6"),
        ([r for r in SPIKES if r[0] >= 60], "If the log starts there"),
        ([r for r in SPIKES if 30 <= r[0] < 70], "If the log holds no more, --ticks 3"),
        ([r for r in SPIKES if r[1] != 3], "B has no spike at all of a[3], and the others agree"),
        ([(t, i + 1) for t, i in SPIKES], "Each index in B is 1 higher"),
        ([(t, (i + 1) % SIZE) for t, i in SPIKES], "as if miswired"),
        ([(t, {1: 2, 2: 1}.get(i, i)) for t, i in SPIKES], "a[1] as a[2], a[2] as a[1]"),
        ([(t + 1, i) for t, i in SPIKES if t < 70 or i == 0], "An offset at first: B is 1 tick"),
    ],
)
def test_a_fault_of_the_log_is_named(trace, log, rows, words):
    assert words in noticed(emu.diff(trace, log(rows)))


def test_a_fault_of_the_device_is_not_blamed_on_the_log(trace, log):
    assert noticed(emu.diff(trace, log(SPIKES[:20] + SPIKES[20::2]))) == ""


def test_one_late_group_is_an_offset_of_its_own():
    def network(delay):
        late = {"source": "in", "target": "b", "pre": [0], "post": [0], "delay": delay}
        return NETWORK | {
            "groups": [*NETWORK["groups"], {"name": "b", "size": 1, "threshold": 1}],
            "connections": [*NETWORK["connections"], late],
        }

    found = emu.diff(*(emu.run(network(delay), TICKS, RASTER) for delay in (0, 1)))
    assert "An offset in 'b' alone: B is 1 tick later than A" in noticed(found)
    assert found.offset is None


def test_a_column_says_which_rows_are_spikes(trace, log):
    rows = [(tick, index, int(RASTER[tick, index])) for tick, index in np.ndindex(RASTER.shape)]
    assert emu.diff(trace, log(rows, "tick,neuron,fired")).equal
    assert emu.run(NETWORK, TICKS, log(rows, "tick,neuron,spike")).digest == trace.digest
    with pytest.warns(emu.EmuWarning, match="rows whose value is 0"):
        assert emu.diff(trace, log(rows, "tick,index,value")).equal
    numbered = [(*row, number) for number, row in enumerate(SPIKES)]
    assert emu.diff(trace, log(numbered, "tick,channel,spike")).equal


def test_core_is_the_group(log):
    cores = [{"name": f"core{n}", "size": 1, "leak": n} for n in (0, 1)]
    trace = emu.run({"chip": "truenorth", "groups": cores}, 2)
    assert emu.diff(trace, log([(0, 1, 0), (1, 1, 0)], "tick,core,neuron")).equal
    assert not emu.diff(trace, log([(0, 0, 0), (1, 0, 0)], "tick,core,neuron")).equal


def test_row_numbers_are_not_taken_for_neurons(trace, log):
    with pytest.raises(emu.FileError, match=r"'index' .* and 'neuron' .* could be the index"):
        emu.diff(trace, log([(0, 0, 0)], "index,tick,neuron"))


def test_a_counter_that_wraps_is_named(trace, log):
    with pytest.raises(emu.FileError, match="the ticks go back at line 42, as if they wrap"):
        emu.diff(trace, log([(tick % 40, 0) for tick in range(100)]))


def test_repeated_neurons_add_up_and_repeated_ticks_are_refused(cli, trace, log, tmp_path):
    trace.save(ours := tmp_path / "run.trace")
    path = log([row for row in SPIKES if row[1] != 1])
    assert cli("diff", ours, path, "--neurons", "0,2:").status == 0
    assert cli("diff", ours, path, "--neurons", "1", "--neurons", "3:").status == 1
    assert cli("diff", ours, path, "--ticks", "1:2", "--ticks", "3:4").status == 2


def test_a_log_becomes_a_trace_of_the_stated_length(cli, log, tmp_path):
    emu.load(NETWORK).save(network := tmp_path / "net.json")
    options = "-o", tmp_path / "a.trace", "--network", network, "--ticks"
    assert cli("convert", log([(3, "a", 0)], "tick,group,index"), *options, 9).status == 0
    assert emu.read_trace(tmp_path / "a.trace").digest == emu.run(network, 9, [(3, "in", 0)]).digest
    assert "but --ticks is 3" in cli("convert", tmp_path / "board.csv", *options, 3).err
    assert "a CSV file of spikes or state" in cli("check", tmp_path / "board.csv").err


def test_spikes_in_memory_become_a_trace(trace):
    network, rows = emu.load(NETWORK), [(tick, "a", index) for tick, index in SPIKES]
    for spikes in (rows[::-1], RASTER, trace.spikes(), list(trace.spikes())):
        assert emu.Trace.from_spikes(network, spikes, TICKS).digest == trace.digest
    seen = emu.Trace.from_spikes(
        network, [r for r in rows if r[2] == 0], TICKS, observed={"a": [0]}
    )
    assert emu.diff(trace, seen).equal
    with pytest.raises(emu.TraceError, match=r"row 0: index must be in 0\.\.4, not 5"):
        emu.Trace.from_spikes(network, [(0, "a", 5)], TICKS)
    with pytest.raises(emu.TraceError, match="with no repeats"):
        emu.Trace.from_spikes(network, rows[:1] * 2, TICKS)


def test_a_diff_is_not_true_by_accident(trace):
    with pytest.raises(TypeError, match="equal"):
        bool(emu.diff(trace, trace))


def test_state_with_nothing_to_compare_names_the_probe(trace, log):
    path = log([(0, "a", "potential", 0, 0)], "tick,group,variable,index,value")
    trace.save(bare := path.with_name("bare.trace"), network=False)
    assert "Run it with --probe potential" in noticed(emu.diff(bare, path))


def why(network, inputs, spikes, ticks=40):
    network = emu.load({"inputs": [{"name": "in", "size": 1}]} | network)
    board = emu.Trace.from_spikes(network, [(tick, "a", 0) for tick in spikes], ticks)
    found = emu.diff(emu.run(network, ticks, [(tick, "in", 0) for tick in inputs]), board)
    return found.to_dict()["why"][0]


def one_neuron(chip, group, connection, **more):
    wire = {"source": "in", "target": "a", "pre": [0], "post": [0]} | connection
    return {
        "chip": chip,
        "groups": [{"name": "a", "size": 1} | group],
        "connections": [wire],
    } | more


def test_slow_input_is_told_from_its_start():
    steps = why(one_neuron("risp", {"threshold": 3}, {}), [5, 15, 25], [])["steps"]
    assert [step["tick"] for step in steps if step["arrivals"]] == [5, 15, 25]


def test_a_late_spike_is_told_as_pending():
    network = one_neuron("risp", {"threshold": 1}, {}, params={"fire_like_ravens": True})
    assert "on record a tick later" in why(network, [5], [5])["outcome"]


def test_a_wrap_a_limit_and_a_cut_weight_are_told():
    heavy = {"pre": [0, 0], "post": [0, 0], "weight": 254, "weight_exponent": 7}
    wrapped = why(one_neuron("loihi", {"threshold_mantissa": 1}, heavy), [0], [1])
    line = next(each for each in wrapped["lines"] if each["text"].endswith(", 22)"))
    assert (line["reads"]["input"], line["result"]) == (2 * 254 * 64 << 7, -32768)
    low = {"threshold_mantissa": 20, "v_max_exponent": 0}
    held = why(one_neuron("loihi", low, {"weight": 101}), [0], [1])
    line = next(each for each in held["lines"] if each["text"].startswith("v = clamp"))
    assert (line["reads"]["v"], line["result"]) == (6400, 511)
    assert held["steps"][-1]["arrivals"][0]["details"]["cut from"] == 101


def test_a_log_on_its_own_clock_must_cover_a_late_trace(log):
    chip = emu.Emulator(NETWORK)
    chip.run(TICKS)
    late = chip.run(TICKS, RASTER)
    assert emu.diff(late, log(SPIKES), shift=TICKS).equal
    assert not emu.diff(late, log(SPIKES[9:]), shift=TICKS).equal
    assert not emu.diff(log(SPIKES[9:]), late, shift=-TICKS).equal


def test_a_shift_makes_no_empty_log_equal(log, tmp_path):
    (empty := tmp_path / "empty.csv").write_text("tick,index\n")
    assert not emu.diff(log([(5, 0), (29, 0)]), empty, shift=-29).equal


def test_an_odd_cell_does_not_turn_silent_rows_into_spikes(trace, log):
    rows = [(1, 0, 1), (3, 1, 0), (6, 2, "")]
    with pytest.raises(emu.FileError, match="line 4: 'fired' must be 0 or 1, not ''"):
        emu.diff(trace, log(rows, "tick,index,fired"))
    with pytest.raises(emu.FileError, match="line 4: value must be a whole number, not an empty"):
        emu.diff(trace, log(rows, "tick,index,value"))
    with pytest.raises(emu.FileError, match="could be the index"):
        emu.diff(trace, log([(0, 1, 2)], "index,tick,channel"))


@pytest.mark.parametrize("heading", ["core", "layer"])
def test_a_boards_own_core_numbers_do_not_rename_the_only_group(trace, log, heading):
    path = log([(tick, index, index // 4) for tick, index in SPIKES], f"tick,index,{heading}")
    assert emu.diff(trace, path).equal
    assert emu.run(NETWORK, TICKS, path).digest == trace.digest


def test_a_log_without_names_becomes_a_trace(cli, trace, log, tmp_path):
    emu.load(NETWORK).save(network := tmp_path / "net.json")
    options = "-o", tmp_path / "a.trace", "--network", network, "--ticks"
    assert cli("convert", log(SPIKES), *options, TICKS).status == 0
    assert emu.read_trace(tmp_path / "a.trace").digest == trace.digest
    assert "--ticks must be in" in cli("convert", log(SPIKES), *options, 10**20).err


@pytest.mark.parametrize(("lag", "words"), [(1, "With --shift -1 the values"), (7, None)])
def test_a_late_log_of_state_is_an_offset(log, lag, words):
    network = one_neuron("risp", {"threshold": 99}, {}, inputs=[{"name": "in", "size": 1}])
    trace = emu.run(network, 30, np.ones((30, 1), bool), probes=["potential"])
    rows = [(tick + lag, "a", "potential", 0, tick + 1) for tick in range(30 - lag)]
    path = log(rows, "tick,group,variable,index,value")
    said = noticed(emu.diff(trace, path))
    assert words in said if words else "offset" not in said
    assert emu.diff(trace, path, shift=-lag).equal


def sparse_run():
    """Each neuron fires about once in 20 ticks."""
    raster = np.random.default_rng(2).random((600, SIZE)) < 0.05
    raster[[0, -1]], raster[100:400:100] = False, True
    return emu.run(NETWORK, len(raster), raster), np.argwhere(raster).tolist()


def queued(rows):
    free = 0
    for tick, index in rows:
        free = max(free, tick) + 1
        yield free - 1, index


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: {(t + (t + i) % 3 - 1, i) for t, i in rows}, "With --tolerance 1 the"),
        (lambda rows: [r for r in rows if not 200 <= r[0] <= 300], "B lacks ticks 200..300 only"),
        (lambda rows: [(4 * t, i) for t, i in rows], "B's ticks are 4 times A's, and"),
        (lambda rows: [(3 * t + 7, i) for t, i in rows], "3 times A's, plus 7"),
        (lambda rows: dict(rows).items(), "B has at most 1 spike a tick, as if its link"),
        (queued, "come in the next ticks, as from a queue"),
    ],
)
def test_a_fault_of_the_capture_is_named_only_if_it_is_the_whole_fault(log, change, words):
    trace, rows = sparse_run()
    assert words in noticed(emu.diff(trace, log(sorted(change(rows)))))
    rows = sorted(change(rows))
    assert words not in noticed(emu.diff(trace, log(rows[:20] + rows[20::2])))


def test_the_flags_that_are_proposed_for_scaled_ticks_work(cli, log, tmp_path):
    trace, rows = sparse_run()
    trace.save(ours := tmp_path / "run.trace")
    path = log([(3 * tick + 7, index) for tick, index in rows])
    flags = noticed(emu.diff(trace, path)).partition("read them as times: ")[2].rstrip(".")
    assert cli("diff", ours, path, *flags.split()).status == 0


def test_the_page_is_written_before_anything_is_printed(cli, trace, log, tmp_path, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError

    trace.save(ours := tmp_path / "run.trace")
    monkeypatch.setattr("emu.cli.comparison.lines_of", closed)
    assert cli("diff", ours, log(SPIKES), "--html", tmp_path / "p.html").status == 2
    assert "Equal" in (tmp_path / "p.html").read_text()
