"""The checks that groups and rules share."""

from collections.abc import Iterable

import attrs
import numpy as np

from emu.core.errors import NetworkError
from emu.core.limits import MAX_MAGNITUDE
from emu.core.part import Part
from emu.core.reals import real

LARGEST = MAX_MAGNITUDE
SMALLEST = 1 / LARGEST


class FloatPart(Part):
    __slots__ = ()

    def _real(self, name: str, low: float = 0, high: float = LARGEST) -> None:
        self._set(name, real(name, getattr(self, name), low, high))

    def _refuse_unused(self, names: Iterable[str], reason: str) -> None:
        """A field that would have no effect must hold its default."""
        fields = attrs.fields_dict(type(self))
        for name in names:
            if np.any(getattr(self, name) != fields[name].default):
                raise NetworkError(f"{name} has no effect {reason}")
