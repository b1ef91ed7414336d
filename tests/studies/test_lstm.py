import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import emu
from emu.studies.checkpoints import Checkpoint
from emu.studies.lstm import Lstm, tasks
from emu.studies.lstm.study import STUDY
from tests.support import ROOT, shared

REBER = "B(TS*X(XT*VP)*(S|XT*VV)|PT*V(V|P(XT*VP)*(S|XT*VV)))E"


def report(cli, *arguments):
    status, out, err = cli("study", "lstm", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def test_the_generated_tasks():
    bits = tasks.generated("parity", "test", 50)
    for sequence, labels in zip(bits.inputs, bits.labels, strict=True):
        ones = [int(sum(sequence[: n + 1, 0])) for n in range(len(sequence))]
        assert labels[labels >= 0].tolist() == [count % 2 for count in ones]
    strings = tasks.generated("reber", "test", 200)
    for sequence, labels in zip(strings.inputs, strings.labels, strict=True):
        symbols = [*sequence.argmax(axis=1), tasks.SYMBOLS.index("E")]
        text = "".join(tasks.SYMBOLS[symbol] for symbol in symbols)
        assert re.fullmatch(f"BT{REBER}TE|BP{REBER}PE", text)
        assert all(symbol in pair for symbol, pair in zip(symbols[1:], labels, strict=False))
        assert labels[len(text) - 3].tolist() == [symbols[1]] * 2


def test_either_possible_symbol_is_right():
    labels = np.array([[[1, 2], [1, 2], [3, 3], [6, 6], [-1, -1]]])
    assert tasks.score(np.array([[2, 0, 3, 6, -1]]), labels) == 0.75
    assert tasks.long_range_score(np.array([[1, 1, 0, 6, -1]]), labels) == 0


@pytest.mark.parametrize(("task", "target"), [("parity", 0.98), ("reber", 0.95)])
def test_the_shipped_models_of_the_generated_tasks(cli, task, target):
    found = report(cli, "test", "--task", task, "--limit", 40)
    assert found["accuracy"] >= target
    assert (found["samples"], found["model"]) == (40, task)


def test_scaled_inputs_need_a_longer_phase(cli):
    options = ["--task", "parity", "--limit", 20, "--scaling", "input", "--phase-lengths", "16,128"]
    short, long = report(cli, "sweep", *options)["on_the_chip"]
    assert short["accuracy"] < 0.9 < long["accuracy"]


def test_trec_needs_no_torch_and_replays(tmp_path):
    trace = tmp_path / "run.trace"
    arguments = ["study", "lstm", "test", "--data", str(shared("data", "trec")), "--limit", "3"]
    code = "import sys; sys.modules['torch'] = None; from emu.cli.main import main; main()"
    command = [sys.executable, "-c", code, *arguments, "--json", "--trace", str(trace)]
    found = json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)
    checked = emu.check(trace, trace)
    assert checked.fits
    assert checked.exact
    assert checked.estimates["energy_joules"] / 3 == pytest.approx(
        found["estimated_joules_per_sample"]
    )
    assert emu.replay(emu.read_trace(trace)).equal
    inputs = emu.read_trace(trace).inputs()
    assert set(inputs["group"]) == {"x"}


def test_trec_reaches_its_target_and_uses_labels_only_to_score(cli, tmp_path):
    trec, folder = shared("data", "trec"), tmp_path / "questions"
    assert report(cli, "test", "--data", trec, "--limit", 60)["accuracy"] >= 0.7
    folder.mkdir()
    questions = (trec / "TREC_10.label").read_text("latin-1")
    (folder / "TREC_10.label").write_text(re.sub(r"(?m)^\w+:", "ABBR:", questions), "latin-1")
    status, _, err = cli("study", "lstm", "test", "--data", folder)
    assert status == 2
    assert "no GloVe word vectors" in err
    shutil.copy(next(shared("data", "glove").glob("glove*")), folder)
    assert report(cli, "test", "--data", folder, "--limit", 10)["accuracy"] <= 0.2


def test_a_model_is_for_one_task(cli):
    assert cli("study", "lstm", "test", "--model", "parity", "--task", "reber").err == (
        "emu: error: the model is for the task 'parity', not 'reber'\n"
    )


def test_the_shipped_weights_have_two_bits():
    for task in ("parity", "reber", "trec"):
        lstm = Lstm.from_model(STUDY.load(task))
        assert len(np.unique(lstm.input_weights)) <= 4
        assert len(np.unique(lstm.recurrent_weights)) <= 4


def test_a_sweep(cli, tmp_path):
    pytest.importorskip("matplotlib")
    options = ["--task", "reber", "--limit", 10, "--phase-lengths", "8,64", "--plots", tmp_path]
    short, long = report(cli, "sweep", *options)["on_the_chip"]
    assert short["accuracy"] < long["accuracy"]
    assert short["estimated_joules_per_sample"] < long["estimated_joules_per_sample"]
    assert (tmp_path / "phase-length.png").exists()


def test_training_learns_and_resumes(cli, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    options = ["--task", "reber", "--limit", 400, "--validation", 10, "--epochs", 4, "--units", 12]
    whole = report(cli, "train", *options, "--model", tmp_path / "whole.npz")
    assert whole["accuracy"] > 0.5
    save = Checkpoint.save

    def save_and_stop(checkpoint, state):
        save(checkpoint, state)
        if state["epoch"] == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_and_stop)
        assert (
            cli("study", "lstm", "train", *options, "--model", tmp_path / "two.npz").status == 130
        )
    report(cli, "train", *options, "--model", tmp_path / "two.npz")
    assert (tmp_path / "two.npz").read_bytes() == (tmp_path / "whole.npz").read_bytes()
