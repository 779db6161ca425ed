"""Emitters for wide numbers: ``mantissa * 2 ** exponent`` in each lane, both of them doubles.

Products are normalised, so that the mantissa is in [1, 2). Sums are not, since the product that
follows does it. Zero has the mantissa 0 and an exponent below any other.
"""

from typing import Any

from llvmlite import ir

from noisychannel.kernels.vectors import F64, I32, I64, constant

WIDE_LANES = 4
EXPONENT_OF_ZERO = -1e18

DOUBLES = ir.VectorType(F64, WIDE_LANES)
NUMBER = ir.LiteralStructType([DOUBLES, DOUBLES])  # Mantissas, then exponents.

_BITS = ir.VectorType(I64, WIDE_LANES)
_INTEGERS = ir.VectorType(I32, WIDE_LANES)  # Most CPUs convert only these to and from doubles.
# The layout of a double.
_FRACTION_BITS = 52
_BIAS = 1023


def _split(builder: Any, number: Any) -> tuple[Any, Any]:
    """The mantissas and the exponents."""
    return builder.extract_value(number, 0), builder.extract_value(number, 1)


def _join(builder: Any, mantissa: Any, exponent: Any) -> Any:
    number = builder.insert_value(ir.Constant(NUMBER, None), mantissa, 0)
    return builder.insert_value(number, exponent, 1)


def _maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _normalise(builder: Any, mantissa: Any, exponent: Any) -> Any:
    """The same value, with the mantissa's own power of 2 moved into the exponent."""
    bits = builder.bitcast(mantissa, _BITS)
    biased_power = builder.lshr(bits, constant(_BITS, _FRACTION_BITS))
    power = builder.trunc(builder.sub(biased_power, constant(_BITS, _BIAS)), _INTEGERS)
    fraction = builder.and_(bits, constant(_BITS, 2**_FRACTION_BITS - 1))
    from_1_to_2 = builder.or_(fraction, constant(_BITS, _BIAS << _FRACTION_BITS))
    number = _join(
        builder,
        builder.bitcast(from_1_to_2, DOUBLES),
        builder.fadd(exponent, builder.sitofp(power, DOUBLES)),
    )
    is_zero = builder.icmp_signed("==", biased_power, constant(_BITS, 0))
    return select(builder, is_zero, zero(builder), number)


def _scale(builder: Any, mantissa: Any, exponent: Any) -> Any:
    """``mantissa * 2 ** exponent`` as doubles; 0 below their range."""
    biased = builder.fadd(exponent, constant(DOUBLES, float(_BIAS)))
    biased = _maximum(builder, biased, constant(DOUBLES, 0.0))
    field = builder.zext(builder.fptosi(biased, _INTEGERS), _BITS)
    power_of_2 = builder.bitcast(builder.shl(field, constant(_BITS, _FRACTION_BITS)), DOUBLES)
    return builder.fmul(mantissa, power_of_2)


def zero(builder: Any) -> Any:
    return _join(builder, constant(DOUBLES, 0.0), constant(DOUBLES, EXPONENT_OF_ZERO))


def select(builder: Any, lanes: Any, x: Any, y: Any) -> Any:
    """``x`` where the vector of flags ``lanes`` is set, and ``y`` elsewhere."""
    x_mantissa, x_exponent = _split(builder, x)
    y_mantissa, y_exponent = _split(builder, y)
    return _join(
        builder,
        builder.select(lanes, x_mantissa, y_mantissa),
        builder.select(lanes, x_exponent, y_exponent),
    )


def from_doubles(builder: Any, doubles: Any) -> Any:
    return _normalise(builder, doubles, constant(DOUBLES, 0.0))


def to_doubles(builder: Any, number: Any) -> Any:
    mantissa, exponent = _split(builder, number)
    return _scale(builder, mantissa, exponent)


def add(builder: Any, x: Any, y: Any) -> Any:
    """The sum, at the larger of the two exponents."""
    x_mantissa, x_exponent = _split(builder, x)
    y_mantissa, y_exponent = _split(builder, y)
    exponent = _maximum(builder, x_exponent, y_exponent)
    x_term = _scale(builder, x_mantissa, builder.fsub(x_exponent, exponent))
    y_term = _scale(builder, y_mantissa, builder.fsub(y_exponent, exponent))
    return _join(builder, builder.fadd(x_term, y_term, flags=["contract"]), exponent)


def multiply(builder: Any, x: Any, y: Any) -> Any:
    x_mantissa, x_exponent = _split(builder, x)
    y_mantissa, y_exponent = _split(builder, y)
    mantissa = builder.fmul(x_mantissa, y_mantissa)
    return _normalise(builder, mantissa, builder.fadd(x_exponent, y_exponent))
