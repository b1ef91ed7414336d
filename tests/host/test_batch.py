from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.hil.strategies import cases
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
