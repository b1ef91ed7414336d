"""The DANNA2 text form."""

import json

import pytest

import emu
from emu import danna2
from tests.host.foreign_samples import DANNA2_TEXT
from tests.support import TRACES, csv_rows, spike_rows


def test_its_records_mean_what_the_profile_says(tmp_path):
    (path := tmp_path / "net").write_text(DANNA2_TEXT)
    # 10 does not pass `> 10`, the next tick's 1 does, and a stored delay of 1 takes two ticks.
    # The neuron is then deaf for two ticks.
    inputs = [(0, "in", 0, 10), (1, "in", 0, 1), (3, "in", 0, 99), (4, "in", 0, 99)]
    assert spike_rows(emu.run(path, 8, inputs)) == [
        (1, "n", 0),
        (3, "n", 1),
        (4, "n", 0),
        (6, "n", 1),
    ]


def test_it_comes_back_unchanged_through_our_json(cli, tmp_path):
    (tmp_path / "net").write_text(DANNA2_TEXT)
    cli("convert", tmp_path / "net", "-o", tmp_path / "net.json")
    cli("convert", tmp_path / "net.json", "-o", tmp_path / "back", "--to", "danna2")
    assert (tmp_path / "back").read_text() == DANNA2_TEXT


def test_a_risp_network_runs_as_its_oracle_did_in_both_forms(cli, tmp_path):
    folder = TRACES / "risp" / "integrate_and_fire"
    network = emu.load(folder / "network.json")
    network.replace(params={"min_potential": -32768}).save(tmp_path / "risp.json")
    cli("convert", tmp_path / "risp.json", "-o", tmp_path / "text", "--to", "danna2")
    cli("convert", tmp_path / "text", "-o", tmp_path / "tennlab", "--to", "tennlab")
    # The floor was moved, which is harmless where no charge is negative.
    assert min(each.weight.min() for each in network.connections) >= 0
    ticks = json.loads((folder / "case.json").read_text())["ticks"]
    for form in ("text", "tennlab"):
        trace = emu.run(tmp_path / form, ticks, folder / "input.csv")
        assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))


@pytest.mark.parametrize(
    ("to", "group", "params", "synapses", "message"),
    [
        (
            "danna2",
            {"leak": [0, 1]},
            {},
            1,
            "group 'a', neuron 1: the DANNA2 text form has no leak",
        ),
        ("danna2", {}, {"min_potential": 0}, 1, "so it must be -32768, not 0"),
        ("danna2", {"position": [[1, 1], [1, 1]]}, {}, 1, "an earlier neuron is at [1, 1] too"),
        ("tennlab", {"refractory": 1}, {}, 1, "neuron 0: TENNLab's RISP has no refractory"),
        ("tennlab", {}, {}, 2, "and TENNLab's RISP has one edge a pair"),
        ("ranc", {}, {}, 1, "RANC needs a truenorth network, not a danna2 one"),
    ],
)
def test_what_a_form_lacks_is_refused_by_name(to, group, params, synapses, message, cli, tmp_path):
    danna2.Network(
        params=params,
        groups=[danna2.Group(name="a", size=2, threshold=1, **group)],
        connections=[
            danna2.Connection(source="a", target="a", pre=[0] * synapses, post=[1] * synapses)
        ],
    ).save(tmp_path / "net.json")
    status, _, err = cli("convert", tmp_path / "net.json", "-o", tmp_path / "out", "--to", to)
    assert (status, err.endswith(f"{message}\n"), (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.1", "0.2", "'Version: 0.1' must follow the first line, not 'Version: 0.2'"),
        ("l 0", "l 1", "line 3: l must be 0, not 1: what it switches on is not known"),
        ("N 7 3", "N 0 0", "line 5: an earlier neuron is at [0, 0] too"),
        ("S 0 0", "S 0 1", "line 6: no neuron is at [0, 1]"),
        ("6 1\n", "6 999999999\n", "line 6: delay must be in 0..1048576, not 999999999"),
        ("6 1\n", "6.5 1\n", "line 6: weight must be a whole number, not 6.5"),
        ("I 0", "I 9999999", "line 7: the ids of 1 I lines must be 0..0, not 9999999"),
    ],
)
def test_a_bad_line_is_named(old, new, message, cli, tmp_path):
    (path := tmp_path / "net").write_text(DANNA2_TEXT.replace(old, new))
    assert cli("run", path, "--ticks", 1) == (2, "", f"emu: error: {path}: {message}\n")
