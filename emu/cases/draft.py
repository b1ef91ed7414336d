"""The dice and the shapes that the generators of all chips share."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from random import Random
from typing import Any, TypeVar

from emu.cases.case import InputRow
from emu.cases.scope import Scope
from emu.cases.suite import Part

T = TypeVar("T")

_MOST_FAN_IN = 4


class Draft:
    """One case in the making."""

    def __init__(self, scope: Scope, features: Iterable[str], neurons: int, seed: int) -> None:
        self.scope, self.features, self.neurons = scope, set(features), neurons
        self.random = Random(seed)

    def has(self, feature: str) -> bool:
        return feature in self.features

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def pick(self, *choices: T) -> T:
        return choices[self.between(0, len(choices) - 1)]

    def between(self, low: int, high: int) -> int:
        return low + int(self.random.random() * (high - low + 1))

    def small(self, low: int, high: int) -> int:
        """Each order of magnitude above `low` is as likely as the next."""
        return min(high, low - 1 + int((high - low + 2) ** self.random.random()))

    def edge(self, low: int, high: int) -> int:
        """An end of the range, a neighbour of 0 or of a power of two, or any value in it."""
        roll = self.random.random()
        if roll < 0.3:
            value = self.pick(low, high, high, low + 1, high - 1)
        elif roll < 0.5:
            power = 1 << self.between(0, max(abs(low), abs(high)).bit_length())
            value = (power + self.between(-1, 1)) * (self.pick(-1, 1) if low < 0 else 1)
        else:
            value = self.between(low, high)
        return clamp(value, low, high)

    def signed(self, magnitude: int) -> int:
        """Positive twice as often as not, so that neurons fire."""
        return self.edge(0, magnitude) * self.pick(1, 1, -1)

    def column(self, size: int, value: Callable[[], Any]) -> Any:
        """A field in either of its forms: one value for all, or one for each."""
        return value() if self.chance(0.15) else [value() for _ in range(size)]

    def fill(self, part: Part, fields: dict[str, tuple[str, Callable[[], Any]]]) -> None:
        """Give a group each field whose feature is on."""
        for name, (feature, value) in fields.items():
            if self.has(feature):
                part[name] = self.column(part["size"], value)

    def groups(self, most_neurons: int | None = None) -> list[Part]:
        count = min(self.pick(1, 1, self.between(1, self.scope.limit("groups"))), self.neurons)
        if self.scope.is_filling and self.scope.max_groups:
            count = min(self.scope.limit("groups"), self.neurons)
        if most_neurons:
            count = min(max(count, -(-self.neurons // most_neurons)), self.scope.limit("groups"))
        # Not in alphabetical order, so that a place in the file is not a rank by name.
        names = [*"nac", *(f"g{place}" for place in range(3, count))]
        sizes = (min(size, most_neurons or size) for size in self._split(self.neurons, count))
        return [{"name": name, "size": size} for name, size in zip(names, sizes, strict=False)]

    def inputs(self) -> list[Part]:
        lines = self.between(min(2, self.scope.limit("inputs")), self.scope.limit("inputs"))
        lines = (
            self.scope.limit("inputs") if self.scope.is_filling else min(lines, self.neurons + 2)
        )
        sizes = self._split(lines, 2 if lines > 1 and self.chance(0.2) else 1)
        return [{"name": n, "size": size} for n, size in zip(("in", "aux"), sizes, strict=False)]

    def ends(self, inputs: list[Part], groups: list[Part]) -> list[tuple[Part, Part]]:
        """The source and target of each connection. An input reaches the first group."""
        pairs = [(self.pick(*inputs), g) for g in groups if g is groups[0] or self.chance(0.8)]
        pairs += [(self.pick(*inputs), self.pick(*groups)) for _ in range(self.pick(0, 1, 1, 2))]
        if self.has("recurrence"):
            count = self.between(1, len(groups) + 1)
            pairs += [(self.pick(*groups), self.pick(*groups)) for _ in range(count)]
        return pairs

    def synapses(self, sources: Sequence[int], targets: int) -> Part:
        """`pre` and `post`, in no order."""
        most = _MOST_FAN_IN
        if self.scope.sizes.keys() & {"fan_in", "fan_out"} and self.chance(0.3):
            most = self.scope.limit("fan_in")
        pairs = [
            (pre, post)
            for post in range(targets)
            for pre in self.random.sample(sources, self.between(1, min(len(sources), most)))
        ]
        pairs = [pair for pair in pairs if self.chance(0.85)] or pairs
        if self.scope.is_filling:  # One sender reaches all, and all reach one.
            pairs += [(pre, 0) for pre in sources] + [(sources[0], n) for n in range(targets)]
            pairs = list(dict.fromkeys(pairs[::-1]))
        if self.has("repeated_synapses"):
            pairs += [pair for pair in pairs if self.chance(0.3)]
        self.random.shuffle(pairs)
        return {"pre": [pre for pre, _ in pairs], "post": [post for _, post in pairs]}

    def delays(self, least: int, most: int) -> Callable[[], int]:
        """Short ones collide often, and the longest finds the end of a ring buffer."""
        most = max(least, min(most, self.scope.limit("delay")))
        if not self.has("delays"):
            return lambda: least
        if self.chance(0.55):
            return lambda: self.between(least, min(least + 3, most))
        return lambda: self.pick(least, most, self.edge(least, most), self.small(least, most))

    def ticks(self, longest_wait: int = 0) -> int:
        wanted = self.between(12, 44) + longest_wait
        return min(wanted * (3 if self.chance(0.04) else 1), self.scope.limit("ticks"))

    def rows(
        self, inputs: list[Part], ticks: int, value: Callable[[], int] = lambda: 1
    ) -> tuple[InputRow, ...]:
        """Each line is steady, or has a busy and a quiet stretch, in which state can drift."""
        rows = []
        repeats = 0.25 if self.has("repeated_inputs") else 0
        for part in inputs:
            for index in range(part["size"]):
                first = self.pick(0.1, 0.3, 0.3, 0.6, 0.9, 1)
                second = first if self.chance(0.5) else self.pick(0, 1 - first, 1)
                change = self.between(1, max(1, ticks * 2 // 3))
                for tick in range(ticks):
                    if self.chance(first if tick < change else second):
                        count = 1 + self.chance(repeats)
                        rows += [(tick, part["name"], index, value()) for _ in range(count)]
        return tuple(sorted(rows))

    def _split(self, total: int, parts: int) -> list[int]:
        cuts = [0, *sorted(self.random.sample(range(1, total), parts - 1)), total]
        return [stop - start for start, stop in pairwise(cuts)]


def clamp(value: int, low: int, high: int) -> int:
    return min(max(value, low), high)


def largest(parts: Iterable[Part], field: str) -> int:
    """The largest value of a field in any of the parts, or 0."""
    values = (part.get(field, 0) for part in parts)
    return max((max(v) if isinstance(v, list) else v for v in values), default=0)
