"""The two operations that differ on a GPU.

`launch` gives `mul` and `add_at` their CUDA forms. The plain forms run under the CUDA simulator.
"""

from typing import Any

from numba.extending import overload


def mul(a: Any, b: Any) -> Any:
    """A product of floats that is never fused with an addition."""
    return a * b


def add_at(array: Any, index: Any, amount: Any) -> Any:
    """Add to an integer that other threads may add to as well. Returns what it was before."""
    before = array[index]
    array[index] = before + amount
    return before


@overload(mul, target="cpu")
def _mul_on_cpu(a: Any, b: Any) -> Any:
    return mul


@overload(add_at, target="cpu", jit_options={"_nrt": False, "forceinline": True})
def _add_at_on_cpu(array: Any, index: Any, amount: Any) -> Any:
    return add_at
