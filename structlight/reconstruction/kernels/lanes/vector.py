"""The vector's Numba type, and the pieces of LLVM code that its operations share."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import models, register_model

Lanes: TypeAlias = Any  # a vector, in a kernel's annotations

_features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
AVX512, AVX2 = (f"+{name}" in _features.split(",") for name in ("avx512bw", "avx2"))
# Several registers at once hide each instruction's latency. More would not fit.
LANES = 32
REGISTER_LANES = 16 if AVX512 else 8 if AVX2 else 4  # of float32

INT = ir.IntType(32)


class Vector(types.Type):
    """LANES numbers of one `dtype`: float32, an integer, or boolean."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")

    @property
    def llvm(self) -> ir.VectorType:
        if self.dtype == types.float32:
            return ir.VectorType(ir.FloatType(), LANES)
        return ir.VectorType(ir.IntType(getattr(self.dtype, "bitwidth", 1)), LANES)


FLOATS, MASK = Vector(types.float32), Vector(types.boolean)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def common(*kinds: types.Type) -> Vector | None:
    """The one type of vector among some vectors and plain numbers, if there is just one."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    only = vectors.pop() if len(vectors) == 1 else None
    return only if isinstance(only, Vector) else None


def spread(context: Any, builder: Any, value: Any, kind: types.Type, vector: Vector) -> Any:
    """A vector as it is, or a plain number in each lane."""
    if isinstance(kind, Vector):
        return value
    number = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(vector.llvm(ir.Undefined), number, INT(0))
    return pick(builder, first, first, [0] * LANES)


def pick(builder: Any, one: Any, other: Any, lanes: Any) -> Any:
    """Some `lanes` of two vectors, which are numbered on from one to the other."""
    return builder.shuffle_vector(one, other, ir.VectorType(INT, len(lanes))(list(lanes)))


def split(builder: Any, value: Any, size: int) -> list[Any]:
    """A vector's pieces of `size` lanes."""
    starts = range(0, value.type.count, size)
    return [pick(builder, value, value, range(start, start + size)) for start in starts]


def join(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        both = range(2 * pieces[0].type.count)
        pieces = [
            pick(builder, pieces[at], pieces[at + 1], both) for at in range(0, len(pieces), 2)
        ]
    return pieces[0]


def call(builder: Any, name: str, result: ir.Type, *arguments: Any) -> Any:
    """Call an intrinsic of LLVM. In its name, {} stands for the type of the first argument."""
    kinds = [argument.type for argument in arguments]
    name = name.format(suffix(kinds[0])) if "{}" in name else name
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, kinds), name)
    return builder.call(function, arguments)


def suffix(kind: ir.Type) -> str:
    if isinstance(kind, ir.VectorType):
        return f"v{kind.count}{kind.element.intrinsic_name}"
    return str(kind.intrinsic_name)
