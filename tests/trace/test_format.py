"""The trace file: open to other programs, and never wrong after damage."""

import hashlib
import json
import struct
import zlib

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import emu
from benchmarks import workloads
from emu.trace import writer
from tests.support import TRACES, csv_rows, spike_rows, state_rows

FOLDER = TRACES / "truenorth/axon_collisions"


def documented_digest(ticks, spikes):
    """docs/trace.md, word for word."""
    counts, neurons = hashlib.sha256(), hashlib.sha256()
    for tick in sorted({spike[0] for spike in spikes}):
        fired = sorted((group.encode(), index) for when, group, index in spikes if when == tick)
        counts.update(struct.pack("<QQ", tick, len(fired)))
        for name, index in fired:
            (key,) = struct.unpack("<Q", hashlib.sha256(name).digest()[:8])
            neurons.update(struct.pack("<Q", (key + index) % 2**64))
    return hashlib.sha256(struct.pack("<Q", ticks) + counts.digest() + neurons.digest()).hexdigest()


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A file of several batches, with every kind of row."""
    monkeypatch.setattr(writer, "BATCH_ROWS", 64)
    chip = emu.Emulator(FOLDER / "network.json", probes="core0.potential[0:2]", record=True)
    chip.run(60, FOLDER / "input.csv")
    chip.write("core1", "leak", [1, 2], index=[0, 3])
    chip.reset()
    chip.run(5)
    chip.trace().save(tmp_path / "run.trace")
    return tmp_path / "run.trace"


def content(trace):
    rows = [np.array(table.columns).tolist() for block in trace._blocks() for table in block.tables]
    return trace._header.to_dict(), trace.ticks, trace.digest, rows, emu.load(trace).digest


def test_digest_is_as_documented():
    trace = emu.run(FOLDER / "network.json", 60, FOLDER / "input.csv")
    assert trace.digest == documented_digest(60, csv_rows(FOLDER / "spikes.csv"))


def test_digest_ignores_the_order_of_groups_and_silent_ones():
    def run(names):
        cores = [emu.truenorth.Core(name=n, size=3, leak=len(n) - 1, threshold=3) for n in names]
        return emu.run(emu.truenorth.Network(groups=cores), 9)

    names = ["zz", "éé", "core10", "core9", "Z!"]
    expected = documented_digest(9, spike_rows(run(names)))
    assert run(names).digest == run(["x", *names[::-1]]).digest == expected


def test_pyarrow_and_polars_read_it_alone(saved):
    with pa.ipc.open_stream(saved) as stream:
        assert json.loads(stream.schema.metadata[b"emu.header"])["chip"] == "truenorth"
        table = stream.read_all()
    frame = pl.read_ipc_stream(saved)
    assert frame.to_dicts() == table.to_pylist()
    assert set(frame["kind"]) == {"spike", "input", "state", "write", "reset"}
    spikes = frame.filter(pl.col("kind") == "spike", pl.col("tick") < 60)
    assert sorted(spikes.select("tick", "group", "index").rows()) == sorted(
        csv_rows(FOLDER / "spikes.csv")
    )


def test_a_trace_written_from_the_manual_alone_is_read(tmp_path):
    header = {"format": "emu-trace", "version": 1, "chip": "risp", "producer": "a board"}
    header |= {"groups": [{"name": "a", "size": 4}], "has_stimulus": False}

    def coded(codes, names):
        return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32()), names)

    batch = pa.record_batch(
        {
            "tick": [0, 2],
            "kind": coded([0, 0], ["spike", "input", "state", "write", "reset"]),
            "group": coded([0, 0], ["a", ""]),
            "variable": coded([0, 0], [""]),
            "index": [3, 1],
            "value": [0, 0],
        }
    )
    spikes, blank = [(0, "a", 3), (2, "a", 1)], {"emu.crc": "crc32#00000000"}
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(
        sink, batch.schema.with_metadata({"emu.header": json.dumps(header)} | blank)
    ) as stream:
        stream.write_batch(batch, custom_metadata={"emu.ticks": "5"} | blank)
        last = {"emu.ticks": "5", "emu.digest": documented_digest(5, spikes)}
        stream.write_batch(batch[:0], custom_metadata=last | blank)
    plain, stamped = sink.getvalue().to_pybytes(), b""
    for message in pa.ipc.MessageReader.open_stream(plain):
        data = message.serialize().to_pybytes()
        crc = zlib.crc32(plain[: len(stamped) + len(data)])
        stamped += data.replace(b"crc32#00000000", b"crc32#%08x" % crc)
    (tmp_path / "board.trace").write_bytes(stamped + plain[-8:])
    trace = emu.read_trace(tmp_path / "board.trace")
    trace.verify()
    assert (trace.ticks, spike_rows(trace)) == (5, spikes)


def test_saving_again_keeps_everything(saved, tmp_path):
    first = emu.read_trace(saved)
    first.save(saved)
    again = emu.read_trace(saved)
    assert (spike_rows(again), state_rows(again)) == (spike_rows(first), state_rows(first))
    assert emu.load(again) == emu.load(FOLDER / "network.json")
    again.save(saved, network=False)
    with pytest.raises(emu.TraceError, match="saved without its network"):
        emu.load(saved)


def test_a_flipped_bit_is_an_error_or_changes_nothing(saved):
    data, expected, errors = saved.read_bytes(), content(emu.read_trace(saved)), 0
    rng = np.random.default_rng(0)
    bits = [
        *range(128),
        *range(8 * len(data) - 128, 8 * len(data)),
        *rng.integers(0, 8 * len(data), 600),
    ]
    for bit in bits:
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        saved.write_bytes(damaged)
        try:
            assert content(emu.read_trace(saved)) == expected
        except emu.TraceError:
            errors += 1
    assert errors == len(bits)


def test_a_cut_file_is_incomplete_and_gives_its_whole_ticks(saved):
    data, whole, lengths = saved.read_bytes(), spike_rows(emu.read_trace(saved)), set()
    for length in [*range(0, len(data), 97), len(data) - 8, len(data) - 1]:
        saved.write_bytes(data[:length])
        with pytest.raises(emu.IncompleteTraceError, match="the trace is incomplete"):
            emu.read_trace(saved)
        if length > 2000:
            part = emu.read_trace(saved, partial=True)
            assert not part.complete
            assert spike_rows(part) == [row for row in whole if row[0] < part.ticks]
            lengths.add(part.ticks)
    assert len(lengths) > 3


def test_a_spike_takes_at_most_3_bytes(tmp_path):
    trace = emu.run(workloads.make("truenorth-256")[0], 200)
    trace.save(tmp_path / "run.trace", network=False)
    assert (tmp_path / "run.trace").stat().st_size <= 3 * trace.spike_count
