"""Writes a graph's values as LLVM's vector instructions, each as narrow as its range allows."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from emu.rules import draws
from emu.rules.intervals import bits_of, union, within
from emu.rules.proof import Graph, Value
from emu.rules.syntax import Range

_PLAIN = {"+": "add", "-": "sub", "*": "mul", "&": "and", "|": "or", "^": "xor"}
_SHIFTS = {"<<": "shl", ">>": "ashr"}
_TESTS = {"<": "slt", "<=": "sle", "==": "eq", "!=": "ne"}


class Lanes(NamedTuple):
    """A register, or a number for every lane. One bit is a truth value, 0 or 1."""

    text: str | int
    bits: int


def width(ends: Range) -> int:
    bits = bits_of(*ends)
    return 16 if bits <= 16 else 32 if bits <= 32 else 64


def working_width(graph: Graph, value: Value) -> int:
    """The width that holds an operation's operands and its result."""
    ranges = [value.range, *map(graph.range, value.operands)]
    if value.operator in (*_SHIFTS, "shift_toward_zero", "wrap", "wrap_unsigned"):
        ranges.append((0, (1 << ranges[-1][1]) - 1))  # LLVM leaves a longer shift undefined.
    return 64 if value.operator == "random" else width(union(*ranges))


class Writer:
    """Collects the instructions of one function whose vectors have `count` lanes."""

    def __init__(self, lanes: int) -> None:
        self.count, self.lines, self._numbers = lanes, list[str](), count()

    def emit(self, instruction: str) -> str:
        register = f"%r{next(self._numbers)}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def type(self, bits: int) -> str:
        return f"<{self.count} x i{bits}>"

    def text(self, lanes: Lanes, bits: int) -> str:
        """The lanes at this width, as an operand."""
        if isinstance(lanes.text, int):
            return f"splat (i{bits} {lanes.text})"
        if lanes.bits == bits:
            return lanes.text
        cast = "trunc" if lanes.bits > bits else "zext" if lanes.bits == 1 else "sext"
        return self.emit(f"{cast} {self.type(lanes.bits)} {lanes.text} to {self.type(bits)}")

    def splat(self, scalar: str) -> Lanes:
        kind = self.type(64)
        first = self.emit(f"insertelement {kind} poison, i64 {scalar}, i64 0")
        spread = f"shufflevector {kind} {first}, {kind} poison, {self.type(32)} zeroinitializer"
        return Lanes(self.emit(spread), 64)

    def binary(self, name: str, left: Lanes, right: Lanes | int, bits: int) -> Lanes:
        right = Lanes(right, bits) if isinstance(right, int) else right
        operands = f"{self.text(left, bits)}, {self.text(right, bits)}"
        result = self.emit(f"{name} {self.type(bits)} {operands}")
        return Lanes(result, 1 if name.startswith("icmp") else bits)

    def select(self, condition: Lanes, chosen: Lanes, otherwise: Lanes, bits: int) -> Lanes:
        options = ", ".join(f"{self.type(bits)} {self.text(o, bits)}" for o in (chosen, otherwise))
        return Lanes(self.emit(f"select {self.type(1)} {self.text(condition, 1)}, {options}"), bits)

    def as_word(self, mask: Lanes) -> str:
        return self.emit(f"bitcast {self.type(1)} {self.text(mask, 1)} to i{self.count}")

    def operation(
        self, graph: Graph, value: Value, operands: list[Lanes], word: Callable[[int], Lanes]
    ) -> Lanes:
        """`word` gives the random word of a site."""
        operator, bits = value.operator, working_width(graph, value)
        left, right = operands[0], operands[-1]
        are_truths = all(within(graph.range(each), (0, 1)) for each in value.operands)
        if operator == "if":
            return self.select(left, operands[1], right, 1 if are_truths else bits)
        if operator in _PLAIN | _SHIFTS:
            return self.binary((_PLAIN | _SHIFTS)[operator], left, right, bits)
        if operator in _TESTS:
            return self.binary(f"icmp {_TESTS[operator]}", left, right, bits)
        if operator in ("min", "max"):
            if are_truths:
                return self.binary("and" if operator == "min" else "or", left, right, 1)
            test = self.binary("icmp slt" if operator == "min" else "icmp sgt", left, right, bits)
            return self.select(test, left, right, bits)
        if operator == "abs":
            negated = self.binary("sub", Lanes(0, bits), left, bits)
            return self.select(self.binary("icmp slt", left, 0, bits), negated, left, bits)
        if operator == "shift_toward_zero":
            lost = self.binary("sub", self.binary("shl", Lanes(1, bits), right, bits), 1, bits)
            lift = self.binary("and", self.binary("ashr", left, bits - 1, bits), lost, bits)
            return self.binary("ashr", self.binary("add", left, lift, bits), right, bits)
        if operator in ("wrap", "wrap_unsigned"):
            spare = self.binary("sub", Lanes(bits, bits), right, bits)
            back = "ashr" if operator == "wrap" else "lshr"
            return self.binary(back, self.binary("shl", left, spare, bits), spare, bits)
        if operator == "random":
            return self.binary("urem", self.binary("lshr", word(int(value.label)), 1, 64), left, 64)
        return self._divided(operator, left, right, bits)

    def mix(self, word: Lanes) -> Lanes:
        word = self.binary("add", word, _signed(draws.STEP), 64)
        for shift, factor in ((30, draws.FIRST), (27, draws.SECOND), (31, 1)):
            word = self.binary("xor", word, self.binary("lshr", word, shift, 64), 64)
            word = self.binary("mul", word, _signed(factor), 64)
        return word

    def _divided(self, operator: str, left: Lanes, right: Lanes, bits: int) -> Lanes:
        """The divisor is positive."""
        if bits == 64 or isinstance(right.text, int) or self.count == 1:
            quotient = self.binary("sdiv", left, right, bits)
        else:
            # CPUs divide no vectors of integers. A float of twice the width truncates exactly.
            real = f"<{self.count} x {'float' if bits == 16 else 'double'}>"
            top, bottom = (
                self.emit(f"sitofp {self.type(bits)} {self.text(each, bits)} to {real}")
                for each in (left, right)
            )
            ratio = self.emit(f"fdiv {real} {top}, {bottom}")
            quotient = Lanes(self.emit(f"fptosi {real} {ratio} to {self.type(bits)}"), bits)
        rest = self.binary("sub", left, self.binary("mul", quotient, right, bits), bits)
        below = self.binary("ashr", rest, bits - 1, bits)  # -1 where it was rounded up.
        if operator == "//":
            return self.binary("add", quotient, below, bits)
        return self.binary("add", rest, self.binary("and", below, right, bits), bits)


def _signed(word: int) -> int:
    return word - (word >> 63 << 64)
