import hashlib
import json
from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from attrs import evolve

from emu.host.presenter import Presenter
from emu.studies import data
from emu.studies.checkpoints import Checkpoint
from emu.studies.job import Job
from emu.studies.normad.encoding import Encoder, pixel_trains
from emu.studies.normad.network import HIDDEN, describe, learning_rule
from emu.studies.normad.preprocessing import binarise, like_mnist
from emu.studies.normad.running import Classifier, correlations, winners
from emu.studies.normad.shortcut import Shortcut
from emu.studies.normad.study import STUDY
from emu.studies.normad.training import Training, choose, fit
from tests.support import shared

ZERO = np.zeros((HIDDEN, 10))


@cache
def digits(part):
    return data.read(shared("data", "mnist"), part, limit=200)


def report(cli, *arguments):
    done = cli("study", "normad", *arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def test_the_input_trains_are_the_authors():
    table = pixel_trains(1000)
    assert hashlib.md5(table.tobytes()).hexdigest() == "b51937bd375d7e1d955beb0859e4bcd3"


def test_the_first_digits_cause_the_known_hidden_spikes():
    classifier = Classifier(ZERO, 0.1, 100)
    counts = [classifier.count(image)["hidden"].sum() for image in digits("test").inputs[:3]]
    assert counts == [6026, 7658, 4222]


@pytest.mark.parametrize(
    ("step", "dim", "wanted"),
    [(0.1, [362, 725], range(100, 976, 35)), (1.0, [36, 72], range(10, 100, 4))],
)
def test_a_dim_pixel_and_the_teacher_fire_when_they_should(step, dim, wanted):
    image = np.zeros((28, 28), np.uint8)
    image[1, 2] = 1
    stimulus = Encoder(describe(ZERO, step), 100).stimulus(image, 3)
    assert set(stimulus.address) == {30, 784 + 3}
    assert stimulus.tick[stimulus.address == 30].tolist() == dim
    assert stimulus.tick[stimulus.address == 787].tolist() == list(wanted)


def test_a_tie_or_silence_is_no_answer():
    assert winners(np.array([[0, 3, 1], [2, 2, 0], [0, 0, 0]])).tolist() == [1, -1, -1]
    assert winners(np.array([[0], [1]])).tolist() == [-1, 0]


def test_correlation_is_the_cosine_of_the_smoothed_trains():
    wanted = np.arange(400) == 0
    raster = np.array([wanted, np.arange(400) == 5, np.zeros(400)], float)
    # Two exponentials of 5 ms that start 5 ms apart have the cosine 1 / e.
    assert correlations(raster, wanted, 1.0)[:, -1] == pytest.approx([1, np.exp(-1), 0])
    assert correlations(raster, wanted, 1.0)[:, 4] == pytest.approx([1, 0, 0])


def test_a_shifted_image_teaches_what_a_moved_picture_would():
    one = digits("train")[:1]
    pictures = [np.roll(one.inputs, by, axis) for by in (0, 2, -2) for axis in (1, 2)]
    plain = [fit(evolve(one, inputs=x), one[:0], Training(epochs=1), Job()) for x in pictures]
    found = set()
    for seed in range(6):
        weight = fit(one, one[:0], Training(epochs=1, shift=2), Job(seed=seed))["weight"]
        likeness = [np.vdot(weight, each["weight"]) / np.vdot(weight, weight) for each in plain]
        assert max(likeness) > 0.97
        found.add(np.argmax(likeness))
    assert len(found) > 1


def test_later_epochs_take_the_narrowest_wins():
    leads = np.array([9, -2, 5, 0, 7, 1, 8])
    assert sorted(choose(leads, 0.4, np.random.default_rng(0))) == [1, 3, 5]


def test_one_image_moves_only_its_own_output_and_by_the_rate_for_each_missed_spike():
    one = digits("train")[:1]
    weight = fit(one, one[:0], Training(epochs=1, learning_rate=100), Job())["weight"]
    assert np.flatnonzero(weight.any(axis=0)).tolist() == [5]
    # Ten steps of length 100, for 10, 14, ... 46 ms, in much the same direction.
    assert 700 < np.linalg.norm(weight) <= 1000


@pytest.mark.parametrize(("step", "ms", "classes"), [(0.1, 40, 10), (1.0, 100, 20), (3.0, 60, 10)])
def test_the_shortcut_learns_what_the_emulator_learns(step, ms, classes):
    weight, samples = np.zeros((HIDDEN, classes)), digits("train")[:12]
    network = describe(weight, step, learning_rule(900, ms))
    chip, encoder = Presenter(network), Encoder(network, ms)
    shortcut, spikes = Shortcut(classes, step, ms), 0
    for image, label in zip(samples.inputs, samples.labels + classes - 10, strict=True):
        counts = chip.count(encoder.ticks, encoder.stimulus(image, label))
        chip.reset()
        hidden = shortcut.hidden_spikes(image)
        fired = np.bincount(hidden.active[hidden.places], minlength=HIDDEN)
        assert np.array_equal(fired, counts["hidden"])
        assert np.array_equal(shortcut.present(hidden, weight, label, 900.0), counts["out"])
        spikes += counts["out"].sum()
    assert spikes > 20
    assert np.abs(weight.ravel() - chip.read("hidden_out", "weight")).max() < 1e-7


def test_training_learns_from_zero(cli, tmp_path):
    model, folder = tmp_path / "mine.npz", shared("data", "mnist")
    given = ["--data", folder, "--model", model]
    trained = report(cli, "train", *given, "--limit", 550, "--epochs", 2, "--focus", 0.2)
    assert trained["scored_on"] == "55 validation samples"
    assert [row["shown"] for row in STUDY.load(model)._field("history")] == [495, 99]
    assert report(cli, "test", *given, "--limit", 100)["accuracy"] > 0.7


def test_interrupted_training_goes_on_to_the_same_weights(tmp_path, monkeypatch):
    monkeypatch.setattr("emu.studies.normad.training._BLOCK_IMAGES", 10)
    samples, settings, shown = digits("train")[:30], Training(epochs=2, focus=0.5), []

    @contextmanager
    def progress(label, total):
        def done(count):
            shown.append(count)
            if count == 10:
                raise KeyboardInterrupt

        yield done

    job = Job(checkpoint=Checkpoint(tmp_path / "state", "normad", "key"), progress=progress)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            fit(samples, samples[:0], settings, job)
    resumed = fit(samples, samples[:0], settings, job)["weight"]
    assert shown == [10, 20, 30, 10, 15]
    assert np.array_equal(resumed, fit(samples, samples[:0], settings, Job())["weight"])
    last = fit(samples, samples[:0], evolve(settings, average=False), Job())["weight"]
    assert not np.array_equal(resumed, last)


def test_the_shipped_model_reads_digits_and_draws_its_pictures(cli, tmp_path):
    pytest.importorskip("matplotlib")
    folder = shared("data", "mnist")
    tested = report(cli, "test", "--data", folder, "--limit", 300, "--plots", tmp_path)
    assert tested["accuracy"] > 0.95
    assert {path.stem for path in tmp_path.glob("*.png")} == {"confusion", "filters", "weights"}


def test_a_sweep_gives_what_separate_tests_give(cli, tmp_path):
    pytest.importorskip("matplotlib")
    given = ["--data", shared("data", "mnist"), "--limit", 30]
    grid = ["--steps-ms", "1,0.5", "--presentations-ms", "40,12", "--plots", tmp_path]
    rows = report(cli, "sweep", *given, *grid)["sweep"]
    assert len(rows) == 4
    assert rows[0]["accuracy"] < rows[1]["accuracy"]
    for row in rows:
        timing = ["--step-ms", row["step_ms"], "--presentation-ms", row["presentation_ms"]]
        alone = report(cli, "test", *given, *timing)
        assert (alone["accuracy"], alone["undecided"]) == (row["accuracy"], row["undecided"])
        alone = report(cli, "test", *given, *timing, "--readout", "correlation")
        assert alone["accuracy"] == row["by_correlation"]
    assert rows[1]["by_correlation"] > 0.8
    assert (tmp_path / "accuracy.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["test", "--step-ms", 0.3], "100 ms is not a whole number of 0.3 ms steps"),
        (["test", "--step-ms", 0.7], "step-ms cannot be 0.7"),
        (["sweep", "--steps-ms", ""], "steps-ms must have at least one value"),
        (["train", "--focus", 2], "focus must be at most 1, not 2.0"),
    ],
)
def test_bad_settings_are_named(cli, arguments, message):
    done = cli("study", "normad", *arguments, "--data", shared("data", "mnist"), "--limit", 5)
    assert done.status == 2
    assert message in done.err


def test_images_of_another_size_are_refused(cli, tmp_path):
    pillow = pytest.importorskip("PIL.Image")
    (tmp_path / "a").mkdir()
    pillow.new("L", (8, 9)).save(tmp_path / "a" / "one.png")
    done = cli("study", "normad", "train", "--data", tmp_path, "--model", tmp_path / "m.npz")
    assert done.status == 2
    assert "takes 28x28x1 images, not 9x8x1" in done.err


@pytest.mark.parametrize(("paper", "ink"), [(255, 0), (0, 255), (120, 70), (150, 220)])
def test_ink_is_found_on_any_paper(paper, ink):
    mark = np.zeros((40, 60), bool)
    mark[5:30, 10:15] = True
    grain = np.random.default_rng(0).integers(0, 10, (40, 60, 3))
    picture = np.abs(np.where(mark, ink, paper)[..., None] - grain).astype(np.uint8)
    assert np.array_equal(binarise(picture), mark)
    assert not binarise(picture[:, 20:]).any()


def test_a_bar_is_cropped_scaled_centred_and_blurred():
    ink = np.zeros((300, 500), bool)
    ink[10:210, 400:450] = True
    image = like_mnist(ink)
    # 200 x 50 becomes 20 x 5, and the blur moves an eighth of an edge pixel outwards.
    assert image[14, 10:19].tolist() == [0, 32, 223, 255, 255, 255, 223, 32, 0]
    assert (image[:, 14] > 128).sum() == 20
    assert np.array_equal(image, like_mnist(np.ones((4, 1), bool)))


def test_the_centre_of_mass_goes_to_the_middle_unless_ink_would_be_lost():
    ell = np.zeros((100, 100), bool)
    ell[:, :20] = ell[80:, :] = True
    image = like_mnist(ell)
    for axis in (0, 1):
        assert np.average(np.arange(28), weights=image.sum(axis)) == pytest.approx(14, abs=0.5)
    lopsided = np.zeros((100, 100), bool)
    lopsided[:15] = lopsided[:, 45:50] = True
    assert (like_mnist(lopsided) > 128).any(axis=1).sum() == 20


@pytest.mark.parametrize(("suffix", "dark_ink"), [("png", True), ("jpg", True), ("bmp", False)])
def test_an_image_file_is_classified(cli, tmp_path, suffix, dark_ink):
    pillow = pytest.importorskip("PIL.Image")
    path = tmp_path / f"digit.{suffix}"
    for image, label in zip(digits("test").inputs[:3], "721", strict=True):
        sheet = np.zeros((300, 400), np.uint8)
        sheet[20:188, 200:368] = np.kron(image[..., 0], np.ones((6, 6), np.uint8))
        pillow.fromarray(255 - sheet if dark_ink else sheet).save(path)
        assert report(cli, "classify", path)["answer"] == label


def test_a_blank_image_is_refused(cli, tmp_path):
    pytest.importorskip("PIL.Image").new("RGB", (50, 50), "white").save(tmp_path / "blank.png")
    done = cli("study", "normad", "classify", tmp_path / "blank.png")
    assert done.status == 2
    assert "blank.png: the image is blank" in done.err
