"""Python's operators, `min`, `max` and `abs` on vectors.

A plain number takes the type of the vector that it meets. Integers wrap, and do not widen.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from structlight.reconstruction.kernels.lanes.vector import (
    FLOATS,
    MASK,
    Vector,
    call,
    common,
    spread,
)

Emit = Callable[..., Any]  # takes the builder, the vector's type, and the operands


def _binary(function: Any, emit: Emit, result: Vector | None = None) -> None:
    type_callable(function)(lambda _: lambda a, b: common(a, b) and (result or common(a, b)))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common(*signature.args)
        assert vector
        operands = zip(values, signature.args, strict=True)
        return emit(builder, vector, *(spread(context, builder, *x, vector) for x in operands))

    for other in (Vector, types.Number, types.Boolean):
        for kinds in {(Vector, other), (other, Vector)}:
            lower_builtin(function, *kinds)(lower)


def _unary(function: Any, emit: Emit, *only: Vector) -> None:
    type_callable(function)(lambda _: lambda a: a if a in only else None)
    lower_builtin(function, Vector)(lambda _, builder, __, values: emit(builder, *values))


def _instruction(on_floats: str, on_integers: str) -> Emit:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        return getattr(builder, on_floats if vector == FLOATS else on_integers)(a, b)

    return emit


def _comparison(sign: str) -> Emit:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        if vector == FLOATS:
            return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)
        return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(sign, a, b)

    return emit


def _extreme(sign: str) -> Emit:
    """As in Python, the first operand wins where either is NaN."""
    beats = _comparison(sign)
    return lambda builder, vector, a, b: builder.select(beats(builder, vector, b, a), b, a)


def _size(builder: Any, a: Any) -> Any:
    if a.type == FLOATS.llvm:
        return call(builder, "llvm.fabs.{}", a.type, a)
    return call(builder, "llvm.abs.{}", a.type, a, ir.IntType(1)(0))


_INSTRUCTIONS = {
    "add": ("fadd", "add"),
    "sub": ("fsub", "sub"),
    "mul": ("fmul", "mul"),
    "truediv": ("fdiv", ""),
    "and": ("", "and_"),
    "or": ("", "or_"),
    "xor": ("", "xor"),
    "lshift": ("", "shl"),
}
_SIGNS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}

for _name, _instructions in _INSTRUCTIONS.items():
    _binary(getattr(operator, f"__{_name}__"), _instruction(*_instructions))
    _binary(getattr(operator, f"__i{_name}__"), _instruction(*_instructions))
for _name, _sign in _SIGNS.items():
    _binary(getattr(operator, _name), _comparison(_sign), MASK)
_binary(operator.rshift, lambda b, vector, *x: (b.ashr if vector.dtype.signed else b.lshr)(*x))
_binary(min, _extreme("<"))
_binary(max, _extreme(">"))
_unary(operator.neg, lambda builder, a: builder.fneg(a), FLOATS)
_unary(abs, _size, FLOATS, Vector(types.int16))
_unary(operator.invert, lambda builder, a: builder.not_(a), MASK)
