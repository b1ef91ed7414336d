"""The transports, in a Python that lacks the names that Windows lacks."""

import os
import shutil
import subprocess
import sys
import tty

import pytest

from emu.hil.protocol.channels import split_command
from tests.hil.devices import verilog
from tests.hil.support import VECTOR, command
from tests.support import ROOT, TRACES

# The standard library and pyserial choose their ways first, as they would there.
WITHOUT_POSIX = """
import asyncio, os, select, selectors, signal, socket, subprocess, sys
import click, serial
for module, names in {
    os: "killpg setsid sched_yield sched_getaffinity set_blocking openpty ttyname fork",
    select: "poll epoll POLLIN POLLOUT",
    signal: "SIGHUP SIGKILL",
    socket: "AF_UNIX send_fds recv_fds",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "fcntl"]))
"""


@pytest.fixture
def start(tmp_path):
    """Every Python that the command starts lacks the names too."""
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}

    def started(*arguments, python=("-m", "emu")):
        words = [sys.executable, *python, *map(str, arguments)]
        pipe = subprocess.PIPE
        return subprocess.Popen(words, env=environment, stdout=pipe, stderr=pipe, text=True)

    return started


def finished(process):
    out, err = process.communicate()
    return process.returncode, out + err


def test_the_names_are_gone(start):
    assert "no attribute 'poll'" in finished(start("import select; select.poll", python=["-c"]))[1]


def test_a_child_process_that_serves(start):
    device = command("-m", "emu", "serve", "--state")
    status, text = finished(start("lockstep", VECTOR, "--device", device, "--timeout", 600))
    assert (status, text[:6]) == (0, "Equal:"), text


def test_a_socket(start):
    with start("serve", "--tcp", 0) as server:
        try:
            device = "--device", server.stdout.readline().strip(), "--timeout", 600
            status, text = finished(start("conform", "--chip", "risp", "--cases", 2, *device))
        finally:
            server.kill()
    assert (status, "passed: 23 cases" in text) == (0, True), text


def test_a_device_that_hangs_times_out_and_is_ended(start, tmp_path):
    script = "import os, time; open('pid', 'w').write(str(os.getpid())); time.sleep(600)"
    device = "--device", command("-S", "-c", script), "--timeout", 0.3
    status, text = finished(start("lockstep", VECTOR, *device))
    assert (status, "load: timed out: no reply within 0.9 s" in text) == (2, True), text
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_a_serial_port_opens_but_none_can_be_offered(start):
    network = TRACES / "risp_fpga" / "threshold_exclusive_diso" / "tennlab.json"
    refusal = "emu: error: this system has no pseudo-terminals; serve with --tcp\n"
    assert finished(start("serve", "--serial", network)) == (2, refusal)
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    device = "--device", f"serial:{os.ttyname(theirs)}", "--timeout", 0.1
    _, text = finished(start("lockstep", network, "--ticks", 1, *device))
    os.close(ours)
    os.close(theirs)
    assert "timed out: 0 of a packet's 2 bytes" in text


@pytest.mark.skipif(not shutil.which("iverilog"), reason="iverilog is not installed")
def test_the_cocotb_bridge(start):
    pytest.importorskip("cocotb")
    run = TRACES / "truenorth" / "normal_reset_axon_types", "--timeout", 600
    status, text = finished(start("lockstep", *run, "--device", verilog.address()))
    assert (status, text[:6]) == (0, "Equal:"), text


def test_a_windows_path_keeps_its_backslashes():
    line = r'C:\py\python.exe "my files\device.py" #1'
    words = [r"C:\py\python.exe", r"my files\device.py", "#1"]
    assert split_command(line, backslashes=True) == words
    assert split_command(r"a\ b c", backslashes=False) == ["a b", "c"]
