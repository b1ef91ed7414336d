"""The base of a network's parts: frozen, checked once, and convertible to and from plain data."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import DTypeLike

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, show, suggest
from emu.core.limits import MAX_NAME_CHARACTERS

# Given as one value, a list or an array; held as a read-only array with one entry an element.
Column: TypeAlias = Any
AnyPart = TypeVar("AnyPart", bound="Part")

_COLLECTIONS = (np.ndarray, list, dict)


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Part:
    """Subclasses declare fields under the names of network.json, and check them in `_check`."""

    _KIND: ClassVar[str]
    _DERIVED: ClassVar[tuple[str, ...]] = ()  # Fields that no file has.
    _CHOICES: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    def __new__(cls, *_: Any, **fields: Any) -> Self:
        cls._check_known(fields)
        return object.__new__(cls)

    @classmethod
    def _check_known(cls, fields: Mapping[str, Any]) -> None:
        known = _defaults(cls)
        if not fields.keys() <= known.keys():
            key = next(key for key in fields if key not in known)
            stored = (name for name in known if name not in cls._DERIVED)
            problem = f"unknown field {show(key)}; {suggest(key, stored)}"
            raise NetworkError(_placed(cls._KIND, fields.get("name"), problem))

    def __attrs_post_init__(self) -> None:
        try:
            self._check()
        except NetworkError as error:
            raise NetworkError(_placed(self._KIND, getattr(self, "name", None), error)) from None

    def _check(self) -> None:
        raise NotImplementedError

    @classmethod
    def from_dict(cls, content: Any) -> Self:
        if isinstance(content, cls):
            return content
        if not isinstance(content, Mapping):
            raise NetworkError(f"{cls._KIND or 'a network'} must be an object, not {show(content)}")
        defaults, name = _defaults(cls), content.get("name")
        cls._check_known(content)
        for key, default in defaults.items():
            if default is attrs.NOTHING and key not in content:
                raise NetworkError(_placed(cls._KIND, name, f"the field {key!r} is required"))
        return cls(**content)

    def to_dict(self, *, arrays: bool = False) -> dict[str, Any]:
        """The content of network.json, with no defaults and one value for each uniform list.

        With `arrays`, lists stay NumPy arrays.
        """
        content = {}
        for name, default in _defaults(type(self)).items():
            if name in self._DERIVED:
                continue
            value = self._plain(name, getattr(self, name), arrays)
            if isinstance(value, _COLLECTIONS) or value != default:
                content[name] = value
        return content

    def _plain(self, name: str, value: Any, arrays: bool) -> Any:
        if not isinstance(value, np.ndarray):
            if isinstance(value, tuple):
                return [self._plain(name, item, arrays) for item in value]
            return value.to_dict(arrays=arrays) if isinstance(value, Part) else value
        names = self._CHOICES.get(name)
        if value.ndim == 1 and name not in ("pre", "post") and columns.is_uniform(value):
            return names[value.item(0)] if names else value.item(0)
        if arrays:
            return value
        return [names[code] for code in value] if names else value.tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or another process, gets read-only and compact arrays too."""
        return type(self).from_dict, (self.to_dict(arrays=True),)

    def __repr__(self) -> str:
        keys = [key for key in ("name", "source", "target", "size") if hasattr(self, key)]
        return f"<{type(self).__name__}{''.join(f' {k}={getattr(self, k)!r}' for k in keys)}>"

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _name(self, field: str = "name") -> None:
        self._set(field, checked_name(field, getattr(self, field)))

    def _integer(self, name: str, low: int, high: int) -> None:
        self._set(name, columns.integer(name, getattr(self, name), low, high))

    def _integers(
        self, name: str, low: int, high: int, length: int | None, dtype: DTypeLike = np.int32
    ) -> None:
        given = getattr(self, name)
        self._set(name, columns.integers(name, given, low, high, length=length, dtype=dtype))

    def _flag(self, name: str) -> None:
        self._set(name, columns.flag(name, getattr(self, name)))

    def _flags(self, name: str, length: int) -> None:
        self._set(name, columns.flags(name, getattr(self, name), length))

    def _choice(self, name: str) -> None:
        self._set(name, columns.choice(name, getattr(self, name), self._CHOICES[name]))

    def _choices(self, name: str, length: int) -> None:
        self._set(name, columns.choices(name, getattr(self, name), self._CHOICES[name], length))

    def _parts(self, name: str, kind: type["Part"]) -> None:
        given = getattr(self, name)
        if not isinstance(given, list | tuple):
            raise NetworkError(f"{name} must be a list, not {show(given)}")
        self._set(name, tuple(kind.from_dict(item) for item in given))

    def _refuse_changed(self, names: Sequence[str], reason: str) -> None:
        """Refuse fields that the chip or profile lacks, unless they hold their defaults."""
        for name in names:
            value = self._plain(name, getattr(self, name), arrays=True)
            if isinstance(value, np.ndarray) or value != _defaults(type(self))[name]:
                problem = f"{name} is not allowed {reason}"
                raise NetworkError(_placed(self._KIND, getattr(self, "name", None), problem))


def detached(part: AnyPart, **changes: Any) -> AnyPart:
    """A copy with arrays of its own: those from a file are slices, and keep all of it in memory."""
    content = part.to_dict(arrays=True)
    copies = {
        name: np.array(each) for name, each in content.items() if isinstance(each, np.ndarray)
    }
    return part.from_dict(content | copies | changes)


def checked_name(where: str, name: object) -> str:
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME_CHARACTERS:
        raise NetworkError(
            f"{where} must be a text of 1..{MAX_NAME_CHARACTERS} characters, not {show(name)}"
        )
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise NetworkError(f"{where} must hold no control character, not {show(name)}")
    return str(name)


def check_range(where: str, values: Array, low: int, high: int, reason: str = "") -> None:
    """A narrower range for values that are whole numbers already."""
    distinct = values[:1] if values.strides == (0,) else values
    if distinct.size and (distinct.min() < low or distinct.max() > high):
        index = int(np.argmax((distinct < low) | (distinct > high)))
        rule = f"{low}..{high} {reason}".strip()
        raise NetworkError(f"{where}[{index}] must be in {rule}, not {values[index]}")


def _placed(kind: str, name: object, problem: object) -> str:
    place = f"{kind} {show(name)}" if isinstance(name, str) and name else kind
    return f"{place}: {problem}" if place else str(problem)


def _field_defaults(kind: Any) -> dict[str, Any]:
    return {field.name: field.default for field in attrs.fields(kind)}


_defaults: Callable[[Any], dict[str, Any]] = cache(_field_defaults)
