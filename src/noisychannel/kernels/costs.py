"""Explicit vectors of 16-bit costs, one word to a lane."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from noisychannel.kernels.vectors import Vector, bind, operation, splat

BLOCK = 64

_COSTS = ir.VectorType(ir.IntType(16), BLOCK)
_costs = Vector("Costs", _COSTS)


def _address(b: Any, data: Any, at: Any) -> Any:
    return b.bitcast(b.gep(data, [at]), ir.VectorType(data.type.pointee, BLOCK).as_pointer())


@operation
def load_costs(array: Any, start: Any) -> Any:
    """``array.flat[start : start + BLOCK]``, from 8 or 16 bits."""
    return _costs, lambda b, data, at: b.sext(b.load(_address(b, data, at), align=1), _COSTS)


@operation
def store_costs(array: Any, start: Any, costs: Any) -> Any:
    return types.void, lambda b, data, at, x: b.store(x, _address(b, data, at), align=1)


@operation
def _add(left: Any, right: Any) -> Any:
    return _costs, lambda b, x, y: b.add(x, y if right is _costs else splat(b, y, _COSTS))


bind(operator.add, _add, _costs)


@operation
def lowest(costs: Any) -> Any:
    def emit(b: Any, x: Any) -> Any:
        signature = ir.FunctionType(_COSTS.element, [_COSTS])
        name = f"llvm.vector.reduce.smin.v{BLOCK}i16"
        return b.call(cgutils.get_or_insert_function(b.module, signature, name), [x])

    return types.int16, emit


@operation
def at_most(costs: Any, limit: Any) -> Any:
    """A bit for each lane whose cost is ``limit`` or less."""

    def emit(b: Any, x: Any, most: Any) -> Any:
        return b.bitcast(b.icmp_signed("<=", x, splat(b, most, _COSTS)), ir.IntType(BLOCK))

    return types.int64, emit


@operation
def first_set(bits: Any) -> Any:
    return types.int64, lambda b, x: b.cttz(x, ir.IntType(1)(0))
