"""What a capture or a link does to spikes that are right: jitter, a gap, another clock, a limit.

Each is said only if it accounts for the differences.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.words import counted
from emu.trace.diff.comparison import Comparison
from emu.trace.diff.frame import Frame
from emu.trace.rows import Rows
from emu.verify.why.findings import LETTERS, jitter_of

_TOLERANCES = (1, 2, 4, 8)
# Fewer may well be a fault of the device that only looks like one of the capture.
_LEAST_SPIKES, _LEAST_DIFFERENCES = 8, 4
_MOST_SPIKES_HELD = 1 << 22
# A tolerance must mend so many of the differences.
_MENDED = 0.95


def link_findings(comparison: Comparison, log: int) -> Iterator[str]:
    """`log` is the side under suspicion. The first finding that holds is the only one."""
    frame = comparison.frame
    if comparison.spikes_a.sum() + comparison.spikes_b.sum() > _MOST_SPIKES_HELD:
        found = _jitter(comparison)
    else:
        logged, expected = (_all_spikes(frame, which) for which in (log, 1 - log))
        names = LETTERS[log], LETTERS[1 - log]
        only_lacks = not (comparison.missing, comparison.extra)[log].any()
        found = None
        if min(len(logged), len(expected)) >= _LEAST_SPIKES:
            found = _scale(logged, expected, *names)
            found = found or _limit(comparison, logged, expected, only_lacks, *names)
            found = found or (_gap(comparison, logged, *names) if only_lacks else None)
            found = found or _jitter(comparison)
    if found:
        yield found


def _all_spikes(frame: Frame, which: int) -> Rows:
    return Rows.join([frame.spikes(block) for block in frame.blocks(which, *frame.spans[which])])


def _jitter(comparison: Comparison) -> str | None:
    frame, spikes = comparison.frame, int(comparison.spikes_a.sum())
    active = np.zeros(frame.header.groups.total, np.bool_)
    for block in frame.blocks(0, frame.start, frame.stop):
        active[frame.addresses(frame.spikes(block))] = True
    # With a tolerance near the usual distance between a neuron's spikes, any two trains pair up.
    distance = int(active.sum()) * (frame.stop - frame.start) / max(spikes, 1)
    for tolerance in _TOLERANCES:
        if tolerance <= frame.scope.tolerance or (2 * tolerance + 1) * 1.5 > distance:
            continue
        scope = evolve(frame.scope, tolerance=tolerance)
        again = Comparison(Frame(*frame.sides, scope), spikes_only=True)
        lags, left = again.lags, int(again.wrong.sum())
        if left > (1 - _MENDED) * comparison.wrong.sum():
            continue
        if len(lags) < 2 or lags.total() - lags[0] < _LEAST_DIFFERENCES:
            return None
        needed, extra = max(map(abs, lags)), int(again.extra.sum())
        which = f"all but {extra:,} of B's spikes are" if extra else "each spike of B is"
        result = f"the differing spikes fall to {left:,}" if left else "the spikes are equal"
        return (
            f"Jitter: {which} within {counted(needed, 'tick')} of one of A ({jitter_of(again)}). "
            f"With --tolerance {needed} {result}."
        )
    return None


def _scale(logged: Rows, expected: Rows, log: str, other: str) -> str | None:
    spans = [int(rows.tick[-1] - rows.tick[0]) for rows in (logged, expected)]
    if len(logged) != len(expected) or not all(spans) or spans[0] == spans[1]:
        return None
    ratio = Fraction(*spans)
    if max(ratio.numerator, ratio.denominator) * max(spans) >> 62:
        return None
    ours, theirs = (rows.tick - rows.tick[0] for rows in (logged, expected))
    same = all(map(np.array_equal, logged.columns[1:], expected.columns[1:]))
    if not same or (ours * ratio.denominator != theirs * ratio.numerator).any():
        return None
    if (
        len(np.unique(theirs)) < _LEAST_DIFFERENCES
        or len(np.unique(np.diff(np.unique(theirs)))) < 2
    ):
        return None  # Any two regular trains are each other's multiples.
    start = int(logged.tick[0]) - ratio * int(expected.tick[0])
    moved = f", {'plus' if start > 0 else 'minus'} {abs(start)}" * bool(start)
    return (
        f"{log}'s ticks are {ratio} times {other}'s{moved}, and otherwise the spikes agree. "
        f"If {log} has times, check --tick-length. If it counts clock cycles, read them as times: "
        f"--columns tick=time --time-unit {ratio.denominator} --tick-length {ratio.numerator}"
        f"{f' --time-origin {start}' * bool(start)}."
    )


def _limit(
    comparison: Comparison, logged: Rows, expected: Rows, only_lacks: bool, log: str, other: str
) -> str | None:
    """A link that carries so many spikes a tick, and drops or delays the rest."""
    (ticks, counts), (due, offered) = (
        np.unique(r.tick, return_counts=True) for r in (logged, expected)
    )
    most = int(counts.max())
    if np.count_nonzero(offered > most) < 2:
        return None
    opening = f"{log} has at most {counted(most, 'spike')} a tick, as if its link carries no more"
    if only_lacks and np.array_equal(ticks, due) and (counts == np.minimum(offered, most)).all():
        lost = counted(len(expected) - len(logged), "spike")
        return f"{opening}: it lacks just the {lost} of {other} beyond that, and the others agree."
    if (comparison.missing == comparison.extra).all() and np.array_equal(
        logged.tick, _queued(expected.tick, most)
    ):
        ours, theirs = (np.sort(comparison.frame.addresses(rows)) for rows in (logged, expected))
        if np.array_equal(ours, theirs):
            return f"{opening}: the spikes beyond that come in the next ticks, as from a queue."
    return None


def _queued(ticks: Array, most: int) -> Array:
    """The ticks in which these spikes leave a queue that passes `most` in each."""
    turn = np.arange(len(ticks))
    return (np.maximum.accumulate(ticks * most - turn) + turn) // most


def _gap(comparison: Comparison, logged: Rows, log: str, other: str) -> str | None:
    assert comparison.first_spike
    first, last, lost = (
        comparison.first_spike.tick,
        comparison.last_tick or 0,
        int(comparison.wrong.sum()),
    )
    before, after = logged.tick[logged.tick <= first], logged.tick[logged.tick >= last]
    inside = np.count_nonzero((logged.tick > first) & (logged.tick < last))
    if lost < _LEAST_DIFFERENCES or inside or not (len(before) and len(after)) or first == last:
        return None
    return (
        f"A gap: {log} lacks ticks {first}..{last} only, where {other} has {lost:,} more spikes. "
        f"It has none between ticks {before[-1]} and {after[0]}, as if packets were lost, and "
        "all others agree."
    )
