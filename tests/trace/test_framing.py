"""Every digit of every CRC counts, and so does every byte around the end mark."""

import re

import pytest

import emu
from tests.verify.made import trace_of

END_MARK = b"\xff\xff\xff\xff" + bytes(4)


@pytest.fixture
def path(tmp_path):
    trace_of([(1, "a", 0), (7, "b", 2)]).save(tmp_path / "a.trace")
    return tmp_path / "a.trace"


@pytest.mark.parametrize("digit", range(8))
def test_each_digit_of_each_crc_is_compared(path, digit):
    data = path.read_bytes()
    places = [mark.end() + digit for mark in re.finditer(b"crc32#", data)]
    assert len(places) == 4  # The header, the opening batch, the rows and the last batch.
    for place in places:
        other = b"1" if data[place : place + 1] == b"0" else b"0"
        path.write_bytes(data[:place] + other + data[place + 1 :])
        with pytest.raises(emu.TraceError, match="fails its CRC"):
            emu.read_trace(path)


@pytest.mark.parametrize("stray", [b"\0", b"\n", END_MARK])
def test_nothing_may_follow_the_end_mark(path, stray):
    path.write_bytes(path.read_bytes() + stray)
    with pytest.raises(emu.TraceError, match="stray bytes around the end mark"):
        emu.read_trace(path)


def test_no_unchecked_message_may_precede_the_end_mark(path):
    data = path.read_bytes()
    first = 8 + int.from_bytes(data[4:8], "little")
    dictionary = data[first : data.index(END_MARK[:4], first + 8)]
    path.write_bytes(data[: -len(END_MARK)] + dictionary + END_MARK)
    with pytest.raises(emu.TraceError, match="stray bytes around the end mark"):
        emu.read_trace(path)
