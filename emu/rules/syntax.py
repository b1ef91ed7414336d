"""A rule as a tree. Each node knows its place in the text, for messages and for edits."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

from attrs import frozen

from emu.core.errors import NetworkError

Range: TypeAlias = tuple[int, int]

INT64: Range = -(1 << 63), (1 << 63) - 1
MAX_SHIFT = 62
MAX_BITS = 63

# The least and the most arguments.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    "wrap": (2, 2),
    "wrap_unsigned": (2, 2),
    "saturate": (2, 2),
    "clamp": (3, 3),
    "shift_toward_zero": (2, 2),
    "min": (2, None),
    "max": (2, None),
    "abs": (1, 1),
    "sign": (1, 1),
    "pick": (2, None),
    "random": (1, 1),
}


class RuleError(NetworkError):
    """A rule's text is not in the language, or its ranges do not prove it exact."""


class Span(NamedTuple):
    """Lines count from 1 and columns from 0. The end is exclusive."""

    line: int
    column: int
    end_line: int
    end_column: int


@frozen(eq=False)
class Number:
    span: Span
    value: int


@frozen(eq=False)
class Name:
    span: Span
    name: str


@frozen(eq=False)
class Operation:
    """`operator` is a sign such as "<<", a function's name, "negate", "and", "or", "not" or "if".

    "if" has the condition first. `site` tells the calls of `random` in one rule apart.
    """

    span: Span
    operator: str
    operands: tuple["Expression", ...]
    site: int = 0


@frozen(eq=False)
class Comparison:
    """`a < b <= c` has two signs and three operands."""

    span: Span
    signs: tuple[str, ...]
    operands: tuple["Expression", ...]


Expression: TypeAlias = Number | Name | Operation | Comparison


@frozen(eq=False)
class Assignment:
    """`v += x` is held as `v = v + x`, with `augmented` set; the sum then spans the statement."""

    span: Span
    targets: tuple[Name, ...]
    value: Expression
    augmented: bool = False


@frozen(eq=False)
class Branch:
    condition: Expression
    body: tuple["Statement", ...]


@frozen(eq=False)
class If:
    """An `if` with its `elif`s. `pass` leaves nothing in a body."""

    span: Span
    branches: tuple[Branch, ...]
    otherwise: tuple["Statement", ...]


Statement: TypeAlias = Assignment | If
Node: TypeAlias = Statement | Expression


@frozen(eq=False, slots=False)
class Rule:
    """`where` names it in messages. `first_line` is its line in the chip file, if that is known."""

    text: str
    body: tuple[Statement, ...]
    where: str = "rule"
    first_line: int | None = None

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """In the order of the text, each before its parts. Assigned names are not among them."""
        return tuple(node for statement in self.body for node in walk(statement))

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset(node.name for node in self.nodes if isinstance(node, Name))

    @cached_property
    def writes(self) -> frozenset[str]:
        assignments = (node for node in self.nodes if isinstance(node, Assignment))
        return frozenset(target.name for each in assignments for target in each.targets)

    @cached_property
    def draws(self) -> bool:
        return any(isinstance(n, Operation) and n.operator == "random" for n in self.nodes)

    def source(self, span: Span) -> str:
        lines = self.lines[span.line - 1 : span.end_line]
        lines[-1] = lines[-1][: span.end_column]
        lines[0] = lines[0][span.column :]
        return "\n".join(lines)

    def error(self, span: Span, problem: str) -> RuleError:
        place = f"{self.where}, line {span.line}, column {span.column + 1}"
        if self.first_line is not None:
            place += f" (line {self.first_line + span.line - 1} of the file)"
        return RuleError(f"{place}: {problem}")


def walk(node: Node) -> Iterator[Node]:
    yield node
    parts: tuple[Node, ...] = ()
    if isinstance(node, Assignment):
        parts = (node.value,)
    elif isinstance(node, If):
        branches = (part for each in node.branches for part in (each.condition, *each.body))
        parts = (*branches, *node.otherwise)
    elif isinstance(node, Operation | Comparison):
        parts = node.operands
    for part in parts:
        yield from walk(part)
