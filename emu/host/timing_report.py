"""The result of `emu.time`: its words, its JSON, and the files that it can be saved as."""

import textwrap
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from emu.core.engine import Spikes
from emu.core.errors import EmuError, require
from emu.core.figures import scaled, table
from emu.core.io import text
from emu.core.io.csv.plain import write_plain
from emu.core.io.files import PathLike
from emu.core.timing import Job, Timing
from emu.core.words import counted
from emu.formats.timeline import write_timeline
from emu.host.emulator import Emulator
from emu.trace.header import CLOCKED, PRODUCER, Header
from emu.trace.internal import trace_of
from emu.trace.rows import spike_rows
from emu.trace.stimulus import stimulus_block
from emu.trace.trace import Trace

_UNITS = {"seconds": "s", "joules": "J"}
_LABELS = {"seconds": "time"}
_MOST_SHOWN_CAUSES = 4
_WIDTH = 100


@frozen(kw_only=True, eq=False, repr=False)
class TimingReport(Timing):
    """`seconds` is the chip's time in all, and `by_tick["seconds"]` that of each tick.

    `causes[cause[tick]]` says which core or link set a tick's time, and why.
    """

    _job: Job = field()

    def trace(self) -> Trace:
        """The run's spikes. Only on a clocked design can they differ from the tick model's."""
        network, run = self._job.network, self.own_run
        if run is None:
            return Emulator(network).run(self.ticks, self._job.stimulus)
        header = Header.of(network, producer=PRODUCER + CLOCKED)
        spikes = Spikes(np.bincount(run.tick, minlength=self.ticks), run.address.astype(np.int32))
        block = stimulus_block(header, self._job.stimulus, self.ticks)
        block = evolve(block, spikes=spike_rows(header.groups)(0, spikes))
        attachments = {"network": partial(network.to_dict, arrays=True)}
        return trace_of(header, [block], attachments | {"timing": partial(dict, run.settings)})

    def to_dict(self) -> dict[str, Any]:
        """What `emu time --json` prints."""
        by_tick = {name: column.tolist() for name, column in self.by_tick.items()}
        return {
            "seconds": self.seconds,
            "ticks": self.ticks,
            "chip": self._job.network.design.name,
            "model": self.model,
            "evidence": self.evidence,
            **self.figures,
            "counts": dict(self.counts),
            "causes": [each._asdict() | {"ticks": n} for each, n in self._counted_causes()],
            "by_tick": by_tick | ({} if self.cause is None else {"cause": self.cause.tolist()}),
            "before": self.before,
            "findings": list(self.findings),
            "notes": list(self.notes),
        }

    def save_events(self, path: PathLike) -> None:
        """Write a CSV file that `emu diff` can compare with another, such as an RTL's."""
        events = self._kept(self.events)
        write_plain(path, {name: events[name] for name in events.dtype.names})

    def save_timeline(self, path: PathLike) -> None:
        """Write `.json` for Perfetto, or `.vcd`."""
        write_timeline(self._kept(self.timeline), path)

    def save_potentials(self, path: PathLike) -> None:
        """Write `group,index,value`: a clocked run's last potentials, with the cores row by row."""
        if self.own_run is None:
            raise EmuError("only a clocked run has potentials of its own; use `emu run --probe`")
        layout = self._job.network.group_layout
        group, index = layout.split(np.arange(layout.total))
        names = np.array([text.guarded(name) for name in layout.names], object)
        order = np.arange(layout.total)
        if self.placement is not None and self.placement.positions is not None:
            order = np.lexsort(self.placement.positions[self.placement.cores].T)
        columns = {"group": names[group], "index": index, "value": self.own_run.potentials}
        write_plain(path, {name: column[order] for name, column in columns.items()})

    def plot(self, path: PathLike | None = None) -> Any:
        """A matplotlib figure of the time by tick and the mesh's load; with `path`, saved too."""
        require("matplotlib", extra="plot")
        from emu.formats.timing_picture import draw

        return draw(self, path)

    def __repr__(self) -> str:
        return f"<time: {self._headline}>"

    def __str__(self) -> str:
        return "\n".join(self._lines())

    @property
    def _headline(self) -> str:
        ticks = counted(self.ticks, "tick")
        return ticks if self.seconds is None else f"{scaled(self.seconds, 's')} for {ticks}"

    def _kept(self, part: Any) -> Any:
        if part is None and not self._job.events:
            raise EmuError("the events were not kept: call emu.time with events=True")
        if part is None:
            raise EmuError(f"{self.model} has no events within a tick")
        return part

    def _counted_causes(self) -> list[tuple[Any, int]]:
        if self.cause is None:
            return []
        counts = np.bincount(self.cause, None, len(self.causes)).tolist()
        return list(zip(self.causes, counts, strict=True))

    def _lines(self) -> Iterator[str]:
        yield f"{self._headline}, by {self.model}"
        spreads = {
            label: _spread(self.by_tick[name])
            for name, label in (("seconds", "a tick"), ("busy_seconds", "busy in a tick"))
            if name in self.by_tick and self.ticks
        }
        figures = {name: value for name, value in self.figures.items() if value is not None}
        yield from table("figures", spreads | dict(map(_shown, figures.items())))
        yield from table("counts", dict(map(_shown, self.counts.items())))
        causes = sorted(self._counted_causes(), key=lambda each: -each[1])
        if causes:
            yield "what sets the time"
        for (where, why), ticks in causes[:_MOST_SHOWN_CAUSES]:
            yield from _wrapped(f"  {where}, in {counted(ticks, 'tick')}: {why}")
        if others := sum(ticks for _, ticks in causes[_MOST_SHOWN_CAUSES:]):
            yield f"  others in {counted(others, 'tick')}, which --json lists"
        now = {"seconds": self.seconds, **self.figures, **self.counts}
        pairs = (
            (_shown(old), _shown((old[0], now[old[0]]))) for old in (self.before or {}).items()
        )
        yield from table("before and after placing", {a[0]: f"{a[1]} -> {b[1]}" for a, b in pairs})
        for line in (*self.findings, *(f"note: {note}" for note in self.notes)):
            yield from _wrapped(line)
        yield from _wrapped(f"evidence: {self.evidence}")


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def _spread(seconds: Any) -> str:
    mean, least, most = (scaled(each, "s") for each in (seconds.mean(), min(seconds), max(seconds)))
    return mean if least == most else f"{mean} on average, from {least} to {most}"


def _shown(figure: tuple[str, Any]) -> tuple[str, str]:
    name, value = figure
    label, _, last = name.rpartition("_")
    if last in _UNITS:
        return _LABELS.get(name, label.replace("_", " ")), scaled(value, _UNITS[last])
    if isinstance(value, bool):
        return name.replace("_", " "), "yes" if value else "no"
    return name.replace("_", " "), f"{value:,}"
