"""TENNLab's packets, against exchanges recorded from their RTL."""

import io
import json
import os
import tty

import pytest

import emu
from emu.danna2.fpga import host
from emu.danna2.fpga.board import Board
from emu.danna2.fpga.design import Design
from emu.danna2.fpga.emulated import EmulatedFpga
from emu.danna2.fpga.packets import CLR, MODES, RUN, SNC, SPK, Direction
from emu.hil import UnsupportedError, lockstep
from tests.hil.support import small_network
from tests.support import TRACES, csv_rows

FOLDERS = sorted((TRACES / "risp_fpga").iterdir())


class Port(io.BytesIO):
    """A serial port whose other end is a function from the bytes sent to the bytes answered."""

    timeout, baudrate = 1, 9600

    def __init__(self, answer):
        self.answer, self.sent = answer, []

    def write(self, data):
        self.sent.append(data)
        super().__init__(self.read() + self.answer(data))

    def reset_input_buffer(self):
        self.read()


def recording(folder):
    case = json.loads((folder / "case.json").read_text())
    sent, answered = (
        bytes.fromhex((folder / f"{way}_device.hex").read_text()) for way in ("to", "from")
    )
    return case["io_type"], case["charge_width"], sent, answered


def emulated_board(network, mode, bits):
    fpga = EmulatedFpga(emu.Emulator(network), Design.of(emu.load(network), mode, bits))
    port = Port(lambda data: b"".join(fpga.answer(data)))
    return Board(port, mode, bits), port


def inputs_of(folder):
    inputs = [{"in": {}} for _ in range(80)]
    for tick, _, index, value in csv_rows(folder / "input.csv"):
        inputs[tick]["in"][index] = value
    return inputs


def rows_of(fired):
    return [(tick, "n", index) for tick, each in enumerate(fired) for index in each.get("n", ())]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_the_host_sends_the_recorded_bytes_and_reads_the_recorded_spikes(folder):
    mode, bits, sent, answered = recording(folder)
    network, back = emu.load(folder / "network.json"), io.BytesIO(answered)
    design, groups = Design.of(network, mode, bits), [each["in"] for each in inputs_of(folder)]
    assert host.request(design, groups, clear=True) == sent
    fired = host.reply(design, back.read, len(groups), clear=True)
    assert rows_of({"n": each} for each in fired) == csv_rows(folder / "spikes.csv")
    assert back.read() == b""


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_the_emulated_board_answers_with_the_recorded_bytes(folder):
    mode, bits, sent, answered = recording(folder)
    _, port = emulated_board(folder / "network.json", mode, bits)
    for byte in sent:
        port.write(bytes([byte]))
    assert port.read() == answered


@pytest.mark.parametrize("folder", FOLDERS[:3], ids=lambda path: path.name)
def test_a_tennlab_file_gives_the_charge_width(folder):
    assert (
        Design.of(emu.load(folder / "tennlab.json")).to_device.charge_bits == recording(folder)[1]
    )


@pytest.mark.parametrize("mode", MODES)
def test_every_mode_steps_resets_and_sends_nothing_that_would_have_to_wait(mode):
    folder = FOLDERS[1]
    network, expected = emu.load(folder / "network.json"), csv_rows(folder / "spikes.csv")
    board, port = emulated_board(network, mode, 9)
    board.load(network)
    assert rows_of([board.step(each) for each in inputs_of(folder)]) == expected
    board.reset()
    long_run = rows_of(board.run(inputs_of(folder) * 15 + [{}] * 200))
    assert long_run[: len(expected)] == expected
    way = Design.of(network, mode, 9).to_device
    for data in port.sent:
        packets = [data[n : n + way.size] for n in range(0, len(data), way.size)]
        if way.stream:
            assert len(packets) == 1
        else:
            opcodes = [way.read_command(each).opcode for each in packets]
            assert opcodes[opcodes.index(RUN) :] == [RUN, SNC]


def test_packets_by_hand():
    way = Direction(stream=False, lines=4, charge_bits=4)
    assert (way.command(CLR) + way.command(SPK, 3, 6) + way.command(RUN, 1)).hex() == "c07601"
    assert way.runs(130).hex() == "3f3f04"
    assert way.read_command(b"\x48") == (SPK, 0, -8)
    # 01, input 100, charge 11111110, and three bits of padding; the low byte goes first.
    assert Direction(False, 5, 8).command(SPK, 4, -2).hex() == "f067"
    assert Direction(False, 1).command(SPK, 0).hex() == "40"


def test_the_emulated_board_reports_a_full_count_of_silent_ticks():
    network = small_network() | {"inputs": [{"name": "in", "size": 1}]}
    _, port = emulated_board(network, "DIDO", 4)
    port.write(bytes.fromhex("3f 02 80"))
    assert port.read().hex(" ") == "3f 02 80"


@pytest.mark.parametrize(
    ("mode", "answer", "cause"),
    [
        ("DISO", "00", "timed out: 1 of a packet's 2 bytes came within 1 s at 9,600 baud"),
        ("DISO", "0140", "the packet 0140 has bits set in its padding"),
        ("DISO", "0000", "the packet 0000 does not echo CLR and SNC"),
        ("DIDO", "01", "it must answer CLR with CLR, not 01"),
        ("DIDO", "c07c", "the packet 7c names an unknown neuron: line 15, where there are 0..9"),
        ("DIDO", "c04848", "the packet 48 is out of place"),
        ("DIDO", "c002", "the packet 02 is out of place"),
        ("DIDO", "c080", "it sent SNC after 0 of 1 ticks"),
    ],
)
def test_a_faulty_board(mode, answer, cause):
    board = Board(Port(lambda _: bytes.fromhex(answer)), mode, 4)
    with pytest.raises(emu.DeviceError) as error:
        lockstep(FOLDERS[0] / "network.json", board, 1)
    assert str(error.value).startswith(f"Board: step at tick 0: {cause}")


@pytest.mark.parametrize(
    ("settings", "baud"),
    [
        ("", "115,200"),
        ("?board=basys3", "4,000,000"),
        ("?board=c5g", "2,000,000"),
        ("?board=c5g&baud=9600", "9,600"),
    ],
)
def test_a_silent_line_times_out(cli, settings, baud):
    pytest.importorskip("serial")
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    device = f"serial:{os.ttyname(theirs)}{settings}"
    network = FOLDERS[0] / "network.json"
    status, _, err = cli("lockstep", network, "--ticks", 1, "--device", device, "--timeout", 0.2)
    os.close(ours)
    os.close(theirs)
    assert status == 2
    assert "charges are taken to have 4 bits" in err
    assert f"timed out: 0 of a packet's 2 bytes came within 0.2 s at {baud} baud" in err


def test_a_charge_that_does_not_fit_is_never_cut():
    board, _ = emulated_board(FOLDERS[0] / "network.json", "DISO", 4)
    with pytest.raises(emu.DeviceError, match=r"a 4-bit charge must be in -8\.\.7, not 8"):
        lockstep(FOLDERS[0] / "network.json", board, 1, [(0, "in", 0, 4), (0, "in", 0, 4)])


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (small_network(-1), "thresholds must be at least 0, not -1"),
        (small_network(0), "fires a neuron of threshold 0 in every tick"),
        (small_network(), "each input line must feed one neuron of its own"),
        (small_network() | {"chip": "danna2"}, "runs risp networks, not danna2"),
    ],
)
def test_networks_that_the_fpga_would_run_otherwise_are_unsupported(network, reason):
    with pytest.raises(UnsupportedError, match=reason):
        Design.of(emu.load(network), "DISO", 4)


@pytest.mark.parametrize(
    ("threshold", "weight", "floor", "wraps"),
    [
        (2, -15, 0, True),
        (2, -14, 0, True),
        (2, -13, 0, False),
        (2, -13, -1, True),
        (7, -16, 0, True),
        (8, -16, 0, False),
    ],
)
def test_check_names_a_neuron_that_inhibition_would_fire(threshold, weight, floor, wraps):
    """The verdicts are those of the RTL."""
    content = small_network([1, threshold]) | {"params": {"min_potential": floor}}
    content["connections"][1]["weight"] = weight
    found = [str(each) for each in emu.check(content).violations]
    assert len(found) == wraps
    assert all("push neuron 1 below its threshold must be at most 15" in each for each in found)
