"""What is often wrong with a log rather than the device: its ends, its wiring, its numbering."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.words import counted, listed, member, span
from emu.trace.diff.comparison import Comparison
from emu.trace.diff.frame import Frame
from emu.trace.rows import Rows
from emu.verify.why.findings import LETTERS
from emu.verify.why.links import link_findings

_LEAST_SPIKES = 4  # Fewer may well be a fault of the device that only looks like one of the log.
_MIXER = 0x2545F4914F6CDD1D


class _Trains(NamedTuple):
    """One side's spikes by flat address: their number, and a hash of their ticks."""

    counts: Array
    hashes: Array
    first_tick: int
    last_tick: int


def log_findings(comparison: Comparison) -> Iterator[str]:
    """Only beside a log: this reads both sides once more."""
    frame = comparison.frame
    for which, side in enumerate(frame.sides):
        if side.is_log:
            yield from _of_the_file(comparison, which)
    differences = 0 if comparison.other_value.any() else comparison.wrong.sum()
    if not (frame.a.is_log or frame.b.is_log) or differences < _LEAST_SPIKES:
        return
    log = int(frame.b.is_log)
    logged, expected = (_trains(frame, which) for which in (log, 1 - log))
    differing = np.flatnonzero(logged.hashes != expected.hashes)
    if not logged.counts.any() or not differing.size:
        return
    if (comparison.missing, comparison.extra)[log].any():
        found = list(_renumbered(frame, LETTERS[log], logged, expected, differing))
    else:
        found = list(_incomplete(comparison, LETTERS[log], logged, differing))
    yield from found or link_findings(comparison, log)


def _of_the_file(comparison: Comparison, which: int) -> Iterator[str]:
    frame, own, other = comparison.frame, LETTERS[which], LETTERS[1 - which]
    side, shift = frame.sides[which], which * frame.scope.shift
    names = {key[1] for key in comparison.passed_over if key in comparison.values_alone[which]}
    if names and not frame.sides[1 - which].is_log:
        probes = " --probe ".join(sorted(names))
        lacks = "lacks some" if comparison.values_compared else "has none"
        yield f"{other} {lacks} of the state that {own} lists. Run it with --probe {probes}."
    if comparison.state_ticks:
        yield from _state_ends(comparison, which)
    if comparison.equal:
        yield from _shifted_out(frame, which)
        return
    yield from (f"In {own}: {hint}." for hint in side.hints)
    last = side.trace.ticks + shift - 1
    if side.is_cut:
        yield f"{own} is cut short inside its last number, so it lacks that row and any after it."
    elif side.may_be_cut and comparison.first and comparison.first.tick >= last:
        yield (
            f"{own} has no line break at its end, and all before its last tick agrees. "
            "It may be cut short inside its last number."
        )


def _shifted_out(frame: Frame, log: int) -> Iterator[str]:
    """A log does not say how long it ran, so the spikes at its ends may be lost ones."""
    if not (frame.scope.shift and frame.sides[log].listing) or (log == 0 and frame.b.listing):
        return
    for which, (start, stop) in enumerate(frame.spans):
        for since, until in ((start, frame.start), (frame.stop, stop)):
            if count := sum(len(frame.spikes(b)) for b in frame.blocks(which, since, until)):
                low = "" if frame.scope.ticks[0] is None else frame.scope.ticks[0]
                how = f" If the log goes on that far, --ticks {low}:{until} compares them."
                is_open = which != log and since == frame.stop and not frame.sides[which].listing
                yield (
                    f"The shift leaves out {counted(count, 'spike')} of {LETTERS[which]}, "
                    f"in {span(since, until)}.{how * is_open}"
                )


def _state_ends(comparison: Comparison, which: int) -> Iterator[str]:
    """A log that samples every few ticks may stop as many before the end."""
    frame, own = comparison.frame, LETTERS[which]
    side = frame.sides[which]
    if not side.listing:
        return
    blocks = frame.blocks(which, frame.start, frame.stop)
    state = Rows.join([frame.state(block) for block in blocks])
    # State that comes with each spike has the ticks of the spikes.
    if side.has_spikes and len(state) <= side.trace.spike_count * len(np.unique(state.variable)):
        return
    sampled = np.unique(state.tick)
    steps = np.diff(sampled)
    step = int(np.median(steps)) if steps.size else 1
    if sampled[-1] + step < frame.stop:
        yield (
            f"{own}'s state stops early, after tick {sampled[-1]}, as if the log is cut short. "
            f"The state of {span(int(sampled[-1]) + 1, frame.stop)} is not compared."
        )
    if sampled[0] - step >= frame.start:
        yield f"{own}'s state starts late, in tick {sampled[0]}, and is not compared before that."
    if gaps := [
        span(int(sampled[n]) + 1, int(sampled[n + 1])) for n in np.flatnonzero(steps > step)
    ]:
        yield f"{own} has no state in {listed(gaps)}, so none is compared there."
    series = np.stack([state.group, state.index, state.variable], axis=1)
    kinds, counts = np.unique(series, axis=0, return_counts=True)
    if short := kinds[counts < len(sampled)].tolist():
        header = frame.header
        names = (member(header.owners[g], i, header.variable_names[v]) for g, i, v in short)
        yield f"{own} lacks {listed(names)} in some of the ticks in which it has other state."


def _incomplete(comparison: Comparison, log: str, logged: _Trains, lacking: Array) -> Iterator[str]:
    """All that the log has is right."""
    first, frame = comparison.first_spike, comparison.frame
    assert first
    low, high = ("" if end is None else end for end in frame.scope.ticks)
    if not logged.counts[lacking].any():
        names = listed(_name(frame, address) for address in lacking.tolist())
        yield (
            f"{log} has no spike at all of {names}, and the others agree. If those are not wired, "
            "choose the others with --group or --neurons."
        )
    elif first.tick >= logged.last_tick:
        yield (
            f"{log} has no spike after tick {logged.last_tick}, and all before agree. If the log "
            f"ends there, --ticks {low}:{first.tick} compares that part."
        )
    elif (last := comparison.last_tick or 0) <= logged.first_tick:
        yield (
            f"{log} has no spike before tick {logged.first_tick}, and all after agree. If the log "
            f"starts there, --ticks {last + 1}:{high} compares that part."
        )
    elif _spikes_between(frame, logged) == logged.counts.sum():
        window = f"{logged.first_tick}:{logged.last_tick + 1}"
        yield (
            f"{log} has only the spikes of ticks {logged.first_tick}..{logged.last_tick}, and they "
            f"agree. If the log holds no more, --ticks {window} compares that part."
        )


def _spikes_between(frame: Frame, logged: _Trains) -> int:
    """How many the side with more has, from the log's first tick to its last."""
    pairs = frame.pairs(logged.first_tick, logged.last_tick + 1)
    return sum(max(len(frame.spikes(block)) for block in pair) for pair in pairs)


def _renumbered(
    frame: Frame, log: str, logged: _Trains, expected: _Trains, differing: Array
) -> Iterator[str]:
    """The log has the right trains of spikes, under other numbers."""
    for step in (1, -1):
        wraps = expected.counts[-1 if step > 0 else 0]
        if not wraps and (np.roll(expected.hashes, step) == logged.hashes).all():
            higher = "higher" if step > 0 else "lower"
            yield f"Each index in {log} is 1 {higher}, and the spikes agree. Indices count from 0."
            return
    ours, theirs = (each.hashes[differing] for each in (logged, expected))
    if not np.array_equal(np.sort(ours[ours != 0]), np.sort(theirs[theirs != 0])):
        return
    source = dict(zip(theirs.tolist(), differing.tolist(), strict=True))
    pairs = (
        f"{_name(frame, address)} as {_name(frame, source[train])}"
        for address, train in zip(differing.tolist(), ours.tolist(), strict=True)
        if train
    )
    yield f"{log} has the right spikes under other names, as if miswired: {listed(pairs)}."


def _trains(frame: Frame, which: int) -> _Trains:
    counts, hashes = np.zeros((2, frame.header.groups.total), np.int64)
    ends: list[int] = []
    for block in frame.blocks(which, frame.start, frame.stop):
        if len(spikes := frame.spikes(block)):
            addresses, mixed = frame.addresses(spikes), (spikes.tick - frame.start + 1) * _MIXER
            np.add.at(counts, addresses, 1)
            np.add.at(hashes, addresses, (mixed ^ (mixed >> 29)) * _MIXER)
            ends += int(spikes.tick[0]), int(spikes.tick[-1])
    return _Trains(counts, hashes, min(ends, default=0), max(ends, default=0))


def _name(frame: Frame, address: int) -> str:
    groups = frame.header.groups
    place, index = groups.split(np.array(address))
    return member(groups.names[place], int(index))
