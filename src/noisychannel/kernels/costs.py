"""Explicit vectors of 16-bit costs, one word to a lane. ``+`` adds such a vector, or an integer."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from noisychannel.kernels.vectors import Lowering, Vector, bind, operation, splat

BLOCK = 64  # The lanes of a vector, which are as many as the bits of an integer.

_COSTS = Vector("Costs", ir.VectorType(ir.IntType(16), BLOCK))


def _block_address(builder: Any, data: Any, start: Any) -> Any:
    """The address of ``data[start : start + BLOCK]``, as a vector of the array's own integers."""
    vector = ir.VectorType(data.type.pointee, BLOCK)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


@operation
def load_costs(array: Any, start: Any) -> Lowering:
    """``array.flat[start : start + BLOCK]``, from 8 or 16 bits."""

    def emit(builder: Any, array: Any, start: Any) -> Any:
        stored = builder.load(_block_address(builder, array, start), align=1)
        return builder.sext(stored, _COSTS.llvm)

    return _COSTS, emit


@operation
def store_costs(array: Any, start: Any, costs: Any) -> Lowering:
    """``array.flat[start : start + BLOCK] = costs``, in 16 bits."""

    def emit(builder: Any, array: Any, start: Any, costs: Any) -> None:
        builder.store(costs, _block_address(builder, array, start), align=1)

    return types.void, emit


@operation
def _add(left: Any, right: Any) -> Lowering:
    if right is _COSTS:
        return _COSTS, lambda builder, x, y: builder.add(x, y)
    return _COSTS, lambda builder, x, integer: builder.add(x, splat(builder, integer, x.type))


bind(operator.add, _add, _COSTS)


@operation
def lowest(costs: Any) -> Lowering:
    """The least cost among the lanes."""

    def emit(builder: Any, costs: Any) -> Any:
        signature = ir.FunctionType(costs.type.element, [costs.type])
        name = f"llvm.vector.reduce.smin.v{BLOCK}i16"
        minimum = cgutils.get_or_insert_function(builder.module, signature, name)
        return builder.call(minimum, [costs])

    return types.int16, emit


@operation
def at_most(costs: Any, limit: Any) -> Lowering:
    """A bit for each lane whose cost is ``limit`` or less."""

    def emit(builder: Any, costs: Any, limit: Any) -> Any:
        passing = builder.icmp_signed("<=", costs, splat(builder, limit, costs.type))
        return builder.bitcast(passing, ir.IntType(BLOCK))

    return types.int64, emit


@operation
def first_set(bits: Any) -> Lowering:
    """The position of the lowest bit that is set, or 64 if there is none."""
    zero_is_undefined = ir.IntType(1)(False)
    return types.int64, lambda builder, bits: builder.cttz(bits, zero_is_undefined)
