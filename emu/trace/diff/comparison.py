"""The comparison itself: one pass over two sides, in memory that does not grow with the run."""

from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.trace.diff.frame import Frame
from emu.trace.diff.matching import matches, same_columns, unmatched, with_other_values
from emu.trace.diff.pairing import Pairing
from emu.trace.header import Header
from emu.trace.rows import Block, Rows

VOLTAGES = ("v", "potential")


@frozen
class Divergence:
    """A spike that only one side has, or a value in which the sides differ.

    For a spike `variable` is None, and `a` and `b` say whether each side fired. Where a value is
    not 1 they are the values, with 0 for no spike.
    """

    tick: int
    group: str
    index: int
    variable: str | None
    a: Any
    b: Any

    @property
    def kind(self) -> str:
        """One of "missing" (only A fired), "extra" (only B), "value" (both did) and "state"."""
        if self.variable:
            return "state"
        return "value" if self.a and self.b else "missing" if self.a else "extra"


class StimulusRows(NamedTuple):
    """The inputs, or else the host's actions, of the first tick in which they differ."""

    tick: int
    are_inputs: bool
    a: Rows
    b: Rows


class Comparison:
    """The counts are by the frame's groups, and those of state by (owner, variable)."""

    def __init__(self, frame: Frame, *, spikes_only: bool = False) -> None:
        self.frame, self._header = frame, frame.header
        counts = np.zeros((4, len(frame.header.groups.names)), np.int64)
        self.spikes_a, self.missing, self.extra, self.other_value = counts
        self.first_spike: Divergence | None = None
        self.first_state: Divergence | None = None
        self.first_state_is_at_spike = False
        self.last_tick: int | None = None
        self.stimulus: StimulusRows | None = None
        self.values_compared = self.values_ignored = 0
        self.values_differing: dict[tuple[str, str], int] = {}
        self.values_alone: tuple[dict[tuple[str, str], int], ...] = ({}, {})
        self._values_in_both: dict[tuple[str, str], int] = {}
        self.first_probed: list[tuple[str, int]] = []
        # The ticks in which state was compared.
        self.state_ticks: tuple[int, int] | None = None
        pairing = Pairing(frame.scope.tolerance)
        self.lags = pairing.lags
        stimuli = not spikes_only and all(side.trace._header.has_stimulus for side in frame.sides)
        for a, b in frame.pairs():
            ours, theirs = frame.spikes(a), frame.spikes(b)
            if len(ours):
                self.spikes_a += np.bincount(ours.group, minlength=len(self.spikes_a))
            if frame.scope.tolerance:
                ours, theirs = pairing.add(ours, theirs, a.stop)
            self._add_spikes(ours, theirs)
            if not spikes_only and (len(a.state) or len(b.state)):
                self._add_state(a, b)
            if stimuli and self.stimulus is None:
                self.stimulus = _first_stimulus_difference(a, b)
        self._add_spikes(*pairing.finish())

    @property
    def spikes_b(self) -> Array:
        return self.spikes_a - self.missing + self.extra

    @property
    def wrong(self) -> Array:
        return self.missing + self.extra + self.other_value

    @property
    def first(self) -> Divergence | None:
        """Within one tick a spike comes first: its reset changes the state too."""
        found = [each for each in (self.first_spike, self.first_state) if each]
        return min(found, key=lambda each: each.tick, default=None)

    @property
    def has_common_ground(self) -> bool:
        frame = self.frame
        return self.values_compared > 0 or (frame.start < frame.stop and frame.shares_neurons)

    @property
    def complete(self) -> bool:
        return all(side.trace.complete for side in self.frame.sides)

    @property
    def passed_over(self) -> list[tuple[str, str]]:
        """The variables that a log lists, and of which no value could be compared.

        A log with no further state of its own is taken to have observed less than the other.
        """
        sides = self.frame.sides
        alone = [
            [key for key in own if key not in self._values_in_both] for own in self.values_alone
        ]
        return [
            key
            for which, side in enumerate(sides)
            if side.is_log and not side.is_export
            if not sides[1 - which].is_log or alone[1 - which]
            for key in alone[which]
        ]

    @property
    def equal(self) -> bool:
        agree = self.first is None and self.frame.same_ticks
        is_whole = self.complete and not any(side.is_cut for side in self.frame.sides)
        return agree and is_whole and self.has_common_ground and not self.passed_over

    def _add_spikes(self, a: Rows, b: Rows) -> None:
        firsts = []
        if found := unmatched(a, b, len(self.spikes_a)):
            self.missing += found.counts[:, 0]
            self.extra += found.counts[:, 1]
            self._reach(found.last_tick)
            firsts.append(found.first[:3])
        if len(other := with_other_values(a, b)[0]):
            self.other_value += np.bincount(other.group, minlength=len(self.other_value))
            self._reach(int(other.tick[-1]))
            firsts.append((int(other.tick[0]), int(other.group[0]), int(other.index[0])))
        if firsts and self.first_spike is None:
            tick, group, index = min(firsts)
            values = [_value_at(rows, tick, group, index) for rows in (a, b)]
            shown = map(bool, values) if {*values} == {0, 1} else values
            self.first_spike = Divergence(tick, self._header.owners[group], index, None, *shown)

    def _add_state(self, block_a: Block, block_b: Block) -> None:
        a, b = self._in_both(self.frame.state(block_a), self.frame.state(block_b))
        if len(a) and not self.first_probed:
            self.first_probed.append((self._header.owners[a.group[0]], int(a.index[0])))
        if len(a):
            since = self.state_ticks[0] if self.state_ticks else int(a.tick[0])
            self.state_ticks = since, int(a.tick[-1]) + 1
            if self.frame.a.is_log or self.frame.b.is_log:
                self._tally(self._values_in_both, a)
        differs = a.value != b.value
        self.values_compared += len(a)
        if self.frame.scope.ignore_spike_voltage:
            ignored = self._spike_voltages(a, block_a, block_b)
            differs[ignored] = False
            self.values_ignored += len(ignored)
            self.values_compared -= len(ignored)
        if not differs.any():
            return
        a, b = a[differs], b[differs]
        self._tally(self.values_differing, a)
        self._reach(int(a.tick[-1]))
        if self.first_state is None:
            early = a.between(a.tick[0], a.tick[0] + 1)
            row = np.lexsort((early.variable, early.index, early.group))[0]
            variable = self._header.variable_names[a.variable[row]]
            at_spike = self._spike_voltages(a[row : row + 1], block_a, block_b)
            self.first_state_is_at_spike = len(at_spike) > 0
            self.first_state = Divergence(
                int(a.tick[row]),
                self._header.owners[a.group[row]],
                int(a.index[row]),
                variable,
                *(as_number(self._header, variable, rows.value[row]) for rows in (a, b)),
            )

    def _in_both(self, a: Rows, b: Rows) -> tuple[Rows, Rows]:
        if same_columns(a.columns[:4], b.columns[:4]):
            return a, b
        # Each side is looked up in the other, so that a row given twice is compared twice.
        (in_a, of_a), (in_b, of_b) = (
            matches(x.columns[:4], y.columns[:4]) for x, y in ((a, b), (b, a))
        )
        for rows, found, alone in zip((a, b), (in_a, in_b), self.values_alone, strict=True):
            if len(found) < len(rows):
                self._tally(alone, rows[np.delete(np.arange(len(rows)), found)])
        repeats = np.flatnonzero(np.bincount(of_a, minlength=len(b))[in_b] == 0)
        if len(repeats):
            in_a, of_a = np.r_[in_a, of_b[repeats]], np.r_[of_a, in_b[repeats]]
            order = np.argsort(in_a, kind="stable")
            in_a, of_a = in_a[order], of_a[order]
        return a[in_a], b[of_a]

    def _spike_voltages(self, state: Rows, a: Block, b: Block) -> Array:
        """The rows that are the voltage of a neuron in a tick in which either side has it fire."""
        spikes = Rows.join([a.spikes, b.spikes])
        codes = [code for code, name in enumerate(self._header.variable_names) if name in VOLTAGES]
        on_spike, _ = matches(state.columns[:3], spikes.columns[:3])
        return on_spike[np.isin(state.variable[on_spike], codes)]

    def _tally(self, counts: dict[tuple[str, str], int], rows: Rows) -> None:
        owners, variables = self._header.owners, self._header.variable_names
        tallies = np.bincount(rows.group.astype(np.int64) * len(variables) + rows.variable)
        for code in np.flatnonzero(tallies).tolist():
            key = owners[code // len(variables)], variables[code % len(variables)]
            counts[key] = counts.get(key, 0) + int(tallies[code])

    def _reach(self, tick: int) -> None:
        self.last_tick = tick if self.last_tick is None else max(self.last_tick, tick)


def _value_at(spikes: Rows, tick: int, group: int, index: int) -> int:
    own = spikes.between(tick, tick + 1)
    return int(own.value[(own.group == group) & (own.index == index)].sum())


def as_number(header: Header, variable: str, value: Any) -> int | float:
    """A row's value as what it stands for."""
    is_float = variable in header.float_variables
    return np.int64(value).view(np.float64).item() if is_float else int(value)


def _first_stimulus_difference(a: Block, b: Block) -> StimulusRows | None:
    found = []
    for are_inputs, ours, theirs in ((False, a.actions, b.actions), (True, a.inputs, b.inputs)):
        if same_columns(ours.columns, theirs.columns):
            continue
        x, y = (_summed(rows) if are_inputs else rows for rows in (ours, theirs))
        shared = min(len(x), len(y))
        pairs = zip(x[:shared].columns, y[:shared].columns, strict=True)
        row = np.append(np.logical_or.reduce([p != q for p, q in pairs]), True).argmax()
        if ticks := [int(rows.tick[row]) for rows in (x, y) if row < len(rows)]:
            tick = min(ticks)
            tables = (rows[row:].between(tick, tick + 1) for rows in (x, y))
            found.append(StimulusRows(tick, are_inputs, *tables))
    return min(found, key=lambda each: each.tick, default=None)


def _summed(inputs: Rows) -> Rows:
    """Sorted, with the values of repeated rows added, as a chip takes them."""
    if not len(inputs):
        return inputs
    rows = inputs.sorted()
    new = np.logical_or.reduce([column[1:] != column[:-1] for column in rows.columns[:3]])
    firsts = np.flatnonzero(np.r_[True, new])
    return evolve(rows[firsts], value=np.add.reduceat(rows.value, firsts))
