"""A rule as a list of rows, the form in which it is edited: one assignment or test in each."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import TypeAlias

from attrs import evolve, field, frozen

from emu.rules.parser import parse
from emu.rules.syntax import (
    Assignment,
    Comparison,
    Expression,
    Name,
    Operation,
    Rule,
    Span,
    Statement,
    walk,
)

_TEST = "_ = "
# How tightly an operator binds. An operand that binds less than it must gets brackets.
LOOSE, TESTED, SUMMED, MULTIPLIED, TIGHT = 0, 5, 6, 7, 9
_BINDINGS = {"if": 1, "or": 2, "and": 2, "not": 3, "negate": 8, "~": 8}
_BINDINGS |= dict.fromkeys(("<<", ">>", "&", "|", "^"), TESTED)
_BINDINGS |= dict.fromkeys("+-", SUMMED) | dict.fromkeys(("*", "//", "%"), MULTIPLIED)
_COMPARED = 4


@frozen(cache_hash=True)
class Row:
    """`keyword` is "if", "elif", "else", or empty for an assignment. `code` is on one line."""

    depth: int
    keyword: str
    code: str
    # Where it stood in the chip's own rule, with the comments above and beside it.
    line: int = field(default=0, eq=False)
    above: tuple[str, ...] = field(default=(), eq=False)
    beside: str = field(default="", eq=False)

    @property
    def parsed(self) -> Rule:
        return _parsed(_TEST * bool(self.keyword) + (self.code or "0"))

    @property
    def statement(self) -> Assignment:
        return self.parsed.body[0]  # type: ignore[return-value]

    @property
    def value(self) -> Expression:
        return self.statement.value

    @property
    def targets(self) -> list[str]:
        return [] if self.keyword else [each.name for each in self.statement.targets]

    @property
    def text(self) -> str:
        return f"{self.keyword} {self.code}".strip() + ":" * bool(self.keyword)

    def source(self, node: Expression, binding: int = LOOSE) -> str:
        """The node's text, fit to stand where this binding is needed."""
        text = self.spelled(node, {})
        return text if _binding(node) >= binding else f"({text})"

    def replaced(self, changes: Mapping[Expression, str]) -> "Row":
        """With other texts in place of some nodes."""
        if not self.statement.augmented or not {self.value, *_parts(self.value)[:1]} & {*changes}:
            text = self._spliced(Span(1, 0, 1, len(self.parsed.text)), changes)
            return evolve(self, code=text.removeprefix(_TEST))
        return evolve(self, code=f"{self.targets[0]} = {self.spelled(self.value, changes)}")

    def spelled(self, node: Expression, changes: Mapping[Expression, str]) -> str:
        if node in changes:
            return changes[node]
        if node is not self.value or not self.statement.augmented:
            return self._spliced(node.span, changes)
        left, right = (
            bracketed(self.spelled(each, changes), _needed(node, each)) for each in _parts(node)
        )
        return f"{left} {node.operator} {right}"  # type: ignore[union-attr]

    def _spliced(self, span: Span, changes: Mapping[Expression, str]) -> str:
        text, end, pieces = self.parsed.text, span.column, []
        inside = (n for n in changes if span.column <= n.span.column < span.end_column)
        for node in sorted(inside, key=lambda each: each.span.column):
            start, stop = node.span.column, node.span.end_column
            parent = self.parent(node)
            is_free = text[start - 1 : start] + text[stop : stop + 1] == "()" or (
                parent is self.value and self.statement.augmented
            )
            needed = LOOSE if parent is None or is_free else _needed(parent, node)
            pieces += [text[end:start], bracketed(changes[node], needed)]
            end = stop
        return "".join(pieces) + text[end : span.end_column]

    def parent(self, node: Expression) -> Expression | None:
        return next((n for n in self.nodes if node in _parts(n)), None)

    @property
    def nodes(self) -> tuple[Expression, ...]:
        """Its expressions, each before its parts."""
        return () if self.keyword == "else" else self.parsed.nodes[1:]  # type: ignore[return-value]


Rows: TypeAlias = tuple[Row, ...]


@lru_cache(maxsize=1 << 14)
def _parsed(code: str) -> Rule:
    return parse(code)


def _parts(node: Expression) -> tuple[Expression, ...]:
    return node.operands if isinstance(node, Operation | Comparison) else ()


def _binding(node: Expression) -> int:
    if isinstance(node, Operation):
        return _BINDINGS.get(node.operator, TIGHT)
    return _COMPARED if isinstance(node, Comparison) else TIGHT


def _needed(parent: Expression, node: Expression) -> int:
    own = _binding(parent)
    if own in (SUMMED, MULTIPLIED):
        return own + (node is not _parts(parent)[0])
    # Brackets around a sum in a shift are not needed, but few readers know that.
    return {TIGHT: LOOSE, TESTED: MULTIPLIED}.get(own, own + 1)


def bracketed(expression: str, binding: int) -> str:
    if binding == LOOSE or _binding(Row(0, "if", expression).value) >= binding:
        return expression
    return f"({expression})"


def names_in(node: Expression) -> set[str]:
    return {each.name for each in walk(node) if isinstance(each, Name)}


def rows_of(rule: Rule) -> Rows:
    rows, done = [], 0

    def add(depth: int, keyword: str, span: Span) -> None:
        nonlocal done
        skipped = (line.strip() for line in rule.lines[done : span.line - 1])
        above = tuple(line for line in skipped if not line or line.startswith("#"))
        code = " ".join(line.split("#")[0].strip() for line in rule.source(span).split("\n"))
        _, mark, beside = rule.lines[span.end_line - 1].partition("#")
        rows.append(Row(depth, keyword, code, span.line, above, mark + beside))
        done = span.end_line

    def block(body: tuple[Statement, ...], depth: int) -> None:
        for statement in body:
            if isinstance(statement, Assignment):
                add(depth, "", statement.span)
                continue
            for place, branch in enumerate(statement.branches):
                add(depth, "elif" if place else "if", branch.condition.span)
                block(branch.body, depth + 1)
            if statement.otherwise:
                rows.append(Row(depth, "else", "", done + 1))
                block(statement.otherwise, depth + 1)

    block(rule.body, 0)
    return tuple(rows)


def is_empty(rows: Rows, place: int) -> bool:
    """Whether the row opens a block with nothing in it."""
    after = rows[place + 1].depth if place + 1 < len(rows) else 0
    return bool(rows[place].keyword) and after <= rows[place].depth


def text_of(rows: Rows) -> str:
    def lines() -> Iterator[str]:
        for place, row in enumerate(rows):
            margin = "    " * row.depth
            yield from ((margin + line).rstrip() for line in row.above)
            yield f"{margin}{row.text}  {row.beside}".rstrip()
            if is_empty(rows, place):
                yield f"{margin}    pass"

    return "".join(f"{line}\n" for line in lines()).lstrip("\n")


def block_end(rows: Rows, place: int) -> int:
    """The place after this row and all that is indented under it."""
    later = range(place + 1, len(rows))
    return next((n for n in later if rows[n].depth <= rows[place].depth), len(rows))


def statement_end(rows: Rows, place: int) -> int:
    """The same, with the `elif`s and the `else` that follow."""
    end = block_end(rows, place)
    while (
        end < len(rows)
        and rows[end].depth == rows[place].depth
        and rows[end].keyword in ("elif", "else")
    ):
        end = block_end(rows, end)
    return end


def at_depth(rows: Rows, depth: int) -> Rows:
    by = depth - rows[0].depth if rows else 0
    return tuple(evolve(row, depth=row.depth + by) for row in rows) if by else rows
