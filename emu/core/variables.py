"""What can be probed, read and written between ticks."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array, integers
from emu.core.errors import StimulusError, show
from emu.core.layout import Layout
from emu.core.reals import reals


class Role(Enum):
    STATE = auto()  # Changes as the network runs; a reset returns it to its first value.
    LEARNED = auto()  # Changes as the network runs, and outlives a reset.
    PARAMETER = auto()  # Only the host changes it.


@frozen(kw_only=True, eq=False)
class Variable:
    """One variable over all the groups or connections that have it, its owners.

    Engines address it flat, by `layout`. A name that starts with `_` is for snapshots only.
    """

    name: str
    role: Role
    layout: Layout
    limits: Callable[[str], tuple[int, int]]
    first_values: Callable[[str], Array | float] = lambda owner: 0
    # The variable that is meant when an owner lacks this one.
    alias: str | None = None
    # Engines and traces hold a float as its 64 bits in an int64.
    is_float: bool = False

    def initial(self) -> Array:
        values = np.empty(self.layout.total, np.float64 if self.is_float else np.int64)
        for owner in self.layout.names:
            values[self.layout.span(owner)] = self.first_values(owner)
        return values.view(np.int64)

    def checked(self, owner: str, values: Any, length: int) -> Array:
        """A user's values, one or `length`, as an engine takes them."""
        where = show(f"{owner}.{self.name}")
        if self.is_float:
            return reals(where, values, *self.limits(owner), length, StimulusError).view(np.int64)
        return integers(where, values, *self.limits(owner), length=length, error=StimulusError)


def between(low: int, high: int) -> Callable[[str], tuple[int, int]]:
    """The same limits for every owner."""
    return lambda owner: (low, high)
