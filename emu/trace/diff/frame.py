"""Two sides in one frame: the same numbers for the same names, one clock, and what is compared."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import TraceError, show, suggest
from emu.core.layout import Layout
from emu.trace.diff.matching import sorted_spikes, spikes_at
from emu.trace.diff.side import Side as Side
from emu.trace.header import Header
from emu.trace.rows import Block, Rows

Span = tuple[int, int]

_BEFORE_ALL, _AFTER_ALL = -2 * limits.MAX_TICK, 2 * limits.MAX_TICK + 1


@frozen(kw_only=True, eq=False)
class Scope:
    """What to compare. `shift` is added to B's ticks, and `ticks` counts on A's clock."""

    groups: tuple[str, ...] = ()
    neurons: Any = None  # The indices within each group.
    ticks: tuple[int | None, int | None] = (None, None)
    shift: int = 0
    tolerance: int = 0
    ignore_spike_voltage: bool = False


class Chosen(NamedTuple):
    """Groups and connections, and the indices within each; None for all of them."""

    owners: tuple[str, ...]
    indices: Array | None


class Frame:
    """`header` has the names of both sides, and `start..stop - 1` are the ticks compared."""

    def __init__(self, a: Side, b: Side, scope: Scope) -> None:
        self.a, self.b, self.scope = a, b, scope
        lead, other = (b, a) if a.is_log and not b.is_log else (a, b)
        self.header = _joined(lead.trace._header, other.trace._header)
        self.chosen = self._chosen()
        self.compared = self._compared()
        self.spans = self._spans()
        self.start = max(start for start, _ in self.spans)
        self.stop = max(self.start, min(stop for _, stop in self.spans))

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.a, self.b

    @property
    def has_spikes(self) -> bool:
        return self.a.has_spikes and self.b.has_spikes

    @property
    def same_ticks(self) -> bool:
        """Whether both ran the same ticks, but for the ends that a shift pushes out."""
        (start_a, stop_a), (start_b, stop_b) = self.spans
        slack = abs(self.scope.shift)
        shorter = self.a if stop_a < stop_b else self.b
        ends_alike = abs(stop_a - stop_b) <= slack + shorter.unseen_ticks
        return abs(start_a - start_b) <= slack and ends_alike

    @cached_property
    def shares_neurons(self) -> bool:
        """Whether any neuron is compared that both sides have. A listing may have any."""
        if not self.has_spikes:
            return False
        stated = [side.trace._header.groups for side in self.sides if not side.listing]
        groups = self.header.groups
        for name in groups.names:
            size = min((g.size(name) if name in g else 0 for g in stated), default=1)
            if size and (self.compared is None or self.compared[groups.span(name)][:size].any()):
                return True
        return not stated and not groups.names

    def pairs(self, start: int | None = None, stop: int | None = None) -> Iterator[list[Block]]:
        """Blocks of A and B over the same ticks, in the frame's numbers."""
        tick = self.start if start is None else max(start, self.start)
        stop = self.stop if stop is None else min(stop, self.stop)
        streams = [self.blocks(which, tick, stop) for which in (0, 1)]
        held = [Block(tick, tick)] * 2
        while tick < stop:
            held = [b if b.stop > tick else next(s) for b, s in zip(held, streams, strict=True)]
            until = min(block.stop for block in held)
            yield [_cut(block, tick, until) for block in held]
            tick = until

    def blocks(self, which: int, start: int, stop: int) -> Iterator[Block]:
        """One side's blocks, which cover start..stop - 1 without a gap."""
        trace, shift = self.sides[which].trace, which * self.scope.shift
        renumber = _Renumbering(trace._header, self.header, shift)
        for block in trace._blocks() if start < stop else ():
            if block.stop + shift <= start:
                continue
            if block.start + shift >= stop:
                break
            moved = renumber(_cut(block, start - shift, stop - shift))
            yield evolve(moved, start=start) if moved.start > start else moved
            start = moved.stop
            if start >= stop:
                return
        yield Block(start, stop)

    def spikes(self, block: Block) -> Rows:
        """The spikes that are compared."""
        spikes = block.spikes if self.has_spikes else block.spikes[:0]
        if self.compared is None or not len(spikes):
            return spikes
        return spikes_at(spikes, np.flatnonzero(self.compared.take(self.addresses(spikes))))

    def addresses(self, spikes: Rows) -> Array:
        return self.header.groups.offsets.take(spikes.group) + spikes.index

    def state(self, block: Block) -> Rows:
        """The state rows that the scope asks for."""
        rows = block.state
        if self.chosen is None or not len(rows):
            return rows
        owners = np.zeros(len(self.header.owners), np.bool_)
        owners[[self.header.owner_places[name] for name in self.chosen.owners]] = True
        kept, indices = owners[rows.group], self.chosen.indices
        return rows[kept if indices is None else kept & np.isin(rows.index, indices)]

    def observed(self, side: Side) -> Array:
        """False for each neuron that this side has, and did not record."""
        own, groups = side.trace._header, self.header.groups
        mask = np.ones(groups.total, np.bool_)
        for name in own.groups.names if own.observed is not None else ():
            mask[groups.span(name)][: own.groups.size(name)] = own.observed_mask[
                own.groups.span(name)
            ]
        return mask

    def _chosen(self) -> Chosen | None:
        scope, groups = self.scope, self.header.groups
        if not scope.groups and scope.neurons is None:
            return None
        known = (*groups.names, *self.header.connections)
        for name in scope.groups:
            if name not in known:
                raise TraceError(f"neither side has a group {show(name)}; {suggest(name, known)}")
        names = scope.groups or groups.names
        if scope.neurons is None:
            return Chosen(names, None)
        sizes = [groups.size(name) if name in groups else limits.MAX_NEURONS for name in names]
        return Chosen(names, _indices(scope.neurons, max(sizes, default=0)))

    def _compared(self) -> Array | None:
        """Whether each neuron's spikes are compared, by flat address. None: all are."""
        if self.chosen is None and all(side.trace._header.observed is None for side in self.sides):
            return None
        groups = self.header.groups
        mask = np.full(groups.total, self.chosen is None)
        names, indices = self.chosen or ((), None)
        for name in names:
            if name in groups:
                own = mask[groups.span(name)]
                own[slice(None) if indices is None else indices[indices < len(own)]] = True
        return mask & self.observed(self.a) & self.observed(self.b)

    def _spans(self) -> list[tuple[int, int]]:
        """The ticks that each side covers, on A's clock and within the scope."""
        own = [(side.trace._header.first_tick, side.trace.ticks) for side in self.sides]
        shifts = 0, self.scope.shift
        spans = [(start + by, stop + by) for (start, stop), by in zip(own, shifts, strict=True)]
        if self.a.listing and self.b.listing:
            spans = _spans_of_listings(own, spans, shifts)
        elif self.a.listing or self.b.listing:
            listed = int(self.b.listing)
            spans[listed], spans[1 - listed] = self._beside_a_trace(listed, own, spans)
        elif (self.a.busy is None) != (self.b.busy is None):
            captured = int(self.b.busy is not None)
            spans[captured], spans[1 - captured] = self._capture_beside_a_trace(captured, spans)
        low, high = self.scope.ticks
        low, high = _BEFORE_ALL if low is None else low, _AFTER_ALL if high is None else high
        return [(min(max(s, low), high), min(max(e, low), high)) for s, e in spans]

    def _capture_beside_a_trace(self, captured: int, moved: list[Span]) -> tuple[Span, Span]:
        """A capture may go on in silence before and after the run; its spikes there are extra."""
        (since, until), (start, stop) = moved[captured], moved[1 - captured]
        first, last = self.sides[captured].busy or (0, 0)
        if first < last and self.sides[1 - captured].trace.complete:
            shift = captured * self.scope.shift
            start, stop = min(start, first + shift), max(stop, last + shift)
        return (max(since, start), min(until, stop)), (start, stop)

    def _beside_a_trace(self, listed: int, own: list[Span], moved: list[Span]) -> tuple[Span, Span]:
        """A listing's span, and the trace's. The trace counts as silent where the rows go further.

        Rows that lie within the trace's ticks are taken for a run of as many, so a shift pushes
        their ends apart, unless the scope names its own end. Other rows cover all of the trace.
        """
        shift, rows, whole = listed * self.scope.shift, self.sides[listed], self.sides[1 - listed]
        (first, last), (start, stop) = moved[listed], moved[1 - listed]
        since, until = (end + shift for end in own[1 - listed])
        # Rows of silence, or of state, show that it saw those of the trace's ticks.
        seen = range(max(first, start), min(last, stop))
        if rows.busy:
            first, last = (end + shift for end in rows.busy)
        if first == last:
            return (start, stop), (start, stop)
        is_as_long = since <= first and last <= until
        if first < since:
            since = min(first, start)
        if not is_as_long or self.scope.ticks[1] is not None:
            until = max(until if is_as_long else last, stop)
        if rows.has_spikes and whole.trace.complete:
            start, stop = min(start, first), stop if is_as_long else until
        if seen:
            since, until = min(since, seen.start), max(until, seen.stop)
        return (since, until), (start, stop)


def _spans_of_listings(own: list[Span], moved: list[Span], shifts: tuple[int, int]) -> list[Span]:
    """Two that overlap are taken for runs of the same ticks, each on its own clock."""
    filled = [span for span in own if span[0] < span[1]] or own
    start, stop = min(0, *(start for start, _ in filled)), max(stop for _, stop in filled)
    if len(filled) == 2 and max(start for start, _ in filled) < min(stop for _, stop in filled):
        return [(start + by, stop + by) for by in shifts]
    return [(min(0, *(start for start, _ in moved)), max(stop for _, stop in moved))] * 2


class _Renumbering:
    def __init__(self, own: Header, joint: Header, shift: int) -> None:
        self._shift = shift
        self._owners = _places(own.owners, joint.owners)
        self._variables = _places(own.variable_names, joint.variable_names)
        count = len(own.groups.names)
        self._same_groups = own.groups.names == joint.groups.names[:count]
        self._in_order = self._owners is None or bool((np.diff(self._owners[:count]) > 0).all())
        self._to_float = [
            joint.variable_names.index(name)
            for name in joint.float_variables
            if name in own.variables and name not in own.float_variables
        ]

    def __call__(self, block: Block) -> Block:
        shift, spikes = self._shift, block.spikes
        if not (shift or self._to_float) and self._owners is None and self._variables is None:
            return block
        group = spikes.group if self._same_groups else _mapped(self._owners, spikes.group)
        tick = spikes.tick + shift if shift else spikes.tick
        spikes = Rows.of(tick, group, spikes.index, value=spikes.value)
        spikes = spikes if self._in_order else sorted_spikes(spikes)
        others = map(self._rows, block.tables[1:])
        return Block(block.start + shift, block.stop + shift, spikes, *others)

    def _rows(self, rows: Rows) -> Rows:
        if not len(rows):
            return rows
        variable, value = _mapped(self._variables, rows.variable), rows.value
        if self._to_float:
            as_floats = value.astype(np.float64).view(np.int64)
            value = np.where(np.isin(variable, self._to_float), as_floats, value)
        group = _mapped(self._owners, rows.group)
        return Rows.of(rows.tick + self._shift, group, rows.index, variable, value)


def _mapped(places: Array | None, codes: Array) -> Array:
    return codes if places is None else places.take(codes)


def _places(own: tuple[str, ...], joint: tuple[str, ...]) -> Array | None:
    if own == joint:
        return None
    places = {name: place for place, name in enumerate(joint)}
    return np.array([places[name] for name in own], np.int32)


def _cut(block: Block, start: int, stop: int) -> Block:
    return block if start <= block.start and block.stop <= stop else block.between(start, stop)


def _indices(given: Any, size: int) -> Array:
    """Of a slice, the part that a group of this size has; any other index must be there."""
    if isinstance(given, slice | range):
        for end in (given.start or 0, given.stop or 0):
            columns.integer("neurons", end, 0, limits.MAX_NEURONS, TraceError)
        return np.arange(*slice(given.start, given.stop, given.step).indices(size))
    if isinstance(given, list | tuple) and any(isinstance(each, slice | range) for each in given):
        return np.unique(np.concatenate([_indices(each, size) for each in given]))
    length = None if columns.is_list(given) else 1
    return np.unique(
        columns.integers("neurons", given, 0, size - 1, length=length, error=TraceError)
    )


def _joined(lead: Header, other: Header) -> Header:
    fields = ("groups", "inputs", "connections", "variables", "float_variables")
    if all(getattr(lead, field) == getattr(other, field) for field in fields):
        return lead

    def union(first: Iterable[str], second: Iterable[str], *taken: Layout) -> tuple[str, ...]:
        names = dict.fromkeys([*first, *second])
        return tuple(name for name in names if not any(name in layout for layout in taken))

    def widest(first: Layout, second: Layout, *taken: Layout) -> Layout:
        return Layout.of(
            (name, max(layout.size(name) for layout in (first, second) if name in layout))
            for name in union(first.names, second.names, *taken)
        )

    groups = widest(lead.groups, other.groups)
    inputs = widest(lead.inputs, other.inputs, groups)
    return evolve(
        lead,
        groups=groups,
        inputs=inputs,
        connections=union(lead.connections, other.connections, groups, inputs),
        variables=union(lead.variables, other.variables),
        float_variables=union(lead.float_variables, other.float_variables),
        observed=None,
    )
