"""Explicit vectors of probabilities, one pair to a lane, in two ranges.

*Plain* numbers are 16 doubles, stored as ``[cell, 16]``. *Wide* numbers are 4 mantissas with an
exponent each, stored as ``[cell, 2, 4]``; they cannot underflow. A kernel is written once, and the
shape of its buffers decides which arithmetic it is compiled for.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from noisychannel.kernels.compiler import Floats, helper
from noisychannel.kernels.vectors import Vector, bind, operation, splat

PLAIN_LANES = 16
WIDE_LANES = 4
# Posteriors below this in every lane are not added to the counts: they are lost to rounding anyway.
NEGLIGIBLE = 1e-17

_EXPONENT_OF_ZERO = -1e18
_LOG_2 = math.log(2)
_F64, _I64, _I32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_PLAIN, _HALF = ir.VectorType(_F64, PLAIN_LANES), ir.VectorType(_F64, WIDE_LANES)
_WIDE = ir.LiteralStructType([_HALF, _HALF])
_INDICES = ir.VectorType(_I32, PLAIN_LANES)


def buffer(cells: int, wide: bool) -> Floats:
    """Uninitialised storage for numbers, aligned to cache lines."""
    shape = (2, WIDE_LANES) if wide else (PLAIN_LANES,)
    size = cells * math.prod(shape)
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(cells, *shape)


_plain, _wide = Vector("Plain", _PLAIN), Vector("Wide", _WIDE)
_indices = Vector("Indices", _INDICES)


def _kind(cells: Any) -> Vector:
    return _plain if cells.ndim == 2 else _wide


def _all(element: Any, lanes: int, value: float) -> Any:
    return ir.Constant(ir.VectorType(element, lanes), [value] * lanes)


def _slot(b: Any, data: Any, index: Any, vector: Any) -> Any:
    return b.gep(b.bitcast(data, vector.as_pointer()), [index])


def _parts(b: Any, wide: Any) -> tuple[Any, Any]:
    return b.extract_value(wide, 0), b.extract_value(wide, 1)


def _joined(b: Any, mantissa: Any, exponent: Any) -> Any:
    return b.insert_value(b.insert_value(ir.Constant(_WIDE, None), mantissa, 0), exponent, 1)


def _larger(b: Any, x: Any, y: Any) -> Any:
    return b.select(b.fcmp_ordered(">", x, y), x, y)


def _zeroed(b: Any, where: Any, mantissa: Any, exponent: Any) -> Any:
    return _joined(
        b,
        b.select(where, _all(_F64, WIDE_LANES, 0.0), mantissa),
        b.select(where, _all(_F64, WIDE_LANES, _EXPONENT_OF_ZERO), exponent),
    )


def _normalised(b: Any, mantissa: Any, exponent: Any) -> Any:
    """The same value with its mantissa in [1, 2)."""

    def each(value: int) -> Any:
        return _all(_I64, WIDE_LANES, value)

    bits = b.bitcast(mantissa, each(0).type)
    field = b.lshr(bits, each(52))
    fraction = b.bitcast(b.or_(b.and_(bits, each(2**52 - 1)), each(1023 << 52)), _HALF)
    shift = b.sitofp(b.trunc(b.sub(field, each(1023)), ir.VectorType(_I32, WIDE_LANES)), _HALF)
    return _zeroed(b, b.icmp_signed("==", field, each(0)), fraction, b.fadd(exponent, shift))


def _scaled(b: Any, mantissa: Any, exponent: Any) -> Any:
    """``mantissa * 2 ** exponent`` as plain doubles; 0 below their range."""
    biased = b.fadd(exponent, _all(_F64, WIDE_LANES, 1023.0))
    field = b.fptosi(
        _larger(b, biased, _all(_F64, WIDE_LANES, 0.0)), _all(_I32, WIDE_LANES, 0).type
    )
    bits = b.shl(b.zext(field, ir.VectorType(_I64, WIDE_LANES)), _all(_I64, WIDE_LANES, 52))
    return b.fmul(mantissa, b.bitcast(bits, _HALF))


@operation
def load(cells: Any, cell: Any) -> Any:
    kind = _kind(cells)
    return kind, lambda b, data, at: b.load(_slot(b, data, at, kind.llvm), align=8)


@operation
def store(cells: Any, cell: Any, number: Any) -> Any:
    return types.void, lambda b, data, at, x: b.store(x, _slot(b, data, at, x.type), align=8)


@operation
def zero(cells: Any) -> Any:
    """Zero in the arithmetic of ``cells``."""
    if _kind(cells) is _plain:
        return _plain, lambda b, _: _all(_F64, PLAIN_LANES, 0.0)
    halves = [_all(_F64, WIDE_LANES, value) for value in (0.0, _EXPONENT_OF_ZERO)]
    return _wide, lambda b, _: _joined(b, *halves)


@operation
def _add(left: Any, right: Any) -> Any:
    def add_wide(b: Any, x: Any, y: Any) -> Any:
        top = _larger(b, _parts(b, x)[1], _parts(b, y)[1])
        terms = [_scaled(b, m, b.fsub(e, top)) for m, e in (_parts(b, x), _parts(b, y))]
        return _joined(b, b.fadd(*terms, flags=["contract"]), top)

    return left, {
        _plain: lambda b, x, y: b.fadd(x, y, flags=["contract"]),
        _wide: add_wide,
        _indices: lambda b, x, y: b.add(x, y),
    }[left]


@operation
def _multiply(left: Any, right: Any) -> Any:
    def multiply_wide(b: Any, x: Any, y: Any) -> Any:
        (xm, xe), (ym, ye) = _parts(b, x), _parts(b, y)
        return _normalised(b, b.fmul(xm, ym), b.fadd(xe, ye))

    return left, {
        _plain: lambda b, x, y: b.fmul(x, y, flags=["contract"]),
        _wide: multiply_wide,
        _indices: lambda b, x, factor: b.mul(x, splat(b, factor, _INDICES)),
    }[left]


bind(operator.add, _add, _plain, _wide, _indices)
bind(operator.mul, _multiply, _plain, _wide, _indices)


@operation
def indices(table: Any, row: Any) -> Any:
    """A row of an int32 ``[row, 16]`` array. Such rows can be added, and scaled by an integer."""
    return _indices, lambda b, data, at: b.load(_slot(b, data, at, _INDICES), align=4)


def _address(b: Any, data: Any, at: Any, lane: int) -> Any:
    return b.gep(data, [b.zext(b.extract_element(at, _I32(lane)), _I64)])


@operation
def gather(cells: Any, table: Any, at: Any) -> Any:
    """``table.flat[at]``, in the arithmetic of ``cells``."""
    kind = _kind(cells)

    def emit(b: Any, _: Any, data: Any, at: Any) -> Any:
        vector = ir.Constant(_PLAIN if kind is _plain else _HALF, None)
        for lane in range(vector.type.count):
            vector = b.insert_element(vector, b.load(_address(b, data, at, lane)), _I32(lane))
        return vector if kind is _plain else _normalised(b, vector, _all(_F64, WIDE_LANES, 0.0))

    return kind, emit


@operation
def scatter(table: Any, at: Any, posterior: Any, weights: Any) -> Any:
    """``table.flat[at] += posterior * weights``, lane by lane."""

    def emit(b: Any, data: Any, at: Any, x: Any, weights: Any) -> None:
        x = x if posterior is _plain else _scaled(b, *_parts(b, x))
        lanes = x.type.count
        large = b.bitcast(b.fcmp_ordered(">", x, _all(_F64, lanes, NEGLIGIBLE)), ir.IntType(lanes))
        with b.if_then(cgutils.is_true(b, large)):
            x = b.fmul(x, b.load(_slot(b, weights, _I64(0), x.type), align=8))
            for lane in range(lanes):
                address = _address(b, data, at, lane)
                b.store(b.fadd(b.load(address), b.extract_element(x, _I32(lane))), address)

    return types.void, emit


@operation
def where_equal(number: Any, left: Any, right: Any) -> Any:
    """``number`` in the lanes where two rows of indices agree, and zero in the others."""

    def emit(b: Any, x: Any, left: Any, right: Any) -> Any:
        differ = b.icmp_signed("!=", left, right)
        if number is _plain:
            return b.select(differ, _all(_F64, PLAIN_LANES, 0.0), x)
        first = ir.Constant(ir.VectorType(_I32, WIDE_LANES), list(range(WIDE_LANES)))
        return _zeroed(b, b.shuffle_vector(differ, differ, first), *_parts(b, x))

    return number, emit


@helper
def get_log(cells: Floats, cell: int, lane: int) -> float:
    if cells.ndim == 2:
        return float(np.log(cells[cell, lane]))
    return float(np.log(cells[cell, 0, lane]) + cells[cell, 1, lane] * _LOG_2)


@helper
def set_log(cells: Floats, cell: int, lane: int, log_value: float) -> None:
    if cells.ndim == 2:
        cells[cell, lane] = math.exp(log_value)
    else:
        exponent = max(np.floor(log_value / _LOG_2), _EXPONENT_OF_ZERO)
        cells[cell, 0, lane] = math.exp(log_value - exponent * _LOG_2)
        cells[cell, 1, lane] = exponent


@helper
def copy_lane(cells: Floats, cell: int, lane: int, source: Floats, at: int, from_lane: int) -> None:
    if cells.ndim == 2:
        cells[cell, lane] = source[at, from_lane]
    else:
        cells[cell, 0, lane] = source[at, 0, from_lane]
        cells[cell, 1, lane] = source[at, 1, from_lane]


@helper
def clear(cells: Floats, start: int, count: int) -> None:
    for cell in range(start, start + count):
        store(cells, cell, zero(cells))
