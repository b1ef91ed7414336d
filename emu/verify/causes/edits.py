"""A change to a model's rules, and what the generators of such changes share."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeAlias

from attrs import frozen

from emu.rules.model import Model
from emu.rules.syntax import Expression, Name, Number
from emu.verify.causes.functions import Site
from emu.verify.causes.rows import LOOSE, MULTIPLIED, SUMMED, TIGHT, Row, Rows

Rules: TypeAlias = Mapping[str, Rows]

_SHORT_TEXT = 48


class Guard(NamedTuple):
    """The neurons of a model; with a `name`, only those where it has this value."""

    model: str
    name: str = ""
    value: int = 0


class Passage(NamedTuple):
    """Nodes of one rule whose values pass through `form`, an expression of {x}.

    Edits that differ only in their forms share one compiled function.
    """

    kind: str
    sites: tuple[Site, ...]
    form: str


@frozen(eq=False, slots=False)
class Edit:
    """`label` is the kind of fault. `cost` ranks it: the lower, the simpler and commoner.

    `make` gives the rules that it changes, and what it does in words. Most edits are refuted
    before either is needed.
    """

    model: Model
    label: str
    cost: float
    make: Callable[[], tuple[Rules, str]]
    passage: Passage | None = None
    # The same edit, for the neurons where a condition holds.
    only_if: Callable[[str], "Edit"] | None = None

    @cached_property
    def _made(self) -> tuple[Rules, str]:
        return self.make()

    @property
    def rules(self) -> Rules:
        return self._made[0]

    @property
    def words(self) -> str:
        return f"{self.label}: {self._made[1]}"


@frozen(eq=False)
class Subject:
    """A rule to edit. `seen` has the values that each node took on the way to a difference."""

    model: Model
    kind: str
    rules: Rules
    seen: Mapping[Site, set[int]]
    # What the words call the rule.
    title: str

    @property
    def rows(self) -> Rows:
        return self.rules[self.kind]

    def has_run(self, place: int) -> bool:
        row = self.rows[place]
        return (place + 1 if row.keyword == "else" else place) in self._places_run

    @cached_property
    def _places_run(self) -> set[int]:
        return {place for place, _ in self.seen}

    def where(self, *rows: Row) -> str:
        lines = sorted({row.line for row in rows if row.line})
        if not lines:
            return f"({self.title})"
        return f"(line{'s' * (len(lines) > 1)} {', '.join(map(str, lines))} of {self.title})"

    def rearranged(self, label: str, cost: float, rows: Rows, words: str) -> Edit:
        return Edit(self.model, label, cost, lambda: ({self.kind: rows}, words))

    def rewritten(
        self,
        label: str,
        cost: float,
        sites: tuple[Site, ...],
        new: Callable[[Row, Expression], str],
        passage: Passage | None = None,
    ) -> Edit:
        """Each of the nodes becomes what `new` gives for it."""

        def make() -> tuple[Rules, str]:
            rows, changes = list(self.rows), dict[int, dict[Expression, str]]()
            for place, node in sites:
                changes.setdefault(place, {})[node] = new(rows[place], node)
            for place, own in changes.items():
                rows[place] = rows[place].replaced(own)
            place, node = sites[0]
            row = self.rows[place]
            old, text = row.source(node), changes[place][node]
            if len(sites) == 1 and len(row.text) <= _SHORT_TEXT:
                old, text = row.text.rstrip(":"), rows[place].text.rstrip(":")
            elif (
                len(sites) == 1 and isinstance(node, Name | Number) and (parent := row.parent(node))
            ):
                old, text = row.source(parent), row.spelled(parent, changes[place])
            where = self.where(*(self.rows[place] for place in changes))
            if sum(old == row.source(each) for each in row.nodes) > 1 == len(sites):
                old, text = row.text.rstrip(":"), rows[place].text.rstrip(":")
            return {self.kind: tuple(rows)}, f"`{old}` becomes `{text}` {where}"

        def only_if(condition: str) -> Edit:
            def guarded(row: Row, node: Expression) -> str:
                return f"({new(row, node)}) if {condition} else {row.source(node, SUMMED)}"

            return self.rewritten(f"{label}, only where {condition}", cost, sites, guarded)

        return Edit(self.model, label, cost, make, passage, only_if)

    def through(self, label: str, cost: float, sites: tuple[Site, ...], form: str) -> Edit:
        passage = Passage(self.kind, sites, form)
        return self.rewritten(label, cost, sites, lambda row, n: filled(form, row, n), passage)


def filled(form: str, row: Row, node: Expression) -> str:
    """In a form, {x} is the node as it is, {s} as the start of a sum, {m} of a product, and {t}
    as an operand of anything.
    """
    bindings = {"x": LOOSE, "s": SUMMED, "m": MULTIPLIED, "t": TIGHT}
    return form.format(**{key: row.source(node, binding) for key, binding in bindings.items()})


def of_x(form: str) -> str:
    return form.format(x="x", s="x", m="x", t="x")
