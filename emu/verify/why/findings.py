"""What a comparison noticed besides the spikes, and what it left out, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from emu.core.errors import show
from emu.core.network import Network
from emu.core.words import counted, listed, member, number, span
from emu.trace.diff.comparison import Comparison, StimulusRows, as_number
from emu.trace.diff.frame import Frame
from emu.trace.diff.matching import matches
from emu.trace.diff.offset import Offset
from emu.trace.header import Header
from emu.trace.internal import header_of
from emu.trace.rows import Rows
from emu.verify.why.network_changes import network_changes

LETTERS = "AB"
_MOST_CHANGES = 6


def offset_findings(comparison: Comparison, offset: Offset | None) -> Iterator[str]:
    if offset is None:
        return
    lag, left, since, group, until = offset
    amount = f"B is {counted(abs(lag), 'tick')} {'later' if lag > 0 else 'earlier'} than A"
    option = f"--shift {comparison.frame.scope.shift - lag}"
    compared = "spikes" if comparison.frame.has_spikes else "values"
    result = f"the differing spikes fall to {left:,}" if left else f"the {compared} are equal"
    if until is not None:
        yield f"An offset at first: {amount}. With {option} they differ from tick {until}."
    elif group is not None:
        yield f"An offset in {show(group)} alone: {amount}. With --group {group} {option} {result}."
    elif since is None:
        yield f"A constant tick offset: {amount}. With {option} {result}."
    else:
        yield f"An offset from tick {since} on: {amount}. With --ticks {since}: {option} {result}."


def jitter_of(comparison: Comparison) -> str:
    """How many pairs have each lag, for a comparison with a tolerance."""
    lags = comparison.lags
    told = [f"{lags[0]:,} in the same tick"]
    for sign, word in ((-1, "earlier"), (1, "later")):
        if own := {abs(lag): count for lag, count in lags.items() if lag * sign > 0}:
            most = ("up to " if len(own) > 1 else "") + counted(max(own), "tick")
            told.append(f"{sum(own.values()):,} {word} in B by {most}")
    return ", ".join(told)


def placeholder_findings(comparison: Comparison) -> Iterator[str]:
    first = comparison.first
    if comparison.first_state_is_at_spike and first and first.variable == "v":
        yield (
            f"{member(first.group, first.index)} fires in that tick, when a Loihi probe reads a "
            "placeholder. --ignore-spike-voltage skips such values."
        )


def stimulus_findings(comparison: Comparison) -> Iterator[str]:
    found, header = comparison.stimulus, comparison.frame.header
    if found is None:
        return
    if found.are_inputs:
        what = _input_difference(header, found)
    else:
        a, b = (_action(header, rows) for rows in (found.a, found.b))
        done = f"{a} in A, and {b} in B" if a and b else f"{a or b} only in {'A' if a else 'B'}"
        what = f"before which the host {done}"
    first = comparison.first
    late = " That is after the first divergence." if first and found.tick > first.tick else ""
    yield f"The stimulus differs, first in tick {found.tick}, {what}.{late}"


def network_findings(comparison: Comparison, networks: Sequence[Network | None]) -> Iterator[str]:
    if not networks_may_differ(comparison.frame):
        return
    a, b = (header_of(side.trace) for side in comparison.frame.sides)
    if a.chip != b.chip:
        yield f"The networks differ: A is on the chip {a.chip}, and B on {b.chip}."
        return
    if a.seed != b.seed:
        yield f"The seeds differ: {a.seed} in A and {b.seed} in B."
    ours, theirs = networks
    if ours is not None and theirs is not None:
        changes = network_changes(ours, theirs, comparison.first)
        yield from (f"The networks differ: {change}." for change in changes[:_MOST_CHANGES])
        if len(changes) > _MOST_CHANGES:
            yield f"The networks differ in {counted(len(changes) - _MOST_CHANGES, 'more field')}."
        return
    digests = {a.network_digest, b.network_digest}
    if known := ours or theirs:
        digests -= {known.replace(seed=seed).digest for seed in (a.seed, b.seed)}
    if digests and a.network_digest != b.network_digest:
        yield "The networks differ by their digests; the fields cannot be named without both."


def networks_may_differ(frame: Frame) -> bool:
    """A side that gives no digest says nothing of its network."""
    a, b = (header_of(side.trace).network_digest for side in frame.sides)
    return None not in (a, b) and a != b


def shape_findings(comparison: Comparison) -> Iterator[str]:
    """Where the sides are not about the same ticks or neurons."""
    frame, first = comparison.frame, comparison.first
    for which, side in enumerate(frame.sides):
        own, other, trace = LETTERS[which], LETTERS[1 - which], side.trace
        if not trace.complete:
            whole = span(header_of(trace).first_tick, trace.ticks)
            yield f"{own} is incomplete or damaged, so it is equal to nothing. It has {whole}."
        shift = which * frame.scope.shift
        start, stop = header_of(trace).first_tick + shift, trace.ticks + shift
        ticks = (first.tick, comparison.last_tick or 0) if first else ()
        if not side.listing and any(not start <= tick < stop for tick in ticks):
            yield f"{own} has {span(start, stop)}, and {other} has spikes outside them."
        yield from _absent_groups(comparison, which)
    if not frame.same_ticks and comparison.complete:
        a, b = (span(*each) for each in frame.spans)
        common = f"; --ticks {frame.start}:{frame.stop} compares what both have"
        yield f"The tick counts differ: A has {a}, and B {b}{common * (frame.start < frame.stop)}."
    a_seconds, b_seconds = (header_of(side.trace).tick_seconds for side in frame.sides)
    if (
        a_seconds
        and b_seconds
        and a_seconds != b_seconds
        and not (frame.a.listing or frame.b.listing)
    ):
        yield f"The tick lengths differ: {a_seconds} s in A and {b_seconds} s in B."


def left_out(comparison: Comparison) -> Iterator[str]:
    frame = comparison.frame
    groups, scope = frame.header.groups, frame.scope
    if frame.chosen is not None:
        names, indices = frame.chosen
        some = "" if indices is None else f"{counted(len(indices), 'neuron')} of "
        yield f"All but {some}{listed(names)}, as asked."
    if scope.ticks != (None, None) and frame.start < frame.stop:
        yield f"All but {span(frame.start, frame.stop)}, as asked."
    for which, side in enumerate(frame.sides):
        own, (start, stop) = LETTERS[which], frame.spans[which]
        ends = [(start, min(stop, frame.start)), (max(start, frame.stop), stop)]
        if alone := [span(*end) for end in ends if end[0] < end[1]]:
            yield f"{own}'s {' and '.join(alone)}, which {LETTERS[1 - which]} does not cover."
        yield from (f"In {own}, {each}." for each in side.left_out)
        if (
            side.busy
            and (spare := side.trace.ticks + which * scope.shift - stop) > 0
            and scope.ticks[1] is None
        ):
            yield (
                f"{own}'s last {counted(spare, 'tick')}, which are silent and after the run."
                + " Any state in them is not compared." * bool(header_of(side.trace).probes)
            )
        early = start - header_of(side.trace).first_tick - which * scope.shift
        if side.busy and early > 0 and scope.ticks[0] is None:
            yield f"{own}'s first {counted(early, 'tick')}, which are silent and before the run."
        if not side.has_spikes and frame.sides[1 - which].has_spikes:
            yield f"The spikes: {own} lists only state."
        elif (
            header_of(side.trace).observed is not None and not (seen := frame.observed(side)).all()
        ):
            partly = [name for name in groups.names if not seen[groups.span(name)].all()]
            unseen = counted(int((~seen).sum()), "neuron")
            yield f"The spikes of {unseen} in {listed(partly)}, which {own} did not observe."
        if values := comparison.values_alone[which]:
            probes = [f"{owner}.{variable}" for owner, variable in values]
            count = counted(sum(values.values()), "value")
            yield f"{count} of state that only {own} has: {listed(probes)}."
    if scope.ignore_spike_voltage:
        yield f"{counted(comparison.values_ignored, 'voltage')} on spike ticks, as asked."


def _absent_groups(comparison: Comparison, which: int) -> Iterator[str]:
    """Groups and neurons that fire on the other side, and that this one lacks or never names."""
    frame = comparison.frame
    side, joint = frame.sides[which], frame.header.groups
    own, other, groups = LETTERS[which], LETTERS[1 - which], header_of(side.trace).groups
    ours = (comparison.spikes_a, comparison.spikes_b)[which]
    lacking = (comparison.extra, comparison.missing)[which]
    places = np.flatnonzero(lacking).tolist()
    names = [joint.names[place] for place in places]
    if side.listing:
        silent = [show(joint.names[place]) for place in places if not ours[place]]
        if silent and ours.any():
            yield (
                f"{own} has no spike at all in {listed(silent)}. If it records only some groups, "
                "choose those with --group."
            )
        return
    if absent := [show(name) for name in names if name not in groups]:
        yield f"{own} has no group {listed(absent)}, so each spike of {other} there differs."
    if smaller := [n for n in names if n in groups and groups.size(n) < joint.size(n)]:
        sizes = (f"{counted(groups.size(name), 'neuron')} in {show(name)}" for name in smaller)
        yield f"{own} has only {listed(sizes)}, and {other} has more."


def _input_difference(header: Header, found: StimulusRows) -> str:
    tables = found.a, found.b
    group, index = min((int(rows.group[0]), int(rows.index[0])) for rows in tables if len(rows))
    key = np.array([group]), np.array([index])
    a, b = (rows.value[matches(key, rows.columns[1:3])[1]].tolist() for rows in tables)
    line = f"where the input {member(header.owners[group], index)}"
    if a and b:
        return f"{line} has the value {a[0]} in A and {b[0]} in B"
    return f"{line} has a spike only in {'A' if a else 'B'}"


def _action(header: Header, rows: Rows) -> str:
    if not len(rows):
        return ""
    variable = header.variable_names[rows.variable[0]]
    if not variable:
        return "resets"
    target = member(header.owners[rows.group[0]], int(rows.index[0]), variable)
    return f"writes {target} = {number(as_number(header, variable, rows.value[0]))}"
