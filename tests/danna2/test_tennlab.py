"""TENNLab's networks and commands: its 36 test cases, the vectors, and what we write for it."""

import json

import pytest

import emu
from emu.host.formats import read_stimulus
from emu.host.transcript import transcript
from tests.support import TRACES, csv_rows, shared, spike_rows

CASES = [2, 3, *range(5, 11), 12, 13, *range(15, 20), 25, 26, *range(33, 50), 51, 52]
NATIVE = sorted(path.parent for path in TRACES.glob("risp/*/tennlab.json"))
SAMPLE = TRACES / "risp" / "leak_configurable"
LACKING = {
    "run_time_inclusive": "weight[0] must be 1, not 7",
    "threshold_zero_fires_every_tick_dido": "under check 'every_tick'",
}


def words(lines):
    return [line.split() for line in lines]


def flat_spikes(rows, network):
    return sorted((tick, network.group_layout.start(name) + index) for tick, name, index in rows)


def changed(tmp_path, change):
    content = json.loads((SAMPLE / "tennlab.json").read_text())
    change(content)
    (tmp_path / "tennlab.json").write_text(json.dumps(content))
    return tmp_path / "tennlab.json"


def params(**changes):
    return lambda content: content["Associated_Data"]["proc_params"].update(changes)


@pytest.mark.parametrize("case", CASES)
def test_commands_print_what_tennlab_recorded(case, cli, tmp_path):
    folder = shared("public", "risp", f"{case:02}")
    expected = words((folder / "expected.txt").read_text().splitlines())
    arguments = folder / "tennlab.json", "--input", folder / "commands.txt", "--transcript"
    status, out, _ = cli("run", *arguments)
    assert (status, words(out.splitlines())) == (0, expected)
    cli("convert", folder / "tennlab.json", "-o", tmp_path / "ours.json")
    cli("convert", tmp_path / "ours.json", "-o", tmp_path / "back.json", "--to", "tennlab")
    assert emu.load(tmp_path / "back.json") == emu.load(folder / "tennlab.json")


def test_every_case_is_listed():
    assert sorted(int(path.name) for path in shared("public", "risp").glob("*/")) == CASES
    assert len(CASES) == 36


@pytest.mark.parametrize("folder", NATIVE, ids=lambda folder: folder.name)
def test_a_vectors_native_files_give_its_spikes(folder):
    stated = emu.load(folder / "network.json")
    trace = emu.run(folder / "tennlab.json", inputs=folder / "tennlab_commands.txt")
    assert trace.ticks == json.loads((folder / "case.json").read_text())["ticks"]
    expected = flat_spikes(csv_rows(folder / "spikes.csv"), stated)
    assert [(tick, index) for tick, _, index in spike_rows(trace)] == expected
    read = emu.load(folder / "tennlab.json")
    assert read.params.to_dict() == stated.params.to_dict()
    for field in ("threshold", "leak_all"):
        assert read.column(field).tolist() == stated.column(field).tolist()


@pytest.mark.parametrize("folder", sorted(TRACES.glob("risp*/*/")), ids=lambda f: f.name)
def test_a_written_network_runs_as_its_oracle_did_or_is_refused_by_name(folder, cli, tmp_path):
    output, stated = tmp_path / "tennlab.json", emu.load(folder / "network.json")
    status, _, err = cli("convert", folder / "network.json", "-o", output, "--to", "tennlab")
    if folder.name in LACKING:
        assert (status, output.exists(), LACKING[folder.name] in err) == (2, False, True)
        return
    assert (status, err) == (0, "")
    ticks = json.loads((folder / "case.json").read_text())["ticks"]
    trace = emu.run(output, ticks, folder / "input.csv")
    expected = flat_spikes(csv_rows(folder / "spikes.csv"), stated)
    assert [(tick, index) for tick, _, index in spike_rows(trace)] == expected


@pytest.mark.parametrize("name", ["leak_configurable", "weight_table"])
def test_what_we_write_is_the_file_that_tennlab_ran(name, cli, tmp_path):
    def ordered(path):
        content = json.loads(path.read_text())
        content["Nodes"].sort(key=lambda node: node["id"])
        content["Edges"].sort(key=lambda edge: (edge["from"], edge["to"]))
        for properties in content["Properties"].values():
            properties.sort(key=lambda entry: entry["name"])
        return content

    path = TRACES / "risp" / name / "tennlab.json"
    cli("convert", path, "-o", tmp_path / "ours.npz")
    cli("convert", tmp_path / "ours.npz", "-o", tmp_path / "back.json", "--to", "tennlab")
    assert ordered(tmp_path / "back.json") == ordered(path)


def test_a_clear_is_a_reset_that_drops_queued_inputs(tmp_path):
    network, path = emu.load(SAMPLE / "tennlab.json"), tmp_path / "commands"
    path.write_text("# two runs\nasv 31 0.9 -2  31 5 3\nRUN 2\nNCH 31\nCA\nASV 12 1 0\nRUN 6\nGT\n")
    stimulus = read_stimulus(network, path)
    assert [action.tick for action in stimulus._actions] == [2]
    trace = emu.run(network, inputs=path)
    assert (trace.ticks, trace.inputs().tolist()) == (8, [(0, "in", 0, -2), (3, "in", 1, 0)])
    assert transcript(network, path)[1] == "time: 6.0"


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("AS 31 0 -0.5", "line 1: AS: value must be in 0..1, not -0.5"),
        ("AS 31 0 nan", "line 1: AS: value must be in 0..1, not nan"),
        ("AS 31 -1 1", "line 1: AS: time must be in 0..281474976710656, not -1"),
        ("ASV 31 0 2.5", "line 1: ASV: value must be a whole number, not 2.5"),
        ("AS 0 0 1", "line 1: AS: node must be among the Inputs [31, 12, 34, 13], not 0"),
        ("AS 31 0", "line 1: AS: it takes threes of node, time and value, not 2 words"),
        ("RUN 1e30", "line 1: RUN: ticks must be a whole number in 0..281474976710656, not 1e+30"),
        ("RUN 1\nGRS", "line 2: unknown command 'GRS'; did you mean 'GSR'?"),
        ("ML a\nML b", "line 2: ML: a run has one network, but this loads 'b' after 'a'"),
        ("C\nRUN 1", "line 2: RUN: C has unloaded the network, so an ML must come first"),
        ("OT 1", "line 1: OT: the network has no node 1"),
    ],
)
def test_a_bad_command_is_named(commands, message, cli, tmp_path):
    (path := tmp_path / "commands.txt").write_text(commands)
    result = cli("run", SAMPLE / "tennlab.json", "--input", path)
    assert result == (2, "", f"emu: error: {path}: {message}\n")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (params(discrete=False), "proc_params: discrete must be true, not false"),
        (params(noisy_stddev=0.1), "proc_params: noisy_stddev is not allowed"),
        (params(leak_mod="all"), "unknown key 'leak_mod'; did you mean 'leak_mode'?"),
        (params(min_potential=1), "min_potential must be in -1099511627776..0, not 1"),
        (params(weights=[1, 2]), "min_weight and max_weight are not allowed with weights"),
        (lambda c: c["Edges"][0].update(values=[1, 0]), "Edges[0]: Delay must be in 1.."),
        (lambda c: c["Edges"][0].update(values=[1, 1e9]), "Edges[0]: Delay must be in 1..1048576"),
        (lambda c: c["Edges"][0].update(values=[0.5, 1]), "Weight must be a whole number, not 0.5"),
        (lambda c: c["Edges"].append(c["Edges"][0]), "an earlier edge goes from"),
        (lambda c: c["Nodes"].append(c["Nodes"][0]), "Nodes[10]: id must be unique"),
        (lambda c: c["Inputs"].append(1), "Inputs[4] must be the id of a node, not 1"),
        (lambda c: c["Associated_Data"].update(other={"proc_name": "vrisp"}), "not 'vrisp'"),
    ],
)
def test_a_bad_network_is_refused_even_with_ranges_ignored(change, message, tmp_path):
    with pytest.raises(emu.NetworkError) as error:
        emu.load(changed(tmp_path, change), ignore_ranges=True)
    assert message in str(error.value)


def test_declared_ranges_can_be_overridden_and_are_widened_on_writing(cli, tmp_path):
    path = changed(tmp_path, lambda content: content["Edges"][0].update(values=[100, 1]))
    status, _, err = cli("run", path, "--ticks", 1)
    assert (status, "as proc_params declares, not 100; --ignore-ranges" in err) == (2, True)
    cli("convert", path, "-o", tmp_path / "wide.json", "--to", "tennlab", "--ignore-ranges")
    assert emu.load(tmp_path / "wide.json").part("n_n").weight.max() == 100
    (commands := tmp_path / "commands.txt").write_text("AS 31 0 1\nRUN 1")
    charges = [
        emu.run(network, inputs=commands).inputs().tolist()
        for network in (SAMPLE / "tennlab.json", tmp_path / "wide.json")
    ]
    assert charges[0] == charges[1]
