import json

import numpy as np
import pytest
from attrs import asdict

from emu.core.errors import EmuError
from emu.studies.checkpoints import Checkpoint
from emu.studies.data import Samples
from emu.studies.emstdp import SpikingMlp, encoding
from emu.studies.emstdp.network import Dynamics
from emu.studies.emstdp.study import STUDY
from emu.studies.emstdp.training import TrainSettings
from emu.studies.job import Job
from tests.support import shared


def report(cli, *arguments):
    status, out, err = cli("study", "emstdp", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def plain_counts(weights, biases, dynamics, label=None, active=None):
    """One phase of the thesis's algorithm 1, with no input spikes and symmetric weights."""
    potentials, counts, pushes = ([np.zeros(len(b)) for b in biases] for _ in range(3))
    errors, last = [np.zeros((2, len(b))) for b in biases], len(biases) - 1
    for tick in range(dynamics.phase_length):
        spikes = np.zeros(weights[0].shape[1])
        for n, level in enumerate(potentials):
            level += weights[n] @ spikes + biases[n] + pushes[n]  # noqa: PLW2901
            spikes = (level >= 1) * 1.0
            level -= spikes * (1 if dynamics.reset == "subtract" else level)  # noqa: PLW2901
            counts[n] += spikes
        if label is None:
            continue
        drive = np.eye(len(spikes))[label] * (tick % 2) - spikes
        for n in range(last, -1, -1):
            errors[n] += [drive, -drive]
            fires = errors[n] >= (1 if n == last else dynamics.error_threshold)
            fires &= n == last or active[n] > 0
            errors[n][fires] = 0
            signed = fires[0] * 1.0 - fires[1]
            pushes[n] = signed * (dynamics.output_gamma if n == last else dynamics.gamma)
            drive = weights[n].T @ signed
    return counts


@pytest.mark.parametrize("reset", ["subtract", "zero"])
def test_updates_equal_a_plain_simulation(reset):
    # Powers of two keep both sides exact. The layers span several blocks of neurons.
    random, sizes = np.random.default_rng(1), (3, 70, 130, 5)
    weights = [random.integers(-32, 33, (sizes[n + 1], sizes[n])) / 256 for n in range(3)]
    biases = [random.integers(-8, 20, size) / 64 for size in sizes[1:]]
    dynamics = Dynamics(phase_length=32, target_rate=0.5, error_threshold=0.125, reset=reset)
    network = SpikingMlp(weights, biases, **asdict(dynamics))
    for label in (2, 4, 0):
        free = plain_counts(weights, biases, dynamics)
        taught = plain_counts(weights, biases, dynamics, label, free)
        assert network.counts(np.zeros((1, 3))).tolist() == [free[-1].tolist()]
        network.learn(np.zeros((1, 3)), [label], learning_rate=0.25)
        for n in (1, 2):
            assert (taught[n] != free[n]).any()
            weights[n] = weights[n] + 0.25 * np.outer(taught[n] - free[n], free[n - 1]) / 32**2
        biases = [
            b + 0.25 * (t - f) * 3 / 32**2 for b, t, f in zip(biases, taught, free, strict=True)
        ]
        for found, expected in zip(network.weights + network.biases, weights + biases, strict=True):
            assert np.array_equal(found, expected)


def test_inputs_are_independent_draws_at_half_the_intensity():
    counts = SpikingMlp([np.eye(3)]).counts(np.tile([0, 0.4, 1], (2000, 1)))
    assert counts.mean(axis=0) == pytest.approx([0, 20, 50], abs=0.4)
    assert counts.var(axis=0) == pytest.approx([0, 16, 25], rel=0.12)
    assert abs(np.corrcoef(counts[:, 1], counts[:, 2])[0, 1]) < 0.08


def exclusive_or(count):
    bits = np.random.default_rng(0).integers(2, size=(count, 2))
    return np.repeat(np.hstack([bits, 1 - bits]), 8, axis=1), bits[:, 0] ^ bits[:, 1]


@pytest.mark.parametrize(
    ("feedback", "replay"), [("symmetric", True), ("fa", True), ("dfa", True), ("dfa", False)]
)
def test_each_feedback_learns_what_no_single_layer_can(feedback, replay):
    rows, labels = exclusive_or(1000)
    network = SpikingMlp.random((32, 40, 40, 2), feedback=feedback, replay=replay)
    before = network.weights
    network.learn(rows, labels, learning_rate=0.1)
    assert (network.predict(rows[:200]) == labels[:200]).mean() > 0.95
    assert all((old != new).any() for old, new in zip(before, network.weights, strict=True))


@pytest.mark.parametrize(("feedback", "reaches"), [("symmetric", 0), ("fa", 0), ("dfa", 1)])
def test_only_direct_feedback_passes_a_silent_layer(feedback, reaches):
    weights = [np.zeros((20, 1)), np.zeros((20, 20)), np.zeros((2, 20))]
    network = SpikingMlp(weights, [0.25, 0, 0], feedback=feedback)
    network.learn([[1.0]], [0], learning_rate=0.1)
    assert network.weights[0].any() == reaches


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SpikingMlp([np.eye(2), np.eye(3)]), r"weights\[1\] must have 2 columns, not 3"),
        (lambda: SpikingMlp([[[np.nan]]]), r"weights\[0\]\[0\]\[0\] must be in -64..64, not nan"),
        (lambda: SpikingMlp([]), "one or more layers"),
        (lambda: SpikingMlp.random([3], feedback="dfa"), "one or more layers"),
        (lambda: SpikingMlp.random([3, 2], seed=-1), "seed must be in 0"),
        (lambda: SpikingMlp([np.eye(2)], gama=1), "no option 'gama'; did you mean 'gamma'"),
        (lambda: SpikingMlp([np.eye(2)]).predict([[0, 255]]), "must be in 0..1, not 255"),
        (lambda: SpikingMlp([np.eye(2)]).predict([[0]]), "input must have 2 values, not 1"),
        (lambda: SpikingMlp([[[1]]]).learn([[1]], [1], learning_rate=1), "must be in 0..0, not 1"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(EmuError, match=message):
        make()


def test_a_recording_has_two_channels_of_45_frames():
    recordings = Samples(
        [np.full((50, 1), 1.0), np.full((90, 1), 3.0)], [0, 1], "ab", kind="recordings"
    )
    rows = encoding.intensities([np.full((7, 1), 0.5)], encoding.coding_of(recordings))
    assert rows.tolist() == [[0] * 45 + [0.5] * 45]
    assert encoding.only(recordings, ("b",)).labels.tolist() == [0]


def test_training_resumes_exactly(tmp_path):
    rows, labels = exclusive_or(100)
    samples = Samples((rows * 255).astype(np.uint8).reshape(-1, 4, 8, 1), labels, "01")
    settings = TrainSettings(hidden=(10,), epochs=60, phase_length=20, feedback="fa", noise=0.1)
    job = Job(checkpoint=Checkpoint(tmp_path / "checkpoint", "emstdp", "key"))
    whole = STUDY.fit(samples, samples, settings, job)
    assert job.checkpoint.load()["curve"][-1][0] == 5000
    resumed = STUDY.fit(samples, samples, settings, job)
    assert np.array_equal(whole["curve"], resumed["curve"])
    assert all(map(np.array_equal, whole["weights"], resumed["weights"]))


@pytest.mark.parametrize(
    ("data", "model", "target"),
    [
        ("mnist", "mnist", 0.96),
        ("mnist", "mnist-dfa", 0.958),
        ("fashion-mnist", "fashion-mnist", 0.851),
        ("fashion-mnist", "fashion-mnist-dfa", 0.843),
    ],
)
def test_the_shipped_models_are_within_a_point_of_the_thesis(cli, data, model, target):
    found = report(cli, "test", "--data", shared("data", data), "--model", model)
    assert found["samples"] == 10_000
    assert found["accuracy"] >= target


def test_auslan(cli):
    found = report(cli, "test", "--data", shared("data", "auslan"))
    assert (found["model"], found["samples"], found["layers"]) == ("auslan", 450, "1980-150-150-50")
    assert found["accuracy"] > 0.9
    status, _, err = cli(
        "study",
        "emstdp",
        "test",
        "--data",
        shared("data", "mnist"),
        "--model",
        "auslan",
        "--limit",
        5,
    )
    assert status == 2
    assert "the model takes recordings, not images" in err


def test_train_then_test(cli, tmp_path):
    pytest.importorskip("matplotlib")
    common = "--data", shared("data", "mnist"), "--model", tmp_path / "model.npz", "--limit", 500
    report(cli, "train", *common, "--hidden", 64)
    assert report(cli, "test", *common, "--plots", tmp_path)["accuracy"] > 0.7
    assert {"learning.png", "weights.png"} < {path.name for path in tmp_path.iterdir()}


def test_random_feedback_does_not_silence_the_outputs(cli, tmp_path):
    given = "--data", shared("data", "mnist"), "--model", tmp_path / "model.npz", "--limit", 3000
    assert report(cli, "train", *given, "--epochs", 1, "--feedback", "dfa")["accuracy"] > 0.8
