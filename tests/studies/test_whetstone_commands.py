"""`emu study whetstone`, with the shipped models."""

import json
import subprocess
import sys

import numpy as np
import pytest
from attrs import evolve

import emu
from emu.studies import data, whetstone
from emu.studies.models import Model
from tests.support import ROOT, shared


@pytest.fixture
def study(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        result = cli("study", "whetstone", *arguments, "--json")
        notes = [line for line in result.err.splitlines() if not line.startswith("emu: using ")]
        assert (result.status, notes) == (0, [])
        return json.loads(result.out)

    return run


@pytest.mark.parametrize(
    ("name", "flags", "least"),
    [
        ("mnist", [], 0.97),
        ("mnist", ["--target", "real"], 0.97),
        ("mnist", ["--model", "mnist-dense"], 0.96),
        ("fashion-mnist", ["--model", "fashion-mnist"], 0.82),
    ],
)
def test_the_shipped_models_classify(study, name, flags, least):
    report = study("test", "--data", shared("data", name), "--limit", 200, *flags)
    assert report["samples"] == 200
    assert report["accuracy"] >= least


def test_version_2_gives_the_outputs_of_version_1(study):
    forms = study("compare", "--data", shared("data", "mnist"), "--limit", 4, "--slow-limit", 2)
    first, _, second, pipelined = forms["forms"]
    assert second["as_version_1"] == pipelined["as_version_1"] == 2
    assert second["synapses"] < first["synapses"] / 5


def test_a_traced_run_replays(study, cli):
    flags = "--data", shared("data", "mnist"), "--model", "mnist-dense", "--limit", 3
    report = study("test", *flags, "--trace", "run.trace")
    assert emu.read_trace("run.trace").spike_count == round(3 * report["spikes_per_sample"])
    assert cli("replay", "run.trace").status == 0


def test_a_converted_model_has_too_many_synapses_a_neuron_for_the_sparse_array(study, cli):
    study("convert", "net.npz", "--model", "mnist-dense")
    result = cli("check", "net.npz")
    assert (result.status, "synapses onto neuron" in result.out) == (1, True)


def test_a_converted_model_goes_through_tennlab_json(study, cli):
    report = study("convert", "net.npz", "--model", "mnist-dense")
    assert cli("convert", "net.npz", "-o", "tennlab.json", "--to", "tennlab").status == 0
    ours, theirs = emu.load("net.npz"), emu.load("tennlab.json")
    images = data.read(shared("data", "mnist"), "test", limit=3).inputs
    given = whetstone.load_supply(report["supply"]).stimulus(ours, images)
    flat = emu.Stimulus.from_events(theirs, given.tick, given.address, given.value)
    expected = emu.run(ours, inputs=given).raster()
    actual = emu.run(theirs, given.ticks, evolve(flat, actions=given._actions)).raster()
    assert expected[:, -100:].any()
    assert np.array_equal(actual, expected)


@pytest.mark.parametrize(("name", "limit"), [("mnist", 1), ("cifar-10", 20)])
def test_a_tiny_training_gives_a_model_that_test_takes(study, tmp_path, name, limit):
    pytest.importorskip("torch")
    flags = "--data", shared("data", name), "--model", "m.npz", "--limit", limit
    small = "--channels", 2, "--warmup", 1, "--layer-epochs", 1
    assert study("train", *flags, *small)["samples"] == limit
    assert study("test", *flags)["samples"] == limit


def test_a_model_with_wrong_content_is_named(cli, tmp_path):
    Model("whetstone", {"layers": [{"kind": "lstm"}]}, ["a"]).save(tmp_path / "m.npz")
    result = cli("study", "whetstone", "convert", tmp_path / "n.npz", "--model", tmp_path / "m.npz")
    assert (result.status, "m.npz: the model must have layers" in result.err) == (2, True)


def test_testing_imports_no_extra():
    arguments = ["study", "whetstone", "test", "--limit=1", "--model=mnist-dense"]
    script = (
        "import sys; sys.modules.update(torch=None, matplotlib=None, PIL=None)\n"
        "from emu.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, *arguments, "--data", shared("data", "mnist")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
