from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.hil.strategies import cases
from emu.host import batch as batch_module
from emu.kernels import repeat
from tests.gpu import large_cases
from tests.support import TRACES, csv_rows, spike_rows

TICKS = 20


def plain_inputs(case):
    return evolve(case.stimulus.window(0, TICKS), actions=())


@pytest.mark.parametrize(
    "chips", [("risp", "danna2"), ("loihi", "truenorth", "risp")], ids="+".join
)
@settings(max_examples=25)
@given(data=st.data())
def test_many_networks_equal_single_runs(chips, data):
    drawn = data.draw(
        st.lists(st.one_of([cases(c, enable="all") for c in chips]), min_size=1, max_size=4)
    )
    networks, stimuli = [case.network for case in drawn], list(map(plain_inputs, drawn))
    batch = emu.Batch(networks)
    expected = [emu.run(*each[:1], TICKS, each[1]) for each in zip(networks, stimuli, strict=True)]
    for runs in (batch.run(TICKS, stimuli), batch.run(TICKS, stimuli)):
        assert [trace.digest for trace in runs] == [trace.digest for trace in expected]
        for row, trace, single in zip(runs.counts(), runs, expected, strict=True):
            assert row[: single._header.groups.total].tolist() == single.counts().tolist()
            assert trace.inputs().tolist() == single.inputs().tolist()


@pytest.mark.parametrize("name", ["risp/wide_sums", "loihi/learning_spike_events"])
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_every_run_starts_afresh_on_any_executor(name, pool):
    folder, ticks = TRACES / name, 80 if name.startswith("risp") else 140
    options = {"mp_context": get_context("spawn")} if pool is ProcessPoolExecutor else {}
    with pool(1 if options else 2, **options) as executor:
        inputs = [folder / "input.csv", None, folder / "input.csv"]
        runs = emu.Batch(folder / "network.json").run(ticks, inputs, executor=executor)
    assert spike_rows(runs[0]) == spike_rows(runs[-1]) == sorted(csv_rows(folder / "spikes.csv"))
    assert runs[1].spike_count == 0


def test_rasters_and_counts_by_group():
    network = emu.load(TRACES / "risp/recurrent_fanout_24/network.json")
    rasters = np.random.default_rng(0).integers(0, 2, (5, TICKS, network.input_layout.total)) * 900
    group = network.groups[1].name
    expected = [emu.run(network, TICKS, raster).counts(group) for raster in rasters]
    assert np.any(expected)
    assert np.array_equal(emu.Batch(network).run(TICKS, rasters).counts(group), expected)
    assert np.array_equal(
        emu.Batch([network] * 2).run(TICKS, rasters[0]).counts(group), expected[:1] * 2
    )
    assert len(emu.Batch(network).run(TICKS, [])) == 0


def test_errors_name_the_run():
    network = emu.load(TRACES / "truenorth/axon_collisions/network.json")
    with pytest.raises(emu.StimulusError, match=r"^run 1: row 0: index must be in 0..11, not 12$"):
        emu.Batch(network).run(5, [None, [(0, "in", 12)]])
    with pytest.raises(
        emu.StimulusError, match=r"^run 1: tick 0, .* must be 1 on truenorth, not 2$"
    ):
        emu.Batch(network).run(5, [None, [(0, "in", 1, 2)]])
    with pytest.raises(emu.StimulusError, match=r"^2 networks need 1 stimulus or 2, not 3$"):
        emu.Batch([network] * 2).run(5, [None] * 3)


def test_rasters_of_another_width_are_refused_with_their_own_shape():
    network = {
        "chip": "risp",
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "a", "size": 1, "threshold": 1}],
    }
    with pytest.raises(emu.StimulusError, match=r"\(runs, ticks, 1\), not \(2, 5, 3\)"):
        emu.Batch(network).run(5, np.ones((2, 5, 3)))


def assert_batch_equals_single_runs(network, stimuli, ticks, **options):
    names, batch = network.variables, emu.Batch(network, **options)
    probed, plain = batch.run(ticks, stimuli, probes=names), batch.run(ticks, stimuli, last=names)
    for run, stimulus in enumerate(stimuli):
        single = emu.run(network, ticks, stimulus, probes=names, **options)
        assert probed[run].digest == plain[run].digest == single.digest
        for name in names:
            for owner in network.interface.variables[name].layout.names:
                expected = single.state(owner, name)
                assert np.array_equal(probed.state(owner, name)[run], expected)
                assert np.array_equal(probed[run].state(owner, name), expected)
                assert np.array_equal(plain.last(owner, name)[run], expected[-1])


@pytest.mark.parametrize("chip", ["truenorth", "loihi", "danna2"])
@settings(max_examples=20)
@given(data=st.data())
def test_probes_and_last_state_equal_those_of_single_runs(chip, data):
    case = data.draw(cases(chip, enable="all"))
    stimulus = plain_inputs(case)
    assert_batch_equals_single_runs(case.network, [stimulus, None, stimulus], TICKS)


@pytest.mark.parametrize("make", large_cases.MAKERS[:4], ids=lambda make: make.__name__)
def test_threads_and_a_full_buffer_change_nothing(make, monkeypatch):
    monkeypatch.setattr(repeat, "_FIRST_ROOM", 1)
    monkeypatch.setattr(batch_module, "_SECONDS_WORTH_THREADS", 1e-12)
    network, stimulus = make(np.random.default_rng(1))
    stimuli = [evolve(stimulus.window(first, first + 12), actions=()) for first in range(6)]
    assert_batch_equals_single_runs(network, stimuli, 12)


COUNTER = {
    "format": "emu-chip",
    "version": 1,
    "name": "counter",
    "synapses": {"input_delay": [0, 0]},
    "models": {
        "sum": {"state": {"v": {"range": [0, 9]}}, "spike": [0, 9], "tick": "v += input\nspike = v"}
    },
}


def counter():
    wire = {"source": "in", "target": "a", "pre": [0, 0], "post": [0, 2], "weight": [1, 2]}
    parts = {"inputs": [{"name": "in", "size": 1}], "groups": [{"name": "a", "size": 3}]}
    return emu.load({"chip": COUNTER, "connections": [wire | {"delay": 0}], **parts})


def test_a_chip_file_gives_state_and_values_and_names_a_fault():
    batch, rasters = emu.Batch(counter()), np.tril(np.ones((4, 4), int))[..., None]
    runs = batch.run(4, rasters, probes="a.v[2]", last="v")
    assert runs.last("a", "v").tolist() == [[1, 0, 2], [2, 0, 4], [3, 0, 6], [4, 0, 8]]
    assert runs.state("a", "v")[1].tolist() == [[2], [4], [4], [4]]
    assert runs.counts("a", values=True)[:, 0].tolist() == [4, 7, 9, 10]
    with pytest.raises(emu.EmuError, match=r"tick 4.* 10"):
        batch.run(5, np.tril(np.ones((5, 5), int))[..., None])
    assert batch.run(4, rasters, last="v").last("a", "v").tolist() == runs.last("a", "v").tolist()


def test_state_that_was_not_read_is_refused():
    runs = emu.Batch(counter()).run(2, [None], last="v")
    with pytest.raises(emu.StimulusError, match=r"^'a.v' was not read; .* with probes='a.v'$"):
        runs.state("a", "v")


def test_zeros_fill_up_the_state_of_a_smaller_network():
    networks = [counter(), counter().replace("a", size=4)]
    runs = emu.Batch(networks).run(2, np.ones((2, 1), int), last="v")
    assert runs.last("a", "v").tolist() == [[2, 0, 4, 0]] * 2
