"""Functions of vectors. Each is described as a kernel calls it, without its first argument."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from structlight.reconstruction.kernels.lanes.vector import (
    AVX2,
    AVX512,
    FLOATS,
    INT,
    LANES,
    MASK,
    REGISTER_LANES,
    Vector,
    call,
    common,
    join,
    pick,
    split,
    spread,
)

_HALVES = ir.VectorType(ir.IntType(16), 2 * LANES)
_WHOLES = ir.VectorType(INT, LANES)


@intrinsic
def full(_: Any, value: Any) -> Any:
    """A number in every lane, with the number's type."""
    vector = Vector(types.unliteral(value))
    return vector(value), lambda context, builder, _, v: spread(
        context, builder, v[0], value, vector
    )


@intrinsic
def places(_: Any) -> Any:
    """0, 1, 2 and so on, as int32."""
    vector = Vector(types.int32)
    return vector(), lambda *_: vector.llvm(list(range(LANES)))


@intrinsic
def where(_: Any, mask: Any, one: Any, other: Any) -> Any:
    """As `np.where`. Two plain numbers give a vector of the first one's type."""
    vector = common(one, other) or Vector(one)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(spread(context, builder, *x, vector) for x in operands))

    return vector(MASK, one, other), emit


@intrinsic
def convert(_: Any, values: Any, like: Any) -> Any:
    """Convert to a NumPy type, or to that of a number. Floats must fit, and are cut towards 0."""
    result = Vector(getattr(like, "dtype", like))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, whole = arguments[0], Vector(types.int32).llvm
        if values == result:
            return value
        if values == FLOATS:
            value = builder.fptosi(value, whole)
        goal = whole if result == FLOATS else result.llvm
        widen = builder.sext if getattr(values.dtype, "signed", False) else builder.zext
        resize = widen if goal.element.width > value.type.element.width else builder.trunc
        value = resize(value, goal)
        return builder.sitofp(value, result.llvm) if result == FLOATS else value

    return result(values, like), emit


@intrinsic
def any_of(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(builder, "llvm.vector.reduce.or.{}", ir.IntType(1), *values)

    return types.boolean(MASK), emit


@intrinsic
def count(_: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(LANES))
        return builder.zext(builder.ctpop(bits), ir.IntType(64))

    return types.int64(MASK), emit


def _by_llvm(name: str, *kinds: Vector) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(builder, f"llvm.{name}.{{}}", values[0].type, *values)

    return kinds[0](*kinds), emit


@intrinsic
def sqrt(_: Any, values: Any) -> Any:
    return _by_llvm("sqrt", FLOATS)


@intrinsic
def rint(_: Any, values: Any) -> Any:
    return _by_llvm("rint", FLOATS)


@intrinsic
def with_sign_of(_: Any, sizes: Any, signs: Any) -> Any:
    return _by_llvm("copysign", FLOATS, FLOATS)


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum of all lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (value,) = arguments
        while value.type.count > 1:
            value = builder.fadd(*split(builder, value, value.type.count // 2))
        return builder.extract_element(value, INT(0))

    return types.float32(FLOATS), emit


@intrinsic
def rough_log2(_: Any, values: Any) -> Any:
    """log₂ x, linear between powers of two: a float's own bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.sub(builder.bitcast(arguments[0], _WHOLES), _WHOLES([127 << 23] * LANES))
        return builder.fmul(builder.sitofp(bits, FLOATS.llvm), FLOATS.llvm([2.0**-23] * LANES))

    return FLOATS(FLOATS), emit


@intrinsic
def rough_exp2(_: Any, values: Any) -> Any:
    """The inverse of `rough_log2`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.fptosi(builder.fmul(arguments[0], FLOATS.llvm([2.0**23] * LANES)), _WHOLES)
        return builder.bitcast(builder.add(bits, _WHOLES([127 << 23] * LANES)), FLOATS.llvm)

    return FLOATS(FLOATS), emit


@intrinsic
def pair_up(_: Any, one: Any, other: Any) -> Any:
    """Two vectors of int16 as the two halves of each int32."""
    order = [lane + side for lane in range(LANES) for side in (0, LANES)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(pick(builder, values[0], values[1], order), _WHOLES)

    return Vector(types.int32)(Vector(types.int16), Vector(types.int16)), emit


@intrinsic
def weigh_pairs(_: Any, pairs: Any, weights: Any) -> Any:
    """The dot product of each pair with the two int16 in an int32. It is one instruction on x86."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(INT, 2 * LANES)
        operands = values[0], spread(context, builder, values[1], types.int32, pairs)
        products = builder.mul(*(builder.sext(builder.bitcast(x, _HALVES), wide) for x in operands))
        sides = (pick(builder, products, products, range(side, 2 * LANES, 2)) for side in (0, 1))
        return builder.add(*sides)

    return pairs(pairs, types.int32), emit


def _estimate(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,) = values
        if not AVX2:
            root = call(builder, "llvm.sqrt.{}", value.type, value) if name == "rsqrt" else value
            return builder.fdiv(value.type([1.0] * LANES), root)
        pieces = split(builder, value, REGISTER_LANES)
        function = f"llvm.x86.avx512.{name}14.ps.512" if AVX512 else f"llvm.x86.avx.{name}.ps.256"
        unmasked = (pieces[0], ir.IntType(16)(-1)) if AVX512 else ()
        return join(builder, [call(builder, function, p.type, p, *unmasked) for p in pieces])

    return FLOATS(FLOATS), emit


@intrinsic
def rough_inverse(_: Any, values: Any) -> Any:
    """1 / x to one part in 2,000 or better, for a fraction of a division's time."""
    return _estimate("rcp")


@intrinsic
def rough_inverse_root(_: Any, values: Any) -> Any:
    """1 / √x, as good as `rough_inverse`."""
    return _estimate("rsqrt")
