"""A timeline of cores and packets, as Perfetto's JSON or as a VCD."""

import json
import re
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError, show
from emu.core.indexing import joined, starts_of_runs, sum_repeats
from emu.core.io.files import PathLike, plain_name, replacing
from emu.core.timing import Spans, Timeline

_LINES_A_WRITE = 1 << 14


def check_timeline_name(path: PathLike) -> str:
    extension = Path(plain_name(path)).suffix.lower()
    if extension not in (".json", ".vcd"):
        raise FileError(
            f"{path}: the extension must be .json, for Perfetto, or .vcd, not {show(extension)}"
        )
    return extension


def write_timeline(timeline: Timeline, path: PathLike) -> None:
    lines = _perfetto(timeline) if check_timeline_name(path) == ".json" else _vcd(timeline)
    with replacing(path) as file:
        while piece := list(islice(lines, _LINES_A_WRITE)):
            file.write("".join(f"{line}\n" for line in piece).encode())


def _perfetto(timeline: Timeline) -> Iterator[str]:
    """Chrome's trace events: a process for each track, and a thread for each lane of spans."""
    yield '{"displayTimeUnit": "ns", "traceEvents": ['
    processes: dict[str, int] = {}
    threads: dict[tuple[int, str], int] = {}
    for spans in timeline.spans:
        details = {name: column.tolist() for name, column in spans.details.items()}
        columns = (spans.track, spans.start, spans.stop, _lanes(spans))
        for row, (track, start, stop, lane) in enumerate(zip(*map(list, columns), strict=True)):
            process = processes.setdefault(spans.tracks[track], len(processes) + 1)
            name = f"{spans.name} {lane + 1}" if lane else spans.name
            # Whole nanoseconds, which Perfetto keeps, so that neighbours never overlap there.
            begin, end = (round(time * timeline.seconds * 1e9) for time in (start, stop))
            event = {
                "ph": "X",
                "name": spans.name,
                "pid": process,
                "tid": threads.setdefault((process, name), len(threads) + 1),
                "ts": begin / 1000,
                "dur": (end - begin) / 1000,
                "args": {timeline.unit: int(start)} | {k: v[row] for k, v in details.items()},
            }
            yield json.dumps(event) + ","
    named = [{"name": "process_name", "pid": n, "args": {"name": t}} for t, n in processes.items()]
    named += [
        {"name": "thread_name", "pid": process, "tid": number, "args": {"name": name}}
        for (process, name), number in threads.items()
    ]
    yield ",\n".join(json.dumps({"ph": "M"} | each) for each in named)
    yield "]}"


def _lanes(spans: Spans) -> Array:
    """Spans on one track that overlap get lanes of their own."""
    lanes, order = np.zeros(len(spans.track), np.int64), np.lexsort((spans.start, spans.track))
    starts, stops, tracks = spans.start.tolist(), spans.stop.tolist(), spans.track.tolist()
    for _, rows in groupby(order.tolist(), tracks.__getitem__):
        busy: list[tuple[int, int]] = []
        free: list[int] = []
        for row in rows:
            while busy and busy[0][0] <= starts[row]:
                heappush(free, heappop(busy)[1])
            lanes[row] = lane = heappop(free) if free else len(busy)
            heappush(busy, (stops[row], lane))
    return lanes


def _vcd(timeline: Timeline) -> Iterator[str]:
    """A signal for each kind of span on each track, which counts the spans that are open."""
    signals: dict[tuple[str, str], int] = {}
    owners, times, steps = [], [], []
    for spans in timeline.spans:
        numbers = np.zeros(len(spans.tracks), np.int64)
        for track in np.unique(spans.track).tolist():
            numbers[track] = signals.setdefault((spans.tracks[track], spans.name), len(signals))
        owners += [numbers[spans.track]] * 2
        times += [spans.start, spans.stop]
        steps += [np.full(len(spans.track), step) for step in (1, -1)]
    owner, time, step = sum_repeats(joined(owners), joined(times), joined(steps))
    # Each signal ends at 0, so one running sum serves all.
    value, widths = np.cumsum(step), [1] * len(signals)
    if owner.size:
        peaks = np.maximum.reduceat(value, starts_of_runs(owner)).tolist()
        widths = [max(peak.bit_length(), 1) for peak in peaks]
    yield f"$comment One step of time is one {timeline.unit}. $end"
    yield f"$timescale 1 {'ps' if timeline.unit == 'picosecond' else 'ns'} $end"
    by_track: dict[str, list[str]] = {}
    for (track, name), number in signals.items():
        line = f"$var wire {widths[number]} s{number} {_identifier(name)} $end"
        by_track.setdefault(track, []).append(line)
    for track, lines in by_track.items():
        yield from (f"$scope module {_identifier(track)} $end", *lines, "$upscope $end")
    yield from ("$enddefinitions $end", "#0")
    changes = np.flatnonzero(step)
    changes = changes[np.argsort(time[changes], kind="stable")]
    at_once = set(owner[changes[time[changes] == 0]].tolist())
    yield from (f"b0 s{number}" for number in range(len(signals)) if number not in at_once)
    now = 0
    for when, number, count in zip(
        *(c[changes].tolist() for c in (time, owner, value)), strict=True
    ):
        if when != now:
            yield f"#{(now := when)}"
        yield f"b{count:b} s{number}"


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
