"""The account of one neuron or synapse over the ticks up to a divergence, found by replay."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from emu.core.columns import Array
from emu.core.variables import Role
from emu.core.words import member, number
from emu.trace.internal import header_of
from emu.verify.playback import Script
from emu.verify.why.history import History, Wish
from emu.verify.why.neurons import neuron_of
from emu.verify.why.neurons.base import Arrival, Column, Neuron, Spikes, Wires

TOLD_TICKS = 8
_SEARCHED_TICKS = 32  # For input that still counts, and for an earlier tie.
CHARTED_TICKS = 48  # on each side


@frozen(kw_only=True)
class Step:
    """One tick. `state` is that at its end, and `level` what met the threshold."""

    tick: int
    state: dict[str, Any]
    fired: bool = False
    level: float | None = None
    threshold: float | None = None
    remark: str = ""
    arrivals: list[Arrival] = field(factory=list)
    events: list[str] = field(factory=list)


@frozen(kw_only=True)
class Account:
    """`steps` are the last ticks in full. The `earlier` and `later` ones have only state."""

    steps: list[Step]
    earlier: list[Step]
    later: list[Step] = field(eq=False)
    parameters: dict[str, Any]
    rule: str = ""
    outcome: str = ""


def account_of(
    script: Script,
    owner: str,
    index: int,
    variable: str | None,
    tick: int,
    *,
    agreed_since: int = 0,
    shift: int = 0,
) -> Account:
    """Of a neuron or, where `owner` is a connection, of the synapse or trace with this variable.

    The ticks given are the script's. Those told are `shift` later.
    """
    start = max(header_of(script.trace).first_tick, tick - CHARTED_TICKS)
    ticks = np.arange(start, min(script.trace.ticks, tick + CHARTED_TICKS + 1))
    told, searched = (
        slice(max(tick + 1 - start - count, 0), tick + 1 - start)
        for count in (TOLD_TICKS, _SEARCHED_TICKS)
    )
    if owner in script.network.group_layout:
        neuron = neuron_of(script.network, owner, index)
        account, steps = _of_neuron(script, neuron, variable, ticks, searched)
        if not variable:
            account = evolve(account, outcome=_outcome(neuron, steps, agreed_since, shift))
    else:
        account = _of_connection(script, owner, index, variable or "", ticks, told)
    return _shifted(account, shift)


def _shifted(account: Account, by: int) -> Account:
    """The same on another clock."""

    def arrival(each: Arrival) -> Arrival:
        return evolve(each, tick=each.tick + by, sent=None if each.sent is None else each.sent + by)

    def moved(steps: list[Step]) -> list[Step]:
        return [evolve(s, tick=s.tick + by, arrivals=list(map(arrival, s.arrivals))) for s in steps]

    earlier, steps, later = map(moved, (account.earlier, account.steps, account.later))
    return evolve(account, earlier=earlier, steps=steps, later=later)


def _of_neuron(
    script: Script, neuron: Neuron, variable: str | None, ticks: Array, told: slice
) -> tuple[Account, list[Step]]:
    """Also all the steps that were worked out in full."""
    start = header_of(script.trace).first_tick
    columns = neuron.columns()
    if variable and variable not in [each.label for each in columns]:
        columns.append(Column(variable, neuron.name, variable, neuron.index))
    own = [Column("", neuron.name, each.name, neuron.index) for each in neuron.variables]
    possible = [_possible(wires, ticks[told], start) for wires in neuron.wires()]
    wishes = [*_wishes(own + columns, ticks), *(w for p in possible for w in neuron.wishes(p))]
    senders = _senders(
        [(neuron.name, [neuron.index]), *((p.wires.source, p.wires.pre) for p in possible)]
    )
    since = int(min((p.sent.min(initial=ticks[0]) for p in possible), default=ticks[0]))
    history = History(script, since, int(ticks[-1]) + 1, wishes, senders)
    arrivals = [a for p in possible for a in neuron.arrivals(history, _delivered(history, p))]

    def charted(tick: int) -> Step:
        fired = history.fired(neuron.name, tick, neuron.index)
        threshold = neuron.test(history, tick, []).threshold
        return Step(
            tick=tick, state=_state(history, columns, tick), fired=fired, threshold=threshold
        )

    def in_full(step: Step) -> Step:
        tick = step.tick
        early = [] if _was_reset(history, start, tick) else neuron.arrivals_in_flight(history, tick)
        now = neuron.merged(early + [each for each in arrivals if each.tick == tick])
        level, _, remark = neuron.test(history, tick, now)
        events = _host_events(history, tick, neuron.name, neuron.index)
        return evolve(step, level=level, remark=remark, arrivals=now, events=events)

    chart = list(map(charted, ticks.tolist()))
    steps = list(map(in_full, chart[told]))
    first = _first_told(steps)
    account = Account(
        steps=steps[first:],
        earlier=chart[: told.start + first],
        later=chart[told.stop :],
        parameters=neuron.parameters(history, steps[-1].tick),
        rule=neuron.rule,
    )
    return account, steps


def _first_told(steps: list[Step]) -> int:
    """Further back than usual, where little arrives and the charge has built up since then."""
    first = max(len(steps) - TOLD_TICKS, 0)
    if (
        any(step.fired for step in steps[first:-1])
        or sum(bool(s.arrivals) for s in steps[first:]) > 3
    ):
        return first
    for place in reversed(range(first)):
        if steps[place].fired or not any(steps[place].state.values()):
            break
        if steps[place].arrivals:
            first = place
    return first


def _of_connection(
    script: Script, name: str, index: int, variable: str, ticks: Array, told: slice
) -> Account:
    network = script.network
    connection = network.part(name)
    # A learning trace is named for its side: x has a value for each source, y for each target.
    ends = {variable[0]: index} if variable[0] in "xy" else {}
    if not ends and variable not in ("r1", "learning"):
        pre, post = divmod(index, network.part(connection.target).size)  # As a dense one has it.
        if connection.pre is not None:
            pre, post = int(connection.pre[index]), int(connection.post[index])
        ends = {"x": pre, "y": post}
    learning = getattr(connection, "learning", None)
    used = sorted(learning._names_used if learning else ())
    columns = [Column(variable, name, variable, index)] + [
        Column(f"{each}[{ends[each[0]]}]", name, each, ends[each[0]])
        for each in used
        if each[0] in ends and each != variable and each in network.interface.variables
    ]
    owners = {"x": connection.source, "y": connection.target}
    neurons = [(owners[side], at) for side, at in ends.items()]
    senders = _senders((owner, [at]) for owner, at in neurons)
    history = History(script, int(ticks[0]), int(ticks[-1]) + 1, _wishes(columns, ticks), senders)
    chart = [
        Step(
            tick=tick,
            state=_state(history, columns, tick),
            events=_host_events(history, tick, name, index)
            + [f"{member(o, at)} fires" for o, at in neurons if history.fired(o, tick, at)],
        )
        for tick in ticks.tolist()
    ]
    fields = learning.to_dict(arrays=True) if learning else {}
    rules = [f"It joins {' to '.join(member(*end) for end in neurons)}."] if len(ends) == 2 else []
    if network.interface.variables[variable].role is Role.PARAMETER:
        rules.append("Only the host changes it.")
    return Account(
        steps=chart[told],
        earlier=chart[: told.start],
        later=chart[told.stop :],
        parameters={key: value for key, value in fields.items() if not np.ndim(value)},
        rule=" ".join(rules),
    )


def _wishes(columns: list[Column], ticks: Array) -> list[Wish]:
    with_one_before = np.arange(ticks[0] - 1, ticks[-1] + 1)
    return [Wish(each.owner, each.variable, with_one_before, each.index) for each in columns]


def _senders(neurons: Iterable[tuple[str, Any]]) -> dict[str, Array]:
    senders: dict[str, Array] = {}
    for name, indices in neurons:
        senders[name] = np.union1d(senders.get(name, indices), indices)
    return senders


def _state(history: History, columns: list[Column], tick: int) -> dict[str, Any]:
    return {c.label: history.after(c.owner, c.variable, tick, c.index) for c in columns}


def _possible(wires: Wires, ticks: Array, start: int) -> Spikes:
    """The spikes that would arrive in these ticks."""
    sent = np.subtract.outer(ticks, wires.latency).ravel()
    row = np.tile(np.arange(len(wires.pre)), len(ticks))
    return Spikes(wires, row, sent, np.ones_like(sent))[sent >= start]


def _delivered(history: History, possible: Spikes) -> Spikes:
    """Those that were sent, and that no reset dropped on the way."""
    wires = possible.wires
    found, values = history.sent(wires.source, possible.sent + wires.lag, wires.pre[possible.row])
    spikes = evolve(possible[found], value=values)
    ends = spikes.sent, spikes.arriving
    return spikes[np.equal(*(np.searchsorted(history.resets, end, "right") for end in ends))]


def _was_reset(history: History, first: int, last: int) -> bool:
    return bool(((history.resets >= first) & (history.resets <= last)).any())


def _host_events(history: History, tick: int, owner: str, index: int) -> list[str]:
    return [
        "the host resets" if each is None else f"the host writes {each[0]} = {number(each[1])}"
        for each in history.actions(tick, owner, index)
    ]


def _outcome(neuron: Neuron, steps: list[Step], agreed_since: int, shift: int) -> str:
    """Why it fired in the last tick, or did not."""
    does = "fires" if steps[-1].fired else "stays silent"
    if len(steps) <= neuron.lag:
        return f"it {does}"
    test, when = steps[-1 - neuron.lag], "a tick before, " * neuron.lag
    level, threshold, remark = test.level, test.threshold, test.remark
    if level is None or threshold is None:
        now = steps[-1]
        if (
            neuron.lag
            and now.level is not None
            and now.level > (now.threshold or 0) - neuron.inclusive
        ):
            return f"it {does}; it passes the test now, and its spike is on record a tick later"
        return f"it {does}; {when}{remark}" if remark else f"it {does}"
    if level == threshold and not remark:
        tie = f"{when}it reaches exactly the threshold, {number(threshold)}, and so {does}"
        before = [s for s in steps[: -1 - neuron.lag] if s.tick >= agreed_since]
        if ties := [s.tick for s in before if s.level == s.threshold is not None and not s.remark]:
            last = ties[-1] + shift
            return f"{tie}; it did so in tick {last} too, so the comparison is not the cause"
        other = "> would not fire" if neuron.inclusive else ">= would fire"
        return f"{tie}; a device that tests with {other}"
    gap = f"{number(abs(level - threshold))} {'above' if level >= threshold else 'below'}"
    reached = f"{when}it reaches {number(level)}, {gap} the threshold of {number(threshold)}"
    return f"{reached}; {remark}, and it {does}" if remark else f"{reached}, and so {does}"
