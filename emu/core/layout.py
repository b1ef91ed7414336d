"""Named runs of indices laid end to end, so that (name, index) is also one flat address."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import StimulusError, show, suggest


@frozen(slots=False)
class Layout:
    names: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()

    @classmethod
    def of(cls, sizes: Iterable[tuple[str, int]]) -> "Layout":
        by_name = dict(sizes)
        return cls(tuple(by_name), tuple(by_name.values()))

    @cached_property
    def offsets(self) -> Array:
        """The first address of each name, and at the end the total."""
        return np.concatenate([[0], np.cumsum(self.sizes, dtype=np.int64)])

    @cached_property
    def total(self) -> int:
        return sum(self.sizes)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def __contains__(self, name: object) -> bool:
        return name in self.places

    def place(self, name: str, kind: str = "group") -> int:
        if name not in self.places:
            raise StimulusError(f"there is no {kind} {show(name)}; {suggest(name, self.names)}")
        return self.places[name]

    def size(self, name: str) -> int:
        return self.sizes[self.places[name]]

    def start(self, name: str) -> int:
        return int(self.offsets[self.places[name]])

    def span(self, name: str) -> slice:
        start = self.start(name)
        return slice(start, start + self.size(name))

    def split(self, addresses: Array) -> tuple[Array, Array]:
        """Each address as the place of its name, and its index there."""
        places = np.searchsorted(self.offsets, addresses, side="right") - 1
        return places, addresses - self.offsets[places]


def entries_of(layout: Layout) -> list[dict[str, str | int]]:
    """As files list groups and inputs."""
    return [{"name": name, "size": layout.size(name)} for name in layout.names]
