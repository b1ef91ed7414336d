"""The frame and the command, with a study that classifies by the nearest class mean."""

import json
import re
import struct

import numpy as np
import pytest
from attrs import frozen

from emu.core.errors import EmuError, EmuWarning, FileError
from emu.core.io.documents import write_npz
from emu.studies import frame, plots
from emu.studies.frame import Action, Predictions, Study
from emu.studies.job import Job
from emu.studies.models import Model, read_model
from emu.studies.settings import option


@frozen
class Training:
    passes: int = option(2, "Passes.", low=1)
    sizes: tuple[int, ...] = option((4, 2), "Sizes.", low=1)
    rule: str = option("mean", "Rule.", choices=("mean", "median"))
    centred: bool = option(True, "Centre.")
    rate: float | None = option(None, "Rate.", kind=float)


@frozen
class Naming:
    word: str = option(None, "A word.", positional=True)


class Means:
    """Notes the passes that it makes, and can be stopped before one."""

    def __init__(self):
        self.passes, self.stop_before = [], None

    def fit(self, training, validation, settings, job):
        self.sizes = len(training), len(validation)
        state = job.checkpoint.load() or {"done": 0, "sums": np.zeros((10, 4))}
        sums = state["sums"].copy()
        for number in range(state["done"], settings.passes):
            if number == self.stop_before:
                raise KeyboardInterrupt
            np.add.at(sums, training.labels, training.inputs.reshape(-1, 4))
            self.passes.append(number)
            job.checkpoint.save({"done": number + 1, "sums": sums})
        return {"sums": sums}

    def predict(self, model, inputs, settings, job):
        scores = inputs.reshape(-1, 4) @ model._array("sums", (None, 4)).T
        return Predictions(scores.argmax(axis=1), {"brightest": inputs.max()})


def write_idx(folder, prefix, labels, shown=None, side=2):
    """An image has one bright pixel, at the place of its class unless `shown` says otherwise."""
    folder.mkdir(exist_ok=True)
    images = np.eye(side * side, dtype=np.uint8)[labels if shown is None else shown] * 255
    head = struct.pack(">4I", 0x803, len(labels), side, side)
    (folder / f"{prefix}-images").write_bytes(head + images.tobytes())
    (folder / f"{prefix}-labels").write_bytes(
        struct.pack(">2I", 0x801, len(labels)) + bytes(labels)
    )


@pytest.fixture
def means(monkeypatch, tmp_path):
    means = Means()
    means.study = Study(
        name="means",
        fit=means.fit,
        predict=means.predict,
        train_settings=Training,
        draw=lambda model, folder: plots.weight_maps(
            folder / "weights.png", model._field("sums").reshape(-1, 2, 2), "Sums"
        ),
        actions={
            "spell": Action(
                help="Spell.",
                run=lambda settings, job: {"letters": [{"letter": c} for c in settings.word]},
                settings=Naming,
                uses=(),
            )
        },
    )
    monkeypatch.setattr(frame, "find", lambda name: means.study)
    monkeypatch.chdir(tmp_path)
    write_idx(tmp_path / "set", "train", [0, 1, 2, 3] * 10)
    write_idx(tmp_path / "set", "t10k", [0, 1, 2, 3], shown=[0, 1, 2, 0])
    return means


TRAIN = ("study", "means", "train", "--data", "set", "--model", "m.npz")
TEST = ("study", "means", "test", "--data", "set", "--model", "m.npz")


def test_a_trained_model_is_scored_on_the_test_part(cli, means):
    trained = json.loads(cli(*TRAIN, "--json", "--limit", 30).out)
    assert (trained["accuracy"], trained["samples"], means.sizes) == (1, 30, (27, 3))
    assert trained["scored_on"] == "3 validation samples"
    tested = json.loads(cli(*TEST, "--json").out)
    assert tested.pop("run_seconds") > 0
    assert tested == {"accuracy": 0.75, "samples": 4, "brightest": 255, "model": "m.npz"}
    assert cli(*TEST, "--limit", 3).out.startswith("accuracy     1\nsamples      3\n")


def test_one_sample_is_enough_to_train(cli, means):
    assert json.loads(cli(*TRAIN, "--json", "--limit", 1).out)["scored_on"] == "1 training sample"


def test_flags_become_settings_that_the_model_records(cli, means):
    cli(*TRAIN, "--sizes", "7,8,9", "--no-centred", "--rate", "0.5", "--seed", 3)
    settings = {"passes": 2, "sizes": [7, 8, 9], "rule": "mean", "centred": False, "rate": 0.5}
    assert means.study.load("m.npz").training == {"settings": settings, "seed": 3, "samples": 36}


def test_a_further_action_prints_a_table(cli, means):
    assert cli("study", "means", "spell", "ab").out == "\nletters\nletter\na\nb\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--passes", 0], "passes must be at least 1, not 0"),
        (["--sizes", "3,0"], "sizes must be at least 1, not 0"),
        (["--sizes", ""], "sizes must have at least one value"),
        (["--rate", "nan"], "rate must be a number, not nan"),
        (["--rule", "meen"], "rule cannot be 'meen'; did you mean 'mean'?"),
        (["--validation", 40], "validation must be in 0..39 with 40 samples, not 40"),
        (["--model", "no/m.npz"], "no/m.npz: cannot write it: no is not a writable folder"),
    ],
)
def test_bad_options_are_refused_before_training(cli, means, flags, message):
    assert cli(*TRAIN, *flags) == (2, "", f"emu: error: {message}\n")
    assert means.passes == []


def test_an_interrupted_training_resumes(cli, means, tmp_path):
    cli(*TRAIN, "--passes", 4)
    whole = (tmp_path / "m.npz").read_bytes()
    means.passes, means.stop_before = [], 2
    assert cli(*TRAIN, "--passes", 4).status == 130
    means.stop_before = None
    assert cli(*TRAIN, "--passes", 4).err == "emu: resuming from m.npz.checkpoint\n"
    assert means.passes == [0, 1, 2, 3]
    assert (tmp_path / "m.npz").read_bytes() == whole
    assert not (tmp_path / "m.npz.checkpoint").exists()


@pytest.mark.parametrize("change", [{"seed": 1}, {"limit": 20}])
def test_a_checkpoint_of_another_run_is_not_used(cli, means, change):
    means.stop_before = 1
    cli(*TRAIN)
    means.stop_before = None
    with pytest.warns(EmuWarning, match="starts afresh"):
        means.study.train(Training(), Job(data="set", model="m.npz", **change))
    assert means.passes == [0, 0, 1]


def test_images_of_another_size_are_refused(cli, means, tmp_path):
    cli(*TRAIN)
    write_idx(tmp_path / "set", "t10k", [0], side=3)
    assert "set: the model takes 2x2x1 images, not 3x3x1" in cli(*TEST).err


def test_classes_are_matched_by_name(cli, means, tmp_path):
    pillow = pytest.importorskip("PIL.Image")
    cli(*TRAIN)
    (tmp_path / "some/3").mkdir(parents=True)
    pillow.fromarray(np.uint8([[0, 0], [0, 255]])).save(tmp_path / "some/3/a.png")
    assert json.loads(cli(*TEST, "--data", "some", "--json").out)["accuracy"] == 1
    (tmp_path / "some/3").rename(tmp_path / "some/tank")
    assert "the model has no class 'tank'" in cli(*TEST, "--data", "some").err
    (tmp_path / "some/tank").rename(tmp_path / "some/12")
    assert "no class '12'; it has 10 classes" in cli(*TEST, "--data", "some").err


def test_plots_are_drawn(cli, means, tmp_path):
    pytest.importorskip("matplotlib")
    cli(*TRAIN, "--plots", "out/plots")
    drawn = {path.name: path.read_bytes()[:4] for path in (tmp_path / "out/plots").iterdir()}
    assert drawn == {"confusion.png": b"\x89PNG", "weights.png": b"\x89PNG"}


def test_confusion_counts_no_answer_apart_and_skips_padding():
    counts = plots.confusion_counts(np.array([0, 0, 1, 1, -1]), np.array([0, 1, 1, -1, 0]), 2)
    assert counts.tolist() == [[1, 1, 0], [0, 1, 1]]


def test_an_unknown_study_is_named(cli):
    message = "emu: error: there is no study 'wetstone'; did you mean 'whetstone'?\n"
    assert cli("study", "wetstone", "test") == (2, "", message)


def test_a_model_of_another_study_version_or_kind_is_refused(tmp_path):
    path = tmp_path / "m.npz"
    Model("lstm", {}, ["a"]).save(path)
    with pytest.raises(FileError, match="a model of the study 'lstm', not of 'normad'"):
        read_model(path, "normad")
    write_npz(path, {"format": "emu-study-model", "version": 2})
    with pytest.raises(FileError, match="has version 2; this release reads 1"):
        read_model(path, "lstm")
    np.savez(path, header=np.array([{}], object))
    with pytest.raises(FileError, match=r"m\.npz: "):
        read_model(path, "lstm")


def test_a_damaged_model_is_an_error_or_unchanged(tmp_path):
    path, weights = tmp_path / "m.npz", np.arange(50.0)
    Model("lstm", {"w": weights}, ["a"]).save(path)
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        try:
            assert np.array_equal(read_model(path, "lstm")._field("w"), weights)
        except EmuError:
            refused += 1
    assert refused > len(whole) / 2


def test_a_checkpoint_of_another_release_is_not_used(cli, means, monkeypatch):
    means.stop_before = 1
    cli(*TRAIN)
    means.stop_before = None
    monkeypatch.setattr(frame, "__version__", "another")
    with pytest.warns(EmuWarning, match="starts afresh"):
        means.study.train(Training(), Job(data="set", model="m.npz"))
    assert means.passes == [0, 0, 1]


@pytest.mark.parametrize("shape", [(2, 2), (2, "2", 1), (2, 0, 1)])
def test_a_model_whose_shape_is_no_image_is_refused(tmp_path, shape):
    Model("lstm", {}, ["a"], shape).save(tmp_path / "m.npz")
    with pytest.raises(FileError, match="an image's shape or null"):
        read_model(tmp_path / "m.npz", "lstm")


@pytest.mark.parametrize(
    "command",
    [("memristor-stdp", "tables"), ("stochastic-stdp", "tables"), ("emstdp-loihi", "incremental")],
)
def test_parts_that_differ_are_refused_before_training(cli, tmp_path, command):
    write_idx(tmp_path, "train", [0, 1])
    write_idx(tmp_path, "t10k", [0], side=3)
    assert (
        "both parts must have the same classes and size"
        in cli("study", *command, "--data", tmp_path).err
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "whetstone convert m.npz --model m.npz",
        "whetstone test --data set --trace m.npz --model m.npz",
        "emstdp-loihi train --data set --trace m.npz --model m.npz",
        "emstdp-loihi train --data set --trace m.npz --start m.npz",
    ],
)
def test_no_command_writes_over_a_model(cli, tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    write_idx(tmp_path / "set", "all", [0], side=28)
    frame.find("whetstone").load("mnist").save("m.npz")
    before = (tmp_path / "m.npz").read_bytes()
    done = cli("study", *arguments.split())
    assert done.status == 2
    assert re.search("must not be the input|must be two files", done.err)
    assert (tmp_path / "m.npz").read_bytes() == before


def test_a_folder_for_plots_that_cannot_be_made_is_named_before_the_work(cli, tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "file").touch()
    assert "cannot make it" in cli("study", "lstm", "sweep", "--plots", tmp_path / "file").err
