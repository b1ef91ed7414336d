"""`emu port`, `emu crosscheck` and `emu demo`, and the manual's table of TENNLab's networks."""

import json
import re

import numpy as np
import pytest

import emu
from emu import port
from emu.danna2 import port as danna2_port
from emu.formats.export.csv import write_input_csv
from emu.host.formats import read_stimulus
from tests.port.made import network, noise
from tests.support import ROOT, TRACES, shared

TICKS = 40
# The threshold of 0 makes Loihi and TrueNorth stretch time.
SOURCE = network(
    {"threshold": [2, 0, 3]}, [(0, 1, 1, 1), (1, 2, 2, 3), (2, 1, -2, 1)], min_potential=-3
)
RUN = "source.json", "--ticks", TICKS, "--input", "in.csv"


@pytest.fixture(autouse=True)
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SOURCE.save("source.json")
    write_input_csv("in.csv", noise(SOURCE, TICKS, rate=0.8))
    return emu.run(SOURCE, TICKS, "in.csv", output="source.trace")


def ported_and_run(cli, chip):
    result = json.loads(cli("port", *RUN, "--to", chip, "-o", "ported.json", "--json").out)
    ticks, inputs = result["ticks_to_run"], result["input"]
    assert cli("run", "ported.json", "--ticks", ticks, "--input", inputs, "-o", "t.trace")[0] == 0


@pytest.mark.parametrize("chip", port.CHIPS)
def test_a_ported_file_runs_and_its_trace_or_csv_maps_back(chip, cli, expected):
    ported_and_run(cli, chip)
    cli("export", "t.trace", "-o", "t.csv")
    for given in (["t.trace"], ["t.csv", "--network", "ported.json", "--ticks", TICKS]):
        assert cli("port", *given, "--back", "-o", "back.trace").status == 0
        assert cli("diff", "source.trace", "back.trace").status == 0
        assert emu.read_trace("back.trace").digest == expected.digest


def test_a_spike_between_the_sources_ticks_is_not_dropped(cli, tmp_path):
    ported_and_run(cli, "loihi")
    (tmp_path / "t.csv").write_text("tick,group,index\n5,n,1\n")
    given = "t.csv", "--back", "--network", "ported.json", "--ticks", TICKS, "-o", "back.trace"
    status, _, err = cli("port", *given)
    assert (status, (tmp_path / "back.trace").exists()) == (2, False)
    assert "group 'n', neuron 1 fires in tick 5, which stands for no tick of the source" in err


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"version": 2}, "version 2 is newer"),
        ({"stretch": 0}, "stretch must be in 1..1024"),
        ({"groups": [{"name": "n", "addresses": [0, 0, 1]}]}, "each address once"),
        ({"groups": [{"name": "n", "addresses": [99]}]}, r"addresses\[0\] must be in"),
    ],
)
def test_a_map_from_a_file_is_checked(change, problem):
    ported = port.to_chip(SOURCE, "loihi").network
    edited = ported.replace(origin={"port": ported.origin["port"] | change})
    with pytest.raises(emu.NetworkError, match=problem):
        port.trace_back(emu.run(edited, 5))


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (["source.json"], "give --to CHIP"),
        (["source.trace", "--back"], "has no origin.port"),
        (["in.csv", "--back"], "a spikes CSV needs --network and --ticks"),
        (["source.json", "--to", "loihi", "--input", "twice.csv"], "the row is repeated"),
        ([TRACES / "loihi" / "bias" / "network.json", "--to", "risp"], "not a loihi one"),
    ],
)
def test_a_refusal_writes_nothing(arguments, problem, cli, tmp_path):
    (tmp_path / "twice.csv").write_text("tick,group,index\n1,in,0\n1,in,0\n")
    status, out, err = cli("port", *arguments, "-o", "out.json")
    assert (status, out, problem in err, list(tmp_path.glob("out*"))) == (2, "", True, [])


def test_crosscheck_gives_the_sources_digest_for_each(cli, expected):
    status, out, _ = cli("crosscheck", *RUN, "--on", "loihi,truenorth", "--on", "danna2", "--json")
    names = ["fast", "reference", *["cuda"] * emu.gpu.cuda_available(), *port.CHIPS[:3]]
    result = json.loads(out)
    assert (status, result["equal"], expected.spike_count > 20) == (0, True, True)
    assert result["digests"] == dict.fromkeys(names, expected.digest)
    assert ("cuda is left out" in cli("crosscheck", *RUN).out) != emu.gpu.cuda_available()


def test_crosscheck_takes_any_chip_on_its_back_ends(cli):
    folder = TRACES / "truenorth" / "mesh_routing"
    run = folder / "network.json", "--ticks", 50, "--input", folder / "input.csv"
    assert cli("crosscheck", *run, "--on", "truenorth").status == 0
    assert cli("crosscheck", *run, "--on", "loihi").status == 2


def test_crosscheck_finds_a_wrong_port(cli, monkeypatch):
    right = danna2_port._assembled

    def wrong(*arguments):
        made = right(*arguments)
        return made._replace(network=made.network.replace("n", threshold=[2, -1, 2]))

    monkeypatch.setattr(danna2_port, "_assembled", wrong)
    status, out, _ = cli("crosscheck", *RUN, "--on", "loihi,danna2")
    assert (status, out.splitlines()[0]) == (1, "different from fast: danna2")
    assert "where n[0] fires in A but not in B" in out
    result = json.loads(cli("crosscheck", *RUN, "--on", "danna2", "--json").out)
    assert (result["equal"], result["diffs"]["danna2"]["first"]["index"]) == (False, 0)
    assert result["digests"]["danna2"] != result["digests"]["fast"]


def test_crosscheck_finds_a_wrong_final_state_behind_equal_digests(cli, monkeypatch):
    engine = type(SOURCE.design.reference(SOURCE, cuda=False))
    read = engine.read
    monkeypatch.setattr(engine, "read", lambda *given: read(*given) + 1)
    found = emu.crosscheck(SOURCE, TICKS, "in.csv")
    assert (found.equal, len(set(found.digests.values()))) == (False, 1)
    status, out, _ = cli("crosscheck", *RUN)
    assert (status, "fast and reference differ: potential at address 0" in out) == (1, True)


def test_crosscheck_refuses_input_that_a_chip_cannot_carry(cli, tmp_path):
    (tmp_path / "in.csv").write_text("tick,group,index,value\n1,in,0,2\n")
    status, out, err = cli("crosscheck", *RUN, "--on", "truenorth")
    assert (status, out, "the value must be 1, not 2" in err) == (2, "", True)
    assert err.startswith("emu: error: in.csv: the input cannot be carried to truenorth: tick 1")
    assert cli("crosscheck", *RUN, "--on", "truenorth", "--input-value", 2).status == 0


def test_crosscheck_blames_no_file_for_an_unknown_chip(cli):
    status, _, err = cli("crosscheck", *RUN, "--on", "lohi")
    assert (status, err) == (2, "emu: error: --on cannot be 'lohi'; did you mean 'loihi'?\n")


def test_the_demo_is_one_screen_and_writes_nothing(cli, tmp_path):
    before = sorted(tmp_path.iterdir())
    status, out, err = cli("demo")
    digests = re.findall(r"digest ([0-9a-f]+)", out)
    assert (status, err, len(digests), len(set(digests))) == (0, "", 4, 1)
    assert "weight[3] is 4 in A and 3 in B" in out
    assert (len(out.splitlines()) <= 30, max(map(len, out.splitlines())) <= 80) == (True, True)
    assert sorted(tmp_path.iterdir()) == before


def outcome(source, stimulus, chip):
    values = np.unique(stimulus.value).tolist()
    for value, word in ((1, "yes"), (max(values), "with `--input-value`")):
        ported = port.to_chip(source, chip, input_value=value)
        try:
            trace = ported.run(inputs=stimulus)
        except emu.StimulusError:
            continue
        assert trace.digest == emu.run(source, inputs=stimulus).digest
        return word
    return "not its input"


def test_the_manuals_table_of_tennlabs_networks_is_true():
    page = (ROOT / "docs" / "porting.md").read_text(encoding="utf-8")
    stated = {
        int(case): cells.split(" | ")
        for cases, cells in re.findall(r"^\| ([0-9, ]+) \| (.*) \| .* \|$", page, re.MULTILINE)
        for case in cases.split(",")
    }
    found = {}
    for folder in shared("public", "risp").glob("*/"):
        source = emu.load(folder / "tennlab.json")
        stimulus = read_stimulus(source, folder / "commands.txt")
        found[int(folder.name)] = [outcome(source, stimulus, chip) for chip in port.CHIPS]
    assert (len(found), stated) == (36, found)
