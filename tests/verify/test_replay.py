"""Replay: a trace's stimulus, run again."""

import pytest
from attrs import evolve

import emu
from emu.host.vectors import find_vectors, read_vector
from emu.trace.rows import NO_ROWS
from emu.verify import playback
from tests.support import TRACES
from tests.verify.made import PAIR_INPUT, PAIR_SPIKES, pair_network, place, trace_of

HOSTED = {
    "risp/recurrent_fanout_24": ("potential", "threshold"),
    "loihi/lava_learning_stdp": ("v", "bias_mantissa"),
    "truenorth/stochastic_threshold": ("potential", "leak"),
}


def changed(trace, **tables):
    blocks = [evolve(block, **tables) for block in trace._blocks()]
    return emu.Trace._of(trace._header, blocks, trace._attachments)


@pytest.mark.parametrize("folder", find_vectors(TRACES), ids=lambda f: f"{f.parent.name}/{f.name}")
def test_a_vector_replays_with_all_its_state_rows(folder):
    found, state = emu.replay(folder), folder / "state.csv"
    assert found.equal, str(found)
    rows = len(state.read_text().splitlines()) - 1 if state.exists() else 0
    assert found.to_dict()["compared"]["values"] == rows


@pytest.mark.parametrize("name", HOSTED)
def test_reproduces_writes_and_resets_from_a_snapshot(name, tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "_PIECE_UPDATES", 500)
    vector, (state, parameter) = read_vector(TRACES / name), HOSTED[name]
    group, path = vector.network.groups[0].name, tmp_path / "run.trace"
    chip = emu.Emulator(vector.network)
    chip.run(10, vector.stimulus.window(0, 10))
    with emu.Emulator(vector.network, probes=state, record=path) as recorder:
        recorder.restore(chip.snapshot())
        recorder.write(group, parameter, 3)
        recorder.run(10, vector.stimulus.window(10, 20))
        recorder.reset()
        recorder.write(group, state, 2, index=0)
        recorder.run(20, vector.stimulus.window(20, 40))
    assert emu.replay(path).equal
    assert not emu.replay(changed(emu.read_trace(path), actions=NO_ROWS)).equal


def test_finds_a_spike_that_the_network_does_not_give():
    trace = emu.run(pair_network(), 25, PAIR_INPUT)
    (block,) = trace._blocks()
    found = emu.replay(changed(trace, spikes=block.spikes[:-1]))
    assert (place(found), found.extra) == (PAIR_SPIKES[-1], {"b": 1})
    assert "The replay agrees with B." in str(found)


def test_finds_state_that_differs_under_equal_spikes(monkeypatch):
    monkeypatch.setattr(playback, "_MOST_KEPT_ROWS", 0)
    trace = emu.run(pair_network(), 25, PAIR_INPUT, probes="a.potential[0]")
    (block,) = trace._blocks()
    state = evolve(block.state, value=block.state.value + (block.state.tick == 15))
    found = emu.replay(changed(trace, state=state))
    assert (place(found), found.first.a, found.first.b) == ((15, "a", 0), 6, 5)
    assert "The replay gives potential = 5, which agrees with B." in str(found)


def test_a_trace_without_its_network_takes_only_the_one_with_its_digest(tmp_path):
    path = tmp_path / "bare.trace"
    emu.run(pair_network(), 25, PAIR_INPUT, seed=7).save(path, network=False)
    assert emu.replay(path, network=pair_network()).equal
    with pytest.raises(
        emu.TraceError, match=r"bare\.trace: it has no network in it; give that with"
    ):
        emu.replay(path)
    with pytest.raises(emu.TraceError, match=r"the digest \w{12}, not of the given one, \w{12}$"):
        emu.replay(path, network=pair_network().replace("a", threshold=11))


def test_a_log_with_no_stimulus_takes_the_given_input_and_keeps_its_observed_neurons():
    log = trace_of(PAIR_SPIKES[1::2], 25, groups={"a": 2, "b": 1}, observed={"b": [0]})
    assert emu.replay(log, network=pair_network(), inputs=PAIR_INPUT).equal
    assert place(emu.replay(log, network=pair_network(), inputs=PAIR_INPUT[:4])) == (22, "b", 0)
    with pytest.raises(emu.TraceError, match="it records no inputs; give them with --input"):
        emu.replay(log, network=pair_network())


def test_an_unknown_start_is_an_error():
    chip = emu.Emulator(pair_network())
    chip.run(5)
    with pytest.raises(emu.TraceError, match="it starts at tick 5 in a state that it does not"):
        emu.replay(chip.run(5))


def test_runs_on_the_back_end_that_is_asked_for():
    trace = emu.run(pair_network(), 25, PAIR_INPUT)
    assert emu.replay(trace, backend="reference").equal
    with pytest.raises(emu.DeviceError, match="there is no back end 'slow'"):
        emu.replay(trace, backend="slow")


def test_a_replay_of_no_ticks_compares_nothing():
    assert "nothing was compared" in repr(emu.replay(emu.run(pair_network(), 0)))
