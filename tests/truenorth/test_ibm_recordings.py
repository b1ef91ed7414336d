"""IBM's own files, against the output that IBM's simulator recorded."""

import gzip
import shutil
import struct
import warnings

import numpy as np
import pytest

import emu
from emu.host.formats import read_recording, read_stimulus
from tests.support import csv_rows, shared, spike_rows

RUNS = {
    "pattern_match": ("patternMatch", "patternMatch_inputSpikes.sfti.gz", 48, 24),
    "sobel_tiles": ("sobelTiles", "sobelTiles_inputSpikes.sfti.gz", 20, 653),
    "mnist": ("mnist_neil2", "mnist_neil_spikes.sfci.gz", 1000, 118_086),
    "mnist by pins": ("mnist_neil2", "mnist_neil_inputSpikes.sfcp.gz", 1000, 118_086),
}


def ibm(*parts):
    return shared("public", "truenorth", "ibm", *parts)


def observed_spikes(trace, observed):
    sets = {name: set(indices.tolist()) for name, indices in observed.items()}
    return [row for row in spike_rows(trace) if row[2] in sets.get(row[1], ())]


@pytest.mark.parametrize("run", RUNS)
def test_output_equals_ibms(run):
    (stem, spikes, ticks, count), folder = RUNS[run], ibm(run.split()[0])
    network = emu.load(folder / f"{stem}.json.gz")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*after the run's last tick")
        trace = emu.run(network, ticks, folder / spikes)
    pins = [
        (tick, int(pin))
        for tick, core, index in spike_rows(trace)
        if (pin := network.part(core).output_pin[index]) >= 0
    ]
    with gzip.open(folder / "expected_pins.csv.gz", "rt") as file:
        expected = [tuple(map(int, line.split(","))) for line in list(file)[1:]]
    assert len(expected) == count
    assert sorted(pins) == sorted(expected)
    recording = read_recording(folder / f"{stem}_outputSpikes0.sfcp.gz", network)
    assert recording.ticks == ticks
    assert spike_rows(recording) == observed_spikes(trace, recording._header.observed)
    assert recording.spike_count == count


def test_the_filters_deterministic_cores_equal_ibms_given_the_stochastic_ones():
    folder = ibm("spatio_temporal_filter")
    network = emu.load(folder / "spatioTemporalFilter.json.gz")
    output = folder / "spatioTemporalFilter_outputSpikes0.sfro.gz"
    recording = read_recording(output, network)
    records = list(
        struct.iter_unpack(">6i", gzip.decompress(output.read_bytes()).split(b"\xff", 1)[1])
    )
    assert (recording.ticks, len(records)) == (330, 10_278)
    assert spike_rows(recording) == sorted((t, f"core{c}", n) for t, c, n, *_ in records)

    noisy = [f"core{number}" for number in range(6)]
    for name in noisy:
        network = network.replace(name, target_core=-1)
    fed = [(t, to * 256 + axon) for t, c, _, to, axon, _ in records if c < 6 and to >= 0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*after the run's last tick")
        given = read_stimulus(network, folder / "spatioTemporalFilter_inputSpikes.sfti.gz")
        trace = emu.run(network, 330, given | emu.Stimulus.from_events(network, *np.array(fed).T))
    observed = {k: v for k, v in recording._header.observed.items() if k not in noisy}
    expected = sorted((t, f"core{c}", n) for t, c, n, *_ in records if c >= 6)
    assert len(expected) == 3532
    assert observed_spikes(trace, observed) == expected


@pytest.mark.parametrize(
    ("model", "spikes"),
    [("ex1", "ex1_spikes.sfti.gz"), ("ex2", "ex2_spikes.sfti.gz"), ("bistable_spike", None)],
)
def test_models_without_a_recording_take_every_input_spike(model, spikes):
    path = spikes and ibm("parse_only", spikes)
    lines = gzip.decompress(path.read_bytes()).count(b'"spike"') if path else 0
    trace = emu.run(ibm("parse_only", f"{model}.json.gz"), 2000, path)
    assert len(trace.inputs()) == lines
    assert (trace.spike_count > 0) == bool(lines)


def test_the_bistable_neuron_has_its_published_parameters():
    (core,) = emu.load(ibm("parse_only", "bistable_spike.json.gz")).groups
    fields = ("weight_0", "weight_1", "leak", "threshold", "reset_potential", "leak_reversal")
    assert [getattr(core, field).tolist() for field in fields] == [
        [1],
        [-200],
        [15],
        [100],
        [1],
        [1],
    ]


def test_text_output_converts_without_its_model(cli, tmp_path):
    path = ibm("parse_only", "test_nscs.json.gz")
    assert cli("convert", path, "-o", tmp_path / "spikes.csv") == (0, "", "")
    rows = csv_rows(tmp_path / "spikes.csv")
    assert len(rows) == gzip.decompress(path.read_bytes()).count(b'"spike"')
    assert rows[:2] == [(0, "core0", 4), (0, "core0", 10)]


def test_pins_without_their_map_are_the_models_output_pins(tmp_path):
    folder, name = ibm("pattern_match"), "patternMatch_outputSpikes0.sfcp.gz"
    recording = read_recording(
        shutil.copy(folder / name, tmp_path), emu.load(folder / "patternMatch.json.gz")
    )
    case = shared("public", "truenorth", "cases", "ibm_pattern_match")
    assert spike_rows(recording) == csv_rows(case / "spikes.csv")


def test_ibms_input_drives_a_network_that_is_wired_by_hand():
    case = shared("public", "truenorth", "cases", "ibm_pattern_match")
    trace = emu.run(case / "network.json", 48, ibm("pattern_match", RUNS["pattern_match"][1]))
    assert [r for r in spike_rows(trace) if r[1] == "core1"] == csv_rows(case / "spikes.csv")
