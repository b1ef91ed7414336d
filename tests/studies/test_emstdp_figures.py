"""The experiments that compare EMSTDP with other rules, and the chip with no chip."""

import json

import numpy as np
import pytest

import emu
from emu.studies import data
from emu.studies.emstdp_loihi import Layers
from emu.studies.emstdp_loihi.comparing import real_features
from emu.studies.emstdp_loihi.features import spike_finder
from tests.support import shared


@pytest.fixture
def study(cli):
    def run(*arguments):
        done = cli("study", *arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    pytest.importorskip("matplotlib")
    return run


def digits(limit):
    return "--data", shared("data", "mnist"), "--limit", limit


def test_longer_phases_follow_the_real_numbers_more_closely(study, tmp_path):
    flags = "--phase-lengths", "10,400", "--plots", tmp_path
    short, long = study("emstdp", "correlate", *digits(5), *flags)["correlations"]
    assert short["forward"] < 0.95 < long["forward"]
    assert short["backward"] < long["backward"] > 0.6
    assert (tmp_path / "correlation.png").exists()


def test_the_rule_goes_with_plain_stdp(study, tmp_path):
    assert study("emstdp", "pairs", "--plots", tmp_path)["correlation"] > 0.2
    assert (tmp_path / "stdp.png").exists()


def test_all_five_networks_learn(study, tmp_path):
    flags = "--hidden", "40,40", "--rounds", 2, "--samples", 1500, "--test-images", 50
    found = study("emstdp", "curves", *digits(1000), *flags, "--plots", tmp_path)["networks"]
    assert [len(row["curve"]) for row in found] == [2] * 5
    assert min(row["accuracy"] for row in found) > 0.5
    assert (tmp_path / "curves.png").exists()


def test_a_short_phase_learns_less_on_the_chip(study, tmp_path):
    flags = "--phase-lengths", "16,64", "--samples", 600, "--test-images", 100, "--plots", tmp_path
    short, long = study("emstdp-loihi", "sweep", *digits(600), *flags)["sweep"]
    assert short["accuracy"] < long["accuracy"] > 0.6
    assert (short["chip_samples_per_second"], long["chip_samples_per_second"]) == (200, 50)
    assert (tmp_path / "phase-length.png").exists()


def test_real_features_are_what_the_convolutions_spike():
    layers = Layers.from_model(emu.studies.load("emstdp-loihi"))
    images = data.read(shared("data", "mnist"), "test", limit=3).inputs
    find = spike_finder(layers, 64)
    counts = [int(word).bit_count() for x in images for word in find(x.tobytes()).view(np.uint64)]
    assert np.corrcoef(counts, real_features(layers, images).ravel())[0, 1] > 0.9


def test_the_dense_layers_learn_with_no_chip(study):
    assert study("emstdp-loihi", "unconstrained", *digits(500))["accuracy"] > 0.8
