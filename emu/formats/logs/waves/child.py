"""Run pywellen in a process of its own: on a damaged file it panics, or only prints a warning.

The job comes as JSON on standard input, and the answers go to standard output as lines of JSON.
With no `signals` the answer is the list of an FST file's signals. Otherwise each is a batch of
changes, as time, place among the signals and value in turn; and the last is the time of the end.
"""

import gzip
import json
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

_BATCH_ITEMS = 3 << 15
# Python refuses to write a much longer number in decimal.
_LONGEST_NUMBER_BITS = 4096
# pywellen maps a whole VCD file into memory, so it gets one piece after another.
_PIECE_BYTES = 1 << 23
_TIME = re.compile(rb"(?:^|\s)#([0-9]+)\s*$", re.MULTILINE)


def main() -> None:
    import pywellen

    job = json.load(sys.stdin)
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # The library prints its warnings.
    batch: list[Any] = []

    def answer(content: Any) -> None:
        answers.write(json.dumps(content) + "\n")
        answers.flush()

    def stream(path: str, chosen: list[int] | None) -> None:
        waves = pywellen.Waveform(path, multi_threaded=False, stream_only=True)
        signals = list(waves.all_vars())
        if chosen is None:
            signals.sort(key=lambda each: int(each.name[1:]))
        else:
            signals = [signals[number] for number in chosen]
        places = {str(each.signal_ref): place for place, each in enumerate(signals)}

        def add(time: int, signal: object, value: object) -> None:
            place = places[str(signal)]
            if type(value) is int and value >> _LONGEST_NUMBER_BITS:
                value = format(value, f"0{signals[place].bitwidth}b")
            batch.extend((time, place, value))
            if len(batch) >= _BATCH_ITEMS:
                answer(batch)
                batch.clear()

        waves.stream_changes(add, signals)

    end = 0
    if "signals" not in job:
        waves = pywellen.Waveform(job["path"], multi_threaded=False, stream_only=True)
        scale = waves.timescale
        listed = [
            [each.full_name, each.bitwidth or 0, str(each.var_type), str(each.signal_ref)]
            for each in waves.all_vars()
        ]
        answer([scale and [scale.factor, scale.unit.to_exponent()], listed])
        return
    if "header" not in job:
        stream(job["path"], job["signals"])
    else:
        for piece in _pieces(job["path"], job["start"]):
            with open(job["scratch"], "wb") as scratch:
                scratch.write(job["header"].encode("latin-1") + b"#%d\n" % end + piece + b"\n")
            stream(job["scratch"], None)
            times = _TIME.findall(piece, max(piece.rfind(b"\n#"), 0))
            end = int(times[-1]) if times else end
    answer(batch)
    answer(end)


def _pieces(path: str, start: int) -> Iterator[bytes]:
    """Each but the first starts with a time."""
    with open(path, "rb") as stored:
        file: Any = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
        file.seek(start)
        rest = b""
        while more := file.read(_PIECE_BYTES):
            data = rest + more
            cut = max(data.rfind(b"\n#"), 0)
            rest = data[cut:]
            if cut:
                yield data[:cut]
        yield rest


if __name__ == "__main__":
    main()
