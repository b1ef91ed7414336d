"""What generated cases may hold: a chip's optional features, and limits on sizes and values."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

from attrs import evolve, field, frozen

from emu.cases.suite import Range, Suite, suite_of
from emu.core import columns, registry
from emu.core.chip import Chip
from emu.core.errors import EmuError, show, suggest, warn

# What the generators keep to where nobody sets a limit.
USUAL_LIMITS = {
    "neurons": 16,
    "groups": 3,
    "inputs": 6,
    "axons": 256,
    "delay": 70,
    "ticks": 160,
    "fan_in": None,
    "fan_out": None,
}
LARGEST_SIZE = 1 << 16

_INT64 = -(1 << 63), (1 << 63) - 1


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    texts = (given,) if isinstance(given, str) else given
    return tuple(name.strip() for each in texts for name in each.split(","))


def _ranges(given: Any) -> dict[str, Range]:
    if not isinstance(given, Mapping | None):
        raise EmuError(f"ranges must be like {{'weight': [-8, 7]}}, not {show(given)}")
    ranges = {}
    for name, ends in (given or {}).items():
        where = f"the range of {show(name)}"
        low, high = columns.integers(where, ends, *_INT64, error=EmuError, length=2).tolist()
        if low > high or not columns.is_list(ends):
            raise EmuError(f"{where} must be [low, high], not {show(ends)}")
        ranges[name] = low, high
    return ranges


@frozen(kw_only=True, slots=False)
class Scope:
    """The options of `strategies.cases` and of `conform`, checked."""

    chip: Chip = field(converter=registry.resolve)
    profile: str | None = None
    enable: tuple[str, ...] = field(default=(), converter=_names)
    disable: tuple[str, ...] = field(default=(), converter=_names)
    require: tuple[str, ...] = field(default=(), converter=_names)
    max_neurons: int | None = None
    max_groups: int | None = None
    max_inputs: int | None = None
    max_axons: int | None = None
    max_delay: int | None = None
    max_ticks: int | None = None
    max_fan_in: int | None = None
    max_fan_out: int | None = None
    ranges: Mapping[str, Range] = field(default=None, converter=_ranges)
    # Sizes that the device holds. Unlike the options above, they leave most cases small.
    capacity: Mapping[str, int] = field(factory=dict)
    # Whether a case is to be as large as it may.
    is_filling: bool = False

    def __attrs_post_init__(self) -> None:
        chip, known, profiles = self.chip.name, self.suite.features, self.suite.profiles
        if self.profile not in (None, *profiles):
            listed = " and ".join(profiles) or "none"
            raise EmuError(f"{chip} has no profile {show(self.profile)}; {chip} has {listed}")
        for name in (*(n for n in self.enable if n != "all"), *self.disable, *self.require):
            if name not in known:
                hint = suggest(name, known, most=len(known))
                raise EmuError(f"{chip} has no feature {show(name)}; {hint}")
        if both := set(self.disable) & {*self.enable, *self.require}:
            raise EmuError(f"the feature {min(both)} cannot be both on and off")
        for size in USUAL_LIMITS:
            if (given := getattr(self, f"max_{size}")) is not None:
                most = 256 if size == "axons" else LARGEST_SIZE
                columns.integer(f"max_{size}", given, self._least(size), most, EmuError)
        for name in self.ranges:
            if name not in self.suite.ranged:
                hint = suggest(name, self.suite.ranged, most=len(self.suite.ranged))
                raise EmuError(f"{chip} has no field {show(name)} to give a range; {hint}")

    @cached_property
    def suite(self) -> Suite:
        return suite_of(self.chip)

    @cached_property
    def features(self) -> tuple[str, ...]:
        """Those that a case may use."""
        asked = {*self.enable, *self.require}
        return tuple(
            name
            for name, feature in self.suite.features.items()
            if (feature.default or name in asked or "all" in asked) and name not in self.disable
        )

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Those that the options, the chip file or the device limit."""
        stated = self.suite.limits, self.capacity
        every = {
            size: [getattr(self, f"max_{size}"), *(each.get(size) for each in stated)]
            for size in USUAL_LIMITS
        }
        found = {size: [n for n in each if n is not None] for size, each in every.items()}
        return {size: min(each) for size, each in found.items() if each}

    @cached_property
    def is_limited(self) -> bool:
        return bool(self.sizes or self.ranges or self.disable or self.suite.ranges)

    def limit(self, size: str) -> int:
        """The most that a generator makes."""
        wanted = getattr(self, f"max_{size}")
        if wanted is None:
            wanted = USUAL_LIMITS[size] or LARGEST_SIZE
        return min(wanted, self.sizes.get(size, wanted))

    def range_of(self, *names: str) -> Range | None:
        """What the options, the chip file and the device all allow a field with these names."""
        found = [each[n] for each in (self.ranges, self.suite.ranges) for n in names if n in each]
        if not found:
            return None
        low, high = max(low for low, _ in found), min(high for _, high in found)
        if {"delay", "input_delay"} & set(names):
            high = min(high, self.sizes.get("delay", high))
        if low > high:
            raise EmuError(f"the limits leave no value for {names[0]}: {low} is above {high}")
        return low, high

    def within(self, limits: Mapping[str, Any]) -> Self:
        """This scope, narrowed by a device's answer to `limits`."""
        sizes, lacks = limits.get("sizes", {}), limits.get("lacks", [])
        if not isinstance(sizes, Mapping) or not isinstance(lacks, list | tuple):
            raise EmuError("sizes must be an object, and lacks a list")
        ranges = _ranges(limits.get("ranges"))
        capacity = {
            size: columns.integer(size, sizes[size], self._least(size), _INT64[1], EmuError)
            for size in _known(sizes, "size", USUAL_LIMITS)
        }
        narrowed = dict(self.ranges)
        for name in _known(ranges, "field", self.suite.ranged):
            (low, high), (least, most) = ranges[name], narrowed.get(name, _INT64)
            if low > most or high < least:
                raise EmuError(f"its {name} is in {low}..{high}, and so never in {least}..{most}")
            narrowed[name] = max(low, least), min(high, most)
        lacking = _known(lacks, "feature", self.suite.features)
        profile = limits.get("profile") or self.profile
        if self.profile not in (None, profile):
            raise EmuError(f"its profile is {show(profile)}, not {self.profile}")
        disable = tuple(dict.fromkeys((*self.disable, *lacking)))
        return evolve(self, capacity=capacity, ranges=narrowed, disable=disable, profile=profile)

    def describe(self) -> str:
        """The limits that the options or the device gave, and the chip file's sizes."""
        parts = [f"{size} {most:,}" for size, most in self.sizes.items()]
        parts += [f"{name} {low}..{high}" for name, (low, high) in self.ranges.items()]
        return ", ".join(parts + [f"no {name}" for name in self.disable])

    def _least(self, size: str) -> int:
        return self.suite.least_delay if size == "delay" else 1


def _known(names: Iterable[Any], kind: str, known: Iterable[str]) -> list[str]:
    """A device may be newer than we are, so an unknown name is no error."""
    names, known = list(names), list(known)
    for name in (name for name in names if name not in known):
        warn(f"the device's limits name the unknown {kind} {show(name)}; {suggest(name, known)}")
    return [name for name in names if name in known]
