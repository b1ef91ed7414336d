"""Float networks give the same bits on every path, and obey the laws of any chip."""

import subprocess
import sys

import numpy as np
import pytest

import emu
from emu.core.engine import NO_EVENTS
from emu.gpu import cuda_available
from emu.host.chips import make_engine
from emu.host.presenter import Presenter
from tests.floats import cases
from tests.floats.cases import everything, outcome, stimulus
from tests.gpu.support import compile_kernel, under_simulator
from tests.support import ROOT, spike_rows


def test_the_network_under_test_fires_and_learns_everywhere():
    network = everything()
    chip = Presenter(network)
    assert all(counts.any() for counts in chip.count(16, stimulus(16)).values())
    for before, after in zip(network.connections, chip.to_network().connections, strict=True):
        assert (before.weight != after.weight).any() == (before.rule is not None)


def test_the_cpu_loop_equals_the_cuda_simulator_and_shuffled_threads():
    assert under_simulator(cases.__file__).split() == [outcome("fast")] * 2


def test_every_kernel_compiles_with_no_fused_product():
    engine = make_engine(everything(), "reference", None)
    # A stage of another population is the same code; one of another rule is not.
    bodies = {
        name if name.startswith("after") else name.rpartition("_")[0]: stage.body
        for stage in engine.program.stages
        for name in [stage.body.__name__]
    }
    ptx = {name: compile_kernel(body, engine.state) for name, body in bodies.items()}
    assert "mul.rn.f64" in ptx["integrate"]
    assert not any("atom." in text for text in ptx.values())


@pytest.mark.skipif(not cuda_available(), reason="no GPU")
def test_a_gpu_equals_the_cpu():
    assert outcome("cuda") == outcome("fast")


def test_split_runs_equal_one_run():
    whole, stepped, inputs = emu.Emulator(everything()), emu.Emulator(everything()), stimulus(600)
    rows = spike_rows(whole.run(600, inputs))
    for tick in range(600):
        fired = stepped.step({name: np.flatnonzero(each[tick]) for name, each in inputs.items()})
        now = sorted((tick, name, index) for name in fired for index in fired[name].tolist())
        assert now == rows[: len(now)]
        del rows[: len(now)]
    assert not rows
    assert stepped.snapshot() == whole.snapshot()


def test_restore_then_run_equals_run(tmp_path):
    network = everything()
    feedback = {"source": "taught", "target": "wta", "weight": np.ones((3, 5))}
    network = network.replace(connections=[*network.connections, feedback])
    first, second = emu.Emulator(network), emu.Emulator(network)
    first.write("noise", "rate", 20.5, 0)
    while not first.step()["taught"].size:
        pass
    first.snapshot().save(tmp_path / "saved.npz")
    second.run(9, stimulus(9))
    second.restore(tmp_path / "saved.npz")
    assert second.run(50, stimulus(50)).digest == first.run(50, stimulus(50)).digest
    assert second.snapshot() == first.snapshot()


def test_a_reset_keeps_only_what_was_learned():
    chip = emu.Emulator(everything())
    chip.run(30, stimulus(30))
    chip.reset()
    fresh = emu.Emulator(chip.to_network()).snapshot().variables
    for name, values in chip.snapshot().variables.items():
        assert values.tolist() == fresh[name].tolist(), name


def test_a_recording_of_counts_replays_with_its_floats(tmp_path):
    with Presenter(everything(), probes=["soft.v"], record=tmp_path / "run.trace") as chip:
        chip.write("noise", "rate", 123.456)
        counts = chip.count(20, stimulus(20))
        last = chip.read("soft", "v")
    trace = chip.trace()
    fired = [index for _, group, index in spike_rows(trace) if group == "soft"]
    assert counts["soft"].tolist() == np.bincount(fired, minlength=18).tolist()
    assert list(trace._blocks())[-1].state.value[-18:].tobytes() == last.tobytes()
    assert emu.replay(tmp_path / "run.trace").equal


@pytest.mark.parametrize("name", ["network.json", "network.npz"])
def test_files_keep_every_bit(tmp_path, cli, name):
    everything().save(tmp_path / name)
    assert emu.load(tmp_path / name) == everything()
    digest = emu.run(everything(), 40).digest
    assert digest in cli("run", tmp_path / name, "--ticks", 40, "--json").out
    assert emu.run(everything(), 40, seed=8).digest != digest


def test_a_full_spike_buffer_ends_a_call_early():
    group = {"name": "all", "size": 5000, "model": "regular", "rate": 1000}
    network = emu.load({"chip": "float", "groups": [group]})
    assert len(make_engine(network, "reference", None).advance(0, 1000, NO_EVENTS)[0]) < 1000
    assert set(Presenter(network).count(1000)["all"].tolist()) == {1000}


def test_describing_a_network_does_not_import_numba():
    code = "import sys, tests.floats.cases as c; c.everything(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
