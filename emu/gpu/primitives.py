"""The two operations that differ on a GPU, and the width rules that several chips name.

`launch` gives `mul` and `add_at` their CUDA forms. The plain forms run under the CUDA simulator.
"""

from typing import Any

from numba.extending import overload

from emu.kernels.jit import inline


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


@inline
def sign(x: int) -> int:
    return 1 if x > 0 else -1 if x < 0 else 0


@inline
def clamp(x: int, low: int, high: int) -> int:
    return min(max(x, low), high)


@inline
def wrap(x: int, bits: int) -> int:
    """What a signed register of this width keeps of x."""
    half = 1 << (bits - 1)
    return ((x + half) & (2 * half - 1)) - half
