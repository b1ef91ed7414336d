"""`load`, `train` and `predict`, which serve every study."""

import json
import struct

import numpy as np
import pytest

import emu
from emu import studies
from emu.studies import whetstone
from emu.studies.data import Samples
from emu.studies.emstdp import SpikingMlp
from emu.studies.lstm import Lstm

LABELS = np.arange(12) % 2
IMAGES = np.zeros((12, 28, 28), np.uint8)
IMAGES[LABELS == 0, 12:16, 4:24] = IMAGES[LABELS == 1, 4:24, 12:16] = 255
BARS = Samples(IMAGES, LABELS, range(10))
STEPS = [np.zeros((2, 1)), np.zeros((3, 1))]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("emstdp", {"epochs": np.int64(2), "hidden": [8]}),
        ("emstdp-loihi", {"samples": 30}),
        ("memristor-stdp", {"neurons": 4}),
        ("normad", {"epochs": 1}),
        ("stable-stdp", {"neurons": 4}),
        ("stochastic-stdp", {"neurons": 4}),
        ("whetstone", {"topology": "dense", "hidden": 8, "warmup": 1}),
    ],
)
def test_the_library_makes_the_model_and_the_answers_of_the_commands(cli, tmp_path, name, options):
    if name == "whetstone":
        pytest.importorskip("torch")
    (tmp_path / "x").write_bytes(struct.pack(">4I", 0x803, *IMAGES.shape) + IMAGES.tobytes())
    (tmp_path / "y").write_bytes(struct.pack(">2I", 0x801, 12) + bytes(LABELS.tolist()))
    common = "--data", tmp_path, "--model", tmp_path / "theirs.npz", "--seed", 3
    flags = [f"--{option}={np.ravel(value)[0]}" for option, value in options.items()]
    assert cli("study", name, "train", *common, "--validation", 0, *flags).status == 0
    model = studies.train(name, BARS, seed=3, **options)
    model.save(tmp_path / "mine.npz")
    assert (tmp_path / "mine.npz").read_bytes() == (tmp_path / "theirs.npz").read_bytes()
    accuracy = json.loads(cli("study", name, "test", *common, "--json").out)["accuracy"]
    assert np.mean(studies.predict(model, IMAGES, seed=3) == LABELS) == accuracy


@pytest.mark.parametrize("by_step", [False, True])
def test_an_lstm_learns_a_users_sequences(cli, tmp_path, by_step):
    pytest.importorskip("torch")
    signs = np.random.default_rng(0).integers(2, size=(640, 3))
    samples = Samples(
        2.0 * signs[..., None] - 1, signs if by_step else signs[:, -1], "-+", kind="sequences"
    )
    training, validation = samples.split(10)
    model = studies.train("lstm", training, validation=validation, units=4, epochs=6)
    assert studies.predict(model, validation.inputs).tolist() == validation.labels.tolist()
    model.save(tmp_path / "m.npz")
    assert (
        "sequences of your own" in cli("study", "lstm", "test", "--model", tmp_path / "m.npz").err
    )


def test_a_prediction_is_recorded(tmp_path):
    model = studies.load("lstm", "parity")
    answers = studies.predict(model, [[[1], [0], [1]]], phase_length=32, record=tmp_path / "t")
    assert answers[0, :4].tolist() == [1, 1, 0, -1]
    assert emu.replay(tmp_path / "t").equal


def test_a_users_classifier_becomes_a_model(tmp_path):
    layer = whetstone.Dense([[1, -1], [-1, 1]], [0, 0])
    whetstone.Classifier([layer], np.eye(2), (1, 1, 2)).to_model(classes=[3, 4]).save(
        tmp_path / "m"
    )
    model = studies.load("whetstone", tmp_path / "m")
    assert (model.classes, model.shape) == (("3", "4"), (1, 2, 1))
    assert studies.predict(model, np.uint8([[[0, 255]], [[255, 0]]])).tolist() == [1, 0]


def predict(name, inputs, **options):
    return studies.predict(studies.load(name), inputs, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Samples(IMAGES / 255, LABELS, "ab"), "images must be uint8 .* not float64"),
        (lambda: Samples(IMAGES, LABELS + 1, "ab"), r"labels\[1\] must be in 0..1, not 2"),
        (lambda: Samples(IMAGES, LABELS - 1, "ab"), r"labels\[0\] must be in 0..1, not -1"),
        (lambda: Samples(IMAGES, np.eye(12), "ab"), "labels must be one for each input"),
        (lambda: Samples(IMAGES, LABELS, "aa"), "the class 'a' is named twice"),
        (lambda: Samples(IMAGES, LABELS, "ab", kind="image"), "did you mean 'images'"),
        (lambda: Samples([[[2]]], [0], "a", kind="sequences"), r"inputs\[0\] must be in -1..1"),
        (lambda: Samples([[[0]], [[0, 0]]], [0, 0], "a", kind="recordings"), "as wide as the"),
        (lambda: Samples(STEPS, [[0, 0]] * 2, "a", kind="sequences"), "padded with -1 to 3 steps"),
        (lambda: BARS[0], "samples take a slice or an array, not 0"),
        (lambda: studies.train("normad", IMAGES), "samples must be Samples"),
        (lambda: studies.train("lstm", BARS), "lstm takes sequences, not images"),
        (lambda: studies.train("normad", BARS, epoch=1), "did you mean 'epochs'"),
        (lambda: studies.train("normad", BARS, epochs=True), "must be a whole number, not True"),
        (lambda: studies.train("emstdp", BARS, hidden=5), "hidden must be a list, not 5"),
        (lambda: studies.train("emstdp", BARS, signs=5), "there is no option 'signs'"),
        (lambda: studies.train("emstdp", BARS, seed=-1), "seed must be in 0"),
        (
            lambda: studies.train("normad", BARS, validation=Samples(IMAGES, LABELS, "ab")),
            "validation must be Samples of the same kind, size and classes",
        ),
        (lambda: studies.predict("mnist", IMAGES), "model must come from `load` or `train`"),
        (lambda: predict("normad", IMAGES[:0]), "at least one input"),
        (lambda: predict("normad", IMAGES[:, :5]), "takes 28x28x1 images, not 5x28x1"),
        (lambda: predict("normad", IMAGES, record="t"), "normad cannot record a trace"),
        (lambda: Lstm.from_model(studies.load("normad")), "study 'normad', not of 'lstm'"),
        (lambda: SpikingMlp.from_model(studies.load("lstm")), "study 'lstm', not of 'emstdp'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(emu.EmuError, match=message):
        make()
