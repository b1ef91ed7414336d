"""What a case can make a rule do, and how near one run of the rule comes to it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise, product
from math import inf, prod
from typing import TypeAlias

from attrs import frozen

from emu.rules.interpreter import MEANINGS, Run
from emu.rules.model import Model
from emu.rules.syntax import (
    Assignment,
    Comparison,
    Expression,
    Name,
    Node,
    Number,
    Operation,
    Rule,
    Statement,
    walk,
)

KINDS = LINE, BRANCH, EDGE, LIMIT = "lines", "branches", "edges", "limits"
# The few values that each of some names can have.
Known: TypeAlias = Mapping[str, tuple[int, ...]]

_MOST_COMBINATIONS = 256
_ORDERINGS = {">=": -1, "<": -1, ">": 1, "<=": 1}


@frozen(eq=False)
class Goal:
    """`distance` is 0 for a run that reaches it, and otherwise about how far a value is off."""

    kind: str
    text: str
    rule: Rule | None = None
    distance: Callable[[Run], float] = lambda run: inf


def goals_of(model: Model, known: Known) -> Iterator[Goal]:
    """Without those that the `known` values rule out."""
    for kind, rule in model.rules.items():
        yield from _Finder(f"{model.name}.{kind}", rule).block(rule.body, known, None)


class _Finder:
    def __init__(self, name: str, rule: Rule) -> None:
        self._name, self._rule = name, rule

    def block(
        self, body: tuple[Statement, ...], known: Known, entry: Goal | None
    ) -> Iterator[Goal]:
        """`entry` is the branch that leads to the block."""
        for statement in body:
            if isinstance(statement, Assignment):
                yield self._goal(LINE, statement, "", partial(_to_line, statement, entry))
                yield from self._expression(statement.value, known)
                continue
            rest: Known | None = known
            for branch in statement.branches:
                if rest is None:
                    break
                yield from self._expression(branch.condition, rest)
                taken, rest = _split(branch.condition, rest)
                for outcome, inside in ((True, taken), (False, rest)):
                    if inside is not None:
                        yield (side := self._branch(branch.condition, outcome))
                        is_last = branch is statement.branches[-1]
                        own = branch.body if outcome else statement.otherwise if is_last else ()
                        yield from self.block(own, inside, side)

    def _expression(self, node: Expression, known: Known) -> Iterator[Goal]:
        if isinstance(node, Name | Number):
            return
        if isinstance(node, Operation) and node.operator == "if":
            condition, *choices = node.operands
            yield from self._expression(condition, known)
            for outcome, inside, choice in zip(
                (True, False), _split(condition, known), choices, strict=True
            ):
                if inside is not None:
                    yield self._branch(condition, outcome)
                    yield from self._expression(choice, inside)
            return
        rest: Known | None = known
        for operand in node.operands:
            if rest is not None:
                yield from self._expression(operand, rest)
                if isinstance(node, Operation) and node.operator in ("and", "or"):
                    rest = _split(operand, rest)[node.operator == "or"]
        if not _names(node) <= known.keys():
            for words, gap in _edges(node):
                yield self._goal(EDGE, node, words, partial(_to_edge, node, gap))

    def _branch(self, condition: Expression, outcome: bool) -> Goal:
        words = f" is {str(outcome).lower()}"
        return self._goal(BRANCH, condition, words, partial(_to_outcome, condition, outcome))

    def _goal(self, kind: str, node: Node, words: str, distance: Callable[[Run], float]) -> Goal:
        source = " ".join(self._rule.source(node.span).split())
        return Goal(
            kind, f"{self._name}, line {node.span.line}: `{source}`{words}", self._rule, distance
        )


def _edges(node: Comparison | Operation) -> Iterator[tuple[str, Callable[..., int]]]:
    """Each with a function of the operands that is 0 or less where the edge is met."""
    if isinstance(node, Comparison):
        if len(node.signs) == 1 and (step := _ORDERINGS.get(node.signs[0])):
            yield " with both sides equal", lambda a, b: abs(a - b)
            side = "below" if step < 0 else "above"
            yield f" with the left side 1 {side} the right", lambda a, b: abs(a - b - step)
    elif node.operator in ("wrap", "saturate"):
        yield " beyond its top", lambda x, bits: (1 << bits - 1) - x
        yield " beyond its bottom", lambda x, bits: x + (1 << bits - 1) + 1
    elif node.operator == "wrap_unsigned":
        yield " beyond its range", lambda x, bits: min((1 << bits) - x, x + 1)
    elif node.operator == "clamp":
        yield " beyond its top", lambda x, low, high: high + 1 - x
        yield " beyond its bottom", lambda x, low, high: x + 1 - low
    elif node.operator in ("min", "max") and len(node.operands) == 2:
        sign = 1 if node.operator == "max" else -1
        yield " taking the first", lambda a, b: 1 - sign * (a - b)
        yield " taking the second", lambda a, b: 1 - sign * (b - a)


def _to_edge(node: Comparison | Operation, gap: Callable[..., int], run: Run) -> float:
    if node not in run.results:
        return inf
    return max(gap(*(run.results[each] for each in node.operands)), 0)


def _to_line(statement: Assignment, entry: Goal | None, run: Run) -> float:
    if any(step.node is statement for step in run.steps):
        return 0
    return entry.distance(run) if entry else inf


def _to_outcome(node: Expression, outcome: bool, run: Run) -> float:
    results = run.results
    if node not in results:
        return inf
    if bool(results[node]) == outcome:
        return 0
    if isinstance(node, Operation) and node.operator == "not":
        return _to_outcome(node.operands[0], not outcome, run)
    if isinstance(node, Operation) and node.operator in ("and", "or"):
        return min(gap for each in node.operands if (gap := _to_outcome(each, outcome, run)))
    if isinstance(node, Comparison):
        sides = [results[each] for each in node.operands if each in results]
        return max(min(abs(a - b) for a, b in pairwise(sides)), 1)
    return 1


def _names(node: Node) -> set[str]:
    return {each.name for each in walk(node) if isinstance(each, Name)}


def _split(condition: Expression, known: Known) -> tuple[Known | None, Known | None]:
    """What is known where a condition is true, and where it is false. None is never."""
    names = sorted(_names(condition) & known.keys())
    if prod(len(known[name]) for name in names) > _MOST_COMBINATIONS:
        return known, known
    values = [
        dict(zip(names, each, strict=True)) for each in product(*map(known.__getitem__, names))
    ]
    results = [_value(condition, each) for each in values]

    def where(outcome: bool) -> Known | None:
        fitting = [
            v for v, r in zip(values, results, strict=True) if r is None or bool(r) == outcome
        ]
        narrowed = {name: tuple({each[name] for each in fitting}) for name in names}
        return {**known, **narrowed} if fitting else None

    return where(True), where(False)


def _value(node: Expression, values: Mapping[str, int]) -> int | None:
    """None where it depends on more than these."""
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return values.get(node.name)
    operands = [_value(each, values) for each in node.operands]
    if isinstance(node, Operation) and node.operator in ("and", "or"):
        decisive = node.operator == "or"
        if any(each is not None and bool(each) == decisive for each in operands):
            return int(decisive)
        return None if None in operands else int(not decisive)
    if None in operands:
        return None
    if isinstance(node, Comparison):
        pairs = zip(node.signs, pairwise(operands), strict=True)
        return all(MEANINGS[sign](*pair) for sign, pair in pairs)
    return MEANINGS[node.operator](*operands) if node.operator in MEANINGS else None
