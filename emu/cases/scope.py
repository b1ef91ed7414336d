"""What generated cases may hold: a chip's optional features, and limits on sizes."""

from collections.abc import Iterable
from functools import cached_property

from attrs import field, frozen

from emu.cases.suite import Suite, suite_of
from emu.core import columns, registry
from emu.core.chip import Chip
from emu.core.errors import EmuError, show, suggest

# What the generators keep to where the user sets no limit.
USUAL_LIMITS = {"neurons": 16, "groups": 3, "inputs": 6, "axons": 256, "delay": 70, "ticks": 160}


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    texts = (given,) if isinstance(given, str) else given
    return tuple(name.strip() for each in texts for name in each.split(","))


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
            least = self.suite.least_delay if size == "delay" else 1
            most = 256 if size == "axons" else 1 << 16
            columns.integer(f"max_{size}", self.limit(size), least, most, EmuError)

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

    def limit(self, size: str) -> int:
        given = getattr(self, f"max_{size}")
        return USUAL_LIMITS[size] if given is None else given
