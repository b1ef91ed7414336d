import gzip
import io
import json
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

import emu
from emu.core.io import documents
from emu.trace import reader, schema
from tests.formats import samples
from tests.formats.damage import restamped

MIB = 1 << 20


def refusal(call, *arguments, most_bytes=4 * MIB):
    """The message, which must come before the memory is taken."""
    tracemalloc.start()
    try:
        with pytest.raises(emu.EmuError) as error:
            call(*arguments)
        assert tracemalloc.get_traced_memory()[1] < most_bytes
    finally:
        tracemalloc.stop()
    return str(error.value)


def npy(data, descr="|u1", count=None):
    count = len(data) // np.dtype(descr).itemsize if count is None else count
    fields = {"descr": descr, "fortran_order": False, "shape": (count,)}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), fields)
    return file.getvalue() + data


def npz(path, content, method=zipfile.ZIP_STORED, **pools):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in {"header": npy(json.dumps(content).encode()), **pools}.items():
            archive.writestr(f"{name}.npy", data)
    return path


def test_a_gzip_bomb_stops_at_the_allowance(tmp_path):
    (path := tmp_path / "n.json.gz").write_bytes(gzip.compress(b" " * MIB) * 8192)
    message = refusal(emu.load, path, most_bytes=200 * MIB)
    assert "the limit is 128 MiB plus 100 times the packed size; if that is meant" in message


def test_damaged_gzip_is_named(tmp_path):
    (path := tmp_path / "n.json.gz").write_bytes(gzip.compress(b"{}" * 9000)[:-5])
    assert refusal(emu.load, path).startswith(f"{path}: the gzip data is damaged")


def test_a_zip_bomb_is_refused_by_its_declared_size(tmp_path):
    data = bytearray(npz(tmp_path / "n.npz", {}, zipfile.ZIP_DEFLATED).read_bytes())
    struct.pack_into("<I", data, data.index(b"PK\x01\x02") + 24, 4_000_000_000)
    (tmp_path / "n.npz").write_bytes(data)
    assert "bytes unpack to 4,000,000,000" in refusal(emu.load, tmp_path / "n.npz")


@pytest.mark.parametrize(
    ("content", "pool", "message"),
    [
        ({}, npy(b"1234", "<i4", 10**11), "declares 100,000,000,000 of int32, but has 4 bytes"),
        (
            {},
            npy(b"cos\nsystem", "|O", 1),
            "must be a flat array of numbers; a pickle is never read",
        ),
        ({}, npy(b"\x02", "|b1"), "must hold only true and false"),
        ({"$array": ["a", 2, 3]}, npy(b"1234"), "['a', 2, 3] is not among the arrays of the file"),
        (
            {"$array": ["a", 0, -1]},
            npy(b"1234"),
            "['a', 0, -1] is not among the arrays of the file",
        ),
        ([{"$array": ["a", 0, 4]}] * 2, npy(b"1234"), "is not among the arrays of the file"),
    ],
)
def test_an_npz_that_lies_is_refused(content, pool, message, tmp_path):
    assert refusal(emu.load, npz(tmp_path / "n.npz", content, a=pool)).endswith(message)


def test_only_bounded_zip_methods_are_unpacked(tmp_path):
    path = npz(tmp_path / "n.npz", {}, zipfile.ZIP_BZIP2)
    assert refusal(emu.load, path).endswith("'header.npy' must be stored or deflated")


def test_another_programs_npz_is_named(tmp_path):
    np.savez(tmp_path / "n.npz", weights=np.eye(2))
    assert refusal(emu.load, tmp_path / "n.npz").endswith(
        "an archive of NumPy arrays, not a network"
    )


def test_an_npz_loads_without_a_copy_and_also_when_packed_again(tmp_path):
    content = {
        "chip": "risp",
        "groups": [{"name": n, "size": 2, "threshold": [1, 2]} for n in "ab"],
    }
    network = emu.load(content)
    network.save(tmp_path / "n.npz")
    first, second = (group.threshold for group in emu.load(tmp_path / "n.npz").groups)
    assert first.base is second.base is not None
    assert not first.base.flags.writeable
    with np.load(tmp_path / "n.npz") as arrays:
        np.savez_compressed(tmp_path / "deflated.npz", **arrays)
    documents.write_npz(tmp_path / "n.npz.gz", network.to_dict(arrays=True))
    assert emu.load(tmp_path / "deflated.npz") == emu.load(tmp_path / "n.npz.gz") == network


def test_a_trace_batch_that_declares_a_bomb_is_refused(tmp_path):
    path, count = tmp_path / "run.trace", 777
    samples.trace(samples.header({"a": 1}), count, [(n, 0, 0) for n in range(count)]).save(path)
    size, zstd = struct.pack("<q", 8 * count), b"\x28\xb5\x2f\xfd"
    bomb = path.read_bytes().replace(size + zstd, struct.pack("<q", 1 << 33) + zstd, 1)
    path.write_bytes(restamped(bomb))
    message = refusal(emu.read_trace, path)
    assert "is too large" in message
    assert "the limit is 512 MiB plus 1,000 times the packed size" in message


def test_an_attached_bomb_is_refused(tmp_path, monkeypatch):
    trace = samples.trace(samples.header({"a": 1}), 1)
    trace._attachments["network"] = lambda: {"a": np.zeros(8 * schema.ATTACHMENT_PIECE_BYTES, "u1")}
    trace.save(tmp_path / "run.trace")
    monkeypatch.setattr(reader, "TRACE_ALLOWANCE", (MIB, 1000))
    assert "the limit is 1 MiB plus" in refusal(emu.load, tmp_path / "run.trace")


def test_an_endless_csv_line_is_refused(tmp_path):
    (path := tmp_path / "in.csv").write_text("tick,index\n0,0\n1,1" + "," * 3 * MIB)
    with pytest.raises(emu.FileError, match="line 3 is over the limit of 1,048,576 bytes"):
        emu.run(samples.network("in"), 1, path)


def test_a_device_is_not_read_for_ever():
    assert refusal(emu.load, "/dev/zero").endswith("a terminal or a device, not a file or a pipe")


def test_probes_that_would_fill_the_memory_are_refused():
    chip = emu.Emulator(samples.network("in"), probes="out.potential")
    assert refusal(chip.run, 10**9) == (
        "a trace in memory may hold 268,435,456 probed values, not 2,000,000,000; "
        "narrow the probes, or write to a file with output="
    )
