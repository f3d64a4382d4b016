"""A Numba type for LANES float32 numbers in vector registers, with the few operations we need.

LLVM splits such a vector to suit the processor, so nothing here is tied to one instruction set.
Numba's cache does not notice changes to this file: delete the cached kernels after editing it.
It also refers to this module by name, so moving it would break the caches of upgraded installs.
"""

# Numba's extension API has no types.
# mypy: disable-error-code="untyped-decorator, misc"

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("streamsc.Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(blank, value, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.gep(data, [builder.mul(args[1], args[1].type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _call(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, args)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""
    return _LANES(types.float32), lambda c, builder, s, args: _spread(builder, args[0])


@intrinsic
def load(_: Any, tile: Any, row: Any) -> Any:
    """A row of a C-ordered (n, LANES) float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=4, typ=_VECTOR)

    return _LANES(tile, types.intp), emit


@intrinsic
def load_from(_: Any, array: Any, offset: Any) -> Any:
    """LANES consecutive numbers of a C-ordered float32 array, from any flat position."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        place = builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())
        return builder.load(place, align=4, typ=_VECTOR)

    return _LANES(array, types.intp), emit


@intrinsic
def lane_of(_: Any, values: Any, lane: Any) -> Any:
    return types.float32(_LANES, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


@intrinsic
def store(_: Any, tile: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=4)

    return types.void(tile, types.intp, _LANES), emit


@intrinsic
def column(_: Any, rows: Any, first: Any, last: Any, i: Any, shift: Any, gain: Any) -> Any:
    """(rows[first : last + 1, i] − shift) × gain, by way of float64. Spare lanes repeat `last`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        width, number = builder.extract_value(array.shape, 1), context.get_value_type(rows.dtype)
        values = ir.Constant(ir.VectorType(number, LANES), None)
        for lane in range(LANES):
            row = builder.add(args[1], width.type(lane))
            row = builder.select(builder.icmp_signed("<", row, args[2]), row, args[2])
            place = builder.gep(builder.gep(array.data, [builder.mul(row, width)]), [args[3]])
            values = builder.insert_element(values, builder.load(place), _INDEX(lane))
        if rows.dtype == types.float32:
            values = builder.fpext(values, ir.VectorType(ir.DoubleType(), LANES))
        offsets = builder.fsub(values, _spread(builder, args[4]))
        return builder.fptrunc(builder.fmul(offsets, _spread(builder, args[5])), _VECTOR)

    index = types.intp
    return _LANES(rows, index, index, index, types.float64, types.float64), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c."""
    return _LANES(a, b, c), lambda c, builder, s, args: _call(builder, "fmuladd", args)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _LANES(a), lambda c, builder, s, args: _call(builder, "sqrt", args)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if a < b, else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _LANES(a, b, then, otherwise), emit


@intrinsic
def quarter_sums(_: Any, a: Any) -> Any:
    """The sum of the vector's four quarters, in each quarter."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for distance in (LANES // 2, LANES // 4):
            order = ir.Constant(ir.VectorType(_INDEX, LANES), [i ^ distance for i in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, order))
        return total

    return _LANES(a), emit


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Whether a < b in some lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), emit


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), lambda c, builder, s, args: getattr(builder, instruction)(*args)

    @overload(symbol)
    def choose(a: Any, b: Any) -> Any:
        def run(a: Any, b: Any) -> Any:
            return apply(a, b)

        return run if a == b == _LANES else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
