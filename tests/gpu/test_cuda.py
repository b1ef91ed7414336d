"""All that can be checked of the CUDA back end without a device, and one test with one."""

import json
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import emu
from emu.core.engine import NO_EVENTS
from emu.gpu import cuda_available
from emu.gpu import engine as base
from emu.host.chips import make_engine
from emu.host.snapshot import Snapshot
from tests.gpu import large_cases, simulated
from tests.gpu.agreement import assert_backends_agree, state_names
from tests.gpu.support import (
    checked_ptx,
    compile_stages,
    is_atomic,
    shuffled_threads,
    under_simulator,
)
from tests.support import ROOT, TRACES, assert_matches_vector, csv_rows, spike_rows, state_rows

BUSY_SPIKES = [(tick, "a", n) for tick in range(30) for n in range(5) if (tick + 1) % (n + 1) == 0]
SCATTERING_STAGES = {
    "truenorth": {"feed", "update"},
    "loihi1": {"send"},
    "lava": {"sum_mantissas", "send"},
    "danna2": {"feed", "pass_on"},
}


@pytest.mark.parametrize("make", large_cases.MAKERS[:-1], ids=lambda make: make.__name__)
def test_the_order_of_threads_does_not_matter(make):
    with shuffled_threads():
        spikes = [assert_backends_agree(*make(np.random.default_rng(n)), n) for n in range(12)]
    assert any(spikes)


@pytest.mark.parametrize(
    "name",
    [
        "truenorth/full_cores_recurrent",
        "loihi/learning_traces_no_noise",
        "loihi/lava_learning_epochs",
        "risp/recurrent_fanout_24",
    ],
)
def test_shuffled_threads_match_a_vector(name):
    with shuffled_threads():
        assert_matches_vector(TRACES / name, backend="reference")


def test_the_shuffle_reaches_the_bodies():
    engine = make_engine(simulated.busy_network(), "reference", None)
    engine.write("threshold", np.arange(5), np.ones(5, np.int64))
    with shuffled_threads():
        engine.machine.run(0, 1, NO_EVENTS, engine.state)
    collected = engine.machine.output.spikes[:5].tolist()
    assert collected != sorted(collected) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("spare", [0, 3, 14])
def test_a_full_buffer_is_drained_on_the_cpu(spare):
    with mock.patch.object(base, "SPARE_SPIKE_SLOTS", spare):
        network = simulated.busy_network()
        assert len(make_engine(network, "reference", None).advance(0, 30, NO_EVENTS)[0]) < 30
        assert spike_rows(emu.run(network, 30, backend="reference")) == BUSY_SPIKES


def test_the_launch_code_under_the_simulator(tmp_path):
    under_simulator("-m", "tests.gpu.simulated", tmp_path)
    for kind in simulated.KINDS:
        case = simulated.small_case(kind)
        chip = emu.Emulator(case.network, probes=state_names(case.network))
        expected, actual = (
            chip.run(inputs=case.stimulus),
            emu.read_trace(tmp_path / f"{kind}.trace"),
        )
        assert spike_rows(actual) == spike_rows(expected) != [], kind
        assert state_rows(actual) == state_rows(expected), kind
        assert Snapshot.load(tmp_path / f"{kind}.snapshot").difference(chip.snapshot()) is None
    for spare in (0, 3, 14):
        assert spike_rows(emu.read_trace(tmp_path / f"spare{spare}.trace")) == BUSY_SPIKES


def test_the_command_under_the_simulator(tmp_path):
    folder, output = TRACES / "risp/integrate_and_fire", tmp_path / "run.trace"
    ticks = json.loads((folder / "case.json").read_text())["ticks"]
    files = folder / "network.json", "--input", folder / "input.csv", "-o", output
    under_simulator("-m", "emu", "run", *files, "--ticks", ticks, "--backend", "cuda")
    assert spike_rows(emu.read_trace(output)) == sorted(csv_rows(folder / "spikes.csv"))


@pytest.mark.parametrize("kind", SCATTERING_STAGES)
def test_every_stage_compiles_to_a_cubin(kind):
    compiled = compile_stages(simulated.small_case(kind).network)
    assert {name for name, ptx in compiled.items() if is_atomic(ptx)} == SCATTERING_STAGES[kind]


def test_the_kernels_of_the_port_compile_to_cubins():
    pytest.importorskip("numba_cuda")
    from benchmarks.cubins import compile_port

    compiled = compile_port()
    assert {name: is_atomic(checked_ptx(each)) for name, each in compiled.items()} == {
        "present": False,
        "collect": True,
    }


def test_with_no_gpu_the_command_says_so_and_names_reference():
    pytest.importorskip("numba_cuda")
    network = TRACES / "risp/integrate_and_fire/network.json"
    done = subprocess.run(
        [sys.executable, "-m", "emu", "run", network, "--ticks", "1", "--backend", "cuda"],
        env=os.environ | {"NUMBA_DISABLE_CUDA": "1", "PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith(
        "the back end 'cuda' found no GPU with an NVIDIA driver; "
        "'reference' runs the same code on the CPU\n"
    )


def test_without_the_extra_the_error_says_how_to_install_it():
    with mock.patch("emu.gpu.find_spec", return_value=None):
        assert not cuda_available()
        with pytest.raises(
            emu.DeviceError, match=r'GPU.*pip install "neuroemu\[cuda\]".*\'reference\''
        ):
            emu.Emulator(simulated.busy_network(), backend="cuda")


def test_the_simulator_with_compiled_bodies_is_refused():
    with (
        mock.patch("numba.config.ENABLE_CUDASIM", True),
        pytest.raises(emu.DeviceError, match="needs NUMBA_DISABLE_JIT=1"),
    ):
        emu.Emulator(simulated.busy_network(), backend="cuda")


def test_importing_the_package_does_not_import_numba():
    code = "import sys, emu.gpu; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


def test_a_real_gpu_agrees_with_the_tuned_kernels():
    if not cuda_available():
        pytest.skip("no GPU")
    for make in large_cases.MAKERS:
        for seed in range(8):
            network, stimulus = make(np.random.default_rng(seed))
            assert_backends_agree(network, stimulus, seed, backends=("fast", "cuda"))
    with mock.patch.object(base, "SPARE_SPIKE_SLOTS", 3):
        assert spike_rows(emu.run(simulated.busy_network(), 30, backend="cuda")) == BUSY_SPIKES
