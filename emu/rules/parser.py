"""From a rule's text to its tree. Python's parser reads the text, and nothing ever runs it."""

import ast
import re
import warnings
from typing import Any

from attrs import evolve

from emu.core.errors import show, suggest
from emu.rules.syntax import (
    FUNCTIONS,
    INT64,
    Assignment,
    Branch,
    Comparison,
    Expression,
    If,
    Name,
    Number,
    Operation,
    Rule,
    RuleError,
    Span,
    Statement,
)

MAX_CHARACTERS = 20_000
MAX_NODES = 2_000
MAX_EXPRESSION_DEPTH = 100
MAX_BLOCK_DEPTH = 20

_START = Span(1, 0, 1, 0)
_SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.USub: "negate",
    ast.Invert: "~",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
}
_REFUSALS: dict[type, str] = {
    ast.Div: "a rule has only integers; write // to divide and round down",
    ast.Pow: "a rule has no **; write 1 << n for a power of two",
    **dict.fromkeys((ast.For, ast.While), "a rule has no loops; write the steps out"),
    ast.Attribute: "a rule has no attributes; use a name by itself",
    ast.Subscript: "a rule has no subscripts; write pick(i, a, b, ...) for a table, "
    "and (x >> n) & 1 for a bit",
    **dict.fromkeys((ast.In, ast.NotIn, ast.Is, ast.IsNot), "compare with == or !="),
    ast.Expr: "this value goes nowhere; assign it to a name",
    ast.Return: "a rule has no return; assign to spike, and use if and else",
}
# Python would take these for line ends or for letters, and the columns would then be wrong.
_ODD_CHARACTER = re.compile(r"^[^#\n]*?([^\t\n -~])|([\0\r\f\ud800-\udfff])", re.MULTILINE)


def parse(text: str, where: str = "rule", first_line: int | None = None) -> Rule:
    """The whole text may be indented."""
    return _Parser(Rule(text.replace("\r\n", "\n"), (), where, first_line)).parsed()


class _Parser:
    def __init__(self, rule: Rule) -> None:
        self._rule, self._nodes, self._sites = rule, 0, 0
        code = (line for line in rule.lines if line.strip() and not line.lstrip().startswith("#"))
        self._indent = min((line[: -len(line.lstrip())] for line in code), key=len, default="")

    def parsed(self) -> Rule:
        rule = self._rule
        if len(rule.text) > MAX_CHARACTERS:
            raise RuleError(
                f"{rule.where}: a rule may have {MAX_CHARACTERS:,} characters, "
                f"not {len(rule.text):,}"
            )
        if odd := _ODD_CHARACTER.search(rule.text):
            before = rule.text[: odd.end() - 1].split("\n")
            span = _START._replace(line=len(before), column=len(before[-1]))
            raise rule.error(span, f"a rule is plain ASCII, so it cannot hold {odd[0][-1]!a}")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse("\n".join(line.removeprefix(self._indent) for line in rule.lines))
        except SyntaxError as error:
            column = max((error.offset or 1) - 1, 0) + len(self._indent)
            span = _START._replace(line=error.lineno or 1, column=column)
            raise rule.error(span, f"{error.msg}; a rule is written as in Python") from None
        except (RecursionError, MemoryError):
            raise self._too_deep(_START) from None
        return evolve(rule, body=self._block(tree.body, 0))

    def _block(self, body: list[ast.stmt], depth: int) -> tuple[Statement, ...]:
        if body and depth > MAX_BLOCK_DEPTH:
            problem = f"ifs may be nested {MAX_BLOCK_DEPTH} deep; join conditions with and"
            raise self._rule.error(self._span(body[0]), problem)
        return tuple(self._statement(each, depth) for each in body if type(each) is not ast.Pass)

    def _statement(self, node: ast.stmt, depth: int) -> Statement:
        span = self._span(node)
        if isinstance(node, ast.Assign):
            return Assignment(span, tuple(map(self._target, node.targets)), self._value(node.value))
        if isinstance(node, ast.AugAssign):
            target = self._target(node.target)
            operands = target, self._value(node.value)
            return Assignment(
                span, (target,), Operation(span, self._sign(node.op, span), operands), True
            )
        if not isinstance(node, ast.If):
            raise self._refusal(node, span)
        branches = []
        while True:
            branches.append(Branch(self._value(node.test), self._block(node.body, depth + 1)))
            rest = node.orelse
            # An elif starts in the column of its if, and an if inside an else does not.
            if not (rest and isinstance(rest[0], ast.If) and rest[0].col_offset == node.col_offset):
                return If(span, tuple(branches), self._block(rest, depth + 1))
            node = rest[0]

    def _target(self, node: ast.expr) -> Name:
        if not isinstance(node, ast.Name):
            raise self._rule.error(self._span(node), "only a name can be assigned, one at a time")
        return Name(self._span(node), node.id)

    def _value(self, node: ast.expr, depth: int = 0) -> Expression:
        span = self._span(node)
        if depth > MAX_EXPRESSION_DEPTH:
            raise self._too_deep(span)

        def parts(*nodes: ast.expr) -> tuple[Expression, ...]:
            return tuple(self._value(each, depth + 1) for each in nodes)

        match node:
            case ast.Constant(value):
                return self._number(value, span)
            case ast.UnaryOp(ast.USub(), ast.Constant(value)) if type(value) is int:
                return self._number(-value, span)
            case ast.Name(name):
                return Name(span, name)
            case ast.UnaryOp(ast.UAdd(), operand):
                return parts(operand)[0]
            case ast.UnaryOp(sign, operand):
                return Operation(span, self._sign(sign, span), parts(operand))
            case ast.BinOp(left, sign, right):
                return Operation(span, self._sign(sign, span), parts(left, right))
            case ast.BoolOp(sign, values):
                return Operation(span, self._sign(sign, span), parts(*values))
            case ast.Compare(left, signs, rest):
                return Comparison(
                    span, tuple(self._sign(s, span) for s in signs), parts(left, *rest)
                )
            case ast.IfExp(condition, chosen, otherwise):
                return Operation(span, "if", parts(condition, chosen, otherwise))
            case ast.Call(ast.Name(name), arguments, keywords):
                self._check_call(name, len(arguments), bool(keywords), span)
                operands = parts(*arguments)
                self._sites += name == "random"
                return Operation(span, name, operands, self._sites)
            case ast.Call(function):
                raise self._refusal(function, span)
        raise self._refusal(node, span)

    def _number(self, value: object, span: Span) -> Number:
        if type(value) is not int:
            mend = "write 1 or 0" if isinstance(value, bool) else "a choice is read as its place"
            if isinstance(value, float):
                mend = "write a fraction as a product and a shift, such as (v * 230) >> 8"
            raise self._rule.error(span, f"a rule has only integers, not {show(value)}; {mend}")
        if not INT64[0] <= value <= INT64[1]:
            raise self._rule.error(span, f"a number must fit 64 signed bits, not {show(value)}")
        return Number(span, value)

    def _check_call(self, name: str, count: int, has_keywords: bool, span: Span) -> None:
        if name not in FUNCTIONS:
            problem = f"there is no function {show(name)}; {suggest(name, FUNCTIONS)}"
            raise self._rule.error(span, problem)
        if has_keywords:
            raise self._rule.error(span, f"{name} takes its arguments in order, without names")
        least, most = FUNCTIONS[name]
        if not least <= count <= (most or count):
            wanted = f"{least} or more arguments" if most is None else f"{least} argument"
            wanted += "s" * (most is not None and least > 1)
            raise self._rule.error(span, f"{name} takes {wanted}, not {count}")

    def _sign(self, node: ast.AST, span: Span) -> str:
        if type(node) not in _SIGNS:
            raise self._refusal(node, span)
        return _SIGNS[type(node)]

    def _span(self, node: Any) -> Span:
        shift = len(self._indent)
        span = Span(
            node.lineno, node.col_offset + shift, node.end_lineno, node.end_col_offset + shift
        )
        self._nodes += 1
        if self._nodes > MAX_NODES:
            problem = f"a rule may have {MAX_NODES:,} statements, operations, names and numbers"
            raise self._rule.error(span, problem)
        return span

    def _refusal(self, node: ast.AST, span: Span) -> RuleError:
        usual = "a rule has only assignments, if, elif, else, integer operators and its functions"
        return self._rule.error(span, _REFUSALS.get(type(node), usual))

    def _too_deep(self, span: Span) -> RuleError:
        problem = f"an expression may be {MAX_EXPRESSION_DEPTH} deep; give a part of it a name"
        return self._rule.error(span, problem)
