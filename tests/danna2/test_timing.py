"""The RISP FPGA's cycles against its RTL, its serial link, and DANNA2's stated clock."""

import json

import numpy as np
import pytest

import emu
from emu import danna2
from emu.danna2.fpga.cycles import Packet, events_of
from emu.danna2.fpga.design import Design
from emu.danna2.fpga.packets import Direction
from tests.support import TRACES

RECORDED = TRACES / "cycles" / "risp_dispatch.csv"
pytestmark = pytest.mark.filterwarnings("ignore::emu.EmuWarning")


def relay(chip="risp", lines=4):
    """Five neurons. The first fire in the tick of their input."""
    wires = danna2.Connection(
        source="in", target="a", pre=range(lines), post=range(lines), weight=1
    )
    inputs, groups = (
        [emu.Input(name="in", size=lines)],
        [danna2.Group(name="a", size=5, threshold=1)],
    )
    return danna2.Network(chip=chip, inputs=inputs, groups=groups, connections=[wires])


def test_the_rtl_s_run_is_reproduced(cli, tmp_path):
    # The outputs of the RTL's stand-in network, by tick, all from the input's first spike.
    fired = [(0, 0), (3, 2), (3, 4), *((4, output) for output in range(5)), (9, 1)]
    delay, post = zip(*fired, strict=True)
    wires = danna2.Connection(
        source="in", target="a", pre=[2] * 9, post=post, weight=1, delay=delay
    )
    relay().replace(connections=[wires]).save(tmp_path / "n.json")
    spikes = "0,in,0\n0,in,1\n0,in,2\n4,in,0\n6,in,0\n6,in,1\n"
    (tmp_path / "in.csv").write_text("tick,group,index\n" + spikes)
    run = "time", tmp_path / "n.json", "--ticks", 19, "--io", "DIDO", "--packets", RECORDED
    out = cli(*run, "--input", tmp_path / "in.csv", "--events", tmp_path / "e.csv", "--json").out
    assert (tmp_path / "e.csv").read_text() == RECORDED.read_text()
    assert (json.loads(out)["cycles"], json.loads(out)["seconds"]) == (51, pytest.approx(510e-9))
    assert "disagree on input 0 in tick 0" in cli(*run).err


@pytest.mark.parametrize("folder", sorted(TRACES.glob("risp_fpga/*/")), ids=lambda path: path.name)
def test_the_link_carries_the_packets_that_the_rtl_saw(folder):
    """The recorded host also clears first, which takes a dispatched packet and its echo."""
    report, mode = emu.time(folder), json.loads((folder / "case.json").read_text())["io_type"]
    for count, name, way in (("in", "to", mode[0]), ("out", "from", mode[2])):
        packets = (folder / f"{name}_device.hex").read_text().splitlines()[way == "D" :]
        assert report.counts[f"packets_{count}"] == len(packets)
        assert report.counts[f"bytes_{count}"] == len(bytes.fromhex("".join(packets)))


def test_a_sync_with_nothing_to_report_takes_two_cycles():
    design = Design(Direction(False, 4, 2), Direction(False, 5), list(range(5)))
    events = events_of(design, [Packet("in_sync"), Packet("in_run", 1)], iter([[]]))
    assert [each[:2] for each in events] == [
        (0, "in_sync"),
        (1, "in_run"),
        (2, "out_sync"),
        (3, "tick"),
    ]


def test_streams_take_a_cycle_a_tick_and_the_link_sets_the_pace():
    spikes = [(tick, "in", 1) for tick in range(50)]
    report = emu.time(
        relay(), 100, spikes, io="SISO", frequency="50MHz", charge_bits=4, baud=10_000
    )
    assert report.by_tick["cycles"].tolist() == [1] * 100
    assert report.seconds == pytest.approx(2e-6)
    # 2 + 4 x 4 bits are three bytes in, and the last tick's one byte comes back after them.
    assert (report.counts["bytes_in"], report.counts["bytes_out"]) == (300, 100)
    assert report.figures["link_seconds"] == pytest.approx(0.301, abs=1e-6)


def test_the_side_that_takes_the_cycles_is_named():
    report = emu.time(relay(), 4, [(2, "in", 0)], io="DIDO")
    assert [report.causes[each].where for each in report.cause[:3]] == [
        *("the input side", "the network", "the output side")
    ]
    assert np.sum(report.by_tick["cycles"]) == report.figures["cycles"]


def test_danna2_has_only_the_user_s_clock():
    assert emu.time(relay("danna2"), 7).seconds is None
    report = emu.time(relay("danna2"), 7, frequency="10 MHz", cycles_per_tick=10)
    assert (report.seconds, report.figures["cycles"]) == (pytest.approx(7e-6), 70)
    with pytest.raises(emu.NetworkError, match="a frequency gives no time without cycles-per-tick"):
        emu.time(relay("danna2"), 7, frequency=1e6)
