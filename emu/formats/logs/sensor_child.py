"""Decode a camera's file in a process of its own, since a damaged one can abort the decoder.

It writes int64 to standard output: x, y, t and p for each event; and at the end the number of
cameras, the first one's width and height (0 if the file does not say), and the count of other
records, such as frames and triggers.
"""

import sys
from typing import Any

import numpy as np

# Larger than any sensor, and the largest that each format can address.
_NO_SIZE = {"evt": (2048, 2048), "dat": (16384, 16384)}


def _write(events: Any, polarity: str) -> None:
    fields = [events[name].astype(np.int64) for name in ("x", "y", "t", polarity)]
    sys.stdout.buffer.write(np.stack(fields, axis=1).tobytes())


def _aedat(path: str) -> list[int]:
    import aedat

    decoder, others = aedat.Decoder(path), 0
    cameras = [each for each in decoder.id_to_stream().values() if each["type"] == "events"]
    size = (cameras[0]["width"], cameras[0]["height"]) if cameras else (0, 0)
    for packet in decoder:
        if "events" in packet:
            _write(packet["events"], "on")
        else:
            others += 1
    return [len(cameras), *size, others]


def _prophesee(path: str, kind: str) -> list[int]:
    from faery.extension import dat, evt

    kind, version = kind[:3], kind if kind[3:] else None
    decoder, others = (evt if kind == "evt" else dat).Decoder(path, _NO_SIZE[kind], version), 0
    if decoder.dimensions is None:
        return [0, 0, 0, 0]
    for packet in decoder:
        if kind == "dat":
            _write(packet, "payload")
            continue
        if "events" in packet:
            _write(packet["events"], "on")
        others += len(packet.get("triggers", ()))
    size = (0, 0) if decoder.dimensions == _NO_SIZE[kind] else decoder.dimensions
    return [1, *size, others]


if __name__ == "__main__":
    _, file, form = sys.argv
    facts = _aedat(file) if form == "aedat" else _prophesee(file, form)
    sys.stdout.buffer.write(np.array(facts, np.int64).data)
