"""Follows a rule with a range for every value, into a graph with no branches and no dead work.

Conditions narrow nothing. So both sides of an `if` are safe to compute, as vector code does.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from emu.core.errors import show
from emu.rules.intervals import range_of, register, union, within
from emu.rules.model import Model
from emu.rules.syntax import (
    INT64,
    MAX_BITS,
    MAX_SHIFT,
    Assignment,
    Comparison,
    Expression,
    Name,
    Number,
    Operation,
    Range,
    Rule,
    Statement,
)

_SHIFT = "a shift", (0, MAX_SHIFT), f"clamp(n, 0, {MAX_SHIFT})"
_BITS = "a number of bits", (1, MAX_BITS), f"clamp(n, 1, {MAX_BITS})"
_DIVISOR = "a divisor", (1, INT64[1]), "max(n, 1)"
# What the last operand is, where it must lie, and how a rule can ensure that.
_DEMANDS = {
    **dict.fromkeys(("<<", ">>", "shift_toward_zero"), _SHIFT),
    **dict.fromkeys(("wrap", "wrap_unsigned", "saturate"), _BITS),
    **dict.fromkeys(("//", "%"), _DIVISOR),
    "random": ("the bound of random", *_DIVISOR[1:]),
}
# The right operand that leaves the left one as it is.
_NEUTRAL = {"+": 0, "-": 0, "*": 1, "//": 1, "<<": 0, ">>": 0, "shift_toward_zero": 0, "|": 0}


class Value(NamedTuple):
    """`operator` is "number", "read", "if" or one that `intervals` knows.

    `operands` are places in the graph. `label` is the name that is read, or the site of a draw.
    """

    operator: str
    operands: tuple[int, ...]
    range: Range
    label: str | int = 0


class Graph:
    """Values in an order in which they can be computed. Equal ones are held once."""

    def __init__(self) -> None:
        self.values: list[Value] = []
        self._places: dict[Value, int] = {}

    def range(self, place: int) -> Range:
        return self.values[place].range

    def number(self, value: int) -> int:
        return self._add(Value("number", (), (value, value)))

    def read(self, name: str, ends: Range) -> int:
        return self._add(Value("read", (), ends, name))

    def choose(self, condition: int, chosen: int, otherwise: int) -> int:
        condition = self.truth(condition)
        low, high = self.range(condition)
        if low == high or chosen == otherwise:
            return chosen if low else otherwise
        ends = union(self.range(chosen), self.range(otherwise))
        return self._add(Value("if", (condition, chosen, otherwise), ends))

    def truth(self, place: int) -> int:
        return (
            place if within(self.range(place), (0, 1)) else self.apply("!=", place, self.number(0))
        )

    def clamp(self, place: int, ends: Range) -> int:
        low, high = map(self.number, ends)
        return self.apply("min", self.apply("max", place, low), high)

    def apply(self, operator: str, *operands: int, site: int = 0) -> int:
        """A result that may pass 64 bits gets their whole range."""
        ranges = list(map(self.range, operands))
        if (same := _unchanged(operator, ranges)) is not None:
            return operands[same]
        ends = range_of(operator, *ranges)
        return self._add(Value(operator, operands, ends if within(ends, INT64) else INT64, site))

    def _add(self, value: Value) -> int:
        if value.range[0] == value.range[1]:
            value = Value("number", (), value.range)
        if value not in self._places:
            self._places[value] = len(self.values)
            self.values.append(value)
        return self._places[value]


def _unchanged(operator: str, ranges: list[Range]) -> int | None:
    """The operand that is the result already, if the ranges show one."""
    left, right = ranges[0], ranges[-1]
    if operator in _NEUTRAL and right == (_NEUTRAL[operator],) * 2:
        return 0
    if operator in ("+", "*", "|") and left == (_NEUTRAL[operator],) * 2:
        return 1
    if operator in ("min", "max") and (left[1] <= right[0] or right[1] <= left[0]):
        return int((left[1] <= right[0]) == (operator == "max"))
    if operator in ("wrap", "wrap_unsigned") and within(left, register(operator, right[0])):
        return 0
    return None


def prove(model: Model, arriving: Mapping[str, Range]) -> None:
    """Raise a `RuleError` unless every rule is exact with these ranges of what arrives."""
    for kind, rule in model.rules.items():
        graph, ranges = Graph(), model.ranges(kind)
        names = {name: graph.read(name, arriving.get(name, ends)) for name, ends in ranges.items()}
        names |= dict.fromkeys(model.zeroed(kind), graph.number(0))
        Walker(graph, rule, strict=True).block(rule.body, names)


class Walker:
    """Adds a rule to a graph. Unless `strict`, its ranges may be wider than the proven ones."""

    def __init__(self, graph: Graph, rule: Rule, *, strict: bool) -> None:
        self._graph, self._rule, self._strict = graph, rule, strict

    def block(self, body: tuple[Statement, ...], names: dict[str, int]) -> dict[str, int]:
        """The value of each name after the block."""
        names = dict(names)
        for statement in body:
            if isinstance(statement, Assignment):
                value = self._value(statement.value, names)
                names.update((target.name, value) for target in statement.targets)
                continue
            taken = [
                (self._value(branch.condition, names), self.block(branch.body, names))
                for branch in statement.branches
            ]
            names = self.block(statement.otherwise, names)
            for condition, ends in reversed(taken):
                shared = (name for name in names if name in ends)
                names = {n: self._graph.choose(condition, ends[n], names[n]) for n in shared}
        return names

    def _value(self, node: Expression, names: dict[str, int]) -> int:
        graph = self._graph
        if isinstance(node, Number):
            return graph.number(node.value)
        if isinstance(node, Name):
            if self._strict:
                self._check_fits(node, graph.range(names[node.name]))
            return names[node.name]
        operands = [self._value(each, names) for each in node.operands]
        if isinstance(node, Comparison):
            pairs = zip(node.signs, pairwise(operands), strict=True)
            tests = (
                graph.apply(sign.replace(">", "<"), *(pair[::-1] if ">" in sign else pair))
                for sign, pair in pairs
            )
            return reduce(self._folding("min"), tests)
        if node.operator in _DEMANDS:
            operands[-1] = self._held(node.operands[-1], operands[-1], *_DEMANDS[node.operator])
        return self._operation(node, operands)

    def _operation(self, node: Operation, operands: list[int]) -> int:
        graph, operator, first = self._graph, node.operator, operands[0]
        match operator:
            case "if":
                return graph.choose(*operands)
            case "and" | "or":
                truths = map(graph.truth, operands)
                return reduce(self._folding("min" if operator == "and" else "max"), truths)
            case "not":
                return graph.apply("==", first, graph.number(0))
            case "min" | "max":
                return reduce(self._folding(operator), operands)
            case "clamp":
                return graph.apply("min", graph.apply("max", first, operands[1]), operands[2])
            case "sign":
                return graph.clamp(first, (-1, 1))
            case "saturate":
                one = graph.number(1)
                low = graph.apply("<<", graph.number(-1), graph.apply("-", operands[1], one))
                high = graph.apply("-", graph.number(-1), low)
                return graph.apply("min", graph.apply("max", first, low), high)
            case "pick":
                last = len(operands) - 2
                mend = f"clamp(n, 0, {last})"
                first = self._held(
                    node.operands[0], first, "a place in this table", (0, last), mend
                )
                picked = operands[-1]
                for place in reversed(range(last)):
                    is_here = graph.apply("<=", first, graph.number(place))
                    picked = graph.choose(is_here, operands[place + 1], picked)
                return picked
            case "negate" | "~":
                operator, operands = "-", [graph.number(-(operator == "~")), first]
        if self._strict:
            self._check_fits(node, range_of(operator, *map(graph.range, operands)))
        return graph.apply(operator, *operands, site=node.site)

    def _folding(self, operator: str) -> Callable[[int, int], int]:
        return lambda left, right: self._graph.apply(operator, left, right)

    def _held(self, node: Expression, place: int, what: str, allowed: Range, mend: str) -> int:
        low, high = self._graph.range(place)
        if self._strict and not within((low, high), allowed):
            rule = "positive" if allowed[1] == INT64[1] else "in {}..{}".format(*allowed)
            if isinstance(node, Number):
                raise self._rule.error(node.span, f"{what} must be {rule}, not {low}")
            raise self._rule.error(
                node.span,
                f"{what} must be {rule}, but {self._shown(node)} may be {low}..{high}; narrow its "
                f"range, or write {mend}, since an if does not narrow a range",
            )
        return self._graph.clamp(place, allowed)

    def _check_fits(self, node: Expression, ends: Range) -> None:
        if not within(ends, INT64):
            raise self._rule.error(
                node.span,
                f"{self._shown(node)} may reach {show(max(ends, key=abs))}, which does not fit 64 "
                "signed bits; narrow a range, or bound an operand with wrap, saturate or clamp",
            )

    def _shown(self, node: Expression) -> str:
        return show(self._rule.source(node.span))
