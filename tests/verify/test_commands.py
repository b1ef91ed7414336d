"""`emu diff` and `emu replay`."""

import json
import subprocess
import sys

import pytest

import emu
from emu.trace.header import PRODUCER
from tests.support import ROOT, TRACES, shared
from tests.verify.made import PAIR_INPUT, PAIR_SPIKES, pair_network, write_csv


@pytest.fixture
def run(tmp_path):
    emu.run(pair_network(), 25, PAIR_INPUT, probes="potential").save(tmp_path / "run.trace")
    return tmp_path / "run.trace"


def test_equal_sides_exit_0(cli, run):
    assert cli("diff", run, run) == (
        0,
        "Equal: 6 spikes and 75 values of state in ticks 0..24.\n\n"
        + "".join(
            f"  {own}  {run}  a trace of risp; ticks 0..24; by {PRODUCER}, fast\n" for own in "AB"
        ),
        "",
    )
    for arguments in (("diff", run, run), ("replay", run), ("replay", TRACES / "risp/leak_all")):
        status, out, _ = cli(*arguments, "--json")
        assert (status, json.loads(out)["equal"], json.loads(out)["first"]) == (0, True, None)


def test_different_sides_exit_1(cli, run, tmp_path):
    board = write_csv(tmp_path / "board.csv", PAIR_SPIKES[:-1])
    status, out, err = cli("diff", run, board, "--json")
    assert (status, err) == (1, "")
    assert json.loads(out)["first"] == {"tick": 22, "group": "b", "index": 0}
    assert "Why" in cli("diff", run, board).out
    assert "Why" not in cli("diff", run, board, "--brief").out
    for narrowed in (("--ticks", ":22"), ("--group", "a"), ("--neurons", "1:2")):
        assert cli("diff", run, board, *narrowed).status == 0


def test_times_and_a_shift(cli, run, tmp_path):
    rows = [(100 * (tick + 1), group, index) for tick, group, index in PAIR_SPIKES]
    board = write_csv(tmp_path / "board.csv", rows, ("time_us", "group", "index"))
    assert cli("diff", run, board).status == 2
    assert cli("diff", run, board, "--tick-length", "100us").status == 1
    assert cli("diff", run, board, "--tick-length", "100us", "--shift", "-1").status == 0


def test_network_and_input_files(cli, tmp_path):
    pair_network().save(tmp_path / "n.json")
    a, b = (write_csv(tmp_path / f"{n}.csv", PAIR_SPIKES[:n]) for n in (3, 6))
    given = ("--network", tmp_path / "n.json", "--input", write_csv(tmp_path / "i.csv", PAIR_INPUT))
    assert "synapse onward[0], weight 4, delay 3" in cli("diff", a, b, *given).out


@pytest.mark.parametrize("harm", ["cut", "flip"])
@pytest.mark.parametrize("command", ["diff", "replay"])
def test_an_incomplete_or_damaged_trace_is_never_equal(cli, run, harm, command):
    data = bytearray(run.read_bytes())
    data[-40] ^= 1
    run.write_bytes(data[:-40] if harm == "cut" else data)
    arguments = (command, run, run)[: 3 if command == "diff" else 2]
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert ("incomplete" if harm == "cut" else "damaged") in err
    status, out, err = cli(*arguments, "--partial")
    assert status == 2
    assert out.startswith("Not equal: a trace is incomplete. What both have agrees: 6 spikes")
    assert not emu.diff(*[emu.read_trace(run, partial=True)] * 2).equal


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read it"),
        ("", "empty|incomplete"),
        ('{"chip": "risp"}', "this is a network, not spikes"),
        ("tick,group,index\n1,a,x\n", "line 2"),
    ],
)
def test_a_bad_side_exits_2_and_is_named(cli, run, tmp_path, content, message):
    bad = tmp_path / "bad.csv"
    if content is not None:
        bad.write_text(content)
    status, out, err = cli("diff", run, bad)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert str(bad) in err
    assert any(words in err for words in message.split("|"))


def test_rancs_output_is_a_side_that_lacks_its_last_tick(cli, tmp_path):
    folder, run = shared("public/truenorth/ranc/vmm_small"), tmp_path / "run.trace"
    model, output = folder / "input.json.gz", folder / "simulator_output.txt.gz"
    for ticks, status in ((38, 1), (41, 1), (40, 0)):
        cli("run", model, "--ticks", ticks, "-o", run)
        assert cli("diff", run, output).status == status
    assert "A's tick 39, which B does not cover." in cli("diff", run, output).out
    assert cli("diff", run, output, "--shift", "1").status == 1
    assert cli("replay", output, "--network", model).status == 0
    assert "give --network" in cli("diff", output, output).err


def test_ibms_output_is_a_side(cli, tmp_path):
    folder, run = shared("public/truenorth/ibm/sobel_tiles"), tmp_path / "run.trace"
    model, output = folder / "sobelTiles.json.gz", folder / "sobelTiles_outputSpikes0.sfcp.gz"
    spikes = folder / "sobelTiles_inputSpikes.sfti.gz"
    cli("run", model, "--ticks", 20, "--input", spikes, "-o", run)
    assert cli("diff", output, run).out.startswith("Equal: 653 spikes in ticks 0..19.")


def test_a_replay_needs_a_trace(cli, tmp_path):
    assert "must be a vector, with a case.json" in cli("replay", tmp_path).err
    assert "this is not a trace" in cli("replay", write_csv(tmp_path / "a.csv", [])).err


def test_names_stay_text_in_the_terminal(cli, tmp_path):
    name = '[red]é "x" {0} %s[/red]'
    emu.run(pair_network(name), 25, PAIR_INPUT).save(tmp_path / "run.trace")
    out = cli(
        "diff", tmp_path / "run.trace", write_csv(tmp_path / "b.csv", []), "--group", name
    ).out
    assert f"where {name}[0] fires in A" in out
    assert f"> {name}[0]  ....A" in out


def test_a_diff_of_equal_traces_does_not_import_numba(run, tmp_path):
    emu.run(pair_network().replace("b", threshold=4), 25, PAIR_INPUT).save(tmp_path / "other.trace")
    code = "import sys; from emu.cli.main import invoke; print(invoke(sys.argv[1:]), *sys.modules)"
    command = [sys.executable, "-c", code, "diff", run, tmp_path / "other.trace"]
    out = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    status, *modules = out.splitlines()[-1].split()
    assert (status, "numba" in modules) == ("0", False)
    assert "threshold[0] is 3 in A and 4 in B" in out


@pytest.mark.parametrize("sides", [("diff", 2), ("replay", 1)])
def test_the_page_never_replaces_a_side(cli, tmp_path, sides):
    (command, count), path = sides, tmp_path / "run.trace"
    emu.run({"chip": "risp", "groups": [{"name": "a", "size": 1, "threshold": 1}]}, 3, output=path)
    result = cli(command, *[path] * count, "--html", path)
    assert result == (2, "", f"emu: error: {path}: the output must not be the input {path}\n")
    assert emu.read_trace(path).ticks == 3


def test_errors_show_the_way_from_a_board_log_to_a_diff(cli):
    folder = TRACES / "risp/integrate_and_fire"
    replayed = cli("replay", folder / "spikes.csv", "--network", folder / "network.json")
    assert replayed.status == 2
    assert replayed.err.endswith("for a list of spikes, run its network and diff the two\n")
    ran = cli("run", folder / "network.json", "--input", folder / "input.csv")
    assert ran.status == 2
    assert "give the number of ticks, as with --ticks" in ran.err
