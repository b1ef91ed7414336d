"""What only a real process shows: signals, a full disk, imports, and the kernel cache."""

import json
import os
import resource
import signal
import subprocess
import sys
import time

import pytest

import emu
from tests.support import ROOT, TRACES, spike_rows

NETWORK = TRACES / "truenorth/leak_no_input/network.json"
ENDLESS = ["run", str(NETWORK), "--ticks", str(10**12)]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def start(*arguments, python=(), environment=(), **options):
    command = [sys.executable, *python, "-m", "emu", *map(str, arguments)]
    return subprocess.Popen(
        command, cwd=ROOT, env=os.environ | dict(environment), **(PIPES | options)
    )


def stop_once_written(path, watched, number):
    # A test runner may have inherited SIGINT as ignored.
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with start(*ENDLESS, "-o", path, **restore) as process:
        try:
            while process.poll() is None and not (
                watched.exists() and watched.stat().st_size > 50_000
            ):
                time.sleep(0.01)
        finally:
            process.send_signal(number)
        return process.communicate(timeout=120)[1], process.returncode


def assert_is_the_start_of_the_run(trace):
    assert trace.ticks > 0
    assert spike_rows(trace) == spike_rows(emu.run(NETWORK, trace.ticks))


def test_sigkill_leaves_whole_batches_and_the_good_file_alone(tmp_path):
    good, draft = tmp_path / "run.trace", tmp_path / "run.trace.partial"
    digest = emu.run(NETWORK, 10, output=good).digest
    stop_once_written(good, draft, signal.SIGKILL)
    assert emu.read_trace(good).digest == digest
    with pytest.raises(emu.IncompleteTraceError):
        emu.read_trace(draft)
    assert_is_the_start_of_the_run(emu.read_trace(draft, partial=True))


def test_ctrl_c_completes_the_trace_at_a_tick(tmp_path):
    err, status = stop_once_written(tmp_path / "run.trace", tmp_path / "run.trace", signal.SIGINT)
    trace = emu.read_trace(tmp_path / "run.trace")
    assert status == 130
    assert f"interrupted after {trace.ticks:,} of" in err
    assert_is_the_start_of_the_run(trace)


def test_a_full_disk_is_an_error_and_leaves_whole_batches(tmp_path):
    emu.run(NETWORK, 1)  # The kernel's cache is larger than the limit.
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))}
    with start(*ENDLESS, "-o", tmp_path / "run.trace", **limit) as process:
        _, err = process.communicate(timeout=120)
    assert process.returncode == 2
    assert err == f"emu: error: {tmp_path / 'run.trace'}: cannot write it: File too large\n"
    assert_is_the_start_of_the_run(emu.read_trace(tmp_path / "run.trace", partial=True))


def test_help_and_an_equal_diff_import_no_numba(tmp_path):
    emu.run(NETWORK, 10, output=tmp_path / "a.trace")
    for arguments in (["--help"], ["diff", tmp_path / "a.trace", tmp_path / "a.trace"]):
        with start(*arguments, python=["-X", "importtime"]) as process:
            _, imports = process.communicate(timeout=120)
        assert process.returncode == 0
        modules = {line.split()[-1] for line in imports.splitlines()}
        assert "emu.cli.main" in modules
        assert "numba" not in modules


def test_a_first_compile_says_so_and_is_cached_for_a_generic_cpu_too(tmp_path):
    """The cache is never in the package's folder, so that may be read-only."""
    environment = {
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path),
        "NUMBA_CPU_NAME": "generic",
    }
    for expected in ("emu: compiling the TrueNorth kernel; only this once\n", ""):
        with start("run", NETWORK, "--ticks", 60, "--json", environment=environment) as process:
            out, err = process.communicate(timeout=600)
        assert err == expected
        assert json.loads(out)["digest"] == emu.run(NETWORK, 60).digest
    assert list((tmp_path / "neuroemu").rglob("*.nbc"))
    assert not list((ROOT / "emu").rglob("*.nbc"))


def test_a_closed_pipe_is_a_failure_and_not_a_difference():
    reader, writer = os.pipe()
    os.close(reader)
    with start("diff", NETWORK.parent, NETWORK.parent, stdout=writer) as process:
        os.close(writer)
        assert (process.communicate(timeout=120)[1], process.returncode) == ("", 2)


def test_an_export_to_standard_output_keeps_the_file_behind_it(tmp_path):
    network = {"chip": "truenorth", "groups": [{"name": "a", "size": 1, "leak": 1, "threshold": 2}]}
    emu.run(network, 4, output=tmp_path / "run.trace")
    with open(tmp_path / "log", "wb", buffering=0) as log:
        log.write(b"before\n")
        with start("export", tmp_path / "run.trace", "-o", "/dev/stdout", stdout=log) as process:
            assert process.wait(timeout=120) == 0
        log.write(b"after\n")
    assert (tmp_path / "log").read_text() == "before\ntick,group,index\n1,a,0\n3,a,0\nafter\n"


def test_a_trace_on_standard_output_is_whole(tmp_path):
    with start("run", NETWORK, "--ticks", 9, "-o", "/dev/stdout", text=False) as process:
        out, err = process.communicate(timeout=120)
    (tmp_path / "run.trace").write_bytes(out)
    assert emu.read_trace(tmp_path / "run.trace").ticks == 9
    assert b"ticks   9\n" in err
