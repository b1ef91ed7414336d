"""RANC's files: its own runs, the vectors, and what we write for it."""

import gzip
import json
import shutil

import pytest

import emu
from emu.host.formats import read_recording
from tests.support import TRACES, csv_rows, shared, spike_rows

RUNS = {"example": 40, "vmm_small": 40, "vmm": 120, "mnist_tea": 12}
NATIVE = sorted(path.parent for path in TRACES.glob("truenorth/*/ranc.json"))
LACKING = {
    "ceiling_and_floor": "reset_mode 'none'",
    "leak_reversal": "leak_reversal",
    "negative_saturation": "negative_saturate",
    "none_and_saturate_resets": "reset_mode",
    "six_reset_modes": "reset_mode",
    "stochastic_synapse_leak": "stochastic_0",
    "stochastic_threshold": "threshold_noise_bits",
}
SAMPLE = TRACES / "truenorth" / "normal_reset_axon_types"


def ticks_of(folder):
    return json.loads((folder / "case.json").read_text())["ticks"]


def changed(tmp_path, change, **config):
    content = json.loads((SAMPLE / "ranc.json").read_text())
    change(content)
    (tmp_path / "input.json").write_text(json.dumps(content))
    settings = json.loads((SAMPLE / "ranc_config.json").read_text()) | config
    (tmp_path / "config.json").write_text(json.dumps(settings))
    return tmp_path / "input.json"


@pytest.mark.parametrize("run", RUNS)
def test_output_text_equals_rancs_byte_for_byte(run, cli, tmp_path):
    folder, trace = shared("public", "truenorth", "ranc", run), tmp_path / "run.trace"
    assert cli("run", folder / "input.json.gz", "--ticks", RUNS[run], "-o", trace)[::2] == (0, "")
    assert cli("convert", trace, "-o", tmp_path / "out.txt", "--to", "ranc-output") == (0, "", "")
    expected = folder / "simulator_output.txt.gz"
    assert (tmp_path / "out.txt").read_bytes() == gzip.decompress(expected.read_bytes())
    recording = read_recording(expected, emu.load(trace))
    observed = recording._header.observed
    assert recording.spike_count == gzip.decompress(expected.read_bytes()).count(b"1")
    assert spike_rows(recording) == [
        (tick, core, index)
        for tick, core, index in spike_rows(emu.read_trace(trace))
        if tick < RUNS[run] - 1 and index in observed.get(core, ())
    ]


@pytest.mark.filterwarnings("ignore:.*after the run's last tick")
@pytest.mark.parametrize("folder", NATIVE, ids=lambda folder: folder.name)
def test_a_vectors_ranc_files_are_its_network(folder, cli, tmp_path):
    theirs, ours = emu.load(folder / "ranc.json"), emu.load(folder / "network.json")
    for read, stated in zip(theirs.groups, ours.groups, strict=True):
        assert read.to_dict() | {"output_pin": 0} == stated.to_dict() | {"output_pin": 0}
    trace = emu.run(folder / "ranc.json", ticks_of(folder), output=tmp_path / "run.trace")
    assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))
    cli("convert", tmp_path / "run.trace", "-o", tmp_path / "out.txt", "--to", "ranc-output")
    assert (tmp_path / "out.txt").read_bytes() == (folder / "ranc_output.txt").read_bytes()


@pytest.mark.filterwarnings("ignore:.*after the run's last tick")
@pytest.mark.parametrize("folder", sorted(TRACES.glob("truenorth/*/")), ids=lambda f: f.name)
def test_a_written_network_runs_as_its_oracle_did_or_is_refused_by_name(folder, cli, tmp_path):
    output = tmp_path / "input.json"
    inputs = ["--input", folder / "input.csv"] if (folder / "input.csv").exists() else []
    status, _, err = cli("convert", folder / "network.json", "-o", output, "--to", "ranc", *inputs)
    if folder.name in LACKING:
        assert (status, list(tmp_path.iterdir())) == (2, [])
        assert f" no {LACKING[folder.name]}" in err
        return
    assert (status, err) == (0, f"emu: also wrote {tmp_path / 'input_config.json'}\n")
    assert spike_rows(emu.run(output, ticks_of(folder))) == sorted(csv_rows(folder / "spikes.csv"))


def test_what_we_write_is_the_file_that_ranc_ran(cli, tmp_path):
    cli("convert", SAMPLE / "network.json", "-o", tmp_path / "ranc.json", "--to", "ranc")
    ours, ran = (json.loads((each / "ranc.json").read_text()) for each in (tmp_path, SAMPLE))
    assert ours["output_bus"] == ran["output_bus"]
    assert ours["cores"][0]["neurons"] == ran["cores"][0]["neurons"]
    assert [row[:12] for row in ours["cores"][0]["connections"]] == ran["cores"][0]["connections"]
    config = "ranc_config.json"
    assert json.loads((tmp_path / config).read_text()) == json.loads((SAMPLE / config).read_text())


def test_packets_resolve_after_a_conversion_to_our_json(cli, tmp_path):
    folder = TRACES / "truenorth" / "mesh_routing"
    status, _, err = cli("convert", folder / "ranc.json", "-o", tmp_path / "network.json")
    assert (status, "packets are no part of the network" in err) == (0, True)
    assert cli("convert", folder / "ranc.json", "-o", tmp_path / "input.csv") == (0, "", "")
    for inputs in (folder / "ranc.json", tmp_path / "input.csv"):
        trace = emu.run(tmp_path / "network.json", 50, inputs)
        assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))


def test_the_config_is_found_by_content_or_named_and_never_guessed(cli, tmp_path):
    folder = TRACES / "truenorth" / "negative_threshold_inclusive"
    path, expected = shutil.copy(folder / "ranc.json", tmp_path), emu.load(folder / "ranc.json")
    assert cli("run", path, "--ticks", 1).err == (
        f"emu: error: {path}: RANC's input needs its config, and none is beside it; give --config\n"
    )
    assert emu.load(path, config=folder / "ranc_config.json") == expected
    (tmp_path / "settings").write_bytes(gzip.compress((folder / "ranc_config.json").read_bytes()))
    assert emu.load(path) == expected
    shutil.copy(SAMPLE / "ranc_config.json", tmp_path / "other.json")
    with pytest.raises(emu.FileError, match=r"both other\.json and settings beside it are"):
        emu.load(path)
    assert cli("run", path, "--ticks", 60, "--config", tmp_path / "settings").status == 0


def test_the_longest_offset_loses_the_spike_but_not_on_the_bus(tmp_path):
    def change(content):
        packet = {"destination_core": [0, 0], "destination_axon": 3}
        content["packets"] = [[], [packet | {"destination_tick": tick} for tick in (6, 7)]]
        first, second, third = content["cores"][0]["neurons"][:3]
        first.update(destination_core_offset=[0, 0], destination_tick=6)
        second.update(destination_core_offset=[0, 0], destination_tick=7)
        third.update(destination_tick=7, destination_axon=2)

    path = changed(tmp_path, change, max_tick_offset=8)
    (core,) = emu.load(path).groups
    assert (core.target_core[:3].tolist(), core.target_delay[0]) == ([0, -1, -1], 7)
    assert core.output_pin[:3].tolist() == [-1, -1, 2]
    with pytest.warns(emu.EmuWarning, match="1 packets have destination_tick 7"):
        assert emu.run(path, 20).inputs().tolist() == [(7, "in", 3, 1)]


def test_a_core_at_the_bus_is_discarded(tmp_path):
    path = changed(tmp_path, lambda c: c["cores"].insert(0, {"coordinates": [1, 0]}))
    assert emu.load(path) == emu.load(SAMPLE / "ranc.json")


def test_a_pin_with_two_neurons_observes_neither(tmp_path):
    path = changed(tmp_path, lambda c: c["cores"][0]["neurons"][1].update(destination_axon=0))
    (tmp_path / "out.txt").write_text("0 0 0 \n1 0 1 \n")
    with pytest.warns(emu.EmuWarning, match="1 output pins, such as 0, have several neurons"):
        recording = read_recording(tmp_path / "out.txt", emu.load(path))
    assert recording._header.observed["core0"].tolist() == [2]
    assert spike_rows(recording) == [(0, "core0", 2)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reset_mode": 2}, "reset_mode must be in 0..1, not 2"),
        ({"leak": 0.5}, "leak must be a whole number, not 0.5"),
        ({"weights": [1] * 5}, "weights may have at most 4 entries, not 5"),
        (
            {"destination_core_offset": [2, 0]},
            "its destination must lie in the config's grid of 2 x 1, not at [2, 0]",
        ),
    ],
)
def test_a_bad_neuron_is_named(change, message, cli, tmp_path):
    path = changed(tmp_path, lambda content: content["cores"][0]["neurons"][3].update(change))
    expected = f"emu: error: {path}: cores[0]: neurons[3]: {message}\n"
    assert cli("run", path, "--ticks", 1) == (2, "", expected)


def test_a_config_larger_than_truenorth_is_refused(tmp_path):
    with pytest.raises(emu.NetworkError, match=r"num_axons must be in 1\.\.256, not 1024$"):
        emu.load(changed(tmp_path, lambda content: None, num_axons=1024))
