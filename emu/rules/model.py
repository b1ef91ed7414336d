"""A neuron model: its names with their ranges, and its rules."""

from collections.abc import Mapping
from functools import cached_property

from attrs import field, frozen

from emu.core.errors import show, suggest
from emu.core.limits import MAX_NEURONS, MAX_TICK
from emu.rules.syntax import (
    FUNCTIONS,
    Assignment,
    Comparison,
    If,
    Name,
    Node,
    Number,
    Operation,
    Range,
    Rule,
    Statement,
    walk,
)

RULES = ("before", "event", "tick")
EVENT_NAMES = ("port", "weight", "value")
BUILT_IN_NAMES = ("spike", "time", "index", "arrivals", *EVENT_NAMES, *FUNCTIONS)


@frozen(kw_only=True)
class Field:
    """A parameter, a state variable, or a value that a base gives or takes."""

    range: Range
    default: int | None = None
    choices: tuple[str, ...] = ()
    initial: int | str = 0  # A number, or a parameter's name.


@frozen(kw_only=True, eq=False, slots=False)
class Model:
    """`rules` always has `tick`, which may be empty.

    Only a chip with wiring of its own has `given` and `returned`. The wiring sets the first
    before a tick. The second start `tick` at 0, and the wiring reads them after it.
    """

    name: str
    ports: tuple[str, ...] = ("input",)
    spike: Range = (0, 1)
    parameters: Mapping[str, Field] = field(factory=dict)
    state: Mapping[str, Field] = field(factory=dict)
    given: Mapping[str, Field] = field(factory=dict)
    returned: Mapping[str, Field] = field(factory=dict)
    rules: Mapping[str, Rule]

    def __attrs_post_init__(self) -> None:
        for kind, rule in self.rules.items():
            known = {*self.ranges(kind), *self.zeroed(kind)}
            self._check_block(kind, rule, rule.body, known)

    @cached_property
    def reads(self) -> frozenset[str]:
        return frozenset[str]().union(*(rule.reads for rule in self.rules.values()))

    @cached_property
    def draws(self) -> bool:
        return any(rule.draws for rule in self.rules.values())

    @property
    def is_graded(self) -> bool:
        """Whether a spike can have a value other than 1."""
        return self.spike[0] < 0 or self.spike[1] > 1

    @cached_property
    def can_cascade(self) -> bool:
        others = (rule for kind, rule in self.rules.items() if kind != "event")
        return "event" in self.rules and not any("spike" in rule.writes for rule in others)

    @cached_property
    def spikes_early(self) -> bool:
        """Whether a rule other than `tick` adds to the spike."""
        return any("spike" in rule.writes for kind, rule in self.rules.items() if kind != "tick")

    @cached_property
    def counts_arrivals(self) -> bool:
        """Whether `tick` reads more of `arrivals` than whether there are any."""
        nodes, tested = self.rules["tick"].nodes, set[Node]()
        for node in nodes:
            match node:
                case If(branches=branches):
                    tested.update(branch.condition for branch in branches)
                case Operation(operator="and" | "or" | "not", operands=operands):
                    tested.update(operands)
                case Operation(operator="if", operands=(condition, _, _)):
                    tested.add(condition)
                case Comparison(operands=(left, Number(value=0))):
                    tested.add(left)
        return any(isinstance(n, Name) and n.name == "arrivals" for n in set(nodes) - tested)

    def zeroed(self, kind: str) -> tuple[str, ...]:
        """The names that start a run at 0."""
        return ("spike", *self.returned) if kind == "tick" else ("spike",)

    def ranges(self, kind: str) -> dict[str, Range]:
        """Of what a rule is given. Arrivals depend on the network, so here there are none."""
        fields = {**self.parameters, **self.given, **self.state}
        ranges = {name: each.range for name, each in fields.items()}
        ranges |= {"time": (0, MAX_TICK), "index": (0, MAX_NEURONS - 1)}
        if kind == "event":
            return ranges | {"port": (0, len(self.ports) - 1), "weight": (0, 0), "value": (1, 1)}
        if kind == "tick":
            return ranges | dict.fromkeys((*self.ports, "arrivals"), (0, 0))
        return ranges

    def _check_block(
        self, kind: str, rule: Rule, body: tuple[Statement, ...], known: set[str]
    ) -> None:
        """`known` gains the locals that every path through the block sets."""
        for statement in body:
            if isinstance(statement, Assignment):
                values = [statement.value]
            else:
                values = [branch.condition for branch in statement.branches]
            for node in (node for value in values for node in walk(value)):
                if isinstance(node, Name) and node.name not in known:
                    raise rule.error(node.span, self._unknown(node.name, rule, known))
            if isinstance(statement, Assignment):
                for target in statement.targets:
                    self._check_target(kind, rule, target)
                    known.add(target.name)
                continue
            bodies = [*(branch.body for branch in statement.branches), statement.otherwise]
            paths = [set(known) for _ in bodies]
            for block, path in zip(bodies, paths, strict=True):
                self._check_block(kind, rule, block, path)
            known |= set.intersection(*paths)

    def _unknown(self, name: str, rule: Rule, known: set[str]) -> str:
        if name in EVENT_NAMES:
            return f"only the rule event can read {name}"
        if name in (*self.ports, "arrivals", *self.returned):
            return f"only the rule tick can read {name}"
        if name in rule.writes:
            return (
                f"{show(name)} is read before it is set on every path; set it first, "
                "or declare it as state if it should last from tick to tick"
            )
        return f"there is no name {show(name)}; {suggest(name, sorted(known))}"

    def _check_target(self, kind: str, rule: Rule, target: Name) -> None:
        fixed = {*self.parameters, *self.given, *self.returned, *self.ports, *BUILT_IN_NAMES}
        if target.name in fixed - set(self.zeroed(kind)):
            what = "the parameter " * (target.name in self.parameters) + show(target.name)
            problem = f"{what} cannot be set; a rule sets state, spike, or a local of another name"
            raise rule.error(target.span, problem)
