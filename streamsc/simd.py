"""A Numba type for LANES float32 numbers in vector registers, with the few operations we need.

LLVM splits such a vector to suit the processor, so nothing here is tied to one instruction set.
*Memory* is a C-ordered float32 array or a pointer, and a *tile* is memory in rows of LANES numbers.
Numba's cache does not notice changes to this file: delete the cached kernels after editing it.
It also refers to this module by name, so moving it would break the caches of upgraded installs.
"""

# Numba's extension API has no types.
# mypy: disable-error-code="untyped-decorator, misc"

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamsc.arrays import Floats

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)
_POINTER = types.CPointer(types.float32)


def padded(rows: Floats) -> Floats:
    """A matrix in float32, with columns of zeros up to a multiple of LANES."""
    whole = np.zeros((len(rows), -(-rows.shape[1] // LANES) * LANES), np.float32)
    whole[:, : rows.shape[1]] = rows
    return whole


def aligned(rows: int) -> Floats:
    """A tile of zeros, each row of which fills one cache line."""
    flat = np.zeros((rows + 1) * LANES, np.float32)
    skip = -(flat.ctypes.data // 4) % LANES
    return flat[skip : skip + rows * LANES].reshape(rows, LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("streamsc.Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _shuffled(builder: Any, vector: Any, order: list[int] | None) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, LANES), None)
    return _shuffled(builder, builder.insert_element(blank, value, _INDEX(0)), None)


def _folded(builder: Any, total: Any, distances: tuple[int, ...]) -> Any:
    for distance in distances:
        moved = _shuffled(builder, total, [i ^ distance for i in range(LANES)])
        total = builder.fadd(total, moved)
    return total


def _address(context: Any, builder: Any, kind: Any, memory: Any, offset: Any) -> Any:
    if isinstance(kind, types.Array):
        memory = context.data_model_manager[kind].get(builder, memory, "data")
    return builder.gep(memory, [offset])


def _vector_at(context: Any, builder: Any, kind: Any, memory: Any, offset: Any) -> Any:
    return builder.bitcast(_address(context, builder, kind, memory, offset), _VECTOR.as_pointer())


def _tile_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    offset = builder.mul(args[1], args[1].type(LANES))
    return _vector_at(context, builder, signature.args[0], args[0], offset)


def _call(builder: Any, name: str, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, args)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""
    return _LANES(types.float32), lambda c, builder, s, args: _spread(builder, args[0])


@intrinsic
def pointer(_: Any, memory: Any, offset: Any) -> Any:
    """The memory from a flat position on. Indexing it compiles to far less than a slice does."""
    return _POINTER(memory, types.intp), lambda c, builder, s, args: _address(
        c, builder, memory, *args
    )


@intrinsic
def next_line(_: Any, memory: Any) -> Any:
    """A pointer to the first whole cache line of the memory."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = context.get_value_type(types.intp)
        start = _address(context, builder, memory, args[0], word(0))
        skip = builder.neg(builder.lshr(builder.ptrtoint(start, word), word(2)))
        return builder.gep(start, [builder.and_(skip, word(LANES - 1))])

    return _POINTER(memory), emit


@intrinsic
def load(_: Any, tile: Any, row: Any) -> Any:
    """A row of a tile."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_tile_row(context, builder, signature, args), align=4, typ=_VECTOR)

    return _LANES(tile, types.intp), emit


@intrinsic
def store(_: Any, tile: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _tile_row(context, builder, signature, args), align=4)

    return types.void(tile, types.intp, _LANES), emit


@intrinsic
def lane_of(_: Any, values: Any, lane: Any) -> Any:
    return types.float32(_LANES, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


@intrinsic
def column(_: Any, first: Any, step: Any, count: Any, wide: Any, shift: Any, gain: Any) -> Any:
    """(x − shift) × gain for `count` numbers x, `step` apart from a pointer on, by way of float64.

    If they are `wide`, each is a float64 in two places. Spare lanes repeat the last.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, step, count, wide, shift, gain = args
        last, doubles = builder.sub(count, count.type(1)), ir.VectorType(ir.DoubleType(), LANES)
        lanes = (count.type(lane) for lane in range(LANES))
        rows = (builder.select(builder.icmp_signed("<", row, last), row, last) for row in lanes)
        places = [builder.gep(first, [builder.mul(row, step)]) for row in rows]

        def gathered(number: Any) -> Any:
            values = ir.Constant(ir.VectorType(number, LANES), None)
            for lane, place in enumerate(places):
                value = builder.load(builder.bitcast(place, number.as_pointer()), typ=number)
                values = builder.insert_element(values, value, _INDEX(lane))
            return values

        values = cgutils.alloca_once(builder, doubles)
        with builder.if_else(wide) as (if_wide, otherwise):
            with if_wide:
                builder.store(gathered(ir.DoubleType()), values)
            with otherwise:
                builder.store(builder.fpext(gathered(ir.FloatType()), doubles), values)
        offsets = builder.fsub(builder.load(values), _spread(builder, shift))
        return builder.fptrunc(builder.fmul(offsets, _spread(builder, gain)), _VECTOR)

    index, number = types.intp, types.float64
    return _LANES(_POINTER, index, index, types.boolean, number, number), emit


@intrinsic
def squared_distance(_: Any, first: Any, i: Any, second: Any, j: Any, sign: Any) -> Any:
    """‖first[i] − sign × second[j]‖², for two `padded` matrices of one width."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = context.data_model_manager[first].get(builder, args[0], "shape")
        width, factor = builder.extract_value(shape, 1), _spread(builder, builder.fneg(args[4]))
        total = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(LANES)) as (at, _):
            ours, theirs = (
                builder.load(
                    _vector_at(
                        context, builder, kind, rows, builder.add(builder.mul(row, width), at)
                    ),
                    align=4,
                    typ=_VECTOR,
                )
                for kind, rows, row in ((first, *args[:2]), (second, *args[2:4]))
            )
            offset = _call(builder, "fmuladd", [theirs, factor, ours])
            builder.store(_call(builder, "fmuladd", [offset, offset, builder.load(total)]), total)
        return builder.extract_element(
            _folded(builder, builder.load(total), (8, 4, 2, 1)), _INDEX(0)
        )

    return types.float32(first, types.intp, second, types.intp, types.float32), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c."""
    return _LANES(a, b, c), lambda c, builder, s, args: _call(builder, "fmuladd", args)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _LANES(a), lambda c, builder, s, args: _call(builder, "sqrt", args)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    return _LANES(a), lambda c, builder, s, args: _call(builder, "fabs", args)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if a < b, else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _LANES(a, b, then, otherwise), emit


@intrinsic
def quarter_sums(_: Any, a: Any) -> Any:
    """The sum of the vector's four quarters, in each quarter."""
    return _LANES(a), lambda c, builder, s, args: _folded(builder, args[0], (8, 4))


@intrinsic
def lanes_less(_: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which a < b."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), emit


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, args: builder.ctpop(args[0])


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(symbol, _Lanes, _Lanes)(
        lambda c, builder, s, args: getattr(builder, instruction)(*args)
    )


def _define_choice(comparison: str) -> Any:
    @intrinsic
    def choose(context: Any, a: Any, b: Any) -> Any:
        kind = context.unify_types(a, b)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            whole = isinstance(kind, types.Integer)
            compare = builder.icmp_signed if whole else builder.fcmp_ordered
            return builder.select(compare(comparison, *args), args[1], args[0])

        return kind(kind, kind), emit

    return choose


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

#: `max` and `min` of two vectors, or of two numbers, for which Numba's own take longer to compile.
larger, smaller = _define_choice("<"), _define_choice(">")
