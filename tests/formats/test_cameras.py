"""Event cameras as stimulus. The counts are those stated with the recordings."""

import json

import numpy as np
import pytest

import emu
from emu.port import camera_stimulus
from tests.support import csv_rows, shared

TONIC = [("x", np.int16), ("y", np.int16), ("t", np.int64), ("p", np.bool_)]


def watching(lines, **fields):
    groups = [{"name": "a", "size": 1, "threshold": 1}]
    return emu.load(
        {"chip": "risp", "inputs": [{"name": "in", "size": lines}], "groups": groups} | fields
    )


def test_an_n_mnist_file_by_its_bytes(cli, tmp_path):
    watching(2312).save(tmp_path / "n.json")
    (tmp_path / "a.bin").write_bytes(bytes([1, 2, 0, 0x03, 0xE7, 33, 0, 0x81, 0x00, 0x00]))
    files = tmp_path / "a.bin", "--network", tmp_path / "n.json", "-o", tmp_path / "a.csv"
    assert "give --tick-length" in cli("convert", *files).err
    assert cli("convert", *files, "--tick-length", "1ms").status == 0
    assert csv_rows(tmp_path / "a.csv") == [(0, "in", 2 * 34 + 1), (65, "in", 34 * 34 + 33)]
    run = "run", tmp_path / "n.json", "--input", tmp_path / "a.bin", "--tick-length", "1ms"
    assert json.loads(cli(*run, "--json").out)["ticks"] == 66


def test_the_n_mnist_recordings():
    paths, network = shared("data", "n-mnist", "Test").glob("*/*.bin"), watching(2312)
    assert sum(camera_stimulus(network, path, "1ms").tick.size for path in paths) == 385_596


@pytest.mark.parametrize(
    ("name", "content", "problem"),
    [
        ("a.bin", bytes(7), "events of 5 bytes each, but it has 7 bytes"),
        ("a.bin", bytes([0] * 5 + [3, 34, 0, 0, 0]), r"event 1 is at \(3, 34\)"),
        ("a.aedat", b"#!AER-DAT3.0\r\n", "AEDAT '3.0', and only 1.0, 2.0, 3.1 and 4 are read"),
    ],
)
def test_other_files_are_refused(name, content, problem, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(emu.FileError, match=problem):
        emu.run(watching(2312), 1, tmp_path / name, tick_seconds="1ms")


def test_an_aedat_recording(tmp_path):
    pytest.importorskip("aedat")
    path, pixels = shared("data", "aedat", "sample.aedat4"), 320 * 240
    stimulus = camera_stimulus(watching(2 * pixels), path, "1us")
    assert (stimulus.tick.size, (stimulus.address >= pixels).sum()) == (111_954, 55_023)
    rows = set(zip(stimulus.tick.tolist(), stimulus.address.tolist(), strict=True))
    last = 1605537494308262 - 1605537493718345
    assert {(0, 204 * 320 + 154), (last, pixels + 237 * 320 + 88)} <= rows
    with pytest.raises(emu.StimulusError, match="320 x 240 pixels needs one input of 153,600"):
        camera_stimulus(watching(2312), path, "1ms")
    for length in (16, 500, 400_000):
        (tmp_path / "cut.aedat4").write_bytes(path.read_bytes()[:length])
        with pytest.raises(emu.FileError, match="damaged"):
            camera_stimulus(watching(2 * pixels), tmp_path / "cut.aedat4", "1ms")


def test_tonics_arrays():
    events = np.array([(2, 1, 299, True), (0, 1, 300, False), (0, 1, 399, False)], TONIC)
    stimulus = camera_stimulus(watching(12), events, 1e-4, sensor=(3, 2, 2))
    assert (stimulus.tick.tolist(), stimulus.address.tolist()) == ([2, 3, 3], [11, 3, 3])
    assert camera_stimulus(watching(6), events, 1e-4, sensor=(3, 2)).address.tolist() == [5, 3, 3]
    with pytest.raises(emu.StimulusError, match=r"x\[0\] must be in 0..1, not 2"):
        camera_stimulus(watching(12), events, 1e-4, sensor=(2, 3))
    with pytest.raises(emu.StimulusError, match="do not state the sensor's size"):
        emu.run(watching(12), 4, events, tick_seconds=1e-4)


def test_an_imported_graph_gives_the_sensor_and_the_tick():
    network = watching(12, origin={"nir": {"tick_seconds": "1/10000", "shapes": {"in": [2, 2, 3]}}})
    events = np.array([(2, 1, 299, True)], TONIC)
    assert emu.run(network, inputs=events).inputs().tolist() == [(2, "in", 11, 1)]
    with pytest.raises(emu.StimulusError, match="the sensor is 2 x 3 pixels, but the input 'in'"):
        camera_stimulus(network, events, sensor=(2, 3))
