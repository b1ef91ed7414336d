"""Other people's files. The counts and events are those that their own readers give."""

import pytest

import emu
from tests.support import csv_rows, shared


def pixel(t, x, y, p, width, height):
    return t, (p * height + y) * width + x


# The flags, the count, and the first and the last event in the file, as (tick, index).
FILES = {
    "tonic_sample_ncars.dat": (
        "--dt 1us --sensor 120x100",
        (2009, pixel(0, 25, 8, 0, 120, 100), pixel(99952, 75, 28, 1, 120, 100)),
    ),
    "aestream_sample.csv": (
        "--columns t,x,y,p --dt 1us --sensor 100x100",
        (100, (0, 0), (99, 9999)),
    ),
    # The file's time words reach 2863 * 4096 + 619. expelliarmus gives 11772513, since it adds
    # 4096 us wherever the low word of the time steps back, which it does 11 times.
    "expel_evt3.raw": (
        "--dt 1us --sensor 1280x720",
        (219596, pixel(11718656, 874, 200, 0, 1280, 720), pixel(11727467, 1218, 572, 1, 1280, 720)),
    ),
    "nest3_spike_recorder.dat": ("--dt 100us", (2778, (5002, 5647), (15000, 5604))),
    "nest2_brunel.gdf": ("--dt 100us", (1441, (145, 11), (9986, 47))),
    "sonata_spikes.h5": ("--dt 100us", (78, (1303, 4), (29360, 0))),
    "sonata_one_pop.csv": ("--dt 1us", (124, (136600, 0), (958000, 1))),
    "navis_cochlea.aedat": ("--dt 200ns --time-unit 200ns", (49864, (573010, 9), (6296705, 48))),
    "lif_a.vcd": ("--spikes S --dt 1ps", (11, (225000, 0), (665000, 0))),
    "lif_b.vcd": ("--spikes spike_out --dt 1ps", (1, (135000, 0), (135000, 0))),
    "slayer_loihiHiddenSpikes.txt": ("--columns index,tick", (639, (80, 0), (426, 24))),
    "slayer_oxford_input.bs1": ("--dt 1us", (1889, (300, 118), (1888800, 165))),
    "nir_lif_loihi.csv": ("--columns -,-,fired", (4, (461, 0), (761, 0))),
    "bmtk_stim.nwb": ("--dt 1ms", (60, (500, 0), (800, 4))),
    "pynn_spike_data": ("--dt 100us", (72, (145, 0), (4971, 1))),
}


@pytest.mark.parametrize("name", FILES)
def test_a_public_file_gives_its_events(name, cli, tmp_path):
    path, (flags, (count, first, last)) = shared("public", "logs", name), FILES[name]
    assert cli("convert", path, *flags.split(), "-o", tmp_path / "a.csv").status == 0
    events = [(tick, index) for tick, _, index in csv_rows(tmp_path / "a.csv")]
    assert len(events) == count
    assert {first, last} <= set(events)
    assert cli("diff", tmp_path / "a.csv", path, *flags.split()).status == 0


def test_a_camera_recording_is_a_side():
    path = shared("data", "aedat", "sample.aedat4")
    found = emu.diff(path, path, tick_seconds="1ms")
    assert found.equal
    assert "111,954 rows used" in found.to_dict()["read"][0]
