"""A priority queue of int64 keys for event simulations. Entry 0 of its array is the count."""

from emu.core.columns import Array
from emu.kernels.jit import inline
from emu.kernels.simd import get, put

NEVER = (1 << 63) - 1


@inline
def least(heap: Array) -> int:
    return get(heap, 1) if get(heap, 0) else NEVER


@inline
def push(heap: Array, key: int) -> None:
    place = get(heap, 0) + 1
    put(heap, 0, place)
    while place > 1 and get(heap, place >> 1) > key:
        put(heap, place, get(heap, place >> 1))
        place >>= 1
    put(heap, place, key)


@inline
def pop(heap: Array) -> int:
    count, first = get(heap, 0), get(heap, 1)
    key, place = get(heap, count), 1
    put(heap, 0, count - 1)
    put(heap, count, NEVER)
    while 2 * place < count:
        child = 2 * place + (get(heap, 2 * place + 1) < get(heap, 2 * place))
        if get(heap, child) >= key:
            break
        put(heap, place, get(heap, child))
        place = child
    put(heap, place, key)
    return first
