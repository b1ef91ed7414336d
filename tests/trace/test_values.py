"""Spikes that carry values, from an engine to every reader of a trace."""

import hashlib
import pickle
import struct

import numpy as np
import pytest

import emu
from emu.core.engine import Spikes
from emu.host import driver
from emu.host.presenter import Presenter
from tests.support import csv_rows

LOWEST, HIGHEST = -(2**63), 2**63 - 1
NETWORK = {
    "chip": "loihi",
    "groups": [{"name": n, "size": s, "threshold_mantissa": 9} for n, s in (("z", 2), ("a", 3))],
}
ROWS = [
    (0, "z", 1, 3),
    (0, "a", 0, 1),
    (0, "a", 2, -7),
    (2, "z", 0, 1),
    (3, "z", 0, LOWEST),
    (3, "a", 1, HIGHEST),
]


class Scripted:
    """Gives ROWS, a tick at a call, in arrays that the next call overwrites."""

    def __init__(self, *_):
        self.values = np.zeros(5, np.int64)

    def advance(self, tick, ticks, inputs):
        rows = [row for row in ROWS if row[0] == tick]
        fired = np.array([index + 2 * (group == "a") for _, group, index, _ in rows], np.int32)
        self.values[: len(rows)] = given = [row[3] for row in rows]
        values = None if set(given) <= {1} else self.values[: len(rows)]
        return Spikes(np.array([len(rows)]), fired, values)

    def reset(self):
        pass


@pytest.fixture(autouse=True)
def scripted(monkeypatch):
    monkeypatch.setattr(driver, "make_engine", Scripted)


def logged(rows):
    return emu.Trace.from_spikes(emu.load(NETWORK), rows, 4)


def test_a_run_keeps_values_in_memory_and_in_its_file(tmp_path):
    for trace in emu.run(NETWORK, 4), emu.run(NETWORK, 4, output=tmp_path / "run.trace"):
        assert trace.spikes().tolist() == ROWS
        assert trace.spikes(values=False).tolist() == [row[:3] for row in ROWS]
        assert trace.raster("a", values=True)[[0, 3]].tolist() == [[1, 0, -7], [0, HIGHEST, 0]]
        assert trace.raster().sum() == trace.spike_count == 6
        assert trace.counts().tolist() == [2, 1, 1, 1, 1]
        assert trace.counts(values=True).tolist() == [LOWEST + 1, 3, 1, HIGHEST, -7]
        assert emu.replay(trace).equal


def test_a_sum_of_values_never_wraps():
    with pytest.raises(emu.EmuError, match="does not fit 64 bits"):
        logged([(0, "a", 0, HIGHEST), (1, "a", 0, 1)]).counts(values=True)


def test_a_step_gives_indices_and_on_request_values():
    chip = emu.Emulator(NETWORK)
    steps = [chip.step() for _ in range(4)]
    assert {name: own.tolist() for name, own in steps[0].items()} == {"z": [1], "a": [0, 2]}
    assert [pickle.loads(pickle.dumps(step)).with_values() for step in steps[:3]] == [
        {"z": {1: 3}, "a": {0: 1, 2: -7}},
        {},
        {"z": {0: 1}},
    ]


def test_batches_and_presenters_keep_values():
    runs = emu.Batch(NETWORK).run(4, [None, None])
    assert runs[1].spikes().tolist() == ROWS
    assert runs.counts("a", values=True).tolist() == [[1, HIGHEST, -7]] * 2
    assert Presenter(NETWORK).count(4, values=True)["a"].tolist() == [1, HIGHEST, -7]


def test_the_digest_is_as_documented():
    counts, neurons, values = (hashlib.sha256() for _ in range(3))
    for tick in 0, 2, 3:
        counts.update(struct.pack("<QQ", tick, sum(row[0] == tick for row in ROWS)))
    for tick, name, index, value in sorted(ROWS):
        key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little") + index
        neurons.update(struct.pack("<Q", key % 2**64))
        if value != 1:
            values.update(struct.pack("<QQq", tick, key % 2**64, value))
    whole = struct.pack("<Q", 4) + counts.digest() + neurons.digest() + values.digest()
    assert logged(ROWS).digest == hashlib.sha256(whole).hexdigest()


def test_only_a_trace_with_values_is_of_version_2():
    assert [logged(rows).header["version"] for rows in (ROWS[1:2], ROWS)] == [1, 2]


def test_a_raster_of_values_makes_a_trace():
    assert logged(logged(ROWS).raster(values=True)).spikes().tolist() == ROWS


def test_another_value_is_a_difference_and_shown_as_one():
    other = [(0, "a", 2, 7) if row[3] == -7 else row for row in ROWS[:-1]]
    found = emu.diff(logged(ROWS), logged(other))
    assert (found.equal, found.first.kind, found.first.a, found.first.b) == (False, "value", -7, 7)
    assert (found.other_value, found.missing, found.extra) == ({"a": 1}, {"a": 1}, {})
    assert repr(found) == (
        "<diff. Different: first at tick 0, where a[2] fires with the value -7 in A and 7 in B.>"
    )
    assert "fires with the value 3 in B but not in A" in repr(emu.diff(logged([]), logged(ROWS)))


@pytest.mark.parametrize("options", [{}, {"groups": "a"}, {"neurons": [2]}])
def test_a_csv_file_keeps_values_through_every_scope(tmp_path, options):
    logged(ROWS).export(path := tmp_path / "spikes.csv")
    assert csv_rows(path) == sorted(ROWS)
    assert emu.diff(logged(ROWS), path, **options).equal
    path.write_text(path.read_text().replace("-7", "-8") + "3,z,7,1\n")
    assert emu.diff(logged(ROWS), path, **options).first.b == -8


def test_tables_have_a_value_column_only_if_some_value_is_not_1(tmp_path):
    plain = logged(ROWS[1:2])
    plain.export(path := tmp_path / "spikes.csv")
    assert path.read_text() == "tick,group,index\n0,a,0\n"
    assert plain.to_arrow().column_names == ["tick", "group", "index"]
    assert logged(ROWS).to_arrow()["value"].to_pylist() == [row[3] for row in sorted(ROWS)]
