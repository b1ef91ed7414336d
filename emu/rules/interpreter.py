"""Runs a rule on Python's exact integers, and keeps what each line did.

It is the meaning of the language: the compilers are tested against it.
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from attrs import define, field

from emu.rules import draws
from emu.rules.model import Model
from emu.rules.syntax import Assignment, Comparison, Expression, Name, Number, Rule, Statement


def _sign(x: int) -> int:
    return (x > 0) - (x < 0)


MEANINGS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "//": operator.floordiv,
    "%": operator.mod,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "~": operator.invert,
    "negate": operator.neg,
    "not": operator.not_,
    "wrap": lambda x, bits: (x + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1),
    "wrap_unsigned": lambda x, bits: x % (1 << bits),
    "saturate": lambda x, bits: min(max(x, -(1 << bits - 1)), (1 << bits - 1) - 1),
    "clamp": lambda x, low, high: min(max(x, low), high),
    "shift_toward_zero": lambda x, places: _sign(x) * (abs(x) >> places),
    "min": min,
    "max": max,
    "abs": abs,
    "sign": _sign,
    "pick": lambda place, *table: table[place],
}


class Step(NamedTuple):
    """An assignment that ran, or the condition of an `if` or `elif` that was tested."""

    node: Assignment | Expression
    value: int


@define
class Run:
    """One run of one rule. `results` has the value of each expression that was evaluated."""

    rule: Rule
    names: dict[str, int]
    draw: Callable[[int, int], int]
    steps: list[Step] = field(factory=list)
    results: dict[Expression, int] = field(factory=dict)

    def execute(self, body: tuple[Statement, ...]) -> None:
        for statement in body:
            if isinstance(statement, Assignment):
                value = self._value(statement.value)
                self.names.update((target.name, value) for target in statement.targets)
                self.steps.append(Step(statement, value))
                continue
            for branch in statement.branches:
                self.steps.append(Step(branch.condition, self._value(branch.condition)))
                if self.steps[-1].value:
                    self.execute(branch.body)
                    break
            else:
                self.execute(statement.otherwise)

    def _value(self, node: Expression) -> int:
        value = self.results[node] = int(self._evaluate(node))
        return value

    def _evaluate(self, node: Expression) -> int:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name):
            return self.names[node.name]
        operands = map(self._value, node.operands)  # Lazily, so that a test can stop early.
        if isinstance(node, Comparison):
            pairs = zip(node.signs, pairwise(operands), strict=True)
            return all(MEANINGS[sign](*pair) for sign, pair in pairs)
        if node.operator == "if":
            return self._value(node.operands[1 if next(operands) else 2])
        if node.operator in ("and", "or"):
            return all(operands) if node.operator == "and" else any(operands)
        if node.operator == "random":
            return self.draw(node.site, next(operands))
        return MEANINGS[node.operator](*operands)


class Arrival(NamedTuple):
    port: int
    weight: int
    value: int


class Tick(NamedTuple):
    """What one neuron did in a tick: its runs in order, its state after them, and its spike."""

    runs: list[Run]
    state: dict[str, int]
    spike: int


def run_rule(model: Model, kind: str, names: Mapping[str, int], key: int, arrival: int = 0) -> Run:
    """`kind` is "before", "event" or "tick", and `key` the neuron's from `draws.keys`."""

    def draw(site: int, below: int) -> int:
        return draws.draw(key, names["time"], arrival, draws.stream(kind, site), below)

    rule = model.rules[kind]
    run = Run(rule, {**names, "spike": 0, **dict.fromkeys(model.returned, 0)}, draw)
    run.execute(rule.body)
    return run


def run_tick(
    model: Model, names: Mapping[str, int], arrivals: Iterable[Arrival] = (), key: int = 0
) -> Tick:
    """`names` has the neuron's parameters, state, `time`, `index`, and what its base gives.

    It may hold port sums and `arrivals` too, to which these arrivals are added.
    """
    known = dict.fromkeys((*model.ports, "arrivals"), 0) | dict(names)
    runs = []

    def run(kind: str, own: Mapping[str, int], arrival: int = 0) -> None:
        if kind in model.rules:
            runs.append(run_rule(model, kind, known | dict(own), key, arrival))
            known.update((name, runs[-1].names[name]) for name in model.state)

    run("before", {})
    for number, arrival in enumerate(arrivals):
        run("event", arrival._asdict(), number)
        known[model.ports[arrival.port]] += arrival.weight * arrival.value
        known["arrivals"] += 1
    run("tick", {})
    state = {name: known[name] for name in model.state}
    return Tick(runs, state, sum(each.names["spike"] for each in runs))
