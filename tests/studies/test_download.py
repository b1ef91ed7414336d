"""Downloads, from a server of our own on the loopback address."""

import gzip
import hashlib
import io
import json
import struct
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from emu.core.errors import FileError
from emu.studies import data
from emu.studies.data.downloads import SOURCES, File, Source
from tests.support import shared


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Serves its `files`, less the last `cut` bytes, and lists what was `asked`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            if self.path not in server.files:
                self.send_error(404)
                return
            content = server.files[self.path]
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[: len(content) - server.cut])

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.asked, server.cut = {}, [], 0
        monkeypatch.setenv("EMU_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "*")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def offer(monkeypatch, name, *files):
    monkeypatch.setitem(SOURCES, name, Source(name, "unused", files))


def md5(content):
    return f"md5:{hashlib.md5(content).hexdigest()}"


@pytest.mark.parametrize("name", ["mnist", "fashion-mnist", "trec", "auslan"])
def test_the_checksums_are_those_of_the_real_files(server, tmp_path, name):
    for file in SOURCES[name].files:
        copy = shared("data", name, file.name.replace(".tar.gz", ".tar.bz2"))
        server.files[f"/{name}/{file.name}"] = copy.read_bytes()
    data.download(name, tmp_path)
    kept = {f"/{name}/{path.name}": path.read_bytes() for path in tmp_path.iterdir()}
    assert kept == server.files


@pytest.mark.parametrize(
    ("files", "cut", "message"),
    [
        ({"/trec/a": b"wrong"}, 0, f"/trec/a: its md5 checksum is {md5(b'wrong')[4:]}, and must"),
        ({"/trec/a": b"right"}, 2, "/trec/a: the download ended after 3 of 5 bytes"),
        ({}, 0, "/trec/a: cannot download it: Not Found"),
    ],
)
def test_a_bad_download_leaves_nothing(server, monkeypatch, tmp_path, files, cut, message):
    offer(monkeypatch, "trec", File("a", md5(b"right")))
    server.files, server.cut = files, cut
    with pytest.raises(FileError, match=message):
        data.download("trec", tmp_path)
    assert list(tmp_path.iterdir()) == []


def serve_mnist_from(server, monkeypatch, *places):
    """MNIST's entry as it is, but with each of its addresses turned to the local server."""
    real, local = SOURCES["mnist"], f"http://127.0.0.1:{server.server_port}/"
    url, *spares = (each.replace("https://", local) for each in (real.url, *real.spares))
    assert all(each.startswith(local) for each in (url, *spares))
    files = (File("a", md5(b"right")), File("b", md5(b"right")))
    monkeypatch.setitem(SOURCES, "mnist", Source("MNIST", url, files, tuple(spares)))
    monkeypatch.delenv("EMU_DATA_MIRROR")
    server.files = {place + name: content for place, content in places for name in "ab"}


FIRST = "/ossci-datasets.s3.amazonaws.com/mnist/"
SECOND = "/storage.googleapis.com/cvdf-datasets/mnist/"


@pytest.mark.parametrize(
    ("first", "asked"),
    [
        ([(FIRST, b"right")], [FIRST + "a", FIRST + "b"]),
        ([(FIRST, b"wrong")], [FIRST + "a", SECOND + "a", SECOND + "b"]),
        ([], [FIRST + "a", SECOND + "a", SECOND + "b"]),
    ],
)
def test_the_second_address_serves_when_the_first_fails(
    server, monkeypatch, tmp_path, first, asked
):
    serve_mnist_from(server, monkeypatch, *first, (SECOND, b"right"))
    data.download("mnist", tmp_path)
    assert server.asked == asked
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"right"] * 2


def test_it_is_an_error_when_every_address_fails(server, monkeypatch, tmp_path):
    serve_mnist_from(server, monkeypatch)
    with pytest.raises(FileError, match=f"{SECOND}a: cannot download it: Not Found"):
        data.download("mnist", tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_is_there_is_checked_and_kept(server, monkeypatch, tmp_path):
    offer(monkeypatch, "trec", File("a", md5(b"right")))
    (tmp_path / "a").write_bytes(b"right")
    data.download("trec", tmp_path)
    (tmp_path / "a").write_bytes(b"mine")
    with pytest.raises(FileError, match="a: its md5 checksum is"):
        data.download("trec", tmp_path)
    assert (server.asked, (tmp_path / "a").read_bytes()) == ([], b"mine")


def test_one_member_of_a_zip_archive_is_kept(server, monkeypatch, tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("small.txt", "a 1 2\n")
        archive.writestr("large.txt", "a 1 2 3\n")
    offer(monkeypatch, "glove", File("all.zip", md5(b"a 1 2\n"), member="small.txt"))
    server.files["/glove/all.zip"] = packed.getvalue()
    data.download("glove", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["small.txt"]


@pytest.mark.parametrize(
    ("folder", "flags", "name"),
    [
        ("digits", ["--download"], "mnist"),
        ("FashionMNIST", ["--download"], "fashion-mnist"),
        ("clothes", ["--download", "fashion-mnist"], "fashion-mnist"),
    ],
)
def test_the_command_downloads_only_when_asked(
    cli, server, monkeypatch, tmp_path, folder, flags, name
):
    files = {
        "t10k-images.gz": struct.pack(">4I", 0x803, 2, 28, 28) + bytes(2 * 784),
        "t10k-labels.gz": struct.pack(">2I", 0x801, 2) + bytes(2),
    }
    offer(monkeypatch, name, *(File(file, md5(content)) for file, content in files.items()))
    server.files = {f"/{name}/{file}": gzip.compress(content) for file, content in files.items()}
    command = "study", "whetstone", "test", "--data", tmp_path / folder, "--model", "mnist-dense"
    assert "--download" in cli(*command).err
    assert server.asked == []
    assert json.loads(cli(*command, *flags, "--json").out)["samples"] == 2
