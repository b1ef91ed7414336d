"""The packet and JSON Lines parsers take anything, and answer or raise one of our errors.

EMU_EXAMPLES=20000 makes this a long run.
"""

import json
from contextlib import suppress
from copy import deepcopy
from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu.danna2.fpga.board import Board
from emu.danna2.fpga.packets import MODES, SPK, Direction
from emu.hil import lockstep
from emu.hil.protocol.channels import Direct
from emu.hil.protocol.client import Client
from emu.hil.protocol.lines import Lines, LongLineError, decode, encode
from emu.hil.protocol.links import ClosedError
from emu.hil.protocol.responder import Responder
from emu.hil.protocol.server import Emulated
from tests.hil.support import small_network
from tests.hil.test_fpga import FOLDERS, Port, emulated_board

WORDS = ["n", "in", "potential", "load", "step", "write", "reset", "state", "error", "ok", "", "\0"]
ATOMS = st.sampled_from([None, True, -1, 0, 1, 2, 1.0, 0.5, 1e999, 1 << 63, 10**400, *WORDS])
VALUES = st.recursive(
    ATOMS | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=6,
)
REQUESTS = [
    {"op": "load", "version": 1, "network": small_network()},
    {"op": "step", "inputs": [["in", 0, 1], ["in", 1, 2]]},
    {"op": "write", "state": [["n", "potential", 0, 1]]},
    {"op": "reset"},
]
REPLIES = [
    {"ok": True, "observed": {"n": [0, 1]}, "can": ["state"]},
    {"spikes": [], "state": [["n", "potential", 0, 0], ["n", "potential", 1, 0]]},
    {"spikes": [["n", 0]], "state": [["n", "potential", 0, 0], ["n", "potential", 1, 0]]},
]
FPGA = emu.load(FOLDERS[0] / "network.json")


def places(value):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    return [each for key in keys for each in [(value, key), *places(value[key])]]


@st.composite
def damaged(draw, messages):
    """The messages with one to three values replaced, anywhere in them."""
    messages = deepcopy(messages)
    for _ in range(draw(st.integers(1, 3))):
        inner = [place for message in messages for place in places(message)]
        holder, key = inner[draw(st.integers(0, len(inner) - 1))]
        holder[key] = draw(VALUES)
    return json.loads(json.dumps(messages))


@given(damaged(REQUESTS))
def test_the_server_answers_any_request(requests):
    responder = Responder(Emulated())
    for request in requests:
        reply = decode(encode(responder.answer(request)))
        assert len(reply.keys() & {"ok", "spikes", "error"}) == 1


@pytest.mark.filterwarnings("ignore::emu.EmuWarning")
@given(damaged(REPLIES))
def test_the_client_takes_any_reply(replies):
    device = Client(partial(Direct, lambda _: replies.pop(0)), "fuzz")
    with suppress(emu.DeviceError):
        outcome = lockstep(small_network(), device, 2)
        # The network has no input, so a device that agrees shows no spike.
        assert not (outcome.equal and outcome.device_trace.spike_count)


@given(st.binary(max_size=40) | st.text('{}[]",:0-e.\\ud8NaIfity', max_size=20).map(str.encode))
def test_any_line_is_an_object_or_an_error(line):
    with suppress(emu.DeviceError):
        assert isinstance(decode(line), dict)


@given(st.lists(st.sampled_from([b"a", b"bcd", b"\n", b"\n", b" ", b"\r", b"x" * 9]), max_size=20))
def test_lines_come_whole_however_the_bytes_arrive(pieces):
    found, waiting = [], [*pieces, b"\n"]

    def receive(deadline):
        if not waiting:
            raise ClosedError
        return waiting.pop(0)

    lines = Lines(SimpleNamespace(receive=receive), limit=8)
    with suppress(ClosedError):
        while True:
            try:
                found.append(lines.read())
            except LongLineError:
                found.append(None)
    whole = b"".join(pieces).split(b"\n")
    assert found == [None if len(n) > 8 else n for n in whole if n.strip() or len(n) > 8]


@given(st.sampled_from(MODES), st.binary(max_size=12))
def test_the_host_takes_any_bytes(mode, data):
    board = Board(Port(lambda _: b"\xc0" * (mode[2] == "D") + data), mode, 4)
    board.load(FPGA)
    with suppress(emu.DeviceError):
        assert all(set(each.get("n", ())) <= set(range(10)) for each in board.run([{}, {}]))


@given(st.sampled_from(MODES), st.lists(st.binary(min_size=3, max_size=3), max_size=4))
def test_the_emulated_board_works_after_any_packets(mode, packets):
    board, port = emulated_board(FPGA, mode, 4)
    port.write(b"".join(packets))
    board.load(FPGA)
    with suppress(emu.DeviceError):  # The ticks that are still to be reported come first.
        board.step({})
    board.load(FPGA)
    assert board.run([{"in": {0: 2}}, {}]) == [{}, {"n": [1]}]


@given(st.integers(1, 300), st.integers(1, 41), st.data())
def test_packets_survive_the_wire(lines, bits, data):
    line = data.draw(st.integers(0, lines - 1))
    charge = data.draw(st.integers(-(1 << bits - 1), (1 << bits - 1) - 1))
    dispatch, stream = Direction(False, lines, bits), Direction(True, lines, bits)
    assert dispatch.read_command(dispatch.command(SPK, line, charge)) == (SPK, line, charge)
    frame = stream.read_frame(stream.frame({line: charge}, sync=False, clear=True))
    assert frame == (False, True, [charge * (n == line) for n in range(lines)])
