"""The three STDP studies: they learn, their models load, and their commands run."""

import json
import struct
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from attrs import evolve

import emu
from emu.studies import packing, presenting, voting
from emu.studies.frame import find
from emu.studies.job import Job
from emu.studies.models import Model, read_model
from emu.studies.stochastic_stdp.network import Settings, rule_of
from tests.support import shared

NAMES = ["memristor-stdp", "stable-stdp", "stochastic-stdp"]


def write_part(folder, part, images, labels):
    header = struct.pack(">4I", 0x803, *images.shape)
    (folder / f"{part}-images-idx3-ubyte").write_bytes(header + images.astype(np.uint8).tobytes())
    header = struct.pack(">2I", 0x801, len(labels))
    (folder / f"{part}-labels-idx1-ubyte").write_bytes(header + labels.astype(np.uint8).tobytes())


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    """Three classes of 24 x 20 images, each a ragged bar of its own."""
    folder, rng = tmp_path_factory.mktemp("bars"), np.random.default_rng(0)
    for part, count in (("train", 240), ("t10k", 30)):
        labels = rng.permutation(count) % 3
        inked = (np.arange(24) // 8 == labels[:, None])[:, :, None]
        write_part(folder, part, 255 * inked * (rng.random((count, 24, 20)) < 0.85), labels)
    return folder


@pytest.fixture
def study(cli):
    def run(*arguments):
        result = cli("study", *arguments, "--json")
        assert result.status == 0, result.err
        return json.loads(result.out)

    return run


def test_neurons_take_the_class_that_they_fired_for_most():
    counts = np.array([[5, 0, 0, 1], [0, 1, 0, 1], [2, 0, 0, 0], [4, 0, 0, 0]])
    assert voting.label_neurons(counts, np.array([0, 1, 2, 2]), 3).tolist() == [2, 1, -1, 0]


def test_a_vote_sums_spikes_and_silence_is_no_answer():
    counts = np.array([[3, 2, 2, 9], [0, 0, 0, 9], [1, 1, 0, 0]])
    assert voting.vote(counts, np.array([0, 1, 1, -1]), 2).tolist() == [1, -1, 0]


def test_in_a_soft_vote_two_doubtful_neurons_outweigh_their_own_labels():
    tallies = np.array([[6, 0, 4], [0, 6, 4], [0, 0, 0]])
    counts = np.array([[1, 1, 0], [1, 0, 5], [0, 0, 5]])
    assert voting.soft_vote(counts, tallies).tolist() == [2, 0, -1]


def test_a_model_with_no_tallies_has_no_soft_vote():
    model = find("stochastic-stdp").load()
    old = evolve(model, content={k: v for k, v in model._content.items() if k != "tallies"})
    with pytest.raises(emu.EmuError, match="train it again for a soft vote"):
        emu.studies.predict(old, np.zeros((1, 28, 28), np.uint8), vote="soft")


def test_the_timed_preset_has_the_chances_of_equations_3_6_and_3_7():
    rule = rule_of(Settings(preset="timed"))
    assert (rule.potentiation_chance, rule.potentiation_tau_ms) == (0.9, 30)
    assert (rule.depression_chance, rule.depression_tau_ms) == (0.9, 10)


def test_too_low_a_frequency_teaches_nothing(study, bars, tmp_path):
    pytest.importorskip("matplotlib")
    flags = ["--neurons", 12, "--mode", "fast", "--highest-hz", "5,78", "--plots", tmp_path]
    blind, seeing = study("stochastic-stdp", "sweep", "--data", bars, *flags)["sweep"]
    assert blind["stochastic"] < 0.6 < 0.9 <= seeing["stochastic"]
    assert (tmp_path / "frequency.png").exists()


def test_stored_weights_are_exact_if_few_and_else_within_half_a_step():
    def stored(weights):
        return packing.unpack(Model("x", packing.pack("w", weights), ()), "w", len(weights))

    fine = np.random.default_rng(0).uniform(-1, 2, (50, 30))
    assert 0 < np.abs(stored(fine) - fine).max() <= 3 / 255 / 2
    coarse = np.round(fine * 64) ** 3
    assert (stored(coarse) == coarse).all()


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("memristor-stdp", []),
        ("memristor-stdp", ["--update", "nonlinear", "--variation", "--no-adaptive"]),
        ("stable-stdp", []),
        ("stable-stdp", ["--rule", "2p", "--wta", "hard"]),
        ("stable-stdp", ["--rule", "q2ps"]),
        ("stochastic-stdp", []),
        ("stochastic-stdp", ["--preset", "timed", "--vote", "soft"]),
        ("stochastic-stdp", ["--mode", "fast", "--precision", "q0.2"]),
    ],
)
def test_training_finds_the_bars(study, bars, tmp_path, name, flags):
    common = ["--data", bars, "--model", tmp_path / "model.npz"]
    study(name, "train", *common, "--neurons", 12, *flags)
    assert study(name, "test", *common)["accuracy"] >= 0.9
    model = read_model(tmp_path / "model.npz", name)
    by_bar = packing.input_weights(model).reshape(3, -1, 12).mean(1)
    named = model._field("labels") >= 0
    assert (by_bar.argmax(0) == model._field("labels"))[named].mean() > 0.7
    assert np.ptp(by_bar, axis=0).max() > 0.3


def test_equation_8_as_printed_never_lowers_a_weight(bars):
    study, samples = find("memristor-stdp"), Job(data=bars).read("train")[:100]

    def least_change(update):
        settings = study.train_settings(neurons=4, update=update, label_images=1)
        model = study.model_of(samples, samples[:0], settings, Job())
        return (packing.input_weights(model) - np.random.default_rng(0).random((480, 4))).min()

    assert least_change("printed") > -1 / 255
    assert least_change("nonlinear") < -0.3


@pytest.mark.parametrize(
    ("precision", "step", "largest", "chance"),
    [("q0.2", 1 / 4, 3 / 4, 0.2), ("q0.4", 1 / 16, 15 / 16, 0.3), ("q1.7", 1 / 256, 1, 0.5)],
)
def test_the_thesis_preset_has_the_steps_and_chances_of_table_4_1(precision, step, largest, chance):
    rule = rule_of(Settings(preset="thesis", precision=precision))
    assert (rule.potentiation, rule.depression, rule.maximum) == (step, step, largest)
    assert (rule.potentiation_chance, rule.depression_chance) == (chance, chance)


def test_two_bit_weights_have_four_values(study, bars, tmp_path):
    flags = ["--precision", "q0.2", "--neurons", 5, "--limit", 60, "--model", tmp_path / "m.npz"]
    study("stochastic-stdp", "train", "--data", bars, *flags)
    levels = read_model(tmp_path / "m.npz", "stochastic-stdp")._field("weight_levels")
    assert levels.tolist() == [0, 0.25, 0.5, 0.75]


@pytest.mark.parametrize("stop_at", [25, 65])
def test_a_resumed_training_equals_a_whole_one(bars, tmp_path, stop_at):
    study, shown = find("stable-stdp"), []

    @contextmanager
    def progress(label, total):
        def done(count):
            shown.append(label)
            if len(shown) == stop_at:
                raise KeyboardInterrupt

        yield done

    settings = study.train_settings(neurons=4, label_images=5)
    job = Job(data=bars, limit=40, validation=0, model=tmp_path / "whole.npz")
    resumed = evolve(job, model=tmp_path / "resumed.npz", progress=progress)
    with mock.patch.object(presenting, "_CHECKPOINT_SAMPLES", 10):
        study.train(settings, job)
        with pytest.raises(KeyboardInterrupt):
            study.train(settings, resumed)
        study.train(settings, resumed)
    assert shown.count("learning") == 2 * 40 + 5
    assert resumed.model.read_bytes() == job.model.read_bytes()


@pytest.mark.parametrize(
    ("name", "model", "least"),
    [
        ("memristor-stdp", "mnist", 0.7),
        ("stable-stdp", "mnist-100", 0.78),
        ("stable-stdp", "mnist-400", 0.83),
        ("stable-stdp", "mnist-1600", 0.85),
        ("stochastic-stdp", "mnist", 0.87),
    ],
)
def test_shipped_models_read_digits(study, name, model, least):
    report = study(
        name, "test", "--data", shared("data", "mnist"), "--limit", 200, "--model", model
    )
    assert report["samples"] == 200
    assert report["accuracy"] >= least
    assert find(name).shipped()[model].stat().st_size < 1_500_000


@pytest.mark.parametrize("name", NAMES)
def test_a_test_draws_its_pictures_and_records_a_trace(study, tmp_path, name):
    pytest.importorskip("matplotlib")
    flags = ["--model", "mnist-100"] * (name == "stable-stdp")
    flags += ["--limit", 2, "--plots", tmp_path, "--trace", tmp_path / "run.trace"]
    study(name, "test", "--data", shared("data", "mnist"), *flags)
    assert {"confusion.png", "weights.png"} <= {path.name for path in tmp_path.iterdir()}
    assert emu.replay(tmp_path / "run.trace").equal


def test_the_thesis_protocol_scores_only_what_it_did_not_label_on(study):
    data = shared("data", "mnist")
    report = study("stochastic-stdp", "thesis-protocol", "--data", data, "--limit", 300)
    assert (report["labelled_on"], report["samples"]) == (30, 270)
    # Thirty images name too few neurons to do as well as the stored labels.
    assert 0.2 < report["accuracy"] < 0.85


def test_adaptation_helps_in_noise_and_normalising_in_the_dark(study):
    flags = ["stable-stdp", "test", "--data", shared("data", "mnist"), "--model", "mnist-100"]
    for trouble, remedy in (
        (["--snr", 10], "--adaptation"),
        (["--intensity", 0.1], "--normalised"),
    ):
        without = study(*flags, "--limit", 100, *trouble)["accuracy"]
        assert study(*flags, "--limit", 100, *trouble, remedy)["accuracy"] > without + 0.1


def test_the_tables_have_the_papers_rows(study, bars):
    few = ["--data", bars, "--limit", 8, "--test-images", 3]
    rows = study("memristor-stdp", "tables", *few, "--only", "2")["rows"]
    assert [row["images"] for row in rows] == [8, 8, 8, 2, 2, 2]
    tables = study("stable-stdp", "tables", "--data", shared("data", "mnist"), "--limit", 2)
    assert [row["snr"] for row in tables["adaptation"]] == [15, 20, 25]
    assert [row["intensity"] for row in tables["normalised"]] == [
        "10%",
        "25%",
        "50%",
        "100%",
        "mixed",
    ]
    # Every cell would compile a rule of its own.
    with mock.patch.object(
        presenting, "trial", lambda _, cell, *rest: f"{cell.precision} {cell.rounding}"
    ):
        rows = study("stochastic-stdp", "tables", *few)["rows"]
    assert [row["rule"] for row in rows] == ["deterministic"] * 4 + ["stochastic"] * 4
    assert [row["nearest"] for row in rows[:2]] == ["q0.2 nearest", "q0.4 nearest"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labels": np.full(196, 10)}, "the model's labels must be in -1..9"),
        ({"weight_levels": np.zeros(3)}, "the model's weight_codes must be bytes below 3"),
        ({"settings": {"neurons": 0}}, "the model's settings: neurons must be at least 1, not 0"),
        ({"settings": {"colour": 0}}, "must be those of `emu study memristor-stdp train`"),
    ],
)
def test_a_damaged_model_is_refused(cli, tmp_path, change, message):
    model = find("memristor-stdp").load()
    evolve(model, content=model._content | change).save(tmp_path / "bad.npz")
    flags = ["--data", shared("data", "mnist"), "--limit", 1, "--model", tmp_path / "bad.npz"]
    result = cli("study", "memristor-stdp", "test", *flags)
    assert result.status == 2
    assert message in result.err
