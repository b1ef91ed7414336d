"""Rows as plain Python functions. One compiles in under a millisecond, where native code takes
tens, so a search can try thousands.

The source is written from the parsed tree alone: numbers, fixed signs, and names that the parser
has checked, each behind a prefix.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cache, lru_cache
from typing import Any, TypeAlias

from emu.rules import draws
from emu.rules.interpreter import MEANINGS
from emu.rules.model import EVENT_NAMES, Model
from emu.rules.syntax import (
    FUNCTIONS,
    INT64,
    MAX_BITS,
    Comparison,
    Expression,
    Name,
    Number,
    Operation,
)
from emu.verify.causes.rows import Row, Rows, is_empty

# function(values, time, what arrives, the arrival's number) -> spike. `values` is in the order of
# `slots`, and gets the new state.
Function: TypeAlias = Callable[..., int]
# A node in the row at this place.
Site: TypeAlias = tuple[int, Expression]
# What a wrong rule may end with. Any of these means that it is not the device's rule.
FAILURES = (ArithmeticError, ValueError, LookupError, NameError)


def _small(places: int) -> int:
    if places > MAX_BITS:
        raise OverflowError
    return places


_GLOBALS: dict[str, Any] = {name: MEANINGS[name] for name in FUNCTIONS if name in MEANINGS}
_GLOBALS |= {"__builtins__": {}, "small": _small, "draw": draws.draw, "Overflow": OverflowError}
# The same as the interpreter's, with fewer calls.
_GLOBALS |= {
    "shift_toward_zero": lambda x, places: x >> places if x >= 0 else -(-x >> places),
    "clamp": lambda x, low, high: (x if x < high else high) if x > low else min(low, high),
}
_STREAM_STEP = draws.stream("before", 1)


@cache
def slots(model: Model) -> dict[str, int]:
    names = (*model.state, *model.parameters, *model.given, "index", "#key")
    return {name: slot for slot, name in enumerate(names)}


def compiled(
    model: Model,
    kind: str,
    rows: Rows,
    around: Collection[Site] = (),
    *,
    numbered: bool = False,
    strict: bool = False,
) -> Callable[[Any], Function]:
    """Takes the function through which the values of the nodes `around` pass.

    If `numbered`, that function also gets each node's place among them. If `strict`, state must
    end in its range.
    """
    head, tail = _frame(model, kind, strict)
    marks: dict[int, dict[Expression, str]] = {}
    for number, (place, node) in enumerate(around):
        marks.setdefault(place, {})[node] = f", {number}" if numbered else ""
    lines, sites = [head], 0
    for place, row in enumerate(rows):
        code, count = _row_code(row, marks[place]) if place in marks else _plain_code(row)
        stream = str(draws.stream(kind, sites))
        lines.append(
            " " * (2 + row.depth) + code.replace("@", stream) + " pass" * is_empty(rows, place)
        )
        sites += count
    return _made("\n".join((*lines, tail)))


@lru_cache(maxsize=4096)
def expression(text: str, names: tuple[str, ...]) -> Callable[..., int]:
    """A function of these names."""
    body = _code(Row(0, "if", text).value, {})
    return _made(f"def make({', '.join(map(_variable, names))}): return {body}")


def _made(source: str) -> Any:
    made: dict[str, Any] = {}
    exec(source, _GLOBALS, made)
    return made["make"]


@cache
def _frame(model: Model, kind: str, strict: bool) -> tuple[str, str]:
    arriving = {"event": EVENT_NAMES, "tick": (*model.ports, "arrivals")}.get(kind, ())
    head = [
        "def make(through):",
        " def rule(values, n_time, arriving, arrival=0):",
        f"  {', '.join(map(_variable, list(slots(model))[:-1]))}, key = values",
        f"  [{', '.join(map(_variable, arriving))}] = arriving",
        f"  {' = '.join(map(_variable, model.zeroed(kind)))} = 0",
    ]
    tail = []
    for slot, (variable, field) in enumerate(model.state.items()):
        name, (low, high) = _variable(variable), field.range if strict else INT64
        tail += [f"  if not {low:d} <= {name} <= {high:d}: raise Overflow"]
        tail += [f"  values[{slot}] = {name}"]
    return "\n".join(head), "\n".join((*tail, "  return n_spike", " return rule"))


def _variable(name: str) -> str:
    if not (name.isascii() and name.isidentifier()):
        raise ValueError(name)
    return f"n_{name}"


@lru_cache(maxsize=1 << 14)
def _plain_code(row: Row) -> tuple[str, int]:
    return _row_code(row, {})


def _row_code(row: Row, marks: Mapping[Expression, str]) -> tuple[str, int]:
    """Also the number of its calls of `random`."""
    if row.keyword == "else":
        return "else:", 0
    value = _code(row.value, marks)
    targets = "".join(f"{_variable(name)} = " for name in row.targets)
    return f"{row.keyword} {value}:" if row.keyword else targets + value, value.count("@")


def _code(node: Expression, marks: Mapping[Expression, str]) -> str:
    if isinstance(node, Number):
        code = f"({node.value:d})"
    elif isinstance(node, Name):
        code = _variable(node.name)
    else:
        code = _operation(node, [_code(each, marks) for each in node.operands])
    return f"through({code}{marks[node]})" if node in marks else code


def _operation(node: Operation | Comparison, parts: list[str]) -> str:
    if isinstance(node, Comparison):
        rest = "".join(f" {sign} {part}" for sign, part in zip(node.signs, parts[1:], strict=True))
        return f"({parts[0]}{rest})"
    sign, last = node.operator, node.operands[-1]
    is_small = isinstance(last, Number) and last.value <= MAX_BITS
    if sign in ("<<", "wrap", "wrap_unsigned", "saturate") and not is_small:
        parts[-1] = f"small({parts[-1]})"
    if sign == "random":
        return f"draw(key, n_time, arrival, @ + {node.site * _STREAM_STEP}, {parts[0]})"
    if sign == "wrap" and isinstance(last, Number) and 0 < last.value <= MAX_BITS:
        half = 1 << last.value - 1
        return f"((({parts[0]} + {half:d}) & {2 * half - 1:d}) - {half:d})"
    if sign in FUNCTIONS:
        return f"{sign}({', '.join(parts)})"
    forms = {
        "if": "({1} if {0} else {2})",
        "negate": "(-{0})",
        "~": "(-1 - {0})",
        "not": "(not {0})",
    }
    joined = f"({f' {sign} '.join(parts)})"
    if sign in ("and", "or"):
        return f"(1 if {joined} else 0)"
    return forms[sign].format(*parts) if sign in forms else joined
