"""Comparing two files of timed events, as `emu time --events` and test benches write them."""

import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from attrs import frozen

from emu.core.errors import FileError
from emu.core.io.csv.plain import PlainTable
from emu.core.io.files import PathLike, read_head
from emu.core.io.text import as_utf8
from emu.core.words import counted

Row: TypeAlias = tuple[Any, ...]

_CLOCKS = ("cycle", "picosecond")
_LARGEST = 10**18 - 1
_MOST_SHOWN = 8


@frozen
class EventDiff:
    """`only` has the rows that just A and just B have, sorted, with their time first."""

    columns: list[str]
    sizes: tuple[int, int]
    last_times: tuple[int, int]
    only: tuple[list[Row], list[Row]]

    @property
    def equal(self) -> bool:
        return not any(self.only)

    def to_dict(self) -> dict[str, Any]:
        first = None
        if not self.equal:
            a, b = ([dict(zip(self.columns, r, strict=True)) for r in rows] for rows in self._first)
            first = {self.columns[0]: self._first_time, "only_a": a, "only_b": b}
        missing, extra = map(len, self.only)
        counts = {"events": list(self.sizes), "missing": missing, "extra": extra}
        return {"equal": self.equal, "first": first} | counts

    def __str__(self) -> str:
        clock = self.columns[0]
        if self.equal:
            return f"Equal: {counted(self.sizes[0], 'event')}, up to {clock} {self.last_times[0]}."
        lines = [
            f"Different, first in {clock} {self._first_time}.",
            " " * 10 + ",".join(self.columns),
        ]
        for side, rows in zip("AB", self._first, strict=True):
            lines += [f"  only {side}  {','.join(map(str, row))}" for row in rows[:_MOST_SHOWN]]
            if len(rows) > _MOST_SHOWN:
                lines.append(f"  only {side}  and {len(rows) - _MOST_SHOWN:,} more")
        for side, size, last, rows in zip(
            "AB", self.sizes, self.last_times, self.only, strict=True
        ):
            ends = f" It ends before that {clock}." * (last < self._first_time)
            lines.append(f"{side} has {counted(size, 'event')}, {len(rows):,} of them alone.{ends}")
        return "\n".join(lines)

    @property
    def _first_time(self) -> int:
        return min(rows[0][0] for rows in self.only if rows)

    @property
    def _first(self) -> list[list[Row]]:
        time = self._first_time
        return [[row for row in rows if row[0] == time] for rows in self.only]


def is_event_file(path: PathLike) -> bool:
    """Whether it has the columns `event` and `cycle`, and none of ticks."""
    with suppress(FileError):
        head = as_utf8(read_head(path), whole=False).decode(errors="replace").lower()
        lines = (line for line in head.splitlines() if line.strip()[:2] not in ("", "# "))
        words = set(re.findall(r"\w+", next(lines, "")))
        return "event" in words and "tick" not in words and not words.isdisjoint(_CLOCKS)
    return False


def diff_events(a: PathLike, b: PathLike) -> EventDiff:
    """A vector's folder stands for its events.csv. The order of the rows does not count."""
    paths = [Path(each, "events.csv") if os.path.isdir(each) else each for each in (a, b)]
    tables = [PlainTable(path) for path in paths]
    for table in tables:
        if "event" not in table.headings or set(table.headings).isdisjoint(_CLOCKS):
            raise table.error(None, "events compare only with events, such as cycle,event,x,y,...")
    columns = sorted(tables[0].headings, key=lambda name: name not in _CLOCKS)
    if set(columns) != set(tables[1].headings):
        raise tables[1].error(None, f"the columns must be those of {paths[0]}: {','.join(columns)}")
    if not any(map(len, tables)):
        raise FileError(f"{paths[0]} and {paths[1]} have no events, so there is nothing to compare")
    left, right = (Counter(_rows(table, columns)) for table in tables)
    return EventDiff(
        columns,
        (left.total(), right.total()),
        (max(left, default=[-1])[0], max(right, default=[-1])[0]),
        (sorted((left - right).elements()), sorted((right - left).elements())),
    )


def _rows(table: PlainTable, columns: list[str]) -> list[Row]:
    def cells(name: str) -> list[Any]:
        if name in ("event", "value"):
            return [" ".join(cell.lower().split()) for cell in table.texts(name)]
        return table.integers(name, 0 if name in _CLOCKS else -_LARGEST, _LARGEST).tolist()

    return list(zip(*map(cells, columns), strict=True))
