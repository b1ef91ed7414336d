"""A sample of each version of each format. They are never written again, and must always open."""

import json

import emu
from emu.host.vectors import read_vector
from tests.support import TRACES, csv_rows, spike_rows, state_rows

SAMPLES = TRACES / "formats"
# The samples are of this vector; the snapshot and the trace start at its tick 50.
FOLDER = TRACES / "loihi/learning_traces_no_noise"


def second_half(name):
    return sorted(row for row in csv_rows(FOLDER / name) if row[0] >= 50)


def test_networks():
    for name in ("network-1.json", "network-1.npz"):
        assert emu.load(SAMPLES / name) == emu.load(FOLDER / "network.json")
    packed = emu.load(SAMPLES / "network-1-truenorth.npz")
    assert packed == emu.load(TRACES / "truenorth/axon_collisions/network.json")


def test_snapshot():
    vector = read_vector(FOLDER)
    chip = emu.Emulator(vector.network)
    chip.restore(SAMPLES / "snapshot-1.npz")
    assert spike_rows(chip.run(inputs=vector.stimulus.window(50, 100))) == second_half("spikes.csv")


def test_trace():
    trace = emu.read_trace(SAMPLES / "trace-1.trace")
    trace.verify()
    assert [row for row in spike_rows(trace) if row[0] < 100] == second_half("spikes.csv")
    weights = {row[:4]: row[4] for row in second_half("state.csv") if row[2] == "w"}
    assert weights
    assert weights.items() <= state_rows(trace).items()
    assert emu.replay(trace).equal


def test_model(cli):
    model = SAMPLES / "model-1.npz"
    done = cli(
        "study", "lstm", "test", "--task", "parity", "--model", model, "--limit", 5, "--json"
    )
    assert json.loads(done.out)["accuracy"] == 1
