"""The drawing page's server, and the page in Chromium with real pointer events."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from itertools import count

import numpy as np
import pytest

from emu.studies.normad.drawing import Sketchpad
from emu.studies.normad.running import Classifier
from emu.studies.normad.server import PageServer
from emu.studies.normad.study import STUDY
from tests.support import ROOT

PATIENCE_SECONDS = 300
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
NAVIGATED = "Page.frameNavigated"
# Strokes, in parts of the pad's side.
SEVEN = [[(0.25, 0.22), (0.5, 0.22), (0.75, 0.22), (0.6, 0.5), (0.45, 0.85)]]
FOUR = [[(0.35, 0.15), (0.25, 0.55), (0.75, 0.55)], [(0.65, 0.15), (0.62, 0.5), (0.6, 0.9)]]


def upright_bar():
    sheet = np.full((280, 280), 255, np.uint8)
    sheet[40:240, 60:85] = 0
    return sheet


@pytest.fixture(scope="module")
def sketchpad():
    model = STUDY.load()
    return Sketchpad(Classifier(model._field("weight"), 1.0, 100), model.classes)


@pytest.fixture
def server(sketchpad, capsys):
    with PageServer(sketchpad, 0) as server:
        server.connection_seconds = PATIENCE_SECONDS
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()
    assert "Traceback" not in capsys.readouterr().err


def ask(port, method="POST", path="/look", body=None, **changed):
    """As the page asks, but for the changed headers; None leaves one out."""
    body = upright_bar().tobytes() if body is None and method == "POST" else body
    own = {"Host": f"127.0.0.1:{port}", "Origin": f"http://127.0.0.1:{port}"}
    headers = own | {"Content_Length": len(body or b"")} | changed
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE_SECONDS)
    connection.putrequest(method, path, skip_host=True)
    for name, value in headers.items():
        if value is not None:
            connection.putheader(name.replace("_", "-"), value)
    connection.endheaders(body)
    with connection.getresponse() as reply:
        return reply.status, reply.read()


def assert_answers(port):
    status, body = ask(port)
    assert (status, json.loads(body)["winner"]) == (200, 1)


def test_the_same_drawing_gives_the_same_spikes_each_time(server):
    first, second = (json.loads(ask(server.server_address[1])[1]) for _ in range(2))
    assert first == second
    inked = set(np.flatnonzero(first["image"]).tolist())
    assert set(first["spikes"]["pixels"]["index"]) == inked
    assert 0 < min(first["spikes"]["out"]["ms"]) < max(first["spikes"]["out"]["ms"]) < 100


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"Origin": None}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": None}, 403),
        ({"Host": "other.invalid", "Origin": "http://other.invalid"}, 403),
        ({"method": "GET", "path": "/", "Host": "other.invalid"}, 403),
        ({"method": "GET", "path": "/../server.py"}, 404),
        ({"path": "/"}, 404),
        ({"method": "OPTIONS"}, 501),
        ({"body": b""}, 400),
        ({"body": b"", "Content_Length": 10**12}, 400),
        ({"body": b"", "Content_Length": -1}, 400),
        ({"body": b"", "Content_Length": None}, 400),
    ],
)
def test_a_bad_request_is_refused_and_the_next_is_answered(server, request_, status):
    assert ask(server.server_address[1], **request_)[0] == status
    assert_answers(server.server_address[1])


def test_a_stalled_request_holds_up_no_other(server):
    with socket.create_connection(server.server_address) as stalled:
        stalled.sendall(b"POST /look HTTP/1.1\r\nContent-Length: 78400\r\n\r\nabc")
        assert_answers(server.server_address[1])


def test_a_request_that_never_ends_is_cut_off(server):
    server.connection_seconds = 0.05
    with socket.create_connection(server.server_address, PATIENCE_SECONDS) as stalled:
        assert stalled.recv(1) == b""


def test_connections_are_limited_and_their_places_come_back(server):
    for _ in range(2):
        held = [socket.create_connection(server.server_address) for _ in range(32)]
        with socket.create_connection(server.server_address, PATIENCE_SECONDS / 2) as extra:
            assert extra.recv(1) == b""
        for connection in held:
            with connection, connection.makefile("rb") as reply:
                connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
                assert reply.read().startswith(b"HTTP/1.0 403")


def test_it_listens_on_loopback_and_a_port_in_use_is_named(cli, server):
    address, port = server.socket.getsockname()
    assert address == "127.0.0.1"
    done = cli("study", "normad", "draw", "--port", port)
    assert done.status == 2
    assert f"cannot listen on port {port}" in done.err


def test_the_command_serves_until_it_is_interrupted():
    command = [sys.executable, "-m", "emu", "study", "normad", "draw"]
    with subprocess.Popen(
        command,
        cwd=ROOT,
        stdout=subprocess.PIPE,
        text=True,
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        try:
            assert_answers(int(re.search(r"127\.0\.0\.1:(\d+)/", process.stdout.readline())[1]))
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE_SECONDS) == 130
        finally:
            process.kill()


class Tab:
    """Chromium's DevTools protocol: JSON messages, each ended by a zero byte."""

    def __init__(self, process):
        self.process, self.numbers, self.unread = process, count(1), b""
        self.session, self.events = {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Log", "Page"):
            self.call(f"{domain}.enable")

    def receive(self):
        while b"\0" not in self.unread:
            more = self.process.stdout.read1()
            assert more, "Chromium has ended"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        message = {"id": next(self.numbers), "method": method, "params": params} | self.session
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (reply := self.receive()).get("id") != message["id"]:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def seen(self, *methods):
        return [event for event in self.events if event.get("method") in methods]

    def value(self, script):
        done = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in done, done
        return done["result"].get("value")

    def wait(self, condition):
        self.value(f"new Promise(go => setInterval(() => ({condition}) && go(), 20))")

    def open(self, url, width, height, *, phone):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": phone}
        self.call("Emulation.setDeviceMetricsOverride", **screen)
        self.call("Emulation.setTouchEmulationEnabled", enabled=phone)
        loader = self.call("Page.navigate", url=url)["loaderId"]
        while not any(e["params"]["frame"]["loaderId"] == loader for e in self.seen(NAVIGATED)):
            self.receive()
        self.wait("document.readyState === 'complete'")

    def text(self, name):
        """Once the page has its reply for the pad as it is."""
        self.wait("document.querySelector('main').ariaBusy === 'false'")
        return self.value(f"document.getElementById('{name}').textContent")

    def colours(self, name):
        return self.value(
            f"(c => new Set(new Uint32Array(c.getContext('2d').getImageData(0, 0, c.width,"
            f" c.height).data.buffer)).size)(document.getElementById('{name}'))"
        )

    def places(self, name, points):
        box = self.value(f"document.getElementById('{name}').getBoundingClientRect().toJSON()")
        return [
            {"x": box["x"] + x * box["width"], "y": box["y"] + y * box["height"]} for x, y in points
        ]

    def mouse(self, kind, place, button="left"):
        self.call("Input.dispatchMouseEvent", type=kind, button=button, clickCount=1, **place)

    def touch(self, kind, *places):
        self.call("Input.dispatchTouchEvent", type=kind, touchPoints=places)

    def choose_file(self, path):
        found = self.call("Runtime.evaluate", expression="document.getElementById('file')")
        self.call("DOM.setFileInputFiles", files=[str(path)], objectId=found["result"]["objectId"])


@contextmanager
def chromium(profile):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    flags = [*FLAGS.split(), f"--user-data-dir={profile}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    # The protocol runs over descriptors 3 and 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", browser, *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:

        def end():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        watchdog = threading.Timer(2 * PATIENCE_SECONDS, end)
        watchdog.start()
        try:
            yield Tab(process)
        finally:
            watchdog.cancel()
            end()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def tab(browser):
    browser.events.clear()
    yield browser
    assert not browser.seen("Runtime.exceptionThrown")


def test_a_mouse_stroke_is_answered_while_it_is_drawn(tab, server):
    tab.open(server.url, 1000, 1000, phone=False)
    assert (tab.text("answer"), tab.text("verdict")) == ("", "The pad is empty.")
    empty = {name: tab.colours(name) for name in ("image", "maps", "pixels", "hidden", "out")}
    first, *rest = tab.places("pad", SEVEN[0])
    tab.mouse("mousePressed", first)
    for place in rest:
        tab.mouse("mouseMoved", place)
    assert tab.text("answer") == "7"
    assert [name for name, before in empty.items() if tab.colours(name) <= before] == []
    tab.mouse("mouseReleased", rest[-1])
    drawn = tab.text("pixels-total")
    tab.mouse("mouseMoved", first, "none")
    assert tab.text("pixels-total") == drawn
    for kind in ("mousePressed", "mouseReleased"):
        tab.mouse(kind, *tab.places("clear", [(0.5, 0.5)]))
    assert (tab.text("answer"), tab.colours("image")) == ("", 1)
    # Anything that the page's own policy blocks, or that fails to load, is logged.
    assert [e for e in tab.seen("Log.entryAdded") if e["params"]["entry"]["level"] == "error"] == []


def test_two_finger_strokes_on_a_phone_make_one_digit(tab, server):
    tab.open(server.url.replace("127.0.0.1", "localhost"), 390, 700, phone=True)
    for stroke in FOUR:
        first, *rest = tab.places("pad", stroke)
        tab.touch("touchStart", first)
        for place in rest:
            tab.touch("touchMove", place)
        tab.touch("touchEnd")
    assert tab.text("answer") == "4"
    assert tab.value("[scrollY, document.documentElement.scrollWidth]") == [0, 390]


def test_the_page_opens_an_image_and_names_a_file_that_is_none(tab, server, tmp_path):
    pillow = pytest.importorskip("PIL.Image")
    pillow.fromarray(255 - upright_bar()[:, :150]).save(tmp_path / "light.png")
    (tmp_path / "<b>.png").write_text("words")
    tab.open(server.url, 1000, 1000, phone=False)
    tab.choose_file(tmp_path / "light.png")
    tab.wait("document.getElementById('answer').textContent")
    assert tab.text("answer") == "1"
    tab.choose_file(tmp_path / "<b>.png")
    tab.wait("document.getElementById('problem').textContent")
    assert tab.text("problem") == "<b>.png is not an image that this browser reads."


def test_the_page_says_when_the_server_has_gone(tab, server):
    tab.open(server.url, 1000, 1000, phone=False)
    assert tab.text("problem") == ""
    server.shutdown()
    server.server_close()
    for kind in ("mousePressed", "mouseReleased"):
        tab.mouse(kind, *tab.places("pad", [(0.5, 0.5)]))
    assert tab.text("problem").endswith("Is the command still running?")
