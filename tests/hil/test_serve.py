"""`emu serve`: the protocol as the manual gives it, and clients that misbehave."""

import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from itertools import islice

import pytest

import emu
from emu.hil import conform, lockstep
from emu.hil.protocol import server
from tests.hil.devices import Risp
from tests.hil.support import VECTOR, command, small_network
from tests.support import ROOT, TRACES

LOAD = {"op": "load", "version": 1, "network": small_network()}
STEP = {"op": "step", "inputs": [["in", 0, 2]]}
FPGA = TRACES / "risp_fpga" / "threshold_exclusive_diso"
RUN = 80, VECTOR / "input.csv"


def replies(tmp_path, *requests, **options):
    lines = [r if isinstance(r, bytes) else json.dumps(r).encode() for r in requests]
    (tmp_path / "in").write_bytes(b"\n".join(lines))
    with open(tmp_path / "in", "rb") as reading, open(tmp_path / "out", "wb") as writing:
        server.serve(
            server.Emulated(), reading=reading.fileno(), writing=writing.fileno(), **options
        )
    return [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]


def test_each_request_gets_its_reply(tmp_path):
    def state(first, second):
        return [["n", "potential", 0, first], ["n", "potential", 1, second]]

    write = {"op": "write", "state": [["n", "potential", 0, 1]], "unknown": 1}
    idle = {"op": "step", "inputs": []}
    assert replies(tmp_path, LOAD, STEP, idle, write, idle, {"op": "reset"}, idle) == [
        {"ok": True, "can": ["state", "write"]},
        {"spikes": [["n", 0]], "state": state(0, 0)},
        {"spikes": [], "state": state(0, 1)},
        {"ok": True},
        {"spikes": [], "state": state(1, 1)},
        {"ok": True},
        {"spikes": [], "state": state(0, 0)},
    ]


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (b"hello", "a line must be JSON, not 'hello'"),
        (b"[" * 900, "a line must be JSON"),
        (b"7", "a line must be a JSON object, not '7'"),
        (b"x" * 200_000, "a line must end within 1,000 bytes"),
        (b"x" * 1001, "a line must end within 1,000 bytes"),
        ({"op": "run"}, "op cannot be 'run'; the choices are 'load', 'step', 'write', 'reset'"),
        ({"op": "step", "inputs": 3}, "inputs must be a list of [input, index, value], not 3"),
        ({"op": "step", "inputs": [["in", 0]]}, "each of inputs must be [input, index, value]"),
        ({"op": "step", "inputs": [["in", 2, 1]]}, "input 'in': index must be in 0..1, not 2"),
        ({"op": "step", "inputs": [["im", 0, 1]]}, "there is no input 'im'"),
        ({"op": "step", "inputs": [["in", 0, 0.5]]}, "value must be a whole number, not 0.5"),
        (
            {"op": "write", "state": [["n", "potential", 0, 1], ["n", "potential", 1, -1]]},
            "'n.potential'[0] must be in 0..",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_an_error_and_changes_nothing(bad, error, tmp_path):
    one = {"op": "step", "inputs": [["in", 0, 1]]}
    _, refusal, *after = replies(tmp_path, LOAD, bad, one, one, max_request=1000, state=False)
    assert refusal["error"].startswith(error)
    assert after == [{"spikes": []}, {"spikes": [["n", 0]]}]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"version": 2}, "version must be 1, not 2"),
        ({"network": str(VECTOR / "network.json")}, "a network must be an object"),
        ({"network": {"chip": "risp"}}, "the field 'groups' is required"),
    ],
)
def test_a_refused_load_leaves_no_network(change, error, tmp_path):
    _, refusal, step = replies(tmp_path, LOAD, LOAD | change, STEP)
    assert refusal["error"].startswith(error)
    assert step == {"error": "step needs a network: load one first"}


@pytest.fixture
def address():
    def run():
        with suppress(emu.DeviceError):
            server.serve_clients(listener, server.Emulated, max_request=10_000)

    with server.listen("127.0.0.1", 0) as listener:
        thread = threading.Thread(target=run)
        thread.start()
        yield listener.getsockname()
        listener.shutdown(socket.SHUT_RDWR)
        thread.join()


def test_the_server_outlives_bad_clients_and_does_not_wait_for_a_silent_one(address):
    for data in (b"\xff\xfe\n", b'{"op": "lo', b"x" * 100_000, json.dumps(LOAD).encode() + b"\n"):
        with socket.create_connection(address) as client:
            client.sendall(data)
    with socket.create_connection(address):
        device = "tcp:{}:{}".format(*address)
        assert lockstep(VECTOR / "network.json", device, *RUN, timeout=600).equal


def test_a_server_that_hangs_up_is_an_error():
    with server.listen("127.0.0.1", 0) as listener:
        threading.Thread(target=lambda server: server.accept()[0].close(), args=[listener]).start()
        device = "tcp:{}:{}".format(*listener.getsockname())
        with pytest.raises(emu.DeviceError, match="load: it closed the connection with no reply"):
            lockstep(small_network(), device, 1, timeout=600)


@pytest.mark.parametrize("steps", [10**9, 3])
def test_conformance_needs_only_one_connection(steps):
    def serve_once(listener):
        with listener:
            client, device = listener.accept()[0], Risp("other_comparison" if steps > 3 else None)
        with client, client.makefile("rb") as lines:
            for line in islice(lines, steps):
                client.sendall(json.dumps(device.answer(json.loads(line))).encode() + b"\n")

    listener = server.listen("127.0.0.1", 0)
    device = "tcp:{}:{}".format(*listener.getsockname())
    threading.Thread(target=serve_once, args=[listener]).start()
    report = conform(device, "risp", timeout=600, shrink_seconds=600)
    if steps > 3:
        assert (report.passed, report.broke, report.case.neurons) == (False, False, 1)
    else:
        assert report.cause.endswith("step at tick 2: it closed the connection with no reply")


def test_with_no_arguments_it_speaks_on_its_standard_streams(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert lockstep(VECTOR / "network.json", command("-m", "emu", "serve"), *RUN, timeout=600).equal


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (["--tcp", "0", "--state"], "tcp:127.0.0.1:"),
        (["--serial", str(FPGA / "tennlab.json"), "--io", "sido"], "serial:/dev/"),
    ],
)
def test_it_prints_an_address_that_works_again_and_again(arguments, start):
    pytest.importorskip("serial")
    words, environment = (
        [sys.executable, "-m", "emu", "serve"],
        os.environ | {"PYTHONPATH": str(ROOT)},
    )
    with subprocess.Popen(words + arguments, stdout=subprocess.PIPE, env=environment) as process:
        try:
            device = process.stdout.readline().decode().strip()
            assert device.startswith(start)
            for _ in range(2):
                outcome = lockstep(
                    FPGA / "tennlab.json", device, 80, FPGA / "input.csv", timeout=600
                )
                assert (outcome.equal, outcome.device_trace.spike_count > 0) == (True, True)
        finally:
            process.kill()
