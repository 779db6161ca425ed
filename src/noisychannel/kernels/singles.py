"""Explicit vectors of 16 floats, one noisy position to a lane.

They have ``+`` and ``*``, whose right side may also be a number.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types

from noisychannel.kernels.numbers import vector_address
from noisychannel.kernels.vectors import I32, Lowering, Vector, bind, constant, operation, splat

LANES = 16

_F32 = ir.FloatType()
_SINGLES = Vector("Singles", ir.VectorType(_F32, LANES))


def _as_singles(builder: Any, value: Any) -> Any:
    """A number in every lane. A vector stays as it is."""
    return value if value.type == _SINGLES.llvm else splat(builder, value, _SINGLES.llvm)


@operation
def load_singles(array: Any, row: Any) -> Lowering:
    """A row of a float32 array whose last axis has 16 entries."""

    def emit(builder: Any, array: Any, row: Any) -> Any:
        return builder.load(vector_address(builder, array, row, _SINGLES.llvm), align=4)

    return _SINGLES, emit


@operation
def store_singles(array: Any, row: Any, singles: Any) -> Lowering:
    def emit(builder: Any, array: Any, row: Any, singles: Any) -> None:
        builder.store(singles, vector_address(builder, array, row, singles.type), align=4)

    return types.void, emit


@operation
def _add(left: Any, right: Any) -> Lowering:
    return _SINGLES, lambda builder, x, y: builder.fadd(
        x, _as_singles(builder, y), flags=["contract"]
    )


@operation
def _multiply(left: Any, right: Any) -> Lowering:
    return _SINGLES, lambda builder, x, y: builder.fmul(
        x, _as_singles(builder, y), flags=["contract"]
    )


bind(operator.add, _add, _SINGLES)
bind(operator.mul, _multiply, _SINGLES)


def _turn_by(lanes: int) -> Any:
    """The operation that moves each value so many lanes up. The highest go round to the lowest."""
    sources = [(lane - lanes) % LANES for lane in range(LANES)]

    def emit(builder: Any, singles: Any) -> Any:
        order = ir.Constant(ir.VectorType(I32, LANES), sources)
        return builder.shuffle_vector(singles, singles, order)

    return operation(lambda singles: (_SINGLES, emit))


up_1, up_2, up_4, up_8 = (_turn_by(lanes) for lanes in (1, 2, 4, 8))


@operation
def only_where(integers: Any, wanted: Any, number: Any) -> Lowering:
    """``number`` in the lanes where an int32 ``[16]`` array has ``wanted``, and 0 elsewhere."""

    def emit(builder: Any, integers: Any, wanted: Any, number: Any) -> Any:
        kind = ir.VectorType(I32, LANES)
        given = builder.load(builder.bitcast(integers, kind.as_pointer()), align=4)
        agree = builder.icmp_signed("==", given, splat(builder, wanted, kind))
        return builder.select(agree, _as_singles(builder, number), constant(_SINGLES.llvm, 0.0))

    return _SINGLES, emit
