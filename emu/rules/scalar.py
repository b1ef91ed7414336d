"""Writes models as Python bodies for one neuron, which numba compiles for the CPU and for CUDA.

The source holds only numbers, our own words, and signs from the parser's fixed table. A rule's
names become `x0`, `x1`, ..., so nothing that a file says can reach it.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from itertools import count, pairwise
from typing import Any

import numpy as np

from emu.kernels.jit import inline
from emu.rules import arithmetic, draws
from emu.rules.cells import (
    CARRIED,
    CARRIED_RANGE,
    EVENTS,
    KEY,
    MODEL,
    SIZE,
    Step,
    checked,
    rows,
)
from emu.rules.model import EVENT_NAMES, RULES, Model
from emu.rules.syntax import (
    FUNCTIONS,
    Assignment,
    Comparison,
    Expression,
    Name,
    Number,
    Range,
    Statement,
)

_UNARY = {"negate": "-{}", "~": "~{}", "not": "1 if {} == 0 else 0"}


def step(models: tuple[Model, ...]) -> Step:
    """For the populations of `Cells` with these models."""
    return _compiled("\n".join(line for kind in RULES for line in _function(kind, models)))


@cache
def _compiled(source: str) -> Step:
    key = hashlib.sha256(source.encode()).hexdigest()[:16]
    names: dict[str, Any] = {**vars(arithmetic), "int64": np.int64}
    exec(compile(source, "<rule>", "exec"), names)
    for kind in RULES:
        # numba names machine code after the function, and cached code of other rules may meet it.
        names[kind].__qualname__ = f"{kind}_{key}"
    return Step(key, *(inline(names[kind]) for kind in RULES))


def _function(kind: str, models: tuple[Model, ...]) -> Iterator[str]:
    arguments = "cells, first, i, time" + ", port, weight, value" * (kind == "event")
    yield f"def {kind}({arguments}):"
    yield f"    at, size = first + i, cells[first + {SIZE}]"
    for number, model in enumerate(models):
        if kind in model.rules:
            yield f"    if cells[first + {MODEL}] == {number}:"
            yield from _indented(_indented(_Body(model, kind).lines()))
    yield "    return int64(0)"


def _indented(lines: Iterator[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


def _cell(row: int) -> str:
    return f"cells[at + {row} * size]"


class _Body:
    def __init__(self, model: Model, kind: str) -> None:
        self._model, self._kind, self._rule = model, kind, model.rules[kind]
        names = sorted({*self._rule.reads, *self._rule.writes, *model.zeroed(kind)})
        self._locals = {name: f"x{number}" for number, name in enumerate(names)}
        self._numbers = count()

    def lines(self) -> Iterator[str]:
        model, kind, row = self._model, self._kind, rows(self._model)
        for name, local in self._locals.items():
            if name in ("time", *EVENT_NAMES):
                yield f"{local} = int64({name})"
            elif name in row and name not in model.returned:
                yield f"{local} = {_cell(row[name])}"
            else:
                yield f"{local} = int64(0)"
        yield from self._block(self._rule.body)
        spike = self._locals["spike"]
        if model.spikes_early:
            low, high = CARRIED_RANGE
            yield f"total = {_cell(CARRIED)} + clamp({spike}, {low}, {high})"
            kept = "0" if kind == "tick" else f"clamp(total, {low}, {high})"
            yield f"{_cell(CARRIED)} = {kept}"
            if kind == "tick":
                yield f"{spike} = total"
        for cause, (name, ends) in enumerate(checked(model).items()):
            if name in model.state and name not in self._rule.writes:
                continue
            if name in model.state or kind == "tick":
                yield from self._check(self._locals[name], ends, cause)
                yield f"{_cell(row[name])} = {self._locals[name]}" if name in row else "pass"
        if model.draws and kind != "before":
            yield f"{_cell(EVENTS)} {'+= 1' if kind == 'event' else '= 0'}"
        yield f"return {spike}"

    def _check(self, local: str, ends: Range, cause: int) -> Iterator[str]:
        low, high = map(_number, ends)
        yield f"if {local} < {low} or {local} > {high}:"
        yield f"    note_fault(cells, first, i, time, int64({cause}), {local})"
        yield f"    {local} = clamp({local}, {low}, {high})"

    def _block(self, body: tuple[Statement, ...]) -> Iterator[str]:
        yield "pass"
        for statement in body:
            # Every expression is safe on every path, so its parts can be computed beforehand.
            parts: list[str] = []
            if isinstance(statement, Assignment):
                value = self._value(statement.value, parts)
                yield from parts
                yield " = ".join((*(self._locals[each.name] for each in statement.targets), value))
                continue
            conditions = [self._value(branch.condition, parts) for branch in statement.branches]
            yield from parts
            for place, branch in enumerate(statement.branches):
                yield f"{'elif' if place else 'if'} {conditions[place]} != 0:"
                yield from _indented(self._block(branch.body))
            yield "else:"
            yield from _indented(self._block(statement.otherwise))

    def _value(self, node: Expression, parts: list[str]) -> str:
        if isinstance(node, Number):
            return _number(node.value)
        if isinstance(node, Name):
            return self._locals[node.name]
        operands = [self._value(each, parts) for each in node.operands]
        if isinstance(node, Comparison):
            pairs = zip(node.signs, pairwise(operands), strict=True)
            text = f"1 if {' and '.join(f'{a} {sign} {b}' for sign, (a, b) in pairs)} else 0"
        else:
            text = self._operation(node.operator, operands, node.site)
        name = f"t{next(self._numbers)}"
        parts.append(f"{name} = int64({text})")
        return name

    def _operation(self, operator: str, operands: list[str], site: int) -> str:
        first, *rest = operands
        if operator == "if":
            return f"{rest[0]} if {first} != 0 else {rest[1]}"
        if operator in ("and", "or"):
            return f"1 if {f' {operator} '.join(f'{each} != 0' for each in operands)} else 0"
        if operator == "pick":
            return f"({', '.join(rest)},)[{first}]"
        if operator == "random":
            arrival = _cell(EVENTS) if self._kind == "event" else _number(0)
            stream = _number(draws.stream(self._kind, site))
            return f"random({first}, {_cell(KEY)}, time, {arrival}, {stream})"
        if operator in FUNCTIONS:
            return f"{operator}({', '.join(operands)})"
        if operator in _UNARY:
            return _UNARY[operator].format(first)
        return f"{first} {operator} {rest[0]}"


def _number(value: int) -> str:
    """Typed, so that numba compiles a helper once and not once for each literal."""
    return f"int64({value:d})"
