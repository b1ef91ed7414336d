"""A sample of each version of each format. They are never written again, and must always open."""

import json

import pytest

import emu
from emu.host.vectors import read_vector
from tests.support import TRACES, assert_matches_vector, csv_rows, spike_rows, state_rows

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


@pytest.mark.parametrize(
    ("name", "digest"),
    [
        ("truenorth", "f9debcd9edc83994"),
        ("lava", "b904648ef58a5184"),
        ("danna2", "07573c5cba7a07a7"),
        ("risp", "80ee832d8d66330e"),
        ("float", "dc232c0ba218c14c"),
    ],
)
def test_each_chips_network_snapshot_and_state(name, digest, cli):
    """Each starts from a snapshot in mid-run, and probes every variable."""
    path = SAMPLES / f"trace-1-{name}.trace"
    facts = json.loads(cli("info", path, "--json").out)
    assert (facts["verified"], facts["digest"][:16]) == (True, digest)
    found = emu.replay(path).to_dict()
    assert (found["equal"], found["compared"]["values"]) == (True, facts["probed_values"])


def test_the_map_of_a_port():
    back = emu.port.trace_back(SAMPLES / "trace-1-ported.trace")
    assert spike_rows(back) == sorted(csv_rows(TRACES / "risp/leak_all/spikes.csv"))


def test_nir_graph_and_its_import():
    folder = TRACES / "loihi/three_peers_agree"
    network = emu.load(SAMPLES / "network-1-nir.json")
    trace = emu.run(network, 120, folder / "input.csv")
    assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))
    assert trace.header["tick_seconds"] == 1e-3
    pytest.importorskip("nir")
    again = emu.port.from_nir(SAMPLES / "graph-1.nir").network
    assert emu.run(again, 120, folder / "input.csv").digest == trace.digest


def test_model(cli):
    model = SAMPLES / "model-1.npz"
    done = cli(
        "study", "lstm", "test", "--task", "parity", "--model", model, "--limit", 5, "--json"
    )
    assert json.loads(done.out)["accuracy"] == 1


def test_chip_file():
    assert_matches_vector(TRACES / "cores/tinyodin/random_0", chip=SAMPLES / "chip-1.toml")


def test_a_chip_file_s_network_snapshot_and_spike_values():
    """It starts from a snapshot at tick 25, with arrivals in flight."""
    trace = emu.read_trace(SAMPLES / "trace-2-xylo.trace")
    expected = csv_rows(TRACES / "cores/xylo/many_spikes/spikes.csv")
    assert spike_rows(trace) == sorted(row for row in expected if row[0] >= 25)
    assert emu.replay(trace).equal


def test_trace_in_parts():
    trace = emu.read_trace(SAMPLES / "trace-3-parts.trace")
    assert spike_rows(trace) == sorted(csv_rows(TRACES / "truenorth/mesh_routing/spikes.csv"))
    assert emu.replay(trace).equal
