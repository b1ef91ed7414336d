"""Timelines and pictures of a timed run, against the events of the RTL."""

import csv
import json
from collections import defaultdict
from itertools import pairwise

import pytest

import emu
from tests.support import TRACES

FOLDER = TRACES / "cycles" / "crossing_traffic"


@pytest.fixture(scope="module")
def report():
    return emu.time(FOLDER, events=True)


def cycles_of(*events, place=None):
    with open(FOLDER / "events.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["event"] in events]
    return [int(row["cycle"]) for row in rows if place in (None, (row["x"], row["y"]))]


def test_perfetto_gets_each_packet_and_no_spans_that_overlap(report, tmp_path):
    report.save_timeline(tmp_path / "t.json")
    spans = [
        e for e in json.loads((tmp_path / "t.json").read_text())["traceEvents"] if e["ph"] == "X"
    ]
    ends = sorted(round((e["ts"] + e["dur"]) * 100) for e in spans if e["name"] == "packets")
    assert ends == cycles_of("arrive", "drop", "output")
    by_thread = defaultdict(list)
    for each in spans:
        by_thread[each["tid"]].append((each["ts"], each["ts"] + each["dur"]))
    assert all(a[1] <= b[0] + 1e-9 for own in by_thread.values() for a, b in pairwise(sorted(own)))


def test_a_vcd_counts_in_cycles(report, tmp_path):
    report.save_timeline(tmp_path / "t.vcd")
    head, body = (tmp_path / "t.vcd").read_text().split("$enddefinitions $end\n")
    declared = head.split("$scope module core_1_2 $end\n")[1].splitlines()[0].split()
    assert declared[4] == "running"
    now, changes = 0, []
    for line in body.splitlines():
        now = int(line[1:]) if line[0] == "#" else now
        changes += [(now, line.split()[0])] * line.endswith(f" {declared[3]}")
    expected = cycles_of("start", "done", place=("1", "2"))
    assert changes == [(0, "b0"), *zip(expected, ["b1", "b0"] * 3, strict=True)]


def test_the_picture_shows_what_each_position_received(report, tmp_path):
    time, mesh, _ = report.plot(tmp_path / "t.png").axes
    assert (time.get_ylabel(), len(time.patches)) == ("µs", 2)
    received = mesh.collections[-1].get_array().reshape(4, 4)
    assert received[1, 2] == len(cycles_of("arrive", "drop", place=("1", "2")))
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_what_cannot_be_written_is_refused(cli, tmp_path):
    assert "must be .json, for Perfetto, or .vcd" in cli("time", FOLDER, "--timeline", "t.txt").err
    assert "must not be the input" in cli("time", FOLDER, "--events", FOLDER / "events.csv").err
    with pytest.raises(emu.EmuError, match="events=True"):
        emu.time(TRACES / "loihi" / "bias").save_events(tmp_path / "e.csv")
