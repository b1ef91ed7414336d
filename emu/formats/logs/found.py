"""The spikes and state found in a log, gathered under their names and made into a `Side`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from emu.core import limits
from emu.core.columns import Array
from emu.core.errors import EmuError, show, suggest
from emu.core.indexing import add_up, order_of
from emu.core.layout import Layout
from emu.core.words import counted, span
from emu.formats.logs.reading import Reading
from emu.formats.logs.terms import UnknownNameError
from emu.trace.diff.side import Side
from emu.trace.header import Header
from emu.trace.internal import trace_of
from emu.trace.rows import NO_ROWS, Block, Rows
from emu.trace.trace import Trace

_ROWS_A_WRAP = 16


class Owners(NamedTuple):
    """The groups of some rows: their names, and each row's place among those."""

    names: Sequence[str]
    codes: Any = 0


@frozen(eq=False)
class _Part:
    rows: Rows  # Its groups are places in `Found.sizes`, and its variables in `Found.variables`.
    source: Array | None  # Each one's row in the table. None: the same.


class Found:
    def __init__(self, reading: Reading, where: Callable[[int], str] = "row {}".format) -> None:
        self.reading, self._terms, self._where = reading, reading.terms, where
        self.sizes: dict[str, int] = {}
        self.variables: dict[str, bool] = {}  # Whether each holds floats.
        # The neurons that it could show to fire, if it has a column or a wire for each.
        self.observed: dict[str, set[int]] | None = None
        # The header of the trace that the log is our export of.
        self.stated: Header | None = None
        # The first and the last tick with a row, if it has rows for silence too.
        self.rows_in: tuple[int, int] | None = None
        self._spikes: list[_Part] = []
        self._state: list[_Part] = []

    def group(self, name: str | None, choose: str) -> str:
        """A name that a heading or a flag gives; None is the only group, or else `choose` one."""
        terms = self._terms
        if name is None and (name := terms.only_group) is None:
            count = len(terms.chosen or terms.groups.names)
            raise terms.error(f"{choose}, since there are {count:,} {terms.kind}s")
        if terms.closed and name not in terms.groups:
            hint = suggest(name, terms.groups.names)
            raise UnknownNameError(f"there is no {terms.kind} {show(name)}; {hint}")
        return name

    def observe(self, group: str, indices: Sequence[int]) -> None:
        self.observed = {} if self.observed is None else self.observed
        self.observed.setdefault(group, set()).update(indices)
        self.hold(group, min(indices), max(indices))

    def hold(self, group: str, lowest: int, highest: int) -> int:
        """Make room for these indices, and return the group's place."""
        if problem := self._misfit(group, lowest) or self._misfit(group, highest):
            raise self._terms.error(problem)
        self.sizes[group] = max(self.sizes.get(group, 1), highest + 1)
        return list(self.sizes).index(group)

    def variable(self, name: str, *, is_float: bool) -> int:
        """Its place, counted from 1 as in a trace."""
        self.variables[name] = self.variables.get(name, False) or is_float
        return list(self.variables).index(name) + 1

    def add_spikes(
        self, tick: Array, owners: Owners, index: Any, value: Any = 1, source: Array | None = None
    ) -> None:
        rows = Rows.of(tick, *self._placed(owners, index, len(tick), source), value=value)
        self._spikes.append(_Part(rows, source))

    def add_state(
        self, name: str, tick: Array, owners: Owners, index: Any, value: Array, source: Any = None
    ) -> None:
        code = self.variable(name, is_float=value.dtype.kind == "f")
        group, index = self._placed(owners, index, len(tick), source)
        rows = evolve(Rows.of(tick, group, index, code), value=value)
        self._check_has_state(rows, source)
        self._state.append(_Part(rows, source))

    def header(self, **fields: Any) -> Header:
        floats = [name for name, is_float in self.variables.items() if is_float]
        header = self._terms.header(self.sizes, list(self.variables), floats, **fields)
        header = evolve(header, producer=self.reading.format)
        if self.stated:
            return evolve(header, observed=self.stated.observed)
        if self.observed is None or self._terms.is_input:
            return header
        observed = {name: np.array(sorted(indices)) for name, indices in self.observed.items()}
        if sum(map(len, observed.values())) == header.groups.total and self._terms.closed:
            return header
        return evolve(header, observed=observed)

    def renumbered(self, rows: Rows, header: Header) -> Rows:
        """In the numbers of the header."""
        if not len(rows):
            return NO_ROWS
        places = np.array([header.owner_places[name] for name in self.sizes], np.int32)
        codes = np.array([0, *map(header.variable_names.index, self.variables)], np.int16)
        group, variable = (
            known[own[0]] if own.strides == (0,) else known[own]
            for known, own in ((places, rows.group), (codes, rows.variable))
        )
        return Rows.of(rows.tick, group, rows.index, variable, rows.value)

    def side(
        self,
        used: str,
        *,
        ticks: int | None = None,
        has_spikes: bool = True,
        is_sensor: bool = False,
    ) -> Side:
        """`ticks` is the run's length, if the log states it. A sensor's repeats add up."""
        header = self.header()
        spikes, state = (
            self._sorted(parts, header, is_sensor) for parts in (self._spikes, self._state)
        )
        ends = [int(t) for rows in (spikes, state) if len(rows) for t in rows.tick[[0, -1]]]
        spiked = ends[:2] if len(spikes) else [0, -1]
        ends += self.rows_in or ()
        first, stop = (min(ends), max(ends) + 1) if ends else (0, 0)
        if ticks is not None:
            if ends and (first < (self.stated.first_tick if self.stated else 0) or stop > ticks):
                raise self._terms.error(f"it states {span(0, ticks)}, but has {span(first, stop)}")
            first, stop = min(self.stated.first_tick, ticks) if self.stated else 0, ticks
        values = header.spike_values or (spikes.has_values and not self._terms.is_input)
        header = evolve(header, first_tick=first, spike_values=values)
        trace = trace_of(header, [Block(first, stop, spikes, state=state)])
        busy = (spiked[0], spiked[1] + 1) if ticks is None and has_spikes else None
        return self.side_of(
            trace,
            used,
            listing=ticks is None,
            has_spikes=has_spikes,
            is_sensor=is_sensor,
            busy=busy,
        )

    def side_of(self, trace: Trace, used: str, **fields: Any) -> Side:
        reading = self.reading
        trace.path = reading.file.path if reading.file else None
        return Side(
            trace,
            str(trace.path),
            read=reading.finish(used),
            left_out=tuple(reading.left_out),
            hints=tuple(reading.hints),
            is_file=True,
            is_log=True,
            is_export=self.stated is not None,
            is_cut=reading.is_cut,
            may_be_cut=reading.may_be_cut,
            **fields,
        )

    def _misfit(self, group: str, index: int) -> str | None:
        terms, size = self._terms, limits.MAX_NEURONS
        if terms.like and group in terms.like.connections:
            size = limits.MAX_SYNAPSES
        elif terms.exact and group in terms.groups and terms.closed:
            size = terms.groups.size(group)
        fits = 0 <= index < size
        return (
            None
            if fits
            else f"{terms.kind} {show(group)}: index must be in 0..{size - 1}, not {index}"
        )

    def _placed(
        self, owners: Owners, index: Any, count: int, source: Array | None
    ) -> tuple[Any, Any]:
        if not count:
            return 0, 0
        codes, indices = (np.broadcast_to(each, count) for each in (owners.codes, index))
        lowest, highest = np.zeros((2, len(owners.names)), np.int64)
        if len(owners.names) == 1:
            lowest[0], highest[0] = indices.min(), indices.max()
        else:
            np.minimum.at(lowest, codes, indices)
            np.maximum.at(highest, codes, indices)
        known = {name: place for place, name in enumerate(self.sizes)}
        for code, name in enumerate(owners.names):
            for end in (int(lowest[code]), int(highest[code])):
                if problem := self._misfit(name, end):
                    row = int(np.argmax((codes == code) & (indices == end)))
                    raise self._error(row if source is None else source[row], problem)
            known.setdefault(name, len(known))
            self.sizes[name] = max(self.sizes.get(name, 1), int(highest[code]) + 1)
        places = np.array([known[name] for name in owners.names], np.int32)
        return places[0 if len(places) == 1 else owners.codes], index

    def _check_has_state(self, rows: Rows, source: Array | None) -> None:
        """A neuron that does not exist may fire, as a difference, but its state has no partner."""
        groups = self._terms.groups if self._terms.closed else Layout()
        sizes = np.array([groups.size(n) if n in groups else 1 << 31 for n in self.sizes], np.int64)
        if len(rows) and (beyond := rows.index >= sizes[rows.group]).any():
            row = int(beyond.argmax())
            name, size = list(self.sizes)[rows.group[row]], sizes[rows.group[row]]
            raise self._error(
                row if source is None else source[row],
                f"group {show(name)}: index must be in 0..{size - 1}, not {rows.index[row]}"
                + "; if the log counts from 1, give --first-index 1" * bool(rows.index.min()),
            )

    def _as_bits(self, rows: Rows, header: Header) -> Rows:
        """Of one part, which has one variable."""
        name = ["", *self.variables][rows.variable[0]] if len(rows) else ""
        is_float = name in header.float_variables
        return rows.with_value(rows.value.astype(np.float64).view(np.int64)) if is_float else rows

    def _sorted(self, parts: list[_Part], header: Header, adds: bool) -> Rows:
        given = Rows.join(
            [self.renumbered(self._as_bits(part.rows, header), header) for part in parts]
        )
        if not len(given):
            return NO_ROWS
        order = order_of(given.tick - given.tick.min(), given.group, given.variable, given.index)
        rows = Rows(*(c if c.strides == (0,) else c[order] for c in given.columns))
        repeats = np.logical_and.reduce([column[1:] == column[:-1] for column in rows.columns[:4]])
        is_state = parts is self._state
        how = None if is_state else self.reading.choice("repeats", "add", "once")
        if not repeats.any() or (self._terms.is_input and how != "once"):
            return rows
        if is_state or not (how or adds):
            sources = [np.arange(len(p.rows)) if p.source is None else p.source for p in parts]
            raise self._repeated(given, np.concatenate(sources), order, int(repeats.argmax()))
        firsts, count = np.r_[True, ~repeats], int(repeats.sum())
        if how == "once":
            self.reading.skipped["repeats within a tick"] += count
            return rows[firsts]
        self.reading.told.append(f"{counted(count, 'repeat')} within a tick added to the value")
        add_up(totals := np.zeros(len(rows) - count, np.int64), np.cumsum(firsts) - 1, rows.value)
        return rows[firsts].with_value(totals)[totals != 0]

    def _repeated(self, given: Rows, sources: Array, order: Array | slice, place: int) -> EmuError:
        first, second = np.arange(len(given))[order][place : place + 2].tolist()
        rule = "a variable has one value" if given.variable[first] else "a neuron fires once"
        back = np.flatnonzero(np.diff(given.tick[first : second + 1]) < 0) + first + 1
        if 0 < back.size < (second - first) // _ROWS_A_WRAP:
            advice = f"; the ticks go back at {self._where(sources[back[0]])}, as if they wrap"
        else:
            advice = "" if given.variable[first] else "; --repeats add or once takes such rows"
        return self._error(
            sources[second],
            f"index {given.index[first]} in tick {given.tick[first]} repeats "
            f"{self._where(sources[first])}, but {rule} in a tick{advice}",
        )

    def _error(self, row: int, problem: str) -> EmuError:
        return self._terms.error(f"{self._where(int(row))}: {problem}")
