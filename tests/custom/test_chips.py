"""A chip file's networks: what they may hold, how a run ends early, and the commands."""

import json
import tomllib

import pytest

import emu
from emu.core import registry
from tests.rules.made import content
from tests.support import TRACES, spike_rows

LEAKY = """format = "emu-chip"
version = 1
name = "leaky"

[synapses]
delay = [0, 15]
input_value = [2, 5]

[limits]
neurons = 2
fan_in = 1

[models.lif]
parameters.threshold = { range = [1, 2047] }
parameters.start = { range = [-9, 9], default = 4 }
parameters.reset = { choices = ["zero", "subtract"], default = "zero" }
parameters.on = { range = [0, 1], default = true }
state.v = { range = [-100, 100], initial = "start" }
tick = '''
v += input
if on and v >= threshold:
    spike = 1
    v = v - threshold if reset else 0
'''
"""


def network(group=None, link=None, chip=None):
    synapses = {"name": "c", "source": "in", "target": "a", "pre": [0, 0], "post": [0, 1]}
    return {
        "chip": chip or tomllib.loads(LEAKY),
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "a", "size": 2, "threshold": 7} | (group or {})],
        "connections": [synapses | (link or {})],
    }


def test_defaults_choices_flags_and_first_state():
    chip = emu.Emulator(network({"reset": ["zero", "subtract"], "start": [4, 5], "on": [True, 1]}))
    assert chip.step({"in": {0: 3}})["a"].tolist() == [0, 1]
    assert chip.read("a", "v").tolist() == [0, 1]
    chip.reset()
    assert chip.read("a", "v").tolist() == [4, 5]
    assert emu.Emulator(network({"initial": {"v": [-1, 2]}})).read("a", "v").tolist() == [-1, 2]


@pytest.mark.parametrize(
    ("group", "link", "message"),
    [
        ({"threshold": 0}, {}, "group 'a': threshold must be in 1..2047, not 0"),
        ({"treshold": 1}, {}, "group 'a': unknown field 'treshold'; did you mean 'threshold'?"),
        ({"v": 1}, {}, "group 'a': unknown field 'v'; it is state"),
        ({"initial": {"v": 101}}, {}, "group 'a': initial v must be in -100..100, not 101"),
        ({"initial": {"u": 1}}, {}, "group 'a': initial: 'u' is no state"),
        ({"reset": "soft"}, {}, "group 'a': reset cannot be 'soft'"),
        ({"model": "lfi"}, {}, "group 'a': model cannot be 'lfi'; did you mean 'lif'?"),
        ({}, {"weight": 128}, "connection 'c': weight[0] must be in -128..127, not 128"),
        ({}, {"delay": 1}, "connection 'c': delay[0] must be in 0..0, not 1"),
        ({}, {"port": "in"}, "connection 'c': port cannot be 'in'"),
        ({}, {"source": "a", "delay": [1, 0]}, "connection 'c': delay[1] may be 0 only from an"),
    ],
)
def test_a_faulty_network(group, link, message):
    with pytest.raises(emu.NetworkError) as error:
        emu.load(network(group, link))
    assert str(error.value).startswith(message)


def test_repeated_rows_are_added_before_they_are_checked():
    def run(*values):
        rows = [(0, "in", 0, value) for value in values]
        return emu.run(network({"threshold": 99}), 1, rows, probes="v").state("a", "v")[0, 0]

    assert [run(1, 1), run(9, -4), run(3, -3), run(0)] == [6, 9, 4, 4]
    for values in ((1,), (6,), (3, 3)):
        with pytest.raises(emu.StimulusError, match=r"the value must be in 2\.\.5"):
            run(*values)
    with pytest.raises(emu.StimulusError, match=r"the value must be in 2\.\.5, not 1"):
        emu.Emulator(network()).step({"in": [0]})


@pytest.mark.parametrize("backend", ["fast", "reference"])
def test_state_that_ends_outside_its_range_ends_the_run(backend):
    chip = emu.Emulator(network({"on": 0, "start": 0}, {"weight": [10, 25]}), backend=backend)
    for _ in range(2):
        with pytest.raises(emu.EmuError) as error:
            chip.run(9, [(tick, "in", 0, 2) for tick in range(9)])
        tick = chip.tick
        assert str(error.value).startswith(
            f"tick {tick}, neuron a[1]: v must end in -100..100, not at 150"
        )
        chip.reset()
    assert tick == 4


@pytest.mark.parametrize("backend", ["fast", "reference"])
def test_an_endless_cascade_names_a_neuron_of_its_loop(backend):
    loop = {"source": "a", "target": "a", "pre": [1, 1, 1, 1], "post": [0, 1, 2, 3]}
    start = {"source": "in", "target": "a", "pre": [0], "post": [1]}
    made = network(chip="tinyodin") | {"connections": [start, loop]}
    made["groups"] = [{"name": "a", "size": 4, "threshold": 1}]
    with pytest.raises(
        emu.EmuError, match=r"tick 2, neuron a\[1\]: its loop of delay 0 has queued"
    ):
        emu.run(made, 5000, [(tick, "in", 0) for tick in range(2, 5000)], backend=backend)


def test_a_spike_outside_its_range_ends_the_run():
    chip = content({"m": {"tick": "spike = time"}})
    with pytest.raises(
        emu.EmuError, match=r"tick 2, neuron a\[0\]: spike must end in 0..1, not at 2"
    ):
        emu.run({"chip": chip, "groups": [{"name": "a", "size": 1}]}, 9)


def test_sums_are_proven_at_load_and_again_on_a_write():
    model = {"parameters": {"threshold": {"range": [0, 9]}}, "tick": "spike = input << 60 > 0"}
    chip = content({"m": model})
    loaded = emu.Emulator(network(link={"weight": [7, -8]}, chip=chip))
    with pytest.raises(emu.NetworkError, match=r"group 'a'.*line 1, column 9: 'input << 60' may"):
        emu.load(network(link={"post": [0, 0], "weight": 4}, chip=chip))
    loaded.write("c", "weight", 7, 1)
    with pytest.raises(emu.StimulusError, match="if weights onto 'a' can be 8 in size"):
        loaded.write("c", "weight", 8, 1)
    assert loaded.step({"in": [0]})["a"].tolist() == [0, 1]


@pytest.mark.parametrize(
    "weight", [(1 << b) + step for b in (14, 15, 30, 31) for step in (-1, 0, 1)]
)
def test_sums_at_the_edges_of_lanes_and_rings(weight):
    rule = "if arrivals:\n    v = input"
    model = {"state": {"v": {"range": [-(1 << 40), 1 << 40]}}, "tick": rule}
    chip = content({"m": model}, synapses={"weight": [-(1 << 40), 1 << 40]})
    made = network(link={"weight": [weight, -weight]}, chip=chip)
    loaded = emu.Emulator(made | {"groups": [{"name": "a", "size": 256}]})
    loaded.step({"in": [0]})
    assert loaded.read("a", "v", [0, 1]).tolist() == [weight, -weight]


def test_the_index_is_proven_for_the_group_and_a_value_is_never_0():
    model = {"spike": [0, 99], "event": "spike = pick(index, 6, 12) // value"}
    made = network(chip=content({"m": model}, synapses={"input_value": [0, 3]}))
    made["groups"] = [{"name": "a", "size": 2}]
    assert spike_rows(emu.run(made, 1, [(0, "in", 0, 3)])) == [(0, "a", 0, 2), (0, "a", 1, 4)]
    with pytest.raises(emu.NetworkError, match=r"'index' may be 0\.\.2"):
        emu.load(made | {"groups": [{"name": "a", "size": 3}]})


def test_random_is_uniform_and_follows_the_seed():
    model = {"spike": [0, 6], "tick": "spike = 1 + random(6)"}
    made = {"chip": content({"m": model}), "groups": [{"name": "a", "size": 60}]}
    values = [row[3] for row in spike_rows(emu.run(made, 100))]
    assert all(900 < values.count(face) < 1100 for face in range(1, 7))
    assert emu.run(made, 9, seed=1).digest != emu.run(made, 9).digest


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "nets").mkdir()
    (tmp_path / "leaky.toml").write_text(LEAKY)
    (tmp_path / "nets/net.json").write_text(json.dumps(network(chip="../leaky.toml")))
    (tmp_path / "in.csv").write_text("tick,index,value\n1,0,3\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_path_is_followed_only_from_a_file_and_its_content_is_kept(folder, cli):
    assert (
        cli("run", "nets/net.json", "--ticks", 3, "--input", "in.csv", "-o", "run.trace").status
        == 0
    )
    loaded = emu.load("nets/net.json")
    for name in ("saved.json", "saved.npz"):
        loaded.save(name)
    (folder / "leaky.toml").rename("gone.toml")
    assert emu.load("saved.json") == emu.load("saved.npz") == emu.load("run.trace") == loaded
    assert cli("replay", "run.trace").status == 0
    assert spike_rows(emu.read_trace("run.trace")) == [(1, "a", 0), (1, "a", 1)]
    with pytest.raises(emu.NetworkError, match="only in a network's JSON file"):
        emu.load(network(chip="gone.toml"))


def test_written_parameters_go_into_the_network_and_batches_run():
    chip = emu.Emulator(network())
    chip.write("a", "threshold", 8, 1)
    runs = emu.Batch(chip.to_network()).run(2, [[(0, "in", 0, 3)], [(0, "in", 0, 4)]])
    assert runs.counts().tolist() == [[1, 0], [1, 1]]


def test_check_keeps_to_the_file_s_limits():
    trace = emu.run(network(), 3, [(0, "in", 0, 2)])
    assert emu.check(network(), trace).fits
    assert emu.check(network(), trace).counts["synaptic_events"] == 2
    report = emu.check(network({"size": 3}, {"post": [1, 1]}))
    assert list(map(str, report.violations)) == [
        "network: the number of neurons must be at most 2, not 3",
        "group 'a': the fan-in of 1 must be at most 1, not 2",
    ]


@pytest.mark.parametrize("name", ["ranc", "tinyodin", "ucaspian", "xylo"])
def test_a_shipped_core_is_the_one_that_its_vectors_ran_on(name):
    tested = tomllib.loads((TRACES / "cores" / name / "chip.toml").read_text())
    assert registry.find(name).content == tested


def test_the_command_chip(folder, cli):
    listed = [row["name"] for row in json.loads(cli("chip", "list", "--json").out)["chips"]]
    assert {"truenorth", "loihi", "danna2", "risp", "ranc", "tinyodin", "ucaspian", "xylo"} < set(
        listed
    )
    assert cli("chip", "show", "leaky.toml").out == LEAKY
    assert cli("chip", "new", "mine.toml").status == 0
    assert cli("chip", "new", "other", "--base", "risp", "-o", "other.toml").status == 0
    assert [registry.resolve(f"{name}.toml").name for name in ("mine", "other")] == [
        "mine",
        "other",
    ]
    assert "exists already" in cli("chip", "new", "mine.toml").err
    assert "did you mean 'risp'?" in cli("chip", "show", "rips").err
    assert "has no chip file" in cli("chip", "show", "float").err
