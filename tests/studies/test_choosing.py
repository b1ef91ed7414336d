"""The model that `test` takes when none is named, and what it says about any model."""

import json
import os
import re
import struct

import pytest

from emu.studies import choosing
from tests.support import shared


@pytest.fixture(autouse=True)
def empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def scored(cli, study, folder, *flags):
    done = cli("study", study, "test", "--data", folder, "--limit", 20, "--json", *flags)
    assert done.status == 0, done.err
    return json.loads(done.out), [line for line in done.err.splitlines() if "compiling" not in line]


def test_the_model_suits_the_data_whatever_its_folder_is_called(cli, tmp_path):
    (tmp_path / "mnist").symlink_to(shared("data", "fashion-mnist"))
    report, said = scored(cli, "emstdp", "mnist")
    assert report["model"] == "fashion-mnist"
    assert report["accuracy"] > 0.6
    assert said == ["emu: using the shipped model fashion-mnist, trained on Fashion-MNIST"]


@pytest.mark.parametrize(
    ("data_set", "name"),
    [("mnist", "mnist-9"), ("cifar-10", "cifar-10-fa"), ("trec", "mnist-9"), (None, "mnist-9")],
)
def test_the_default_stands_unless_another_suits_better(data_set, name):
    shipped = ["cifar-100", "cifar-10-fa", "mnist-1", "mnist-9"]
    assert choosing.suiting(data_set, "mnist-9", shipped) == name


@pytest.mark.parametrize(("study", "flags"), [("normad", []), ("emstdp", ["--model", "mnist"])])
def test_a_shipped_model_of_another_set_is_warned_of(cli, study, flags):
    _, said = scored(cli, study, shared("data", "fashion-mnist"), *flags)
    assert re.search(
        r"warning: mnist(-2)? was trained on MNIST, and the data is Fashion-MNIST", said[1]
    )


def test_data_of_no_known_set_is_warned_of(cli, tmp_path):
    (tmp_path / "test-images").write_bytes(struct.pack(">4I", 0x803, 1, 28, 28) + bytes(784))
    (tmp_path / "test-labels").write_bytes(struct.pack(">2I", 0x801, 1) + bytes(1))
    assert "the data may be another set" in scored(cli, "emstdp", ".")[1][1]


def test_a_users_model_knows_its_set_and_is_not_passed_over_in_silence(cli, tmp_path):
    clothes, own = shared("data", "fashion-mnist"), ["--model", "mine.npz"]
    cli("study", "emstdp", "train", "--data", clothes, "--limit", 10, "--hidden", 4, *own)
    (tmp_path / "other.npz").write_bytes(b"not a model")
    assert scored(cli, "emstdp", clothes)[1][1:] == [
        "emu: warning: your newer model mine.npz is not used; add --model mine.npz to use it"
    ]
    assert scored(cli, "emstdp", clothes, *own)[1] == [
        "emu: using the model mine.npz, trained on Fashion-MNIST"
    ]
    _, said = scored(cli, "emstdp", shared("data", "mnist"), *own)
    assert "mine.npz was trained on Fashion-MNIST, and the data is MNIST" in said[1]
    os.utime("mine.npz", (0, 0))
    assert len(scored(cli, "emstdp", clothes)[1]) == 1
