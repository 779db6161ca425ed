"""LLVM vectors as Numba values. LLVM lowers them to whatever the CPU has."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, llvm: Any) -> None:
        super().__init__(name)
        self.llvm = llvm


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def operation(typer: Callable[..., Any]) -> Callable[..., Any]:
    """An intrinsic from a function of argument types that returns (result type, emitter).

    The emitter gets the builder, then each argument's value; an array comes as its data pointer.
    """

    def lowered(*arguments: Any) -> Any:
        result, emit = typer(*arguments)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            def unpack(kind: Any, value: Any) -> Any:
                if isinstance(kind, types.Array):
                    assert kind.layout == "C"
                    return context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Integer):
                    return context.cast(builder, value, kind, types.int64)
                return value

            emitted = emit(builder, *map(unpack, arguments, values))
            return context.get_dummy_value() if result is types.void else emitted

        return result(*arguments), generate

    by_arity: list[Callable[..., Any]] = [
        lambda _, a: lowered(a),
        lambda _, a, b: lowered(a, b),
        lambda _, a, b, c: lowered(a, b, c),
        lambda _, a, b, c, d: lowered(a, b, c, d),
    ]
    compiled: Callable[..., Any] = intrinsic(by_arity[typer.__code__.co_argcount - 1])
    return compiled


def bind(operator: Any, implementation: Any, *kinds: Vector) -> None:
    """Make a binary operator run an operation when its left side is one of ``kinds``."""

    @overload(operator, jit_options={"forceinline": True})
    def _(x, y):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's signature.
        return (lambda x, y: implementation(x, y)) if x in kinds else None


def splat(builder: Any, value: Any, vector: Any) -> Any:
    """A 64-bit integer in every lane of an integer vector."""
    index = ir.IntType(32)
    first = builder.insert_element(
        ir.Constant(vector, None), builder.trunc(value, vector.element), index(0)
    )
    return builder.shuffle_vector(
        first, first, ir.Constant(ir.VectorType(index, vector.count), None)
    )
