"""Learning rule strings, parsed into sums of products. Nothing is ever evaluated as Python."""

import re
from typing import NoReturn

from attrs import frozen

from emu.core.errors import NetworkError, show

SPIKE_DEPENDENCIES = ("x0", "y0", "r0")
TRACES = ("x1", "x2", "y1", "y2", "y3", "r1")
SYNAPTIC_VARIABLES = ("w", "d", "t")
MANTISSA_RANGE = (-8, 7)
EXPONENT_RANGE = (-7, 8)
MAX_RULE_CHARACTERS = 4096
MAX_CONSTANT = 1 << 20

_MAX_DIGITS = 9
_MAX_POWER = 64
_TOKEN = re.compile(r"[0-9]+|sgn|sign|[xyur][0-9]|[A-Za-z_]\w*|.", re.DOTALL)
_EPOCH_DEPENDENCY = re.compile(r"u[0-9]")
_VARIABLES = TRACES + SYNAPTIC_VARIABLES
_END = ""


@frozen
class Factor:
    """`variable + constant`, or its sign."""

    variable: str
    constant: int = 0
    sgn: bool = False


@frozen
class Term:
    """`mantissa * 2**exponent * dependency * product of factors`."""

    dependency: str
    mantissa: int
    exponent: int
    factors: tuple[Factor, ...]


def parse_rule(rule: str) -> tuple[Term, ...]:
    """The terms of a rule such as `2^-2*x1*y0 - 2^-2*x0*y1`. An error names the column."""
    if not isinstance(rule, str) or len(rule) > MAX_RULE_CHARACTERS:
        raise NetworkError(
            f"a rule must be a text of up to {MAX_RULE_CHARACTERS} characters, not {show(rule)}"
        )
    return _Parser(rule).rule()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        # Spaces are ignored everywhere, but an error counts them in its column.
        columns = [column for column, letter in enumerate(text, 1) if not letter.isspace()]
        found = list(_TOKEN.finditer("".join(text.split())))
        self.tokens = [match.group() for match in found] + [_END]
        self.columns = [columns[match.start()] for match in found] + [len(text) + 1]
        self.next = 0
        self.epoch_dependency: str | None = None

    def rule(self) -> tuple[Term, ...]:
        terms = [self.term(self.sign() or 1)]
        while self.peek() != _END:
            terms.append(self.term(self.sign()))
        return tuple(terms)

    def term(self, mantissa: int) -> Term:
        start, exponent, dependency, factors = self.next, 0, None, []
        while True:
            token = self.peek()
            if _is_digits(token):
                scale, power = self.number()
                mantissa, exponent = mantissa * scale, exponent + power
            elif token in SPIKE_DEPENDENCIES or _EPOCH_DEPENDENCY.fullmatch(token):
                self.check_epoch_dependency(first=dependency is None)
                if dependency is None:
                    dependency = self.take()
                else:
                    factors.append(Factor(self.take()))
            elif token in _VARIABLES:
                factors.append(Factor(self.take()))
            elif token in ("sgn", "sign"):
                factors.append(self.sgn())
            elif token == "(":
                scale, power, factor = self.bracket()
                mantissa, exponent = mantissa * scale, exponent + power
                factors += [factor] if factor else []
            else:
                self.unexpected("a number, a dependency or a variable")
            if not self.accept("*"):
                break
        if self.peek() not in ("+", "-", _END):
            self.unexpected("'*', '+' or '-'")
        if dependency is None:
            self.fail("this term needs a dependency: x0, y0, r0 or u0..u9", start)
        return Term(dependency, *self.normalised(mantissa, exponent, start), tuple(factors))

    def check_epoch_dependency(self, *, first: bool) -> None:
        token = self.peek()
        if not token.startswith("u"):
            return
        if not first:
            self.fail(f"{token} must be the first dependency of its term")
        if self.epoch_dependency not in (None, token):
            self.fail(f"only one u may be used, and {self.epoch_dependency} came before {token}")
        self.epoch_dependency = token

    def normalised(self, mantissa: int, exponent: int, start: int) -> tuple[int, int]:
        while (
            abs(mantissa) > MANTISSA_RANGE[1] and not mantissa % 2 and exponent < EXPONENT_RANGE[1]
        ):
            mantissa, exponent = mantissa // 2, exponent + 1
        for what, value, (low, high) in (
            ("mantissa", mantissa, MANTISSA_RANGE),
            ("exponent", exponent, EXPONENT_RANGE),
        ):
            if not low <= value <= high:
                self.fail(f"this term's {what} must be in {low}..{high}, not {show(value)}", start)
        return mantissa, exponent

    def sgn(self) -> Factor:
        self.take()
        self.expect("(")
        if self.peek() not in SYNAPTIC_VARIABLES:
            self.unexpected("w, d or t")
        factor = Factor(self.take(), self.offset(), sgn=True)
        self.expect(")")
        return factor

    def bracket(self) -> tuple[int, int, Factor | None]:
        """What a bracket gives to the mantissa and the exponent, and its factor if it has one."""
        self.expect("(")
        sign = self.sign() or 1
        result: tuple[int, int, Factor | None]
        if self.peek() in _VARIABLES:
            result = sign, 0, Factor(self.take(), sign * self.offset())
        else:
            start = self.next
            mantissa, exponent = self.number()
            if variable_sign := self.sign():
                constant = sign * self.whole(mantissa, exponent, start)
                if self.peek() not in _VARIABLES:
                    self.unexpected("a variable")
                result = variable_sign, 0, Factor(self.take(), variable_sign * constant)
            else:
                result = sign * mantissa, exponent, None
        self.expect(")")
        return result

    def offset(self) -> int:
        sign = self.sign()
        start = self.next
        return sign * self.whole(*self.number(), start) if sign else 0

    def whole(self, mantissa: int, exponent: int, start: int) -> int:
        value = mantissa * 2.0**exponent
        if not value.is_integer() or value > MAX_CONSTANT:
            self.fail(
                f"a constant must be a whole number up to {MAX_CONSTANT}, not {value:g}", start
            )
        return int(value)

    def number(self) -> tuple[int, int]:
        if self.ahead("2", "^"):
            return 1, self.power()
        mantissa = self.digits()
        if self.ahead("*", "2", "^"):
            self.take()
            return mantissa, self.power()
        return mantissa, 0

    def power(self) -> int:
        start = self.next
        self.next += 2
        power = (self.sign() or 1) * self.digits()
        if abs(power) > _MAX_POWER:
            self.fail(f"a power must be in -{_MAX_POWER}..{_MAX_POWER}, not {power}", start)
        return power

    def digits(self) -> int:
        if not _is_digits(self.peek()):
            self.unexpected("a whole number")
        if len(self.peek()) > _MAX_DIGITS:
            self.fail(f"a number may have at most {_MAX_DIGITS} digits")
        return int(self.take())

    def sign(self) -> int:
        return 1 if self.accept("+") else -1 if self.accept("-") else 0

    def peek(self) -> str:
        return self.tokens[self.next]

    def ahead(self, *tokens: str) -> bool:
        return tuple(self.tokens[self.next : self.next + len(tokens)]) == tokens

    def take(self) -> str:
        self.next += 1
        return self.tokens[self.next - 1]

    def accept(self, token: str) -> bool:
        found = self.peek() == token
        self.next += found
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self.unexpected(repr(token))

    def unexpected(self, wanted: str) -> NoReturn:
        found = "the end" if self.peek() == _END else show(self.peek())
        self.fail(f"expected {wanted}, not {found}")

    def fail(self, problem: str, token: int | None = None) -> NoReturn:
        column = self.columns[self.next if token is None else token]
        raise NetworkError(f"column {column} of {show(self.text)}: {problem}")


def _is_digits(token: str) -> bool:
    return token.isascii() and token.isdigit()
