"""A diff as sections of sentences and tables, which the terminal, a page and Jupyter all show."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from emu.core.words import counted, listed, member, number, span
from emu.trace.diff.comparison import Comparison, Divergence
from emu.trace.diff.excerpt import BOTH, ONLY_A, ONLY_B, OTHER_VALUE, Excerpt
from emu.trace.internal import header_of
from emu.verify.report.rule_lines import rule_rows
from emu.verify.why import findings
from emu.verify.why.account import TOLD_TICKS, Account, Step
from emu.verify.why.arrivals import Arrival, total_charge
from emu.verify.why.contrast import contrast
from emu.verify.why.explanation import Explanation
from emu.verify.why.findings import LETTERS

_MOST_GROUPS = 12
_MOST_ARRIVALS = 12
_MOST_CAUSES = 10


class Table(NamedTuple):
    """`align` has < or > for each column; `marked` are the rows of the divergence."""

    head: list[str]
    align: str
    rows: list[list[str]]
    marked: tuple[int, ...] = ()


class Picture(NamedTuple):
    """The place of the raster."""

    excerpt: Excerpt


Item: TypeAlias = str | Table | Picture


class Section(NamedTuple):
    title: str
    items: list[Item]


def verdict(comparison: Comparison) -> str:
    first, frame = comparison.first, comparison.frame
    if first is not None:
        return f"Different: first at tick {first.tick}, where {_described(first)}."
    if not comparison.has_common_ground:
        lack = "neuron or state" if frame.start < frame.stop else "tick"
        return f"Not equal: the sides have no {lack} in common, so nothing was compared."
    parts: dict[str, list[str]] = {}
    if frame.shares_neurons:
        parts[span(frame.start, frame.stop)] = [counted(int(comparison.spikes_a.sum()), "spike")]
    if comparison.values_compared and comparison.state_ticks:
        values = f"{counted(comparison.values_compared, 'value')} of state"
        parts.setdefault(span(*comparison.state_ticks), []).append(values)
    compared = ", and ".join(f"{' and '.join(what)} in {ticks}" for ticks, what in parts.items())
    if comparison.equal:
        within = f", each spike within {counted(frame.scope.tolerance, 'tick')}"
        return f"Equal: {compared}{within * bool(frame.scope.tolerance)}."
    reason = "the tick counts differ" if comparison.complete else "a trace is incomplete"
    if any(side.is_cut for side in frame.sides):
        reason = "a log is cut short"
    elif comparison.complete and frame.same_ticks:
        names = listed(f"{owner}.{name}" for owner, name in comparison.passed_over)
        reason = f"only one side has {names}, so that could not be compared"
    return f"Not equal: {reason}. What both have agrees: {compared}."


def summary(explanation: Explanation) -> Iterator[Section]:
    """What the comparison found, with no replay."""
    comparison = explanation.comparison
    rows = zip(LETTERS, comparison.frame.sides, how_read(comparison), strict=True)
    a, b = comparison.frame.sides
    # Two runs in memory by one producer have nothing that could have been misread.
    is_own = len({header_of(side.trace).producer for side in (a, b)}) == 1
    if not (comparison.equal and is_own) or a.is_file or b.is_file:
        yield Section("", [Table([], "<<<", [[own, side.label, read] for own, side, read in rows])])
    if counts := list(_counts(comparison)):
        yield Section("", counts)
    if explanation.findings:
        yield Section("Noticed", list(explanation.findings))
    if omitted := list(findings.left_out(comparison)):
        yield Section("Left out", list(omitted))


def details(explanation: Explanation) -> Iterator[Section]:
    """The raster and the reasons."""
    first, nearby = explanation.comparison.first, explanation.nearby
    if first is not None:
        if nearby is not None and len(nearby.tick):
            yield Section(f"Spikes around tick {first.tick}", [Picture(nearby)])
        recorded, subject = _Recorded(explanation, first), member(first.group, first.index)
        for whose, account in explanation.accounts.items():
            title = f"Why: {subject}, by replay of the network and stimulus of {whose}"
            yield Section(title, list(_told(account, first, recorded)))
        if len(explanation.accounts) == 2 and (parts := contrast(*explanation.accounts.values())):
            yield Section(f"Where the two replays of {subject} part", list(parts))
        if not explanation.accounts and recorded.state:
            ticks = range(max(first.tick + 1 - TOLD_TICKS, explanation.frame.start), first.tick + 1)
            steps = [Step(tick=tick, state={}) for tick in ticks]
            yield Section(f"{subject}, as recorded", [_steps_table(steps, recorded)])
        if explanation.diagnosis:
            yield Section(
                "Causes, by experiment", list(explanation.diagnosis.sentences(_MOST_CAUSES))
            )
    if explanation.remarks:
        yield Section("Not explained", list(explanation.remarks))


def _described(first: Divergence) -> str:
    if first.variable:
        what = member(first.group, first.index, first.variable)
        bits = ", in its bits" if number(first.a) == number(first.b) else ""
        return f"{what} is {number(first.a)} in A and {number(first.b)} in B{bits}"
    neuron, value = member(first.group, first.index), first.a or first.b
    if first.kind == "value":
        return f"{neuron} fires with the value {first.a} in A and {first.b} in B"
    sides = "A but not in B" if first.a else "B but not in A"
    return f"{neuron} fires{f' with the value {value}' * (value != 1)} in {sides}"


def how_read(comparison: Comparison) -> list[str]:
    """A line for each side."""
    a, b = (side.read or header_of(side.trace).producer for side in comparison.frame.sides)
    shift = comparison.frame.scope.shift
    return [a, f"{b}; shifted by {shift:+}" if shift else b]


def _counts(comparison: Comparison) -> Iterator[Item]:
    first, spike, names = (
        comparison.first,
        comparison.first_spike,
        comparison.frame.header.groups.names,
    )
    if spike is not None:
        columns = {
            "spikes in A": comparison.spikes_a,
            "in B": comparison.spikes_b,
            "missing from B": comparison.missing,
            "extra in B": comparison.extra,
        }
        if comparison.other_value.any():
            columns["with another value"] = comparison.other_value
        counts, wrong = np.stack(list(columns.values())), comparison.wrong
        differing = np.flatnonzero(wrong)
        worst = np.sort(differing[np.argsort(-wrong[differing], kind="stable")[:_MOST_GROUPS]])
        rows = [(names[place], counts[:, place]) for place in worst]
        if rest := len(differing) - len(worst):
            rows.append((f"({rest:,} more)", counts[:, np.setdiff1d(differing, worst)].sum(axis=1)))
        chosen = comparison.frame.chosen
        if (compared := len(chosen.owners if chosen else names)) > 1:
            rows.append((f"(all {compared:,})", counts.sum(axis=1)))
        cells = [[name, *(f"{n:,}" for n in row)] for name, row in rows]
        yield Table(["group", *columns], "<" + ">" * len(columns), cells)
    if first is not None and spike is not None and spike is not first:
        yield f"The spikes first differ at tick {spike.tick}, where {_described(spike)}."
    if differing_values := comparison.values_differing:
        agreed = spike is None and comparison.frame.shares_neurons
        probes = listed(f"{owner}.{name}" for owner, name in differing_values)
        share = f"{sum(differing_values.values()):,} of {comparison.values_compared:,}"
        yield f"{'The spikes are equal. ' * agreed}State differs in {share} values: {probes}."
    if comparison.lags:
        pairs = counted(comparison.lags.total(), "pair")
        yield f"Jitter of the {pairs}: {findings.jitter_of(comparison)}."
    if first is not None and comparison.last_tick != first.tick:
        yield f"The last difference is at tick {comparison.last_tick}."


class _Recorded:
    """What the two sides themselves say of the neuron that diverges."""

    def __init__(self, explanation: Explanation, first: Divergence) -> None:
        nearby, frame = explanation.nearby, explanation.frame
        self.state: dict[str, dict[int, Any]] = {}
        self.fired: dict[int, str] = {}
        self.known = range(0)
        if nearby is None:
            return
        for series, sides in nearby.state.items():
            for letter, values in zip(LETTERS, sides, strict=True):
                if values:
                    self.state[f"{series.variable} in {letter}"] = values
        is_neuron = first.group in frame.header.groups and frame.has_spikes
        if is_neuron and (frame.compared is None or frame.compared[explanation.address]):
            own, words = (
                nearby.address == explanation.address,
                {BOTH: "A B", ONLY_A: "A", ONLY_B: "B", OTHER_VALUE: "A B"},
            )
            marks = zip(nearby.tick[own].tolist(), nearby.mark[own].tolist(), strict=True)
            self.fired = {tick: words[mark] for tick, mark in marks}
            self.known = range(nearby.start, nearby.stop)


def _told(account: Account, first: Divergence, recorded: _Recorded) -> Iterator[Item]:
    if account.parameters:
        yield ", ".join(f"{name} {number(value)}" for name, value in account.parameters.items())
    if account.rule:
        yield account.rule
    yield _steps_table(account.steps, recorded)
    arrivals = [each for step in account.steps for each in step.arrivals]
    if arrivals:
        yield from _arrivals_table(arrivals, first.tick)
    if account.lines:
        head = f"the rule in tick {account.lines_tick}"
        yield Table([head], "<", [[row] for row in rule_rows(account.lines)])
    last = account.steps[-1]
    if first.variable:
        value = last.state[first.variable]
        outcome = f"gives {first.variable} = {number(value)}, which agrees"
    else:
        value, outcome = last.spike, "agrees"
        yield f"Tick {first.tick}: {account.outcome}."
    sides = zip(LETTERS, (x if first.variable else int(x) for x in (first.a, first.b)), strict=True)
    agrees = next((letter for letter, own in sides if number(own) == number(value)), "neither side")
    yield f"The replay {outcome} with {agrees}."
    earlier = (step for step in account.steps[:-1] if step.tick in recorded.known)
    if odd := [step.tick for step in earlier if step.fired != (step.tick in recorded.fired)]:
        yield f"The replay leaves both sides in tick {odd[0]}: check its network and input."


def _steps_table(steps: list[Step], recorded: _Recorded) -> Table:
    def shown(value: Any) -> str:
        return "" if value is None else number(value)

    def received(step: Step) -> str:
        charge = total_charge(step.arrivals)
        return "" if not step.arrivals else "random" if charge is None else number(charge, "+")

    def fired(step: Step) -> str:
        return " ".join(filter(None, ["replay" * step.fired, recorded.fired.get(step.tick)]))

    replayed = {name: [shown(step.state[name]) for step in steps] for name in steps[0].state}
    columns = {
        "tick": [str(step.tick) for step in steps],
        "input": list(map(received, steps)),
        "reaches": [shown(step.level) for step in steps],
        "threshold": [shown(step.threshold) for step in steps],
        **{f"{name} at end": cells for name, cells in replayed.items()},
    }
    for label, values in recorded.state.items():
        cells = [shown(values.get(step.tick)) for step in steps]
        if cells != replayed.get(label.rpartition(" in ")[0]):
            columns[label] = cells
    texts = {"fires in": list(map(fired, steps)), "": ["; ".join(step.events) for step in steps]}
    kept = {name: cells for name, cells in (columns | texts).items() if any(cells)}
    align = "".join("<" if name in texts else ">" for name in kept)
    rows = [list(row) for row in zip(*kept.values(), strict=True)]
    return Table(list(kept), align, rows, (len(rows) - 1,))


def _arrivals_table(arrivals: list[Arrival], tick: int) -> Iterator[Item]:
    def weight(each: Arrival) -> tuple[int, float]:
        return each.tick, abs(each.charge or 0)

    def row(each: Arrival) -> list[str]:
        source = "(in flight)" if each.source is None else member(each.source, each.index or 0)
        through = (k if v is True else f"{k} {number(v)}" for k, v in each.details.items())
        charge = "random" if each.charge is None else number(each.charge, "+")
        sent = "" if each.sent is None else str(each.sent)
        return [str(each.tick), charge, source, sent, ", ".join(through)]

    shown = sorted(sorted(arrivals, key=weight)[-_MOST_ARRIVALS:], key=lambda each: each.tick)
    marked = tuple(place for place, each in enumerate(shown) if each.tick == tick)
    yield Table(
        ["tick", "input", "from", "sent", "through"], ">><><", list(map(row, shown)), marked
    )
    if len(shown) < len(arrivals):
        yield f"These are the latest and largest of {len(arrivals):,} arrivals; --json has all."
