import json
import subprocess
import sys
from pathlib import Path

import pytest

import emu
from tests.support import ROOT, TRACES, csv_rows, spike_rows

FOLDER = TRACES / "truenorth/mesh_routing"
RUN = ["-m", "emu", "run", FOLDER / "network.json", "--input", FOLDER / "input.csv", "--mpi"]


def mpiexec(ranks, *arguments):
    pytest.importorskip("mpi4py")
    launcher = Path(sys.executable).with_name("mpiexec")
    if not launcher.exists():
        pytest.skip("the mpich wheel is not installed")
    command = [launcher, "-n", ranks, sys.executable, *arguments]
    return subprocess.run(
        list(map(str, command)), cwd=ROOT, capture_output=True, text=True, timeout=900, check=False
    )


# One rank goes first, so that three need not all compile.
@pytest.mark.parametrize("ranks", [1, 3])
def test_shares_give_the_spikes_and_state_of_one_emulator(ranks):
    done = mpiexec(ranks, "-m", "mpi4py", "-m", "tests.host.ranks_job")
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stdout.splitlines() if not line.endswith(": same")] == []
    assert len(done.stdout.splitlines()) == 41


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_command_writes_one_trace_and_one_result(ranks, tmp_path):
    done = mpiexec(ranks, *RUN, "--ticks", 50, "-o", tmp_path / "run.trace", "--json")
    trace = emu.read_trace(tmp_path / "run.trace")
    assert json.loads(done.stdout)["digest"] == trace.digest
    assert spike_rows(trace) == sorted(csv_rows(FOLDER / "spikes.csv"))
    assert emu.replay(trace).equal


def test_bad_input_is_reported_once():
    done = mpiexec(2, *RUN, "--ticks", 50, "--probe", "nothing")
    assert (done.returncode, done.stderr.count("emu: error: probe 'nothing'")) == (2, 1)


def test_a_rank_that_fails_while_running_ends_the_job():
    failing = (
        "from emu.cli.main import main; from emu.host.ranks import Ranks; record = Ranks._record;"
        "Ranks._record = lambda self, *tick: record(self, *tick) if self.rank == 0 else 1 / 0;"
        "main()"
    )
    done = mpiexec(2, "-c", failing, *RUN[2:], "--ticks", 50)
    assert done.returncode != 0
    assert "emu: error: rank 1: ZeroDivisionError" in done.stderr


def test_with_no_mpi_library_the_error_gives_the_command(cli, monkeypatch):
    def missing(name):
        raise RuntimeError("cannot load MPI library")

    monkeypatch.setattr("emu.host.ranks.import_module", missing)
    status, _, err = cli("run", FOLDER, "--mpi")
    assert (status, err.endswith("run: pip install mpich\n")) == (2, True)
