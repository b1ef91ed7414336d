"""Turn whatever a user gives for a list of numbers into a checked, read-only array."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from emu.core.errors import EmuError, NetworkError, show, suggest
from emu.core.limits import MAX_EXACT_FLOAT

Array: TypeAlias = NDArray[Any]


def integer(
    where: str, value: object, low: int, high: int, error: type[EmuError] = NetworkError
) -> int:
    """One whole number in low..high. 3.0 counts as 3; true, 3.5 and NaN do not count."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        if abs(value) > MAX_EXACT_FLOAT:
            raise error(f"{where} must be a whole number in {low}..{high}, not {show(value)}")
        value = int(value)
    if not isinstance(value, int) or isinstance(value, bool):
        raise error(f"{where} must be a whole number, not {show(value)}")
    if not low <= value <= high:
        raise error(f"{where} must be in {low}..{high}, not {show(value)}")
    return value


def integers(
    where: str,
    values: Any,
    low: int,
    high: int,
    *,
    length: int | None = None,
    dtype: Any = np.int64,
    error: type[EmuError] = NetworkError,
) -> Array:
    """Whole numbers in low..high. With a `length`, one number stands for all."""
    if type(values) is int and length is not None and low <= values <= high:
        return uniform(values, length, dtype)  # A whole TrueNorth has 50,000 such fields.
    if not is_list(values):
        if length is None:
            raise error(f"{where} must be a list of whole numbers, not {show(values)}")
        return uniform(integer(where, values, low, high, error), length, dtype)
    _check_length(where, values, length, error)
    array = _as_numbers(values)
    if array is not None and array.size and array.strides == (0,):
        return uniform(integer(f"{where}[0]", array[0], low, high, error), array.size, dtype)
    if array is None or not _all_whole_in(array, low, high):
        # The slow way finds the culprit, and takes what NumPy cannot type.
        first = 0 if array is None else _first_bad(array, low, high)
        rest = enumerate(values[first:], first)
        array = np.array([integer(f"{where}[{i}]", value, low, high, error) for i, value in rest])
    return frozen_copy(array, dtype)


def flags(where: str, values: Any, length: int) -> Array:
    """True or false for each element; 0 and 1 count too."""
    if type(values) is bool:
        return uniform(values, length, np.bool_)
    if not is_list(values):
        return uniform(flag(where, values), length, np.bool_)
    _check_length(where, values, length, NetworkError)
    if not (isinstance(values, np.ndarray) and values.dtype == np.bool_):
        values = np.array([flag(f"{where}[{i}]", value) for i, value in enumerate(values)])
    elif values.size and values.strides == (0,):
        return uniform(bool(values[0]), length, np.bool_)
    return frozen_copy(values, np.bool_)


def flag(where: str, value: object) -> bool:
    if isinstance(value, int | float | np.bool_ | np.number) and value in (0, 1):
        return bool(value)
    raise NetworkError(f"{where} must be true or false, not {show(value)}")


def choices(where: str, values: Any, names: Sequence[str], length: int) -> Array:
    """One of `names` for each element, held as its place in `names`."""
    if isinstance(values, np.ndarray) and values.dtype == np.int8:
        return integers(where, values, 0, len(names) - 1, length=length, dtype=np.int8)
    if not is_list(values):
        return uniform(names.index(choice(where, values, names)), length, np.int8)
    _check_length(where, values, length, NetworkError)
    codes = [names.index(choice(f"{where}[{i}]", value, names)) for i, value in enumerate(values)]
    return frozen_copy(np.array(codes), np.int8)


def choice(where: str, value: object, names: Sequence[str]) -> str:
    if isinstance(value, str) and value in names:
        return str(value)
    raise NetworkError(f"{where} cannot be {show(value)}; {suggest(value, names)}")


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, list | tuple | range)


def is_uniform(array: Array) -> bool:
    if not array.size or array.strides == (0,):
        return array.size > 0
    return array.item(0) == array.item(-1) and bool((array == array[0]).all())


@lru_cache(maxsize=4096)
def uniform(value: int, length: int, dtype: Any) -> Array:
    """`length` times one value, in the memory of one."""
    return np.broadcast_to(frozen_copy(np.array([value]), dtype)[0], (length,))


def frozen_copy(array: Array, dtype: DTypeLike) -> Array:
    """An array that nobody can change. One that is so already is shared: networks can be large."""
    if array.dtype == dtype and array.flags.c_contiguous and _is_frozen(array):
        return array
    copy = np.array(array, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy


def _is_frozen(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        if array.flags.writeable:
            return False
        array = array.base
    return array is None or isinstance(array, bytes)


def _check_length(where: str, values: Any, length: int | None, error: type[EmuError]) -> None:
    if isinstance(values, np.ndarray) and values.ndim != 1:
        raise error(f"{where} must be a flat list, not an array of shape {values.shape}")
    if length is not None and len(values) != length:
        raise error(f"{where} must be one value or a list of {length}, not a list of {len(values)}")


def _as_numbers(values: Any) -> Array | None:
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step)
    if not isinstance(values, np.ndarray):
        # NumPy would quietly take true for 1.
        kinds = set(map(type, values))
        if not all(kind in (int, float) or issubclass(kind, np.number) for kind in kinds):
            return None
        values = np.array(values)
    return values if values.dtype.kind in "iuf" else None


def _all_whole_in(array: Array, low: int, high: int) -> bool:
    if not array.size:
        return True
    if array.dtype.kind == "f" and not (array == np.floor(array)).all():
        return False
    return bool(low <= array.min().item() and array.max().item() <= high)


def _first_bad(array: Array, low: int, high: int) -> int:
    numbers = array.astype(np.float64)
    return int(np.argmin((numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers))))
