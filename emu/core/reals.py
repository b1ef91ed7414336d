"""Turn whatever a user gives for real numbers into checked floats and read-only arrays."""

from typing import Any

import numpy as np

from emu.core.columns import Array, frozen_copy, is_list
from emu.core.errors import EmuError, NetworkError, show


def real(
    where: str, value: object, low: float, high: float, error: type[EmuError] = NetworkError
) -> float:
    """One number in low..high. True and NaN do not count, and -0.0 is held as 0.0."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise error(f"{where} must be a number, not {show(value)}")
    if not low <= value <= high:
        raise error(f"{where} must be in {low:g}..{high:g}, not {show(value)}")
    return value + 0.0


def reals(
    where: str,
    values: Any,
    low: float,
    high: float,
    length: int,
    error: type[EmuError] = NetworkError,
) -> Array:
    """`length` numbers in low..high, or one that stands for all."""
    if not is_list(values):
        return np.broadcast_to(np.float64(real(where, values, low, high, error)), (length,))
    if isinstance(values, np.ndarray) and values.ndim != 1:
        raise error(f"{where} must be a flat list, not an array of shape {values.shape}")
    if len(values) != length:
        raise error(f"{where} must be one value or a list of {length}, not a list of {len(values)}")
    if not _plainly_within(values, low, high):
        values = [real(f"{where}[{i}]", value, low, high, error) for i, value in enumerate(values)]
    return frozen_copy(np.asarray(values, np.float64) + 0.0, np.float64)


def real_matrix(where: str, rows: Any, low: float, high: float) -> Array:
    """Rows of numbers in low..high, all of one length."""
    if not is_list(rows) or not len(rows) or not all(map(is_list, rows)):
        raise NetworkError(f"{where} must be a matrix, a list of rows, not {show(rows)}")
    if getattr(rows, "ndim", 0) != 2 or not _plainly_within(rows, low, high):
        rows = [reals(f"{where}[{i}]", row, low, high, len(rows[0])) for i, row in enumerate(rows)]
    return frozen_copy(np.asarray(rows, np.float64) + 0.0, np.float64)


def _plainly_within(values: Any, low: float, high: float) -> bool:
    """The quick test. The slow way finds the culprit, and takes what NumPy cannot type."""
    if not isinstance(values, np.ndarray):
        if set(map(type, values)) != {float}:
            return False
        values = np.array(values)
    if values.dtype.kind not in "iuf" or not values.size:
        return False
    return bool(low <= values.min().item() and values.max().item() <= high)
