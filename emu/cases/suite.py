"""What conformance needs to know of a chip. `Chip.suite` gives a subclass."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from random import Random
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from emu.cases.case import Case
from emu.core.chip import Chip
from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.core.network import Network
from emu.core.variables import Role

if TYPE_CHECKING:
    from emu.cases.draft import Draft
    from emu.cases.search import Search

Part: TypeAlias = dict[str, Any]
# For each group, the new index of each neuron that stays.
Numbers: TypeAlias = Mapping[str, Mapping[int, int]]

Range: TypeAlias = tuple[int, int]

RANDOMNESS = "randomness"


class Feature(NamedTuple):
    grade: str
    rule: str
    # Off where the arithmetic is our guess, which a right device may fairly do otherwise.
    default: bool = True


class Wire(NamedTuple):
    """A synapse. `delay` is as the network states it, and `latency` the ticks that it takes."""

    source: str
    pre: int
    target: str
    post: int
    delay: int
    latency: int


class Column(NamedTuple):
    """A numeric field of a network, at `path` in its content. A range may go by any of `names`.

    `values` has no dimension where one value serves a whole part.
    """

    path: tuple[Any, ...]
    names: tuple[str, ...]
    values: Array
    choices: tuple[str, ...] = ()


HOST_FEATURES = {
    "resets": Feature("C", "a reset clears state and spikes in flight"),
    "writes": Feature("C", "the host writes state between ticks", False),
    "parameter_writes": Feature("C", "the host writes weights and thresholds", False),
}
_EDGES = {
    "threshold": "a potential ends one step short of firing",
    "saturation": "a potential is held at a limit",
    "collision": "two spikes arrive at one place in one tick",
    "longest_delay": "a spike arrives after the longest delay",
    "reset_after_reset": "a reset follows a reset at once",
}


def graded_edges(**grades: str) -> dict[str, Feature]:
    return {name: Feature(grade, _EDGES[name]) for name, grade in grades.items()}


class Suite:
    """A subclass must give `generate`. The other defaults suit a chip whose connections have
    `delay`, and lead straight to neurons.
    """

    # What a case may or may not use, and what may happen in a case with any features.
    features: Mapping[str, Feature] = HOST_FEATURES
    edges: Mapping[str, Feature] = graded_edges(collision="C", reset_after_reset="C")
    # The values of the network's field `profile`.
    profiles: tuple[str, ...] = ()
    # The least that a limit on delays can be.
    least_delay = 0
    # The folders of the shipped vectors.
    vectors: tuple[str, ...] = ()
    # Those that are sent only if a feature is enabled.
    vectors_by_feature: Mapping[str, str] = MappingProxyType({})
    # The variable that decides a spike, and the field that it is compared with.
    potential: str | None = None
    threshold = "threshold"
    # The size of most written values, and the most for written state.
    usual_write = 16
    largest_written_state = 1 << 15
    # Fields whose numbers are places or patterns, which a shrinker must not lower.
    structural_fields: tuple[str, ...] = ()
    # Whether an input's synapse cannot have a neuron's delay. An input that stands in for a neuron
    # must then come later by that much.
    stand_ins_wait = False
    # Without a feature, the only values that some parameters of the rule take.
    # With these, coverage leaves out the branches that no case could reach.
    values_without: Mapping[str, Mapping[str, tuple[int, ...]]] = MappingProxyType({})

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        # The sizes and ranges that a chip file states.
        self.limits: Mapping[str, int] = {}
        self.ranges: Mapping[str, Range] = {}

    # Limits.

    @cached_property
    def ranged(self) -> tuple[str, ...]:
        """The names that can be given a range."""
        lone = self.chip.family.network(self.lone_neuron())
        names = (name for column in self.columns(lone) for name in column.names)
        return tuple(dict.fromkeys(("weight", "delay", "input_delay", "input_value", *names)))

    def columns(self, network: Any) -> Iterator[Column]:
        for place, group in enumerate(network.groups):
            for name, value in attrs.asdict(group, recurse=False).items():
                is_numeric = isinstance(value, np.ndarray | bool)
                if is_numeric and name not in self.structural_fields:
                    yield Column(("groups", place, name), self.names_of(name), np.asarray(value))
        yield from self.synapse_columns(network)

    def synapse_columns(self, network: Any) -> Iterator[Column]:
        for place, each in enumerate(network.connections):
            delay = "input_delay" if each.source in network.input_layout else "delay"
            yield Column(("connections", place, "delay"), (delay,), each.delay)
            if hasattr(each, "weight"):
                yield Column(("connections", place, "weight"), ("weight",), each.weight)

    def names_of(self, field: str) -> tuple[str, ...]:
        """A group's field, and the common name that also reaches it."""
        return (field, "threshold") if field == self.threshold != "threshold" else (field,)

    def memories(self, network: Any) -> dict[str, Iterable[int]]:
        """What a bench needs of a network beyond its columns and its wiring."""
        return {}

    def flat_post(self, network: Any, group: str, post: int) -> int:
        """Where a synapse ends, as one number in the whole network."""
        return network.group_layout.start(group) + post

    # Making cases.

    def generate(self, draft: "Draft") -> Case:
        """A network and its inputs, with no optional feature but the draft's."""
        raise NotImplementedError

    def lone_neuron(self) -> Part:
        """The content of the plainest network."""
        group = {"name": "a", "size": 1, self.threshold: 1}
        return {"chip": self.chip.family.name, "groups": [group]}

    def vector_content(self, folder: Path, network: Any) -> Part | None:
        """A shipped vector's network for this chip, or None if the vector does not hold here."""
        return network.to_dict()

    def state(self, network: Network) -> list[str]:
        """The state that any device of the chip has. The rest is how our engines keep count."""
        variables = network.interface.variables
        return [name for name in network.variables if variables[name].role is Role.STATE]

    def writable(self, network: Any, owner: str, variable: str, value: int) -> int:
        """The nearest value that the chip stores unchanged."""
        return value

    # Reading cases.

    def has_model(self, name: str, profile: str | None, features: Iterable[str]) -> bool:
        """Whether a case with these options can use this model of the chip's file."""
        return True

    def has_potential(self, network: Any) -> bool:
        """Whether all its neurons compare `potential` with `threshold`."""
        return self.potential is not None

    def uses(self, case: Case, network: Any) -> dict[str, Any]:
        """For each of the chip's own features, something that is true if the case uses it."""
        return {}

    def sizes(self, network: Any) -> dict[str, int]:
        """Those of the limited sizes that only this chip has."""
        return {}

    def wiring(self, network: Any) -> Iterator[Wire]:
        for each in network.expanded().connections:
            columns = each.pre, each.post, each.delay, self.latency(network, each)
            for pre, post, *times in zip(*(column.tolist() for column in columns), strict=True):
                yield Wire(each.source, pre, each.target, post, *times)

    def latency(self, network: Any, connection: Any) -> Array:
        return connection.delay

    def port_sums(self, network: Any, reached: Iterable[tuple[str, int]]) -> Array | None:
        """Where the chip has no circuit: each neuron's input, from the targets and posts that
        spikes reach in a tick. None if that does not decide it.
        """
        return None

    def longest_delay(self, network: Any) -> int | None:
        return None

    def highest_silent(self, network: Any) -> Any:
        """For each neuron, the highest potential at which it does not fire."""
        return network.column(self.threshold) - 1

    def potential_limits(self, network: Any) -> tuple[Any, ...]:
        """The levels at which a potential is held."""
        return ()

    def threshold_at(self, network: Any, neuron: int, records: list[int], random: Random) -> int:
        """A threshold that one of a neuron's record potentials just meets, or just misses."""
        return random.choice([records[-1], random.choice(records)]) + random.randint(0, 1)

    # Shrinking cases.

    def posts_of(self, group: Any, index: int) -> Iterable[int]:
        """The values of `post` that reach a neuron."""
        return (index,)

    def renumbered_posts(self, kept: Mapping[int, int]) -> Mapping[int, int]:
        """The new `post` for each old one, in a group of which these neurons stay."""
        return kept

    def narrowed(self, network: Any, group: Part, numbers: Numbers) -> Part:
        """A group with only the neurons that stay."""
        kept = numbers[group["name"]]
        return some_elements(group, list(kept)) | {"size": len(kept)}

    def routes(self, network: Any) -> list[Part]:
        """Wiring that the groups hold, as connections with no name."""
        return []

    def stand_in_shift(self, network: Any) -> int:
        """How many ticks after a neuron's spike an input must come, to arrive when that does."""
        return 0

    def whole_inputs(self, content: Part) -> Iterable[str]:
        """The inputs that act without a synapse."""
        return ()

    def simplify(self, search: "Search") -> None:
        """Try the smaller cases that only this chip has."""


def suite_of(chip: Chip) -> Suite:
    if chip.suite is None:
        raise EmuError(f"the chip {chip.name} has no generator of cases")
    return chip.suite(chip)


def some_elements(part: Part, kept: Iterable[int]) -> Part:
    """A group or connection with only these entries of each of its lists."""
    kept = list(kept)

    def narrowed(value: Any) -> Any:
        if isinstance(value, dict):
            return some_elements(value, kept)
        return [value[place] for place in kept] if isinstance(value, list) else value

    return {key: narrowed(value) for key, value in part.items()}
