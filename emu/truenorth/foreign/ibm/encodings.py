"""The four encodings of IBM's spike files, decoded to columns under IBM's own names."""

import json
import re
import struct
from typing import Any

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import FileError, at, show
from emu.core.io.foreign import listed, member, text, whole
from emu.core.io.json_text import parse_json
from emu.truenorth.foreign.ibm.model import MAX_ID

_INPUT_KEYS = ("srcTime", "destCore", "destAxon")
_OUTPUT_KEYS = ("srcTime", "srcCore", "srcNeuron", "destCore", "destAxon", "destDelay")
_RAW_KEYS = {"RAWI3": _INPUT_KEYS, "RAWO6": _OUTPUT_KEYS}
_ENCODINGS = ("TEXT", "CONNPIN", *_RAW_KEYS)

_END_OF_TEXT = b"\xff"
_FRAME_MARK = b"\xfe\xfc\xfe\xfc"
_FRAME_BYTES = 16
_LAST_FRAME_TICK = -1
_MAX_HEADER_BYTES = 1 << 24
_FIRST_HEADER = re.compile(r'\s*\{[^{}]*(?:"class"\s*:\s*"SpikeWriter"|"nscsVersion"\s*:)')
_HEADER_START = re.compile(r'\s*\{(?!\s*"spike")')
_ONLY_NUMBERS = bytes(byte if chr(byte) in "-0123456789" else ord(" ") for byte in range(256))


@frozen
class Connector:
    name: str
    size: int
    pin_bytes: int
    has_delays: bool
    delay: int


@frozen(eq=False)
class SpikeFile:
    """`spikes` has `srcTime`, `destDelay`, and cores or else `connector` (a place) and `pin`.

    `connectors` are in the order of their ids. `frames` is the tick count, where the file has one.
    """

    header: dict[str, Any]
    spikes: dict[str, Array]
    connectors: tuple[Connector, ...] = ()
    frames: int | None = None


def is_spike_file(opening: str) -> bool:
    return bool(_FIRST_HEADER.match(opening))


def decode(data: bytes) -> SpikeFile:
    header, start = _header(data)
    encoding = columns.choice("encoding", member(header, "encoding"), _ENCODINGS)
    delay = _default_delay(header, 1)
    if encoding == "TEXT":
        is_output = str(header.get("version")).startswith("sfto")
        return SpikeFile(header, _text_spikes(data, start, is_output, delay))
    end = data.find(_END_OF_TEXT, start)
    if end < 0 or data[start:end].strip():
        raise FileError(f"byte {start}: the byte 0xFF must follow the header of a {encoding} file")
    if encoding == "CONNPIN":
        return _framed_spikes(header, data, end + 1, delay)
    keys = _RAW_KEYS[encoding]
    if rest := (len(data) - end - 1) % (4 * len(keys)):
        raise FileError(f"it ends {rest} bytes into a {encoding} record of {4 * len(keys)}")
    table = np.frombuffer(data, ">i4", offset=end + 1).astype(np.int64)
    return SpikeFile(header, _named(keys, table, delay))


def _header(data: bytes) -> tuple[dict[str, Any], int]:
    """The one or two objects at the start, as one; and the byte after them."""
    # Latin-1 keeps one character a byte, so that places in the text are places in the file.
    opening = data[:_MAX_HEADER_BYTES].partition(_END_OF_TEXT)[0].decode("latin-1")
    header: dict[str, Any] = {}
    end = 0
    for _ in range(2):
        if not (match := _HEADER_START.match(opening, end)):
            break
        try:
            _, stop = json.JSONDecoder().raw_decode(opening, match.end() - 1)
        except (ValueError, RecursionError) as error:
            raise FileError(f"the header is not JSON: {error}") from None
        with at("header"):
            header |= parse_json(data[end:stop].decode(errors="replace"))
        end = stop
    return header, end


def _default_delay(content: dict[str, Any], otherwise: int) -> int:
    key = "defaultDestinationDelay"
    return whole(content, key) if key in content else otherwise


def _named(keys: tuple[str, ...], numbers: Array, delay: int) -> dict[str, Array]:
    spikes = dict(zip(keys, numbers.reshape(-1, len(keys)).T, strict=True))
    return {"destDelay": np.full(len(spikes["srcTime"]), delay)} | spikes


def _text_spikes(data: bytes, start: int, is_output: bool, delay: int) -> dict[str, Array]:
    body = data[start:]
    is_output = is_output or b'"srcCore"' in body.lstrip().partition(b"\n")[0]
    keys: tuple[str, ...] = _OUTPUT_KEYS if is_output else _INPUT_KEYS
    # Lines as IBM's tools write them are checked and converted without a Python loop.
    fields = ",".join(rf' ?"{key}": ?-?[0-9]{{1,9}}' for key in keys)
    # Before 3.11.5, Python's possessive repeat takes a last record that is cut short.
    is_whole = body.rstrip().endswith(b"}}")
    if is_whole and re.fullmatch(rf'(?:\s*+\{{"spike": ?\{{{fields}\}}\}})++\s*+'.encode(), body):
        return _named(keys, np.fromstring(body.translate(_ONLY_NUMBERS), np.int64, sep=" "), delay)
    keys, numbers = tuple(dict.fromkeys((*keys, "destDelay"))), list[int]()
    for line_number, line in enumerate(body.splitlines(), data.count(b"\n", 0, start) + 1):
        if line.strip():
            with at(f"line {line_number}"):
                spike = _spike_in(line.decode(errors="replace"), delay)
                numbers += (whole(spike, key, -MAX_ID, MAX_ID) for key in keys)
    return _named(keys, np.array(numbers, np.int64), delay)


def _spike_in(line: str, delay: int) -> Any:
    try:
        spike = member(parse_json(line), "spike")
    except FileError:
        raise FileError(f'it must be one object {{"spike": ...}}, not {show(line)}') from None
    return {"destDelay": delay} | spike if isinstance(spike, dict) else spike


def _connectors(header: dict[str, Any], delay: int) -> dict[int, Connector]:
    connectors: dict[int, Connector] = {}
    for place, entry in enumerate(listed(header, "connectors")):
        with at(f"connectors[{place}]"):
            if (connector_id := whole(entry, "ID", 0, 0xFFFF)) in connectors:
                raise FileError(f"ID must be unique, and an earlier connector has {connector_id}")
            if (bits := whole(entry, "bpp")) not in (8, 16):
                raise FileError(f"bpp must be 8 or 16, not {bits}")
            connectors[connector_id] = Connector(
                name=text(entry, "name"),
                size=whole(entry, "csize", 1, 1 << 16),
                pin_bytes=bits // 8,
                has_delays=bool(whole(entry, "delayMode", 0, 1)),
                delay=_default_delay(entry, delay),
            )
    return dict(sorted(connectors.items()))


def _framed_spikes(header: dict[str, Any], data: bytes, offset: int, delay: int) -> SpikeFile:
    connectors = _connectors(header, delay)
    places = {connector_id: place for place, connector_id in enumerate(connectors)}
    blocks = [np.zeros((4, 0), np.int64)]
    tick, frames = None, 0
    while tick != _LAST_FRAME_TICK:
        with at(f"byte {offset}"):
            if data.startswith(_FRAME_MARK, offset) and offset + 8 <= len(data):
                (tick,) = struct.unpack_from(">i", data, offset + 4)
                columns.integer("a frame's tick", tick, _LAST_FRAME_TICK, MAX_ID, FileError)
                offset, frames = offset + _FRAME_BYTES, max(frames, tick + 1)
                continue
            _need(data, offset + 8)
            if tick is None:
                raise FileError("a frame must start here, with FE FC FE FC")
            connector_id, count = struct.unpack_from(">HH", data, offset)
            if connector_id not in connectors:
                raise FileError(f"the header lists no connector with the ID {connector_id}")
            pins, delays, offset = _block(data, offset + 4, count, connectors[connector_id])
            if count:
                blocks.append(
                    np.stack(np.broadcast_arrays(tick, places[connector_id], pins, delays))
                )
    if offset < len(data):
        raise FileError(f"byte {offset}: nothing may follow the frame with the tick -1")
    table = np.concatenate(blocks, axis=1)
    spikes = dict(zip(("srcTime", "connector", "pin", "destDelay"), table, strict=True))
    return SpikeFile(header, spikes, tuple(connectors.values()), frames)


def _block(data: bytes, offset: int, count: int, connector: Connector) -> tuple[Array, Any, int]:
    """Its pins, their delays, and the byte after it."""
    stop = offset + count * (connector.pin_bytes + connector.has_delays)
    _need(data, stop)
    pins = np.frombuffer(data, f">u{connector.pin_bytes}", count, offset)
    if count and pins.max() >= connector.size:
        raise FileError(
            f"a pin of {show(connector.name)} must be in 0..{connector.size - 1}, not {pins.max()}"
        )
    if connector.has_delays:
        return pins, np.frombuffer(data, np.uint8, count, stop - count), stop
    return pins, connector.delay, stop


def _need(data: bytes, stop: int) -> None:
    if stop > len(data):
        raise FileError("the file is cut short: it must end with a frame whose tick is -1")
