"""Edits in which a value goes wrong: too few bits, one off, another sign, or none at all."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from attrs import evolve

from emu.rules.model import Model
from emu.rules.syntax import MAX_BITS, Comparison, Expression, Name, Number, Operation
from emu.verify.causes.edits import Edit, Subject, of_x
from emu.verify.causes.functions import Site, expression
from emu.verify.causes.rows import Row, names_in

# A label, a cost and a form.
Form = tuple[str, float, str]

WIDTH_FUNCTIONS = ("wrap", "wrap_unsigned", "saturate")
_WIDEST_REGISTER, _WIDEST_SUM = 32, 48
_ONE_OFF: tuple[Form, ...] = (("one too many", 2.4, "{s} + 1"), ("one too few", 2.4, "{s} - 1"))
_OTHERS: tuple[Form, ...] = (
    ("one further from 0", 2.8, "{s} + sign({x})"),
    ("one nearer to 0", 2.8, "{s} - sign({x})"),
    ("a value is lost", 2.5, "0"),
    ("the other sign", 2.7, "-{t}"),
    ("the sign is lost", 2.7, "abs({x})"),
    ("negative values are lost", 2.6, "max({x}, 0)"),
    ("positive values are lost", 3.0, "min({x}, 0)"),
    ("only the sign is kept", 3.0, "sign({x})"),
    ("twice as much", 3.0, "2 * {t}"),
    ("half as much", 3.0, "{m} >> 1"),
    ("the lowest bit is lost", 3.0, "{s} - ({m} & 1)"),
    *((f"the lowest {n} bits are lost", 3.2, f"{{s}} - ({{m}} & {2**n - 1})") for n in (2, 3, 4)),
)
_OF_TESTS: tuple[Form, ...] = (
    ("a test always holds", 2.1, "1"),
    ("a test never holds", 2.1, "0"),
    ("a test is inverted", 2.2, "not {s}"),
)


def value_edits(subject: Subject) -> Iterator[Edit]:
    """Of each node alone, and of each fixed name and number in all its places."""
    repeated: dict[str | int, list[Site]] = {}
    for place, row in enumerate(subject.rows):
        for node in row.nodes:
            if isinstance(node, Number):
                repeated.setdefault(node.value, []).append((place, node))
            elif isinstance(node, Name) and _is_fixed(subject, node.name):
                repeated.setdefault(node.name, []).append((place, node))
    together = {site: tuple(sites) for sites in repeated.values() for site in sites}
    for sites in dict.fromkeys(together.values()):
        if len(sites) > 1 and not (isinstance(node := sites[0][1], Number) and abs(node.value) < 2):
            yield from _edits(subject, sites, -0.1)
    for site in subject.seen:
        place, node = site
        if names_in(node) and names_in(node) <= {*subject.model.given}:
            continue
        is_whole = node is subject.rows[place].value or len(together.get(site, ())) == 1
        yield from _edits(subject, (site,), 0 if is_whole else 0.5)
    yield from _of_stored_state(subject)


def _is_fixed(subject: Subject, name: str) -> bool:
    return not any(name in row.targets for row in subject.rows)


def _edits(subject: Subject, sites: tuple[Site, ...], extra: float) -> Iterator[Edit]:
    seen = set[int]().union(*(subject.seen.get(site, ()) for site in sites))
    place, node = sites[0]
    forms = _forms(subject, subject.rows[place], node, seen, len(sites) > 1) if seen else ()
    # The rarer limits belong to registers, not to every part of a sum.
    usual = (
        each
        for each in forms
        if extra <= 0 or not each[2].startswith(("clamp(", "min({x}, ")) or each in _OTHERS
    )
    for label, cost, form in effective(usual, seen):
        # A width that the state has already is the likeliest.
        is_known = any(f" {bits} " in label for bits in _state_widths(subject.model))
        yield subject.through(label, cost + extra - 0.04 * is_known, sites, form)


@lru_cache(maxsize=64)
def _state_widths(model: Model) -> set[int]:
    return {(each.range[1] - each.range[0]).bit_length() for each in model.state.values()}


def effective(forms: Iterable[Form], seen: set[int]) -> Iterator[Form]:
    """Those that change one of the values."""
    for each in forms:
        function = expression(of_x(each[2]), ("x",))
        if any(function(value) != value for value in seen):
            yield each


def _forms(
    subject: Subject, row: Row, node: Expression, seen: set[int], is_repeated: bool
) -> Iterator[Form]:
    parent, fields = row.parent(node), {**subject.model.parameters, **subject.model.state}
    if isinstance(node, Number):
        yield from _of_number(node, parent)
    elif _is_test(row, node, parent) or (
        isinstance(node, Name) and node.name in fields and fields[node.name].range == (0, 1)
    ):
        yield from _OF_TESTS
    else:
        yield from widths(seen)
        # One more in a term is one more in the sum, and beside a comparison it is another sign.
        is_term = isinstance(parent, Operation) and parent.operator in ("+", "-")
        is_left = isinstance(parent, Comparison) and node is parent.operands[0]
        if is_repeated or not (is_term or is_left):
            yield from _ONE_OFF
        yield from _OTHERS
        if isinstance(node, Name) and node.name in subject.model.parameters:
            low, high = fields[node.name].range
            if high in seen:
                yield "one too many, within its range", 2.9, f"min({{s}} + 1, {high})"
            if low in seen:
                yield "one too few, within its range", 2.9, f"max({{s}} - 1, {low})"


def _is_test(row: Row, node: Expression, parent: Expression | None) -> bool:
    logic = ("and", "or", "not")
    if isinstance(node, Comparison) or (isinstance(node, Operation) and node.operator in logic):
        return True
    if isinstance(parent, Operation):
        return parent.operator in logic or (parent.operator == "if" and node is parent.operands[0])
    return parent is None and bool(row.keyword)


def _of_number(node: Number, parent: Expression | None) -> Iterator[Form]:
    value = node.value
    is_width = isinstance(parent, Operation) and parent.operator in WIDTH_FUNCTIONS
    if is_width and node is parent.operands[-1]:  # type: ignore[union-attr]
        others = (bits for bits in range(2, _WIDEST_REGISTER + 1) if bits != value)
        yield from ((f"a width of {bits} bits", 1.2, str(bits)) for bits in others)
        return
    yield from (("a constant is one off", 1.7, str(value + by)) for by in (1, -1))
    if abs(value) > 1:
        kin = 0, -value, 2 * value, value // 2
        yield from (("another constant", 2.7, str(n)) for n in kin if abs(n) < 1 << MAX_BITS)


def widths(seen: set[int]) -> list[Form]:
    needed = max(abs(value).bit_length() for value in seen) + 1
    # A negative value changes at any width where it is read without its sign.
    return _widths(min(needed, _WIDEST_SUM), min(seen) < 0)


@lru_cache(maxsize=256)
def _widths(needed: int, has_negatives: bool) -> list[Form]:
    forms: list[Form] = []
    for bits in range(2, max(needed, _WIDEST_REGISTER * has_negatives) + 1):
        top, is_usual = (1 << bits) - 1, bits <= needed or bits % 4 == 0 or bits <= needed + 8
        if bits <= needed:
            forms += [
                (f"a wrap at {bits} bits", 2.0, f"wrap({{x}}, {bits})"),
                (f"saturation at {bits} bits", 2.05, f"saturate({{x}}, {bits})"),
                (f"saturation at {bits} unsigned bits", 2.9, f"clamp({{x}}, 0, {top})"),
                (f"a ceiling of {top}", 3.1, f"min({{x}}, {top})"),
                (f"limits of {top} each way", 3.0, f"clamp({{x}}, -{top}, {top})"),
            ]
        if is_usual:
            forms.append((f"only {bits} unsigned bits", 2.3, f"wrap_unsigned({{x}}, {bits})"))
    return forms


def _of_stored_state(subject: Subject) -> Iterator[Edit]:
    """A register may be narrower than the arithmetic before it."""
    rows = subject.rows
    for name in subject.model.state:
        setting = [place for place, row in enumerate(rows) if name in row.targets]
        if not setting or (setting[-1] == len(rows) - 1 and not rows[-1].depth):
            continue
        values = (subject.seen.get((place, rows[place].value), ()) for place in setting)
        if seen := set[int]().union(*values):
            last = Row(0, "", f"{name} = {name}")
            longer = evolve(subject, rules={subject.kind: (*rows, last)})
            for label, cost, form in effective([*widths(seen), *_OTHERS[5:6]], seen):
                edit = longer.through(label, cost + 0.2, ((len(rows), last.value),), form)
                yield _as_added(edit, subject)


def _as_added(edit: Edit, subject: Subject) -> Edit:
    def make() -> tuple[dict[str, tuple[Row, ...]], str]:
        rows = edit.rules[subject.kind]
        return {subject.kind: rows}, f"`{rows[-1].text}` is added at the end {subject.where()}"

    return Edit(edit.model, edit.label, edit.cost, make)
