"""A chip with some changes: edits to its rules, and faults in its wiring."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from attrs import evolve

from emu.core.chip import Chip
from emu.core.errors import EmuError
from emu.rules.model import RULES, Model
from emu.rules.parser import parse
from emu.verify.causes.cell import Functions
from emu.verify.causes.chip_text import chip_text
from emu.verify.causes.edits import Edit, Passage, Rules, of_x
from emu.verify.causes.functions import Function, compiled, expression
from emu.verify.causes.rows import rows_of, text_of
from emu.verify.causes.wiring import Fault


class Hypothesis:
    """The chip as it is, or else `parent` with one more change."""

    def __init__(
        self, chip: Chip, parent: "Hypothesis | None" = None, change: Edit | Fault | None = None
    ) -> None:
        self.base, self.parent, self.change = chip, parent, change
        self.models: Mapping[str, Model] = parent.models if parent else chip.file().models  # type: ignore[misc]
        self.changes: tuple[Edit | Fault, ...] = (
            (*parent.changes, change) if parent and change else ()
        )
        self.faults = tuple(each for each in self.changes if isinstance(each, Fault))
        self.cost: float = sum(each.cost for each in self.changes)
        self._passages: dict[Any, Any] = {}

    def with_change(self, change: Edit | Fault) -> "Hypothesis":
        return Hypothesis(self.base, self, change)

    def simpler(self) -> Iterator["Hypothesis"]:
        """It without each earlier change in turn, where the others do not build on that one."""
        steps = [self]
        while steps[0].parent:
            steps.insert(0, steps[0].parent)
        for dropped in steps[1:-1]:
            made = dropped.parent
            for step in steps[steps.index(dropped) + 1 :]:
                made = made and step._repeated_on(made)
            if made:
                yield made

    def _repeated_on(self, other: "Hypothesis") -> "Hypothesis | None":
        assert self.parent
        assert self.change
        if not isinstance(edit := self.change, Edit):
            return other.with_change(edit)
        rules = {}
        for kind, new in edit.rules.items():
            old, own = (each.rules[edit.model.name].get(kind, ()) for each in (self.parent, other))
            if old != own and not len(old) == len(new) == len(own):
                return None
            rows = list(zip(old, new, own, strict=False))
            if old != own and any(was not in (now, here) for was, now, here in rows):
                return None
            merged = tuple(here if was == now else now for was, now, here in rows)
            rules[kind] = new if old == own else merged
        made = rules, edit.words.removeprefix(f"{edit.label}: ")
        return other.with_change(Edit(edit.model, edit.label, edit.cost, lambda: made))

    @cached_property
    def rules(self) -> Mapping[str, Rules]:
        """By model."""
        if self.parent is None:
            return {n: {k: rows_of(r) for k, r in m.rules.items()} for n, m in self.models.items()}
        rules = dict(self.parent.rules)
        if isinstance(edit := self.change, Edit):
            rules[edit.model.name] = {**rules[edit.model.name], **edit.rules}
        return rules

    @cached_property
    def key(self) -> object:
        """The same for two that come to the same."""
        rules = tuple(tuple(sorted(own.items())) for own in self.rules.values())
        return rules, frozenset((each.words, each.guard) for each in self.faults)

    @cached_property
    def functions(self) -> Functions:
        if self.parent is None:
            return {name: self._compiled(name, rules) for name, rules in self.rules.items()}
        if not isinstance(edit := self.change, Edit):
            return self.parent.functions
        name = edit.model.name
        if edit.passage:
            own = {edit.passage.kind: self.parent.through(name, edit.passage)}
        else:
            own = {
                kind: compiled(edit.model, kind, rows)(None) for kind, rows in edit.rules.items()
            }
        old = dict(zip(RULES, self.parent.functions[name], strict=True))
        return {**self.parent.functions, name: tuple((old | own).values())}  # type: ignore[dict-item]

    @property
    def strict_functions(self) -> Functions:
        """They fail where state leaves its range."""
        own = {name: self._compiled(name, self.rules[name], strict=True) for name in self.texts}
        return {**self.functions, **own}

    def _compiled(self, name: str, rules: Rules, *, strict: bool = False) -> Any:
        model = self.models[name]
        return tuple(
            compiled(model, k, rules[k], strict=strict)(None) if k in rules else None for k in RULES
        )

    def through(self, name: str, passage: Passage) -> Function:
        kind, sites, form = passage
        if (key := (name, kind, sites)) not in self._passages:
            self._passages[key] = compiled(self.models[name], kind, self.rules[name][kind], sites)
        return self._passages[key](expression(of_x(form), ("x",)))

    @cached_property
    def texts(self) -> dict[str, dict[str, tuple[str, str]]]:
        """By model and kind, each rule that is changed: as it was, and as it is."""
        root = self
        while root.parent:
            root = root.parent
        found = {
            name: {
                kind: (text_of(root.rules[name].get(kind, ())), text_of(rows))
                for kind, rows in rules.items()
                if rows != root.rules[name].get(kind)
            }
            for name, rules in self.rules.items()
        }
        return {name: own for name, own in found.items() if own}

    @cached_property
    def is_valid(self) -> bool:
        """Whether its rules are in the language. A moved step may read a local too early."""
        try:
            for name, own in self.texts.items():
                rules = {kind: parse(new) for kind, (_, new) in own.items()}
                evolve(self.models[name], rules={**self.models[name].rules, **rules})
        except EmuError:
            return False
        return True

    def file_text(self, *, wider: bool = False) -> str:
        """A chip file with its edits. It cannot hold a fault in the wiring."""
        rules = {n: {kind: new for kind, (_, new) in own.items()} for n, own in self.texts.items()}
        edits = [each.words for each in self.changes if isinstance(each, Edit)]
        return chip_text(self.base, rules, edits, [each.words for each in self.faults], wider=wider)
