"""Explicit vectors of probabilities, one pair to a lane, in two ranges.

*Plain* numbers are 16 doubles, stored as ``[cell, 16]``. *Wide* numbers are 4 mantissas with an
exponent each, stored as ``[cell, 2, 4]``; they cannot underflow. A kernel is written once, and the
shape of its buffers decides which arithmetic it is compiled for. Numbers have ``+`` and ``*``.
"""

import itertools
import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from noisychannel.kernels import wide
from noisychannel.kernels.compiler import Floats, helper
from noisychannel.kernels.vectors import (
    F64,
    I32,
    I64,
    Lowering,
    Vector,
    bind,
    constant,
    operation,
    splat,
)
from noisychannel.kernels.wide import EXPONENT_OF_ZERO, WIDE_LANES

PLAIN_LANES = 16
# Posteriors below this in every lane are not added to the counts: they are lost to rounding anyway.
NEGLIGIBLE = 1e-17

_PLAIN_AXES = 2
_MANTISSA, _EXPONENT = range(2)  # The middle axis of wide cells.
_LOG_2 = math.log(2)
_CACHE_LINE_BYTES = 64
_DOUBLE_BYTES = 8

_PLAIN = Vector("Plain", ir.VectorType(F64, PLAIN_LANES))
_WIDE = Vector("Wide", wide.NUMBER)
_INDICES = Vector("Indices", ir.VectorType(I32, PLAIN_LANES))


def buffer(cells: int, wide: bool) -> Floats:
    """Uninitialised storage for numbers, aligned to cache lines."""
    shape = (2, WIDE_LANES) if wide else (PLAIN_LANES,)
    size = cells * math.prod(shape)
    raw = np.empty(size + _CACHE_LINE_BYTES // _DOUBLE_BYTES)
    start = (-raw.ctypes.data % _CACHE_LINE_BYTES) // _DOUBLE_BYTES
    return raw[start : start + size].reshape(cells, *shape)


def buffers(sizes: dict[str, int], wide: bool) -> dict[str, Floats]:
    """A ``buffer`` for each name. They are parts of one, which is several times quicker to make."""
    block = buffer(sum(sizes.values()), wide)
    ends = itertools.accumulate(sizes.values())
    return {
        name: block[end - size : end] for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def is_wide(cells: Any) -> bool:
    """Whether an array of this type holds wide numbers."""
    return bool(cells.ndim != _PLAIN_AXES)


def _arithmetic(cells: Any) -> Vector:
    """The type of the numbers in an array of this type."""
    return _WIDE if is_wide(cells) else _PLAIN


def vector_address(builder: Any, data: Any, at: Any, vector: Any) -> Any:
    """The address of entry ``at``, when ``data`` is read as an array of ``vector``."""
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [at])


def lane_address(builder: Any, data: Any, at: Any, lane: int) -> Any:
    """The address of ``data[at[lane]]``."""
    return builder.gep(data, [builder.zext(builder.extract_element(at, I32(lane)), I64)])


@operation
def load(cells: Any, cell: Any) -> Lowering:
    """``cells[cell]``."""
    kind = _arithmetic(cells)

    def emit(builder: Any, cells: Any, cell: Any) -> Any:
        return builder.load(vector_address(builder, cells, cell, kind.llvm), align=8)

    return kind, emit


@operation
def store(cells: Any, cell: Any, number: Any) -> Lowering:
    """``cells[cell] = number``."""

    def emit(builder: Any, cells: Any, cell: Any, number: Any) -> None:
        builder.store(number, vector_address(builder, cells, cell, number.type), align=8)

    return types.void, emit


@operation
def zero(cells: Any) -> Lowering:
    """Zero in the arithmetic of ``cells``."""
    if _arithmetic(cells) is _WIDE:
        return _WIDE, lambda builder, cells: wide.zero(builder)
    return _PLAIN, lambda builder, cells: constant(_PLAIN.llvm, 0.0)


@operation
def _add(left: Any, right: Any) -> Lowering:
    if left is _WIDE:
        return _WIDE, wide.add
    if left is _PLAIN:
        return _PLAIN, lambda builder, x, y: builder.fadd(x, y, flags=["contract"])
    return _INDICES, lambda builder, x, y: builder.add(x, y)


@operation
def _multiply(left: Any, right: Any) -> Lowering:
    if left is _WIDE:
        return _WIDE, wide.multiply
    if left is _PLAIN:
        return _PLAIN, lambda builder, x, y: builder.fmul(x, y, flags=["contract"])
    return _INDICES, lambda builder, x, factor: builder.mul(x, splat(builder, factor, x.type))


bind(operator.add, _add, _PLAIN, _WIDE, _INDICES)
bind(operator.mul, _multiply, _PLAIN, _WIDE, _INDICES)


@operation
def indices(table: Any, row: Any) -> Lowering:
    """A row of an int32 ``[row, 16]`` array. Such rows can be added, and scaled by an integer."""

    def emit(builder: Any, table: Any, row: Any) -> Any:
        return builder.load(vector_address(builder, table, row, _INDICES.llvm), align=4)

    return _INDICES, emit


def _gather_doubles(builder: Any, table: Any, at: Any, vector: Any) -> Any:
    doubles = ir.Constant(vector, None)
    for lane in range(vector.count):
        value = builder.load(lane_address(builder, table, at, lane))
        doubles = builder.insert_element(doubles, value, I32(lane))
    return doubles


@operation
def gather(cells: Any, table: Any, at: Any) -> Lowering:
    """``table.flat[at]``, in the arithmetic of ``cells``."""
    kind = _arithmetic(cells)

    def emit(builder: Any, cells: Any, table: Any, at: Any) -> Any:
        if kind is _WIDE:
            return wide.from_doubles(builder, _gather_doubles(builder, table, at, wide.DOUBLES))
        return _gather_doubles(builder, table, at, _PLAIN.llvm)

    return kind, emit


def any_above(builder: Any, doubles: Any, bound: float) -> Any:
    above = builder.fcmp_ordered(">", doubles, constant(doubles.type, bound))
    return cgutils.is_true(builder, builder.bitcast(above, ir.IntType(doubles.type.count)))


@operation
def any_positive(number: Any) -> Lowering:
    """Whether any lane is above 0."""
    in_wide = number is _WIDE

    def emit(builder: Any, number: Any) -> Any:
        doubles = builder.extract_value(number, _MANTISSA) if in_wide else number
        return any_above(builder, doubles, 0.0)

    return types.boolean, emit


@operation
def scatter(table: Any, at: Any, posterior: Any, weights: Any) -> Lowering:
    """``table.flat[at] += posterior * weights``, lane by lane, since lanes may share an entry."""
    in_wide = posterior is _WIDE

    def emit(builder: Any, table: Any, at: Any, posterior: Any, weights: Any) -> None:
        doubles = wide.to_doubles(builder, posterior) if in_wide else posterior
        with builder.if_then(any_above(builder, doubles, NEGLIGIBLE)):
            weight = builder.load(vector_address(builder, weights, I64(0), doubles.type), align=8)
            weighted = builder.fmul(doubles, weight)
            for lane in range(doubles.type.count):
                address = lane_address(builder, table, at, lane)
                count = builder.extract_element(weighted, I32(lane))
                builder.store(builder.fadd(builder.load(address), count), address)

    return types.void, emit


@operation
def where_equal(left: Any, right: Any, number: Any, otherwise: Any) -> Lowering:
    """``number`` in the lanes where two rows of indices agree, and ``otherwise`` in the others."""
    kind = number

    def emit(builder: Any, left: Any, right: Any, number: Any, otherwise: Any) -> Any:
        agree = builder.icmp_signed("==", left, right)
        if kind is _PLAIN:
            return builder.select(agree, number, otherwise)
        first_lanes = ir.Constant(ir.VectorType(I32, WIDE_LANES), list(range(WIDE_LANES)))
        lanes = builder.shuffle_vector(agree, agree, first_lanes)
        return wide.select(builder, lanes, number, otherwise)

    return kind, emit


@helper
def add_to(cells: Floats, cell: int, number: Any) -> None:
    """``cells[cell] += number``."""
    store(cells, cell, load(cells, cell) + number)


@helper
def lane_count(cells: Floats) -> int:
    return PLAIN_LANES if cells.ndim == _PLAIN_AXES else WIDE_LANES


@helper
def get_log(cells: Floats, cell: int, lane: int) -> float:
    """The logarithm of one lane of a cell."""
    if cells.ndim == _PLAIN_AXES:
        return float(np.log(cells[cell, lane]))
    return float(np.log(cells[cell, _MANTISSA, lane]) + cells[cell, _EXPONENT, lane] * _LOG_2)


@helper
def set_log(cells: Floats, cell: int, lane: int, log_value: float) -> None:
    """Set one lane of a cell from its logarithm."""
    if cells.ndim == _PLAIN_AXES:
        cells[cell, lane] = math.exp(log_value)
    else:
        exponent = max(np.floor(log_value / _LOG_2), EXPONENT_OF_ZERO)
        cells[cell, _MANTISSA, lane] = math.exp(log_value - exponent * _LOG_2)
        cells[cell, _EXPONENT, lane] = exponent


@helper
def copy_lane(cells: Floats, cell: int, lane: int, source: Floats, at: int, from_lane: int) -> None:
    """``cells[cell][lane] = source[at][from_lane]``."""
    if cells.ndim == _PLAIN_AXES:
        cells[cell, lane] = source[at, from_lane]
    else:
        cells[cell, _MANTISSA, lane] = source[at, _MANTISSA, from_lane]
        cells[cell, _EXPONENT, lane] = source[at, _EXPONENT, from_lane]


@helper
def clear(cells: Floats, start: int, stop: int) -> None:
    """``cells[start:stop] = 0``."""
    for cell in range(start, stop):
        store(cells, cell, zero(cells))
