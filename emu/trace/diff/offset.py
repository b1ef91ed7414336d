"""Whether one side is the other, early or late by a constant number of ticks."""

import math
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.trace.diff.comparison import Comparison
from emu.trace.diff.frame import Frame
from emu.trace.diff.matching import matches

_SAMPLED_NEURONS = 256
_SAMPLED_SPIKES = 1 << 14
_MOST_SPIKES_READ = 1 << 22
_MOST_VOTES = 1 << 20
_CANDIDATES = 8
# A shift must mend nine differences in ten.
_MENDED = 0.9
_LEAST_MATCHES, _LEAST_MATCHES_MIDWAY = 2, 8
_STATE_LAGS = (1, -1, 2, -2)


class Offset(NamedTuple):
    """B's spikes come `lag` ticks after A's: all along, or only from the tick `since`, only in
    one `group`, or only before the tick `until`, where something else goes wrong.
    """

    lag: int
    differences_left: int
    since: int | None = None
    group: str | None = None
    until: int | None = None

    @property
    def is_constant(self) -> bool:
        return (self.since, self.group, self.until) == (None, None, None)


def find_offset(comparison: Comparison) -> Offset | None:
    first, frame = comparison.first_spike, comparison.frame
    if first is None:
        return None if frame.has_spikes else _offset_of_state(comparison)
    wrong = comparison.wrong
    differences = int(wrong.sum())
    if found := _offset(frame, differences, _LEAST_MATCHES):
        return found
    if first.tick > frame.start:
        rest = _narrowed(frame, ticks=(first.tick, frame.scope.ticks[1]))
        if found := _offset(rest, differences, _LEAST_MATCHES_MIDWAY):
            return found._replace(since=first.tick)
    own = int(wrong[frame.header.groups.place(first.group)])
    if own >= _MENDED * differences and np.count_nonzero(comparison.spikes_a) > 1:
        group = _narrowed(frame, groups=(first.group,))
        if found := _offset(group, own, _LEAST_MATCHES_MIDWAY):
            return found._replace(group=first.group)
    return _offset_at_first(frame, first.tick)


def _offset_of_state(comparison: Comparison) -> Offset | None:
    """A log of state has no spikes to vote with, so the likeliest lags are tried in turn."""
    frame = comparison.frame
    for lag in _STATE_LAGS if comparison.first_state else ():
        again = Comparison(_narrowed(frame, shift=frame.scope.shift - lag))
        enough = max(_LEAST_MATCHES_MIDWAY, comparison.values_compared / 2)
        if again.first is None and again.values_compared >= enough:
            return Offset(lag, 0)
    return None


def _narrowed(frame: Frame, **changes: Any) -> Frame:
    return Frame(frame.a, frame.b, evolve(frame.scope, **changes))


def _offset(frame: Frame, differences: int, least_matches: int) -> Offset | None:
    """A sample proposes the lag, and a whole comparison tests it."""
    neurons = _active_neurons(frame)
    a, b = (_sample(frame, which, neurons) for which in (0, 1))

    def matched(lag: int) -> int:
        return len(matches(a, (b[0] - lag, b[1]))[0])

    lag = max([0, *sorted(_candidates(a, b), key=abs)], key=matched)
    if not lag or matched(lag) < max(least_matches, max(len(a[0]), len(b[0])) / 3):
        return None
    again = Comparison(_narrowed(frame, shift=frame.scope.shift - lag), spikes_only=True)
    left = int(again.wrong.sum())
    agreeing = int(again.spikes_a.sum() - again.missing.sum() - again.other_value.sum())
    mends = left <= (1 - _MENDED) * differences and agreeing >= least_matches
    return Offset(lag, left) if mends else None


def _offset_at_first(frame: Frame, diverges: int) -> Offset | None:
    """The lag of the first spikes, if it puts the first divergence off by some spikes."""
    neurons = _active_neurons(frame)
    (a, a_neurons), (b, b_neurons) = (_sample(frame, which, neurons) for which in (0, 1))
    some = slice(_LEAST_MATCHES_MIDWAY)
    if min(len(a), len(b)) < _LEAST_MATCHES_MIDWAY or not (lag := int(b[0] - a[0])):
        return None
    if (a[some] + lag != b[some]).any() or (a_neurons[some] != b_neurons[some]).any():
        return None
    again = Comparison(_narrowed(frame, shift=frame.scope.shift - lag), spikes_only=True)
    if again.first_spike is None or again.first_spike.tick <= max(diverges, a[some][-1]):
        return None
    return Offset(lag, int(again.wrong.sum()), until=again.first_spike.tick)


def _active_neurons(frame: Frame) -> Array:
    """A mask of some neurons that fire in A, or of all where they are few."""
    mask = np.full(frame.header.groups.total, frame.header.groups.total <= _SAMPLED_NEURONS)
    for block in () if mask.all() else frame.blocks(0, *frame.spans[0]):
        if len(active := np.unique(frame.addresses(frame.spikes(block)[:_SAMPLED_SPIKES]))):
            mask[active[:: -(-len(active) // _SAMPLED_NEURONS)]] = True
            break
    return mask


def _sample(frame: Frame, which: int, neurons: Array) -> tuple[Array, Array]:
    """The ticks and addresses of these neurons' first spikes on one side."""
    parts, read, kept = [np.zeros((2, 0), np.int64)], 0, 0
    for block in frame.blocks(which, *frame.spans[which]):
        spikes = frame.spikes(block)[:_MOST_SPIKES_READ]
        addresses = frame.addresses(spikes)
        rows = np.flatnonzero(neurons[addresses])
        parts.append(np.stack([spikes.tick[rows], addresses[rows]]))
        read, kept = read + len(spikes), kept + len(rows)
        if read >= _MOST_SPIKES_READ or kept >= _SAMPLED_SPIKES:
            break
    ticks, addresses = np.concatenate(parts, axis=1)[:, :_SAMPLED_SPIKES]
    return ticks, addresses


def _candidates(a: tuple[Array, Array], b: tuple[Array, Array]) -> list[int]:
    """The commonest distances between a neuron's first spikes in A and in B."""
    distances = [np.zeros(0, np.int64)]
    neurons = np.intersect1d(a[1], b[1])
    each = math.isqrt(_MOST_VOTES // max(len(neurons), 1))
    for neuron in neurons:
        ours, theirs = (ticks[own == neuron][:each] for ticks, own in (a, b))
        distances.append(np.subtract.outer(theirs, ours).ravel())
    lags, votes = np.unique(np.concatenate(distances), return_counts=True)
    return lags[np.argsort(-votes, kind="stable")[:_CANDIDATES]].tolist()
