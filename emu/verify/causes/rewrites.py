"""Edits that put another form in place of an expression: comparisons, rounding, resets, terms."""

from collections.abc import Iterator

from emu.rules.syntax import Comparison, Expression, Name, Operation, walk
from emu.verify.causes.edits import Edit, Subject
from emu.verify.causes.rows import MULTIPLIED, SUMMED, TESTED, TIGHT, Row, bracketed, names_in
from emu.verify.causes.values import WIDTH_FUNCTIONS, Form

_SIGNS = ("<", "<=", ">", ">=", "==", "!=")
_SIBLINGS = {"+": "-", "-": "+", "and": "or", "or": "and", "<<": ">>", ">>": "<<"}
_SIBLINGS |= {"&": "|", "|": "&", "^": "|", "min": "max", "max": "min"}
_WIDTH_LABELS = {"wrap": "a wrap", "wrap_unsigned": "an unsigned wrap", "saturate": "saturation"}
_LIMITS = (*WIDTH_FUNCTIONS, "clamp", "min", "max")
# Of a value {x} and a number of places {n}; {a} is the value as the start of a sum.
_SHIFTS = {
    "rounding down": "{x} >> {n}",
    "rounding toward zero": "shift_toward_zero({a}, {n})",
    "rounding up": "-(-{t} >> {n})",
    "rounding to the nearest, halves up": "({a} + (1 << {n} >> 1)) >> {n}",
    "rounding to the nearest": "sign({a}) * ((abs({a}) + (1 << {n} >> 1)) >> {n})",
    "rounding away from zero": "-sign({a}) * (-abs({a}) >> {n})",
}
_DIVISIONS = {
    "rounding toward zero": "sign({a}) * (abs({a}) // {n})",
    "rounding up": "-(-{t} // {n})",
    "rounding to the nearest, halves up": "({a} + {n} // 2) // {n}",
    "rounding to the nearest": "sign({a}) * ((abs({a}) + {n} // 2) // {n})",
}


def rewrites(subject: Subject) -> Iterator[Edit]:
    for site in subject.seen:
        place, node = site
        row = subject.rows[place]
        forms = list(_of_node(subject, row, node))
        if node is row.value:
            forms += [*_of_state(subject, place), *_signed(row)]
        for label, cost, text in forms:
            if text != row.source(node):
                yield subject.rewritten(label, cost, (site,), lambda *_, text=text: text)


def _of_node(subject: Subject, row: Row, node: Expression) -> Iterator[Form]:
    if isinstance(node, Comparison):
        yield from _comparisons(row, node)
    elif isinstance(node, Operation):
        yield from _operations(row, node)
        yield from _roundings(row, node)
        yield from _orders(subject, row, node)
    elif isinstance(node, Name):
        yield from (("the wrong value", 3.4, name) for name in _like(subject, node.name))


def _comparisons(row: Row, node: Comparison) -> Iterator[Form]:
    parts = [row.source(each, TESTED) for each in node.operands]
    for place, own in enumerate(node.signs):
        for sign in _SIGNS:
            signs = (*node.signs[:place], sign, *node.signs[place + 1 :])
            rest = "".join(f" {s} {part}" for s, part in zip(signs, parts[1:], strict=True))
            yield "another comparison", 1 if sign[0] == own[0] else 2.6, parts[0] + rest


def _operations(row: Row, node: Operation) -> Iterator[Form]:
    sign, parts = node.operator, [row.source(each) for each in node.operands]
    if sign in WIDTH_FUNCTIONS:
        for other, label in _WIDTH_LABELS.items():
            yield f"{label} in place of {_WIDTH_LABELS[sign]}", 1.1, f"{other}({', '.join(parts)})"
    if sign in _SIBLINGS:
        other = _SIBLINGS[sign]
        tight = (row.source(each, MULTIPLIED) for each in node.operands)
        text = f"{other}({', '.join(parts)})" if sign in _LIMITS else f" {other} ".join(tight)
        yield "another operator", 2.8, text
    if sign == "clamp":
        yield "no upper limit", 2.0, f"max({parts[0]}, {parts[1]})"
        yield "no lower limit", 2.0, f"min({parts[0]}, {parts[2]})"
        if parts[1] == f"-{parts[2]}":
            step = row.source(node.operands[2], TIGHT)
            yield "a step crosses 0", 2.0, f"sign({parts[0]}) * {step}"
            yield "a step ignores the sign", 2.4, parts[2]
    if sign in (*WIDTH_FUNCTIONS, "clamp", "shift_toward_zero", "<<", ">>", "//", "%"):
        parts = parts[:1]
    if sign not in ("if", "pick", "random", "not"):
        label, cost = ("a limit is missing", 1.8) if sign in _LIMITS else ("a part is missing", 2.2)
        yield from ((label, cost, part) for part in parts)


def _roundings(row: Row, node: Operation) -> Iterator[Form]:
    forms = {">>": _SHIFTS, "shift_toward_zero": _SHIFTS, "//": _DIVISIONS}.get(node.operator, {})
    for place, (label, form) in enumerate(forms.items()):
        value, places = node.operands
        x, a, t = (row.source(value, binding) for binding in (MULTIPLIED, SUMMED, TIGHT))
        yield label, 1.1 + place / 10, form.format(x=x, a=a, t=t, n=row.source(places, TIGHT))


def _signed(row: Row) -> Iterator[Form]:
    """Arithmetic on a magnitude rounds toward zero. On the signed value it rounds down."""
    calls = [each for each in row.nodes if isinstance(each, Operation)]
    inner = {row.source(each.operands[0]) for each in calls if each.operator == "sign"}
    for text in inner & {row.source(each.operands[0]) for each in calls if each.operator == "abs"}:
        whole = row.source(row.value).replace(f"abs({text})", bracketed(text, TIGHT))
        whole = whole.replace(f"sign({text}) * ", "").replace(f"sign({text})", "1")
        yield "rounding down", 1.5, whole


def terms(node: Expression, sign: int = 1) -> list[tuple[int, Expression]]:
    """Those of a sum, each with its sign."""
    if not isinstance(node, Operation) or node.operator not in ("+", "-"):
        return [(sign, node)]
    left, right = node.operands
    return [*terms(left, sign), (sign if node.operator == "+" else -sign, right)]


def summed(parts: list[tuple[int, str]]) -> str:
    texts = (f"{'+' if sign > 0 else '-'} {bracketed(text, MULTIPLIED)}" for sign, text in parts)
    return " ".join(texts).removeprefix("+ ")


def is_whole_sum(row: Row, node: Expression) -> bool:
    parent = row.parent(node)
    return len(terms(node)) > 1 and not (
        parent and len(terms(parent)) > 1 and node is parent.operands[0]  # type: ignore[union-attr]
    )


def _orders(subject: Subject, row: Row, node: Operation) -> Iterator[Form]:
    """One term of a sum comes first, so that the others see the state with it."""
    parts = terms(node) if is_whole_sum(row, node) else []
    for name in names_in(node) & {*subject.model.state} if parts else ():
        for sign, first in parts:
            rest = [(s, each) for s, each in parts if each is not first]
            reads = [n for _, t in rest for n in walk(t) if isinstance(n, Name) and n.name == name]
            if name in names_in(first) or all(read in (t for _, t in rest) for read in reads):
                continue
            changes = dict.fromkeys(reads, summed([(1, name), (sign, row.source(first))]))
            spelled = [(s, row.spelled(each, changes)) for s, each in rest]  # type: ignore[arg-type]
            yield "two steps in the other order", 1.9, summed(spelled)
    for sign, late in parts[1:]:
        parent = row.parent(node)
        if isinstance(parent, Operation) and parent.operator in WIDTH_FUNCTIONS and len(parts) > 2:
            early = summed([(s, row.source(each)) for s, each in parts if each is not late])
            limited = f"{parent.operator}({early}, {row.source(parent.operands[1])})"
            yield "a limit acts too early", 2.3, summed([(1, limited), (sign, row.source(late))])


def _like(subject: Subject, name: str) -> list[str]:
    """The names that could be taken for this one."""
    model = subject.model
    if name in model.parameters:
        numbers = [n for n, each in model.parameters.items() if each.range != (0, 1)]
        kin = [each for each in numbers if each in model.reads and name in numbers]
    else:
        families = model.ports, ("weight", "value"), tuple(model.state)
        kin = next((list(each) for each in families if name in each), [])
    return [each for each in kin if each != name]


def _of_state(subject: Subject, place: int) -> Iterator[Form]:
    """Other resets, and a step that waits on one of the rule's tests."""
    rows, model = subject.rows, subject.model
    row = rows[place]
    if len(row.targets) != 1 or (name := row.targets[0]) not in model.state:
        return
    for test in dict.fromkeys(each.code for each in rows if each.keyword in ("if", "elif")):
        own, asked = row.source(row.value, TESTED), Row(0, "if", test)
        if not row.depth and names_in(asked.value) <= {*model.ranges(subject.kind)}:
            yield "a step is skipped at times", 3.0, f"{name} if {test} else {own}"
            yield "a step is skipped at times", 3.0, f"{own} if {test} else {name}"
    if not row.depth:
        return
    label, bounds = "another reset", []
    for each in rows[:place]:
        for node in (n for n in each.nodes if isinstance(n, Comparison) and len(n.signs) == 1):
            for level, limit in (node.operands, node.operands[::-1]):
                if name in names_in(level) and name not in names_in(limit):
                    bounds.append(each.source(limit, MULTIPLIED))
    yield label, 1.5, "0"
    for bound in dict.fromkeys(bounds):
        yield label, 1.5, f"{name} - {bound}"
        yield label, 2.2, bound
        yield label, 2.6, f"-{bracketed(bound, TIGHT)}"
        yield label, 2.6, f"{name} % max({bound}, 1)"
    yield from ((label, 2.3, form) for form in (f"min({name}, 0)", f"max({name}, 0)"))
    yield label, 2.8, f"{name} >> 1"
    read = (each for each in model.parameters if each in model.reads)
    yield from ((label, 3.0, each) for each in read if model.parameters[each].range != (0, 1))
