import json
import subprocess
import sys

import numpy as np
import pytest

import emu
from emu.core.errors import EmuError
from emu.studies import data
from emu.studies.data import Samples
from emu.studies.emstdp_loihi import Classifier, Convolution, Layers, Learner, incremental
from emu.studies.emstdp_loihi.layers import input_rates
from emu.studies.emstdp_loihi.network import Rule
from emu.studies.emstdp_loihi.study import STUDY
from emu.studies.job import Job
from emu.trace.stimulus import stimulus_of
from tests.support import ROOT, shared, spike_rows

IMAGES = np.random.default_rng(0).integers(256, size=(6, 5, 5, 1), dtype=np.uint8)


def report(cli, *arguments):
    status, out, err = cli("study", "emstdp-loihi", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def small(*sizes):
    return Layers.random((5, 5, 1), [], sizes or (12, 3))


def odd_bias():
    return Layers.random((5, 5, 1), [Convolution(np.zeros((2, 1, 3, 3)), [5000, 1], 9)], [2])


def counted(rows, network, group, first, stop):
    fired = [index for tick, name, index in rows if name == group and first <= tick < stop]
    return np.bincount(fired, minlength=network.part(group).size)


def test_the_rule_is_equation_5_12():
    learning = Rule(rate_exponent=-3).learning("output")
    assert (learning.dt, learning.dw) == ("y0 - u7*t", "2^-2*u7*y1*x1 - 2^-3*u7*t*x1")


@pytest.mark.parametrize(("feedback", "ticks"), [("fa", 64), ("dfa", 64), ("dfa", 32)])
def test_the_engine_makes_the_update_of_equation_5_7(feedback, ticks):
    rule = {"feedback": feedback, "phase_length": ticks, "rate_exponent": 0}
    chip, moved = Learner(small(12, 8, 3), **rule, record=True), set()
    names = "pixels", "hidden1", "hidden2", "output"
    for number, image in enumerate(IMAGES):
        before, start = chip.layers.dense, chip._emulator.tick
        chip.learn(image, number % 3)
        rows = spike_rows(chip.trace())
        # A spike in a phase's last tick reaches no trace.
        free, taught = (
            [counted(rows, chip.network, name, first, first + ticks - 1) for name in names]
            for first in (start, start + ticks)
        )
        for layer, weights in enumerate(chip.layers.dense):
            change = np.outer(taught[layer + 1] - free[layer + 1], taught[layer])
            ideal = (before[layer] + change).clip(-256, 254)
            # Only an odd sum is rounded, either way, to the format's even mantissas.
            assert np.array_equal(np.abs(weights - ideal), ideal % 2)
            assert not chip._emulator.read(f"to-{names[layer + 1]}", "t").any()
            moved |= {layer} if change.any() else set()
    assert moved == {0, 1, 2}


def test_error_neurons_wait_for_the_second_phase_and_for_their_forward_neuron():
    layers = small()
    layers.dense[0][:4] = -100
    chip = Learner(layers, feedback="fa", record=True)
    chip.learn(IMAGES[0], 1)
    rows, network = spike_rows(chip.trace()), chip.network
    for group in ("loss", "hidden1-errors"):
        assert not counted(rows, network, group, 0, 65).any()
    errors = counted(rows, network, "hidden1-errors", 65, 129).reshape(2, 12, 2).sum(axis=(0, 2))
    active = counted(rows, network, "hidden1", 65, 129) > 0
    assert not active[:4].any()
    assert errors[active].any()
    assert not errors[~active].any()


def test_pixels_spike_at_the_rates_that_pretraining_assumes():
    image = np.arange(256, dtype=np.uint8).reshape(8, 16, 2)
    chip = Classifier(Layers.random(image.shape, [], [2]), phase_length=402, record=True)
    chip.counts(image)
    counts = counted(spike_rows(chip.trace()), chip.network, "pixels", 0, 402)
    assert np.array_equal(counts, np.floor(402 * input_rates(image).ravel() + 1e-3))


def test_a_stopped_run_goes_on_exactly():
    whole = Learner(small(), seed=3)
    for image in IMAGES[:3]:
        whole.learn(image, 1)
    resumed = Learner(whole.layers, seed=3, samples_learned=3)
    for chip in (whole, resumed):
        for image in IMAGES[3:]:
            chip.learn(image, 2)
    assert all(map(np.array_equal, whole.layers.dense, resumed.layers.dense))


def test_disabled_classes_neither_spike_nor_learn():
    chip = Learner(small())
    chip.enable([1, 2])
    assert not any(counts[0] for image in IMAGES for counts in chip.learn(image, 1))
    changed = (chip.layers.dense[-1] != small().dense[-1]).any(axis=1)
    assert changed[:2].tolist() == [False, True]


def test_a_slowdown_makes_fewer_error_spikes():
    def errors(factor):
        chip = Learner(small(), record=True)
        chip.slow_down(factor)
        chip.learn(IMAGES[0], 0)
        return counted(spike_rows(chip.trace()), chip.network, "loss", 0, 129).sum()

    assert errors(1) > errors(2) > errors(4) > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Layers((5, 5, 1), [], [np.zeros((3, 24))]), "must have 25 columns, not 24"),
        (lambda: Classifier(Layers((1, 1, 1), [], [[[3]]])), "must be a multiple of 2"),
        (lambda: Classifier(small()).predict(IMAGES[0] / 255), "must be uint8 with shape"),
        (lambda: Learner(small()).learn(IMAGES[0], 3), "label must be in 0..2, not 3"),
        (lambda: Layers.random((5, 5, 1), [None], [2]), "must be a Convolution, not null"),
        (lambda: Learner(small(), samples_learned=-1), "samples_learned must be in 0"),
        (lambda: Classifier(odd_bias()), "each must be a multiple of 2, not 1"),
        (lambda: Learner(small(), phase_length=50), "phase-length cannot be 50"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(EmuError, match=message):
        make()


@pytest.mark.parametrize("feedback", ["fa", "dfa"])
def test_training_fits_the_chip_and_replays_with_no_weight_written(cli, tmp_path, feedback):
    path, model = tmp_path / "training.trace", tmp_path / "model.npz"
    given = "--data", shared("data", "mnist"), "--limit", 3, "--model", model
    report(cli, "train", *given, "--feedback", feedback, "--trace", path)
    assert cli("replay", path).status == 0
    trace, network = emu.read_trace(path), emu.load(path)
    assert emu.check(network, trace).fits
    stimulus = stimulus_of(trace, network)
    written = {getattr(action, "variable", "reset") for action in stimulus._actions}
    assert written == {"reset", "bias_mantissa", "threshold_mantissa"}
    again = emu.Emulator(network)
    again.run(trace.ticks, stimulus)
    learned = Layers.from_model(STUDY.load(model)).dense[0].ravel()
    assert np.array_equal(again.read("to-hidden1", "w"), learned)
    assert (learned != network.part("to-hidden1").weight).any()


def test_the_reference_simulator_learns_the_same(cli, tmp_path):
    with Learner(small(), feedback="fa", record=tmp_path / "run.trace") as chip:
        for image in IMAGES:
            chip.learn(image, 0)
    assert cli("replay", tmp_path / "run.trace", "--backend", "reference").status == 0


def test_it_learns_digits_and_needs_no_torch(tmp_path):
    script = "import sys; sys.modules['torch'] = None; from emu.cli.main import main; main()"
    given = "--data", shared("data", "mnist"), "--limit", 700, "--validation", 200, "--json"
    command = [sys.executable, "-c", script, "study", "emstdp-loihi", "train", *map(str, given)]
    command += ["--model", str(tmp_path / "model.npz")]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    assert json.loads(done.stdout)["accuracy"] > 0.6


@pytest.mark.parametrize(
    ("name", "model", "least"),
    [
        ("mnist", None, 0.92),
        ("fashion-mnist", "fashion-mnist", 0.79),
        ("cifar-10", "cifar-10", 0.3),
    ],
)
def test_the_shipped_models_on_a_few_samples(cli, name, model, least):
    chosen = ("--model", model) if model else ()
    found = report(cli, "test", "--data", shared("data", name), "--limit", 200, *chosen)
    assert found["accuracy"] >= least
    assert found["model"] == name


def test_training_goes_on_from_a_model(cli, tmp_path):
    given = "--limit", 205, "--validation", 200, "--start", "mnist", "--model", tmp_path / "m.npz"
    assert report(cli, "train", "--data", shared("data", "mnist"), *given)["accuracy"] > 0.9
    status, _, err = cli(
        "study", "emstdp-loihi", "train", "--data", shared("data", "cifar-10"), *given
    )
    assert status == 2
    assert "mnist: the model has other classes, or another size of image" in err


def digits_model(images, **options):
    samples = data.read(shared("data", "mnist"), "train", limit=images)
    return emu.studies.train("emstdp-loihi", samples, **{"slowdowns": [1]} | options)


def same_weights(*models):
    return all(map(np.array_equal, *(Layers.from_model(model).dense for model in models)))


def test_runs_that_go_on_from_each_other_equal_one_long_run(tmp_path):
    path = tmp_path / "m.npz"
    digits_model(10, samples=4).save(path)
    digits_model(10, samples=4, start=path).save(path)
    assert same_weights(digits_model(10, samples=4, start=path), digits_model(10, samples=12))


def test_a_halving_equals_going_on_at_half_the_rate(tmp_path):
    digits_model(10, samples=6, tuning="sparse").save(tmp_path / "m.npz")
    slower = digits_model(
        10, samples=6, tuning="sparse", start=tmp_path / "m.npz", rate_exponent=-5
    )
    assert same_weights(slower, digits_model(10, samples=12, tuning="sparse", halvings=1))
    assert not same_weights(slower, digits_model(10, samples=12, tuning="sparse"))
    with pytest.raises(EmuError, match=r"--halvings 4 takes it to 2\^-8"):
        digits_model(10, halvings=4)


def test_the_sparse_tuning_learns_and_keeps_more_hidden_neurons_silent():
    images = data.read(shared("data", "mnist"), "test", limit=50)

    def active(tuning):
        model = digits_model(400, tuning=tuning, rate_exponent=-3)
        assert (emu.studies.predict(model, images.inputs) == images.labels).mean() > 0.6
        chip = Classifier(Layers.from_model(model), record=True)
        chip.counts(images.inputs[0])
        return np.count_nonzero(counted(spike_rows(chip.trace()), chip.network, "hidden1", 0, 64))

    assert active("sparse") < active("plain") - 10


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("mnist", {"feedback": "dfa", "slowdowns": [1, 3], "seed": 5}),
        ("mnist", {"feedback": "fa", "phase_length": 32, "hidden": [30]}),
        ("cifar-10", {"feedback": "fa", "tuning": "sparse", "rate_exponent": -3, "halvings": 1}),
        ("fashion-mnist", {"feedback": "dfa", "tuning": "sparse", "rate_exponent": -1}),
    ],
)
def test_the_shortcut_learns_the_emulators_weights(name, options):
    samples = data.read(shared("data", name), "train", limit=30)
    slow, quick = (
        emu.studies.train("emstdp-loihi", samples, samples=40, shortcut=on, **options)
        for on in (False, True)
    )
    assert same_weights(slow, quick)
    assert np.array_equal(slow._field("curve"), quick._field("curve"))
    barely = emu.studies.train("emstdp-loihi", samples, samples=1, shortcut=True, **options)
    assert not any(map(np.array_equal, slow._field("dense"), barely._field("dense")))


def test_a_test_run_replays(cli, tmp_path):
    report(cli, "test", "--data", shared("data", "mnist"), "--limit", 2, "--trace", tmp_path / "t")
    assert cli("replay", tmp_path / "t").status == 0
    assert emu.read_trace(tmp_path / "t").ticks == 128


def test_pretrained_convolutions_spike_as_their_weights_say():
    torch = pytest.importorskip("torch")
    from emu.studies.emstdp_loihi.pretraining import pretrain

    digits = data.read(shared("data", "mnist"), "train", limit=500)
    convolutions = pretrain(digits, 4, Job())
    chip = Classifier(Layers.random((28, 28, 1), convolutions, [10]), record=True)
    chip.counts(digits.inputs[0])
    rates = torch.tensor(input_rates(digits.inputs[:1]), dtype=torch.float64)
    for each, lasts in zip(convolutions, (4, 1), strict=True):
        kernel, bias = torch.tensor(each.kernel * 1.0 * lasts), torch.tensor(each.bias / 64)
        rates = (torch.conv2d(rates, kernel, bias, 2) / each.threshold).relu()
    counts = counted(spike_rows(chip.trace()), chip.network, "convolution2", 0, 64)
    assert np.corrcoef(counts, rates.numpy().ravel())[0, 1] > 0.9


def test_the_incremental_plan():
    labels = np.arange(200) % 10
    steps = incremental.plan(
        Samples(np.zeros((200, 1, 1), np.uint8), labels, "0123456789"), 10, 5, seed=0
    )
    assert [len(step.observed) for step in steps] == [4] + [6] * 10 + [8] * 10 + [10] * 10
    for new, again in zip(steps[1::2], steps[2::2], strict=True):
        assert set(labels[new.chosen]) == set(new.enabled) == set(new.observed[-2:])
        assert np.isin(labels[again.chosen], new.observed[:-2]).sum() == len(new.chosen) == 4
    assert sorted(incremental.all_at_once(steps, 0)[0].chosen) == list(range(100))


def test_incremental_learning(cli, tmp_path):
    pytest.importorskip("matplotlib")
    given = "--data", shared("data", "mnist"), "--limit", 1000, "--per-class", 25, "--rounds", 1
    found = report(
        cli, "incremental", *given, "--test-images", 60, "--no-baseline", "--plots", tmp_path
    )
    assert [step["classes"] for step in found["steps"]] == [4, 6, 6, 8, 8, 10, 10]
    assert found["accuracy"] > 0.3
    assert (tmp_path / "incremental.png").exists()


def test_fuller_cores_are_fewer_and_slower(cli, tmp_path):
    pytest.importorskip("matplotlib")
    given = "--data", shared("data", "mnist"), "--limit", 2, "--neurons-per-core", "5,100"
    fa, full_fa, dfa, full_dfa = report(cli, "energy", *given, "--plots", tmp_path)["estimates"]
    assert fa["cores"] > dfa["cores"] > full_dfa["cores"]
    assert fa["samples_per_second"] > full_fa["samples_per_second"]
    assert (tmp_path / "energy.png").exists()
