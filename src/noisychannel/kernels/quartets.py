"""Gathers and scatters of four neighbouring entries in each lane.

With memory, the scores of the four states after an edit lie side by side. One load for each lane
then fetches all four, and a transposition makes a number of each state.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from noisychannel.kernels import wide
from noisychannel.kernels.numbers import (
    NEGLIGIBLE,
    PLAIN_LANES,
    any_above,
    is_wide,
    lane_address,
    vector_address,
)
from noisychannel.kernels.vectors import F64, I32, I64, Lowering, operation

QUARTET = 4

_FOUR = ir.VectorType(F64, QUARTET)
_PLAIN = ir.VectorType(F64, PLAIN_LANES)
_READ_DATA_SOON = (I32(0), I32(3), I32(1))  # LLVM's codes for the kind of prefetch.


def _picked(builder: Any, x: Any, y: Any, places: Any) -> Any:
    """Some lanes of ``x`` followed by ``y``."""
    return builder.shuffle_vector(x, y, ir.Constant(ir.VectorType(I32, len(places)), list(places)))


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """The four columns of four rows."""
    a, b, c, d = rows
    parities = ((0, 4, 2, 6), (1, 5, 3, 7))
    upper = [_picked(builder, a, b, places) for places in parities]
    lower = [_picked(builder, c, d, places) for places in parities]
    return [
        _picked(builder, x, y, half)
        for half in ((0, 1, 4, 5), (2, 3, 6, 7))
        for x, y in zip(upper, lower, strict=True)
    ]


def _joined(builder: Any, parts: list[Any]) -> Any:
    """A power of two of vectors, end to end."""
    if len(parts) == 1:
        return parts[0]
    first = _joined(builder, parts[: len(parts) // 2])
    second = _joined(builder, parts[len(parts) // 2 :])
    return _picked(builder, first, second, range(2 * first.type.count))


def _quartet_addresses(builder: Any, table: Any, at: Any, first_lane: int) -> list[Any]:
    """Of ``table.flat[at[lane]]`` and the three entries after it, for four lanes."""
    return [
        builder.bitcast(lane_address(builder, table, at, lane), _FOUR.as_pointer())
        for lane in range(first_lane, first_lane + QUARTET)
    ]


@operation
def prefetch(cells: Any, table: Any, at: Any) -> Lowering:
    """Start to bring ``table.flat[at]`` into the CPU's cache, for the lanes of ``cells``."""
    lanes = wide.WIDE_LANES if is_wide(cells) else PLAIN_LANES

    def emit(builder: Any, cells: Any, table: Any, at: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for lane in range(lanes):
            address = builder.bitcast(lane_address(builder, table, at, lane), cgutils.voidptr_t)
            builder.call(function, [address, *_READ_DATA_SOON])

    return types.void, emit


@operation
def gather_quartet(cells: Any, first: Any, table: Any, at: Any) -> Lowering:
    """``cells[first + k] = table.flat[at + k]``, for k from 0 to 3."""
    in_wide = is_wide(cells)

    def emit(builder: Any, cells: Any, first: Any, table: Any, at: Any) -> None:
        blocks = []
        for lane in range(0, wide.WIDE_LANES if in_wide else PLAIN_LANES, QUARTET):
            addresses = _quartet_addresses(builder, table, at, lane)
            blocks.append(_transposed(builder, [builder.load(one, align=8) for one in addresses]))
        for k in range(QUARTET):
            doubles = _joined(builder, [block[k] for block in blocks])
            number = wide.from_doubles(builder, doubles) if in_wide else doubles
            address = vector_address(builder, cells, builder.add(first, I64(k)), number.type)
            builder.store(number, address, align=8)

    return types.void, emit


@operation
def scatter_quartet(table: Any, at: Any, posteriors: Any, weights: Any) -> Lowering:
    """``table.flat[at + k] += posteriors[k] * weights``, for k from 0 to 3, lane by lane."""
    in_wide = is_wide(posteriors)

    def emit(builder: Any, table: Any, at: Any, posteriors: Any, weights: Any) -> None:
        numbers = []
        for k in range(QUARTET):
            address = vector_address(
                builder, posteriors, I64(k), wide.NUMBER if in_wide else _PLAIN
            )
            number = builder.load(address, align=8)
            numbers.append(wide.to_doubles(builder, number) if in_wide else number)
        a, b, c, d = numbers
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        with builder.if_then(any_above(builder, total, NEGLIGIBLE)):
            weight = builder.load(vector_address(builder, weights, I64(0), total.type), align=8)
            weighted = [builder.fmul(doubles, weight) for doubles in numbers]
            for lane in range(0, total.type.count, QUARTET):
                block = [_picked(builder, x, x, range(lane, lane + QUARTET)) for x in weighted]
                addresses = _quartet_addresses(builder, table, at, lane)
                for address, counts in zip(addresses, _transposed(builder, block), strict=True):
                    added = builder.fadd(builder.load(address, align=8), counts)
                    builder.store(added, address, align=8)

    return types.void, emit
