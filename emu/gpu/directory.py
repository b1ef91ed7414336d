"""All of a kernel's arrays behind one address, so that a launch has a handful of arguments.

CUDA passes each array as seven or more arguments, and a state has dozens of arrays. A directory is
int64s in device memory instead: for each array its address and then its shape.
"""

import ctypes
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import config, from_dtype, types
from numba.extending import intrinsic

from emu.core.columns import Array

_WORD_BYTES = 8


class Kind(NamedTuple):
    """A named tuple of arrays, as far as a kernel is compiled for it."""

    holder: Any
    arrays: tuple[tuple[Any, int], ...]  # The dtype and the number of axes.

    @classmethod
    def of(cls, arrays: Any) -> "Kind":
        return cls(type(arrays), tuple((each.dtype, each.ndim) for each in arrays))

    @property
    def bytes(self) -> int:
        return _WORD_BYTES * sum(1 + axes for _, axes in self.arrays)


def address_of(array: Any) -> int:
    """Of an array on the device, or of NumPy's or the simulator's."""
    if hasattr(array, "__cuda_array_interface__"):
        return int(array.__cuda_array_interface__["data"][0] or 0)
    return int(array.ctypes.data)


def entries(arrays: Iterable[Any]) -> Array:
    return np.array([n for each in arrays for n in (address_of(each), *each.shape)], np.int64)


@cache
def opener(kind: Kind) -> Callable[[int], Any]:
    """The function that gives a kernel the arrays of the directory at an address."""
    if config.DISABLE_JIT:
        return lambda address: _opened_by_numpy(kind, address)
    arrays = [types.Array(from_dtype(dtype), axes, "C") for dtype, axes in kind.arrays]
    result = types.BaseTuple.from_types(arrays, kind.holder)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(8 * _WORD_BYTES)
        start = builder.inttoptr(args[0], word.as_pointer())
        places = iter(range(kind.bytes // _WORD_BYTES))
        made = []
        for array_type in arrays:
            pointer, *shape = (
                builder.load(builder.gep(start, [word(next(places))]))
                for _ in range(1 + array_type.ndim)
            )
            size = word(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))
            strides = [size]
            for length in reversed(shape[1:]):
                strides.insert(0, builder.mul(strides[0], length))
            array = context.make_array(array_type)(context, builder)
            data = builder.inttoptr(pointer, array.data.type)
            context.populate_array(
                array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
            )
            made.append(array._getvalue())
        return context.make_tuple(builder, result, made)

    def opened(_: Any, address: Any) -> Any:
        return result(types.int64), emit

    return intrinsic(opened)


def _opened_by_numpy(kind: Kind, address: int) -> Any:
    words = iter((ctypes.c_int64 * (kind.bytes // _WORD_BYTES)).from_address(int(address)))
    arrays = []
    for dtype, axes in kind.arrays:
        pointer, *shape = (next(words) for _ in range(1 + axes))
        memory = (ctypes.c_char * (math.prod(shape) * dtype.itemsize)).from_address(pointer)
        arrays.append(np.ndarray(shape, dtype, memory))
    return kind.holder(*arrays)
