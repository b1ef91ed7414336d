"""The files of event cameras and silicon cochleas. Their times are in microseconds."""

import os
import re
import struct
import subprocess
import sys
from collections.abc import Mapping

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, require, show
from emu.core.io.files import on_disk, plain_name, read_bytes
from emu.core.io.readers import File
from emu.formats.logs import events, pixels, sensor_child
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Table
from emu.formats.logs.terms import Terms
from emu.trace.diff.side import Side

AEDAT_MAGIC = b"#!AER-DAT"
N_MNIST_SENSOR = 34, 34

_FIVE_BYTES = 5
_AEDAT_HEADER = re.compile(rb"(?:#[^\x00-\x08\n]*\n)*")
_END_OF_AEDAT_HEADER = re.compile(rb"#(!END-HEADER|End Of ASCII Header)\r?\n")
_PROPHESEE_HEADER = re.compile(rb"(?:%[^\x00-\x08\n]*\n)+")
_EVT = re.compile(rb"(?im)^% *(evt [0-9]|format EVT)")
_DAT = re.compile(rb"(?im)^% *(Data file containing|Version [12]\s*$)")
_RAW = re.compile(rb"(?im)^% *(plugin_name|integrator_name|system_ID) ")
_CAMERAS = {
    b"dvs128": (128, 128),
    b"tmpdiff128": (128, 128),
    b"davis128": (128, 128),
    b"davis208": (208, 192),
    b"davis240": (240, 180),
    b"davis346": (346, 260),
    b"davis640": (640, 480),
}
_CHIP_LINE = re.compile(rb"(?im)^# ?(?:AEChip|Source [0-9]+): *(.*)")
# An AEDAT 3 packet: type, source, event size, place of the time, its overflow, and three counts.
_PACKET = struct.Struct("<hhiiiiii")
_POLARITY_EVENTS = 1


def has_extension(file: File, *extensions: str) -> bool:
    return plain_name(file.path).lower().endswith(extensions)


def is_aedat(file: File) -> bool:
    """Version 1 needs no header."""
    return file.head.startswith(AEDAT_MAGIC) or has_extension(file, ".aedat")


def is_prophesee(file: File) -> bool:
    header = _PROPHESEE_HEADER.match(file.head)
    return bool(header and any(each.search(header[0]) for each in (_EVT, _DAT, _RAW)))


def read_five_bytes(file: File, terms: Terms) -> Side:
    """N-MNIST's events, which SLAYER calls .bs2; and its .bs1, with one address for x and y."""
    data = np.frombuffer(read_bytes(file.path), np.uint8)
    is_n_mnist = not has_extension(file, ".bs1", ".bs2")
    reading = Reading(file, terms, "N-MNIST's events" if is_n_mnist else "SLAYER's spikes")
    rule = f"a {'.bin' if is_n_mnist else '.bs1 or .bs2'} file must be {reading.format}"
    if data.size % _FIVE_BYTES:
        raise FileError(f"{rule} of 5 bytes each, but it has {data.size:,} bytes")
    x, y, high, middle, low = data.reshape(-1, _FIVE_BYTES).astype(np.int64).T
    time = (high & 0x7F) << 16 | middle << 8 | low
    if has_extension(file, ".bs1"):
        return _side(reading, {"t": time, "neuron": x << 8 | y}, None)
    sensor = N_MNIST_SENSOR if is_n_mnist and "sensor" not in file.settings else None
    if sensor and (outside := np.flatnonzero((x >= sensor[0]) | (y >= sensor[1]))).size:
        raise FileError(
            f"{rule} on 34 x 34 pixels, but event {outside[0]} is at "
            f"({x[outside[0]]}, {y[outside[0]]}); --sensor gives another size"
        )
    return _side(reading, {"t": time, "x": x, "y": y, "p": high >> 7}, sensor)


def read_prophesee(file: File, terms: Terms) -> Side:
    header = _PROPHESEE_HEADER.match(file.head)
    text = header[0] if header else b""
    kind = "dat" if _DAT.search(text) and not _EVT.search(text) else "evt"
    if kind == "evt" and not _EVT.search(text):
        kind = Reading(file, terms).choice("select", "evt2", "evt3") or ""
        if not kind:
            raise FileError(
                "this Prophesee file does not state its encoding; give --select evt2 or evt3"
            )
    require("faery", extra="events")
    return _decoded(file, Reading(file, terms, f"Prophesee {kind.upper()}"), kind)


def read_aedat(file: File, terms: Terms) -> Side:
    stated = file.head.startswith(AEDAT_MAGIC)
    version = file.head[len(AEDAT_MAGIC) :][:3].decode("latin-1") if stated else "1.0"
    reading = Reading(file, terms, f"AEDAT {version}" if stated else "AEDAT with no header")
    if version.startswith("4"):
        require("aedat", extra="events")
        return _decoded(file, reading, "aedat")
    if version not in ("1.0", "2.0", "3.1"):
        raise FileError(f"this is AEDAT {show(version)}, and only 1.0, 2.0, 3.1 and 4 are read")
    data = read_bytes(file.path)
    header = _AEDAT_HEADER.match(data)[0]  # type: ignore[index]
    if end := _END_OF_AEDAT_HEADER.search(header):  # An event may start with '#' too.
        header = header[: end.end()]
    chip = b" ".join(_CHIP_LINE.findall(header)).lower()
    camera = next((name for name in _CAMERAS if name in chip), None)
    body = memoryview(data)[len(header) :]
    if version == "3.1":
        return _side(reading, _packets(reading, body), _CAMERAS.get(camera or b""))
    if camera is None and "sensor" in file.settings:
        camera = b"dvs128" if pixels.size_of(file.settings["sensor"]) == (128, 128) else b"davis346"
    # Tools for cochleas write either width of address, whatever the header says.
    widths = (4, 2) if version == "2.0" else (2, 4)
    address, time = _addresses(body, widths[:1] if stated and camera else widths)
    if camera is None:
        reading.told.append("no known camera, so each address is an index")
        return _side(reading, {"t": time, "address": address}, None)
    if camera.startswith(b"davis"):
        is_event = address & (1 << 31 | 1 << 10) == 0
        x, y, p = address >> 12 & 0x3FF, address >> 22 & 0x1FF, address >> 11 & 1
    else:
        is_event = address >> 15 == 0
        x, y, p = address >> 1 & 0x7F, address >> 8 & 0x7F, address & 1
    reading.skipped["frames, motion and triggers"] += int(np.count_nonzero(~is_event))
    fields = {"t": time, "x": x, "y": y, "p": p}
    return _side(reading, {name: each[is_event] for name, each in fields.items()}, _CAMERAS[camera])


def _addresses(body: memoryview, widths: tuple[int, ...]) -> tuple[Array, Array]:
    """Pairs of an address and a time. Of two widths, the right one has its times in order."""
    readings = [np.frombuffer(body, f">u{n},>u4") for n in widths if not len(body) % (n + 4)]
    if not readings:
        sizes = " or ".join(str(n + 4) for n in widths)
        raise FileError(
            f"its events have {sizes} bytes each, but there are {len(body):,}; it is cut"
        )
    records = min(readings, key=lambda each: np.count_nonzero(each["f1"][1:] < each["f1"][:-1]))
    time = records["f1"].astype(np.int64)
    steps = np.diff(time, prepend=time[:1])
    if len(widths) > 1 and 10 * np.count_nonzero(steps < 0) > len(time) + 10:
        raise FileError("its times are in no order, so it is damaged, or not AEDAT")
    # The 32-bit clock wraps. A single bad stamp is a step down and up again, which cancel.
    wraps = np.cumsum((steps < -(1 << 31)).astype(np.int64) - (steps > 1 << 31))
    return records["f0"].astype(np.int64), time + (wraps << 32)


def _packets(reading: Reading, body: memoryview) -> dict[str, Array]:
    parts, sources, start = [np.zeros((2, 0), np.int64)], set(), 0
    while start < len(body):
        if start + _PACKET.size > len(body):
            raise FileError("its last packet is cut short")
        kind, source, size, _, overflow, room, count, _ = _PACKET.unpack_from(body, start)
        start += _PACKET.size
        if size <= 0 or not 0 <= count <= room or start + room * size > len(body):
            raise FileError(f"the packet at byte {start:,} of its data is damaged or cut short")
        if kind == _POLARITY_EVENTS and size == 8:
            word, time = np.frombuffer(body, "<u4", 2 * count, start).reshape(-1, 2).T
            parts.append(np.stack([word, time.astype(np.int64) | overflow << 31]))
            sources.add(source)
        else:
            reading.skipped["records of other kinds"] += count
        start += room * size
    if len(sources) > 1 or (not sources and reading.skipped.total()):
        raise FileError(f"it must have one stream of a camera's events, not {len(sources)}")
    word, time = np.concatenate(parts, axis=1)
    valid = word & 1 == 1
    reading.skipped["marked as invalid"] += int(np.count_nonzero(~valid))
    word = word[valid]
    return {"t": time[valid], "x": word >> 17, "y": word >> 2 & 0x7FFF, "p": word >> 1 & 1}


def _decoded(file: File, reading: Reading, kind: str) -> Side:
    with on_disk(file.path, unpacked=True) as path:
        header = _PROPHESEE_HEADER.match(file.head)
        if kind == "dat" and header and (os.path.getsize(path) - header.end()) % 8 != 2:
            raise FileError("its last event is cut short")
        # -P keeps this folder's modules from hiding others of their names.
        command = [sys.executable, "-P", sensor_child.__file__, path, kind]
        done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise FileError(
            f"the {reading.format} data is damaged; its decoder says {show(last_words)}"
        )
    rows = np.frombuffer(done.stdout, np.int64).reshape(-1, 4)
    cameras, width, height, others = rows[-1].tolist()
    if cameras != 1:
        raise FileError(f"it must have one stream of events, not {cameras}")
    reading.skipped["frames, motion and triggers"] += others
    x, y, t, p = rows[:-1].T
    return _side(reading, {"t": t, "x": x, "y": y, "p": p}, (width, height) if width else None)


def _side(reading: Reading, fields: Mapping[str, Array], sensor: tuple[int, int] | None) -> Side:
    table = Table(reading, fields)
    table.is_sensor, table.sensor = True, sensor
    return events.side_of(table)
