"""Vectors of integers for numba kernels, with Python's own operators.

They are LLVM's generic vectors, so one source gives AVX-512, AVX2, NEON or scalar code. Lanes are
signed and wrap. A comparison gives a mask, and a plain integer beside a vector fills every lane.
Nothing here checks an index, and indices count elements through the whole C-contiguous array.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import DTypeLike

from emu.core.columns import Array
from emu.kernels.jit import inline

BLOCK = 64  # The lanes whose mask is one machine word.
CACHE_LINE_BYTES = 64
# `list_bits` writes this many entries beyond those that it counts.
LIST_SLACK = 4

_I32 = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"Lanes({count} x i{bits})")

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(self.bits), self.count)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    length = size * np.dtype(dtype).itemsize
    memory = np.zeros(length + CACHE_LINE_BYTES, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE_BYTES
    return memory[skip : skip + length].view(dtype)


def aligned_copy(values: Array, dtype: DTypeLike) -> Array:
    copy = aligned_zeros(values.size, dtype)
    copy[:] = values.reshape(-1)
    return copy


def _filled(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """A value as the wanted type: a scalar in every lane, or lanes at another width."""
    if not isinstance(wanted, Lanes):
        return context.cast(builder, value, given, wanted)
    if isinstance(given, Lanes):
        resize = builder.sext if given.bits < wanted.bits else builder.trunc
        return value if given == wanted else resize(value, wanted.llvm)
    scalar = builder.trunc(context.cast(builder, value, given, types.int64), wanted.llvm.element)
    first = builder.insert_element(ir.Constant(wanted.llvm, ir.Undefined), scalar, _I32(0))
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(_I32, wanted.count), None)
    )


def _common(*operands: Any) -> Lanes | None:
    """The one vector type among integers; lanes of different widths need `cast`."""
    vectors = {each for each in operands if isinstance(each, Lanes)}
    plain = all(isinstance(each, Lanes | types.Integer | types.Boolean) for each in operands)
    return vectors.pop() if plain and len(vectors) == 1 else None


def _define(functions: list[Any], arity: int, emit: Callable[..., Any], mask: bool = False) -> None:
    def generic(_: Any, args: Any, keywords: Any) -> Any:
        lanes = _common(*args) if len(args) == arity else None
        return lanes and (Lanes(1, lanes.count) if mask else lanes)(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, operands = _common(*signature.args), zip(args, signature.args, strict=True)
        return emit(builder, *(_filled(context, builder, *each, lanes) for each in operands))

    shapes: list[tuple[Any, ...]] = [(Lanes,)]
    if arity == 2:
        scalars = (types.Integer, types.Boolean)
        shapes = [(Lanes, Lanes), *((Lanes, s) for s in scalars), *((s, Lanes) for s in scalars)]
    for function in functions:
        infer_global(function)(type("LanesTemplate", (AbstractTemplate,), {"generic": generic}))
        for shape in shapes:
            lower_builtin(function, *shape)(lower)


def _define_operators() -> None:
    for name, instruction in {
        "add": "add",
        "sub": "sub",
        "mul": "mul",
        "and": "and_",
        "or": "or_",
        "xor": "xor",
        "lshift": "shl",
        "rshift": "ashr",
    }.items():
        forms = [getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")]
        _define(forms, 2, getattr(ir.IRBuilder, instruction))
    for name, sign in {
        "lt": "<",
        "le": "<=",
        "gt": ">",
        "ge": ">=",
        "eq": "==",
        "ne": "!=",
    }.items():
        _define([getattr(operator, name)], 2, lambda b, x, y, s=sign: b.icmp_signed(s, x, y), True)
    _define([min], 2, lambda b, x, y: b.select(b.icmp_signed("<", x, y), x, y))
    _define([max], 2, lambda b, x, y: b.select(b.icmp_signed(">", x, y), x, y))
    _define([operator.neg], 1, lambda b, x: b.sub(x.type(None), x))
    _define([operator.invert], 1, lambda b, x: b.xor(x, x.type([-1] * x.type.count)))
    _define(
        [abs],
        1,
        lambda b, x: b.select(b.icmp_signed("<", x, x.type(None)), b.sub(x.type(None), x), x),
    )


_define_operators()


def _address(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """The address of `array[index]`, for the first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """`count` elements from `index` on. The count is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    lanes = Lanes(array.dtype.bitwidth, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, lanes.llvm), align=1)

    return lanes(array, index, count), emit


@intrinsic(prefer_literal=True)
def load_mask(_: Any, array: Any, index: Any, count: Any) -> Any:
    """`count` bits from the element `index` on, lowest first."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    mask = Lanes(1, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, mask.llvm), align=1)

    return mask(array, index, count), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes, cut or widened to the array's type, from `index` on."""
    stored = Lanes(array.dtype.bitwidth, lanes.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = _filled(context, builder, args[2], lanes, stored)
        builder.store(value, _address(context, builder, signature, args, stored.llvm), align=1)

    return types.none(array, index, lanes), emit


@intrinsic
def cast(_: Any, value: Any, like: Any) -> Any:
    """A vector or an integer in lanes like those of `like`: another vector, or an array."""
    wanted = like if isinstance(like, Lanes) else Lanes(like.dtype.bitwidth, value.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _filled(context, builder, args[0], value, wanted)

    return wanted(value, like), emit


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen if condition else otherwise`, with no branch: lane by lane, or on integers."""
    result = _common(chosen, otherwise) or types.int64

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        options = zip(args[1:], (chosen, otherwise), strict=True)
        return builder.select(args[0], *(_filled(context, builder, *o, result) for o in options))

    return result(condition, chosen, otherwise), emit


@intrinsic
def shift_in_zeros(_: Any, value: Any, count: Any) -> Any:
    """A logical right shift of a vector, or of an integer as 64 bits."""
    result = _common(value) or types.int64

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = zip(args, (value, count), strict=True)
        return builder.lshr(*(_filled(context, builder, *each, result) for each in operands))

    return result(value, count), emit


@intrinsic
def pair_products(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Lane i is `array[index] * lanes[2 i] + array[index + 1] * lanes[2 i + 1]`.

    The operands have 16 bits and the result 32. LLVM knows this pattern as one instruction on x86.
    """
    result, wide = Lanes(32, lanes.count // 2), Lanes(32, lanes.count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = builder.load(_address(context, builder, signature, args, _I32), align=2)
        pairs = builder.bitcast(_filled(context, builder, pair, types.int32, result), lanes.llvm)
        products = builder.mul(*(builder.sext(each, wide.llvm) for each in (pairs, args[2])))
        halves = (result.llvm(list(range(first, lanes.count, 2))) for first in (0, 1))
        return builder.add(*(builder.shuffle_vector(products, products, each) for each in halves))

    return result(array, index, lanes), emit


@intrinsic
def compressed(_: Any, lanes: Any, word: Any) -> Any:
    """The lanes whose bits are set in the low end of `word`, moved to the front. Zeros follow."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, mask = lanes.llvm, Lanes(1, lanes.count).llvm
        name = f"llvm.experimental.vector.compress.v{lanes.count}i{lanes.bits}"
        shape = ir.FunctionType(kind, [kind, mask, kind])
        chosen = builder.bitcast(builder.trunc(args[1], ir.IntType(lanes.count)), mask)
        function = cgutils.get_or_insert_function(builder.module, shape, name)
        return builder.call(function, [args[0], chosen, kind(None)])

    return lanes(lanes, types.int64), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask of up to 64 lanes as an integer, with lane 0 lowest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest set bit; 64 if there is none."""
    return types.int64(types.int64), lambda c, builder, s, args: builder.cttz(
        args[0], cgutils.false_bit
    )


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, args: builder.ctpop(args[0])


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` as an int64, without numba's test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.get_data_type(array.dtype)
        value = builder.load(_address(context, builder, signature, args, element))
        return context.cast(builder, value, array.dtype, types.int64)

    return types.int64(array, index), emit


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`, cut to the array's type, without the test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = context.cast(builder, args[2], value, array.dtype)
        builder.store(stored, _address(context, builder, signature, args, stored.type))

    return types.none(array, index, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, ir.IntType(8))
        shape = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # Read, keep, data.

    return types.none(array, index), emit


@inline
def list_bits(word: int, first: int, listed: Array, count: int) -> int:
    """Append `first` plus the place of each set bit to `listed`, and return its new length.

    A few entries are written whether they count or not: that beats a mispredicted loop.
    """
    end = count + count_bits(word)
    while True:
        for offset in range(LIST_SLACK):
            put(listed, count + offset, first + lowest_bit(word))
            word &= word - 1
        count += LIST_SLACK
        if not word:
            return end
