"""LLVM vectors as Numba values. LLVM lowers them to whatever the CPU has.

An *operation* is written in two steps. The decorated function runs when a kernel is compiled: it
gets the Numba types of the arguments, and returns the type of the result and an *emitter*. The
emitter gets LLVM's builder and the values of the same arguments, and writes the instructions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

I32 = ir.IntType(32)
I64 = ir.IntType(64)
F64 = ir.DoubleType()

Lowering = tuple[Any, Callable[..., Any]]  # The Numba type of the result, and the emitter.


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of values that have the LLVM type ``llvm``."""

    def __init__(self, name: str, llvm: Any) -> None:
        super().__init__(name)
        self.llvm = llvm


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _for_emitter(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An argument as emitters get it: an array as its data pointer, an integer in 64 bits."""
    if isinstance(kind, types.Array):
        assert kind.layout == "C"
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return value


def operation(lower: Callable[..., Lowering]) -> Callable[..., Any]:
    """Make an operation, of up to four arguments, callable from kernels."""

    def define(*kinds: Any) -> Any:
        result, emit = lower(*kinds)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = [
                _for_emitter(context, builder, kind, value)
                for kind, value in zip(kinds, values, strict=True)
            ]
            emitted = emit(builder, *arguments)
            return context.get_dummy_value() if result is types.void else emitted

        return result(*kinds), generate

    # Numba reads the number of arguments from the signature, so ``*kinds`` will not do.
    by_arity: dict[int, Callable[..., Any]] = {
        1: lambda _, a: define(a),
        2: lambda _, a, b: define(a, b),
        3: lambda _, a, b, c: define(a, b, c),
        4: lambda _, a, b, c, d: define(a, b, c, d),
    }
    compiled: Callable[..., Any] = intrinsic(by_arity[lower.__code__.co_argcount])
    return compiled


def bind(operator: Any, implementation: Any, *kinds: Vector) -> None:
    """Make a binary operator run an operation when its left side is one of ``kinds``."""

    inlined = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

    @overload(operator, jit_options=inlined)
    def _(x, y):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's signature.
        if x not in kinds:
            return None
        return lambda x, y: implementation(x, y)


def constant(vector: Any, value: float) -> Any:
    """A Python number in every lane of the LLVM type ``vector``."""
    return ir.Constant(vector, [value] * vector.count)


def splat(builder: Any, value: Any, vector: Any) -> Any:
    """A number in every lane of the LLVM type ``vector``, whose own may be narrower."""
    narrowed = builder.trunc if isinstance(value.type, ir.IntType) else builder.fptrunc
    narrow = narrowed(value, vector.element)
    in_first_lane = builder.insert_element(ir.Constant(vector, None), narrow, I32(0))
    from_first_lane = ir.Constant(ir.VectorType(I32, vector.count), None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, from_first_lane)
