"""Right devices pass, and wrong ones are caught through their spikes and shrunk."""

import json

import pytest

from emu.hil import conform
from tests.hil.devices import DEVICES, WRONG
from tests.hil.support import in_process
from tests.support import TRACES, csv_rows

# Time must not decide a test; benchmarks/wrong_devices.py measures it.
UNHURRIED = 600


def spikes_in(folder, device):
    """Run a vector folder on a plain device, with none of our code."""
    case, rows = json.loads((folder / "case.json").read_text()), csv_rows(folder / "input.csv")
    network = json.loads((folder / "network.json").read_text())
    assert device.answer({"op": "load", "version": 1, "network": network})["ok"]
    spikes = []
    for tick in range(case["ticks"]):
        for _ in range(case["resets"].count(tick)):
            device.answer({"op": "reset"})
        inputs = [[*row[1:], 1][:3] for row in rows if row[0] == tick]
        spikes += [(tick, *s) for s in device.answer({"op": "step", "inputs": inputs})["spikes"]]
    return sorted(spikes)


def assert_reproduces(report, chip, fault):
    assert not report.passed
    assert not report.broke
    folder = report.counterexample
    assert sum(g["size"] for g in json.loads((folder / "network.json").read_text())["groups"]) <= 3
    expected = csv_rows(folder / "spikes.csv")
    assert spikes_in(folder, DEVICES[chip]()) == expected != spikes_in(folder, DEVICES[chip](fault))


def test_there_are_ten_wrong_devices_a_chip():
    assert min(len(device.FAULTS) for device in DEVICES.values()) >= 10


@pytest.mark.parametrize("chip", DEVICES)
def test_a_right_device_passes_with_its_state_and_writes(chip):
    report = conform(in_process(DEVICES[chip](can=["state", "write"])), chip, cases=100)
    assert report.passed, str(report)
    assert report._exercised["writes"] == 10


@pytest.mark.parametrize(("chip", "fault"), WRONG)
def test_generated_cases_alone_catch_a_wrong_device(chip, fault, tmp_path):
    device = in_process(DEVICES[chip](fault))
    report = conform(device, chip, vectors=False, output=tmp_path, shrink_seconds=UNHURRIED)
    assert_reproduces(report, chip, fault)


@pytest.mark.parametrize(
    ("chip", "fault", "vector"),
    [
        ("truenorth", "collision_added_twice", "truenorth/full_cores_recurrent"),
        ("truenorth", "delay_one_late", "truenorth/mesh_routing"),
        ("loihi", "current_decay_one_more", "loihi/lava_recurrent_sparse"),
        ("loihi", "refractory_one_long", "loihi/recurrent_heterogeneous"),
        ("loihi", "dw_truncates", "loihi/learning_traces_no_noise"),
        ("risp", "delay_one_late", "risp/recurrent_fanout_24"),
        ("risp", "ravens_sends_late", "risp/fire_like_ravens"),
    ],
)
def test_a_vector_that_fails_is_shrunk_too(chip, fault, vector, tmp_path):
    device, folders = in_process(DEVICES[chip](fault)), [TRACES / vector]
    options = {"cases": 0, "output": tmp_path, "shrink_seconds": UNHURRIED}
    assert_reproduces(conform(device, chip, vectors=folders, **options), chip, fault)
