"""A rule's lines with the values that they had in one tick, and its threshold test."""

from collections.abc import Iterator
from functools import cache

from attrs import frozen

from emu.rules.interpreter import Run, Tick
from emu.rules.model import Model
from emu.rules.syntax import Assignment, Comparison, Expression, If, Name, Node, Rule, walk

_ORDERINGS = ("<", "<=", ">", ">=")


@frozen(kw_only=True)
class Line:
    """A line that ran. `reads` are the names that it used, and `result` what it set or found."""

    rule: str
    number: int
    text: str
    reads: dict[str, int]
    result: int | bool


def lines_of(model: Model, tick: Tick) -> list[Line]:
    kinds = {rule: kind for kind, rule in model.rules.items()}
    return [line for run in tick.runs for line in _lines(kinds[run.rule], run)]


def _lines(kind: str, run: Run) -> Iterator[Line]:
    rule = run.rule
    margin = min((each.span.column for each in rule.body), default=0)
    for node, value in run.steps:
        span, used = node.span, [n for n in walk(node) if isinstance(n, Name) and n in run.results]
        first, *rest = (
            line.split("#")[0].rstrip() for line in rule.lines[span.line - 1 : span.end_line]
        )
        yield Line(
            rule=kind,
            number=span.line,
            text=" ".join([first[margin:], *map(str.strip, rest)]),
            reads={each.name: run.results[each] for each in used},
            result=value if isinstance(node, Assignment) else bool(value),
        )


def threshold_test(model: Model, tick: Tick) -> tuple[int, int] | None:
    """The two sides of the tick's last test of state against a parameter that leads to a spike."""
    for run in reversed(tick.runs):
        for level, threshold in _tests(model, run.rule):
            if level in run.results and threshold in run.results:
                return run.results[level], run.results[threshold]
    return None


@cache
def _tests(model: Model, rule: Rule) -> list[tuple[Expression, Expression]]:
    def names(node: Node) -> set[str]:
        return {each.name for each in walk(node) if isinstance(each, Name)}

    found = []
    for node in _deciding(model, rule):
        if isinstance(node, Comparison) and len(node.signs) == 1 and node.signs[0] in _ORDERINGS:
            for level, threshold in (node.operands, node.operands[::-1]):
                is_fixed = names(threshold) & {*model.parameters} and not (
                    names(threshold) & {*model.state}
                )
                if is_fixed and names(level) & (rule.writes | {*model.state}):
                    found.append((level, threshold))
                    break
    return found


def _deciding(model: Model, rule: Rule) -> list[Node]:
    """The expressions that decide `spike`, directly or through locals, in the order of the text."""
    wanted, deciding = {"spike"}, set[Node]()

    def sets(statement: Node) -> bool:
        own = (each for each in walk(statement) if isinstance(each, Assignment))
        return any(target.name in wanted for each in own for target in each.targets)

    for node in reversed(rule.nodes):
        if isinstance(node, Assignment) and sets(node):
            deciding.update(walk(node.value))
        elif isinstance(node, If):
            for branch in (each for each in node.branches if any(map(sets, each.body))):
                deciding.update(walk(branch.condition))
        wanted |= {each.name for each in deciding if isinstance(each, Name)} - {*model.state}
    return [node for node in rule.nodes if node in deciding]
