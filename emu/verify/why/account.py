"""The account of one neuron or synapse over the ticks up to a divergence, found by replay."""

from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, field, frozen

from emu.core.columns import Array
from emu.core.variables import Role
from emu.core.words import member, number
from emu.trace.internal import header_of
from emu.verify.playback import Script
from emu.verify.why.arrivals import Arrival
from emu.verify.why.history import History, Wish, senders_of
from emu.verify.why.lines import Line, lines_of
from emu.verify.why.neuron import Neuron

TOLD_TICKS = 8
_SEARCHED_TICKS = 32  # For input that still counts.
CHARTED_TICKS = 48  # on each side


class Column(NamedTuple):
    label: str
    variable: str
    place: int


@frozen(kw_only=True)
class Step:
    """One tick. `state` is that at its end, and `level` what met the threshold."""

    tick: int
    state: dict[str, Any]
    fired: bool = False
    spike: int = 0
    level: float | None = None
    threshold: float | None = None
    remark: str = ""  # Always empty, but a key that programs may read in the JSON.
    arrivals: list[Arrival] = field(factory=list)
    events: list[str] = field(factory=list)


@frozen(kw_only=True)
class Account:
    """`steps` are the last ticks in full. The `earlier` and `later` ones have only state.

    `lines` are those of the chip's rules that ran in the tick `lines_tick`.
    """

    steps: list[Step]
    earlier: list[Step]
    later: list[Step] = field(eq=False)
    parameters: dict[str, Any]
    rule: str = ""
    lines: list[Line] = field(factory=list)
    lines_tick: int | None = None
    outcome: str = ""


def account_of(
    script: Script,
    owner: str,
    index: int,
    variable: str | None,
    tick: int,
    *,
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
        neuron = Neuron(script, owner, index, ticks, ticks[searched])
        account = _of_neuron(neuron, owner, index, variable, ticks, searched)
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
    tick = None if account.lines_tick is None else account.lines_tick + by
    return evolve(account, earlier=earlier, steps=steps, later=later, lines_tick=tick)


def _of_neuron(
    neuron: Neuron, group: str, index: int, variable: str | None, ticks: Array, told: slice
) -> Account:
    def charted(tick: int) -> Step:
        state = neuron.state(tick) | ({variable: neuron.after(variable, tick)} if variable else {})
        spike, threshold = neuron.spike(tick), neuron.threshold(tick)
        return Step(tick=tick, state=state, fired=spike != 0, spike=spike, threshold=threshold)

    def in_full(step: Step) -> Step:
        tick = step.tick
        level, threshold = neuron.test(runs[tick], tick)
        events = _host_events(neuron.history, tick, group, index)
        arrivals = neuron.arrivals(tick)
        return evolve(step, level=level, threshold=threshold, arrivals=arrivals, events=events)

    chart = list(map(charted, ticks.tolist()))
    runs = {tick: neuron.run(tick) for tick in ticks[told].tolist()}
    steps = list(map(in_full, chart[told]))
    first = _first_told(steps)
    # A spike that is on record a tick late was decided in the tick before.
    is_late = bool(neuron.feed.shown) and not variable and len(steps) > 1
    deciding = steps[-1 - is_late]
    account = Account(
        steps=steps[first:],
        earlier=chart[: told.start + first],
        later=chart[told.stop :],
        parameters=neuron.parameters(steps[-1].tick),
        rule="Its spikes are on record a tick after they are sent." * bool(neuron.feed.shown),
        outcome="" if variable else _outcome(deciding, steps[-1]),
    )
    if is_late and steps[-1].state[neuron.feed.shown or ""] and not steps[-1].fired:
        sent = f"{account.outcome}; it sends a spike now, which is on record a tick later"
        account = evolve(account, outcome=sent)
    if neuron.model is None:
        return account
    if (done := runs[deciding.tick]) is None:
        unknown = "The rule's lines are left out: not all that reached it in the tick is known."
        return evolve(account, rule=f"{account.rule} {unknown}".strip())
    return evolve(account, lines=lines_of(neuron.model, done), lines_tick=deciding.tick)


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
    columns = [Column(variable, variable, index)] + [
        Column(f"{each}[{ends[each[0]]}]", each, ends[each[0]])
        for each in used
        if each[0] in ends and each != variable and each in network.interface.variables
    ]
    owners = {"x": connection.source, "y": connection.target}
    neurons = [(owners[side], at) for side, at in ends.items()]
    senders = senders_of((owner, [at]) for owner, at in neurons)
    read = np.arange(ticks[0] - 1, ticks[-1] + 1)
    wishes = [Wish(name, each.variable, read, each.place) for each in columns]
    history = History(script, int(ticks[0]), int(ticks[-1]) + 1, wishes, senders)
    chart = [
        Step(
            tick=tick,
            state={c.label: history.after(name, c.variable, tick, c.place) for c in columns},
            events=_host_events(history, tick, name, index)
            + [f"{member(o, at)} fires" for o, at in neurons if history.spike(o, tick, at)],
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


def _host_events(history: History, tick: int, owner: str, index: int) -> list[str]:
    return [
        "the host resets" if each is None else f"the host writes {each[0]} = {number(each[1])}"
        for each in history.actions(tick, owner, index)
    ]


def _outcome(test: Step, last: Step) -> str:
    """What the replay did. Why the other side did otherwise is for a diagnosis to show."""
    does = "fires" if last.fired else "stays silent"
    does += f" with the value {last.spike}" * (last.spike not in (0, 1))
    level, threshold, when = test.level, test.threshold, "a tick before, " * (test is not last)
    if level is None or threshold is None:
        return f"it {does}"
    if level == threshold:
        return f"{when}it reaches exactly the threshold, {number(threshold)}, and {does}"
    gap = f"{number(abs(level - threshold))} {'above' if level > threshold else 'below'}"
    reached = f"{number(level)}, {gap} the threshold of {number(threshold)}"
    return f"{when}it reaches {reached}, and {does}"
