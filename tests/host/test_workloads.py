"""Networks large enough for threads and full buffers, against the plain NumPy baseline."""

import pytest

import emu
from benchmarks import baseline, measure, workloads
from emu.kernels import team


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("name", ["truenorth-16", "loihi-1k", "risp-quiet", "risp-busy"])
def test_checksum_is_the_baselines(name, threads, monkeypatch):
    monkeypatch.setattr(team, "_SPARE_SPIKES", 500)
    content, inputs, _ = workloads.make(name)
    network, stimulus = measure.prepare(content, inputs[:150])
    trace = emu.run(network, 150, stimulus, threads=threads)
    assert measure.checksum(trace) == baseline.run(content, inputs, 150)[1:]


@pytest.mark.parametrize("name", ["truenorth-16", "loihi-1k", "risp-quiet", "risp-busy"])
def test_hard_siblings_equal_the_reference(name):
    content, inputs, _ = measure.make(f"{name}-hard")
    network, stimulus = measure.prepare(content, inputs[:100])
    fast, reference = emu.Emulator(network, threads=2), emu.Emulator(network, backend="reference")
    trace = fast.run(100, stimulus)
    assert trace.spike_count > 500
    assert trace.digest == reference.run(100, stimulus).digest
    assert fast.snapshot().difference(reference.snapshot()) is None


def test_changing_the_number_of_threads_during_a_run_changes_nothing(monkeypatch):
    monkeypatch.setattr(team, "usable_cores", lambda: 3)
    monkeypatch.setattr(team, "_NEURONS_PER_THREAD", 64)
    monkeypatch.setattr(team, "_SPARE_SPIKES", 500)
    monkeypatch.setattr(team, "_TRIAL_SECONDS", 0)
    content, inputs, _ = workloads.make("truenorth-16")
    trace = emu.run(content, 400)
    assert measure.checksum(trace) == baseline.run(content, inputs, 400)[1:]
