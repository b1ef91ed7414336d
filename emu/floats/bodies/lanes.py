"""Lets the CPU run a body for a strip of neighbouring threads at once, in vector registers.

A body that gets a `strip` as its index loads, computes and stores WIDTH floats with each operator.
Every lane rounds as one thread would. Comparisons give masks, which `where` and `bits` take.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, overload, register_model

WIDTH = 16

_I32 = ir.IntType(32)


class _Plain(types.Type):
    """A type that is one LLVM value."""

    llvm: ir.Type

    def __init__(self) -> None:
        super().__init__(f"floats.{type(self).__name__}")


class _Strip(_Plain):
    llvm = ir.IntType(64)


class _Reals(_Plain):
    llvm = ir.VectorType(ir.DoubleType(), WIDTH)


class _Mask(_Plain):
    llvm = ir.VectorType(ir.IntType(1), WIDTH)


@register_model(_Strip)
@register_model(_Reals)
@register_model(_Mask)
class _PlainModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Plain) -> None:
        super().__init__(manager, kind, kind.llvm)


_STRIP, _REALS, _MASK = _Strip(), _Reals(), _Mask()


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """The choice that a body makes by a neuron's own state, since lanes cannot branch apart."""
    return chosen if condition else otherwise


@overload(where, target="cuda")
def _where_on_gpu(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return where


@intrinsic
def strip(_: Any, first: Any) -> Any:
    """The threads first..first + WIDTH - 1."""
    return _STRIP(types.int64), lambda context, builder, signature, values: values[0]


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with the first lane lowest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), _Strip.llvm)

    return types.int64(_MASK), build


@intrinsic
def held(_: Any, record: Any) -> Any:
    """A copy that stays in registers. The record itself is loaded again after every store."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        copy = cgutils.alloca_once(builder, context.get_data_type(record))
        cgutils.raw_memcpy(builder, copy, values[0], _Strip.llvm(record.size), 1)
        return copy

    return record(record), build


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _REALS:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_Reals.llvm, ir.Undefined), scalar, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, WIDTH), None))


def _define(function: Any, result: Any, forms: list[tuple[Any, ...]], build: Any) -> None:
    """Type and lower a function for operands of these classes, with numbers spread to all lanes."""

    def matches(kinds: tuple[Any, ...], form: tuple[Any, ...]) -> bool:
        return len(kinds) == len(form) and all(map(isinstance, kinds, form))

    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
            return result(*kinds) if any(matches(kinds, form) for form in forms) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = []
        for value, kind in zip(values, signature.args, strict=True):
            if isinstance(kind, types.Array):
                operands.append(context.make_array(kind)(context, builder, value).data)
            elif isinstance(kind, types.Float) and result != types.float64:
                operands.append(_spread(context, builder, value, kind))
            else:
                operands.append(value)
        built = build(builder, *operands)
        return context.get_dummy_value() if result == types.none else built

    for form in forms:
        lower_builtin(function, *form)(lower)


def _place(builder: Any, data: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(data, [first]), _Reals.llvm.as_pointer())


def _magnitude(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(_Reals.llvm, [_Reals.llvm])
    name = f"llvm.fabs.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


def _comparing(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


def _define_all() -> None:
    pairs = [(_Reals, _Reals), (_Reals, types.Float), (types.Float, _Reals)]
    floats, builder = (types.Float, types.Float), ir.IRBuilder
    for name, build in (("add", builder.fadd), ("sub", builder.fsub), ("mul", builder.fmul)):
        _define(getattr(operator, name), _REALS, pairs, build)
    for name, sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
        _define(getattr(operator, name), _MASK, pairs, _comparing(sign))
    _define(abs, _REALS, [(_Reals,)], _magnitude)
    _define(operator.and_, _MASK, [(_Mask, _Mask)], builder.and_)
    _define(where, _REALS, [(_Mask, *pair) for pair in (*pairs, floats)], builder.select)
    _define(where, types.float64, [(types.Boolean, *floats)], builder.select)
    _define(operator.add, _STRIP, [(types.Integer, _Strip)], builder.add)
    _define(
        operator.getitem,
        _REALS,
        [(types.Array, _Strip)],
        lambda builder, *at: builder.load(_place(builder, *at), align=8),
    )
    _define(
        operator.setitem,
        types.none,
        [(types.Array, _Strip, _Reals), (types.Array, _Strip, types.Float)],
        lambda builder, data, at, value: builder.store(value, _place(builder, data, at), align=8),
    )


_define_all()
