import json

import pytest

import emu
from tests.formats import samples
from tests.formats.damage import restamped

CONTENT = {
    "chip": "truenorth",
    "inputs": [{"name": "[red]", "size": 2}],
    "groups": [{"name": "<b>é", "size": 4, "crossbar": ["f", "1"], "leak": 1}],
}


@pytest.fixture
def run(tmp_path):
    """Each of four neurons leaks up to its threshold in every tick."""
    emu.run(CONTENT, 5, [(1, "[red]", 0)], probes="potential", output=tmp_path / "run.trace")
    return tmp_path / "run.trace"


def facts(result, *keys):
    return [json.loads(result.out)[key] for key in keys]


@pytest.mark.parametrize("name", ["n.json", "n.json.gz", "n.npz"])
def test_a_network_is_described(name, cli, tmp_path):
    emu.load(CONTENT).save(tmp_path / name)
    result = cli("info", tmp_path / name, "--json")
    assert facts(result, "kind", "chip", "neurons", "synapses") == ["network", "truenorth", 4, 5]
    lines = [" ".join(line.split()) for line in cli("info", tmp_path / name).out.splitlines()]
    assert {"groups <b>é (4)", "inputs [red] (2)"} <= set(lines)


def test_a_snapshot_is_described(cli, tmp_path):
    chip = emu.Emulator(CONTENT)
    chip.run(3)
    chip.snapshot().save(tmp_path / "saved")
    assert facts(cli("info", tmp_path / "saved", "--json"), "kind", "tick") == ["snapshot", 3]


def test_a_trace_is_described_and_verified(run, cli):
    result = cli("info", run, "--json")
    assert (result.status, result.err) == (0, "")
    keys = "verified", "ticks", "spikes", "input_spikes", "probed_values", "has_network"
    assert facts(result, *keys) == [True, 5, 20, 1, 20, True]


def test_an_incomplete_trace_says_what_is_whole(run, cli):
    run.write_bytes(run.read_bytes()[:-20])
    result = cli("info", run, "--json")
    assert facts(result, "complete", "ticks", "spikes", "digest") == [False, 5, 20, None]
    assert result.status == 2
    assert "incomplete" in result.err
    assert "ticks 0..4 are whole" in result.err


@pytest.mark.parametrize("key", ["digest", "network_digest"])
def test_a_wrong_digest_under_a_right_crc_is_found(key, run, cli):
    (digest,) = facts(cli("info", run, "--json"), key)
    run.write_bytes(restamped(run.read_bytes().replace(digest.encode(), b"0" * 64)))
    result = cli("info", run, "--json")
    assert (result.status, facts(result, "verified")) == (2, [False])
    assert result.err.endswith("digest disagree\n")


def test_a_files_text_cannot_steer_the_terminal(cli, tmp_path):
    samples.trace(samples.header({"a": 1}, probes=("\x1b[2J",)), 1).save(tmp_path / "run.trace")
    assert r"\x1b[2J" in cli("info", tmp_path / "run.trace").out


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ({"state": [(0, 2, 0, 1, 5)]}, "a state row has no group"),
        ({"inputs": [(0, 1, 0, 1, 5)]}, "an input has a variable"),
    ],
)
def test_a_row_that_no_device_could_give_is_found(rows, problem, cli, tmp_path):
    head = samples.header({"a": 1}, {"in": 1}, variables=("v",))
    samples.trace(head, 1, **rows).save(tmp_path / "run.trace")
    result = cli("info", tmp_path / "run.trace")
    assert (result.status, result.err.endswith(f"{problem}\n")) == (2, True)
