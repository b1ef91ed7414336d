import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import emu
from emu.core.io.documents import write_npz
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


def test_each_rank_writes_its_part_and_they_read_as_one(tmp_path, cli):
    stored, first = tmp_path / "network.npz", tmp_path / "run.trace"
    emu.load(FOLDER / "network.json").save(stored)
    arguments = *RUN[:3], stored, *RUN[4:], "--ticks", 50, "--parts", "--json", "-o"
    result = json.loads(mpiexec(2, *arguments, first).stdout)
    expected = sorted(csv_rows(FOLDER / "spikes.csv"))
    assert (result["spikes"], result["digest"]) == (len(expected), None)
    assert spike_rows(emu.read_trace(first)) == expected
    cli("convert", first, "-o", tmp_path / "merged.trace")
    merged = emu.read_trace(tmp_path / "merged.trace")
    assert merged.header["version"] == 1
    assert merged.digest == emu.run(stored, 50, FOLDER / "input.csv").digest

    with pytest.raises(emu.TraceError, match="this is part 1 of a trace in 2 parts"):
        emu.read_trace(tmp_path / "run.trace.1")
    shutil.copy(TRACES / "formats/trace-3-parts.trace.1", tmp_path / "run.trace.1")
    with pytest.raises(emu.TraceError, match="it is not part 1 of the run in"):
        emu.read_trace(first)
    (tmp_path / "run.trace.1").unlink()
    with pytest.raises(emu.FileError, match=r"run\.trace\.1"):
        emu.read_trace(first)


def test_a_fault_in_one_share_has_the_message_of_the_whole(tmp_path):
    wires = {"source": "a", "target": "a", "pre": np.arange(3), "post": np.array([0, 199, 200])}
    group = {"name": "a", "size": 200, "threshold_mantissa": 1}
    content = {"chip": "loihi", "groups": [group], "connections": [wires | {"weight": 2}]}
    write_npz(tmp_path / "bad.npz", content)
    done = mpiexec(2, *RUN[:3], tmp_path / "bad.npz", "--mpi", "--ticks", 1)
    assert (done.returncode, done.stderr.count("post[2] must be in 0..199, not 200")) == (2, 1)


def test_an_exchange_that_mpi_cannot_count_is_refused():
    code = (
        "from emu.host import ranks; ranks._MOST_WORDS = 0; from emu.cli.main import main; main()"
    )
    done = mpiexec(2, "-c", code, *RUN[2:], "--ticks", 50)
    assert done.returncode != 0
    assert "and MPI can count 0" in done.stderr
