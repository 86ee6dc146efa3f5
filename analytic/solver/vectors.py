"""`LANES` floats as one value of a kernel, which the compiler keeps in vector registers.

Each lane is rounded as a lone float would be, so results do not depend on the width of registers.
Nothing is checked: a place counts through the whole of a contiguous array.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from ...models.compiled import Intrinsic, write_multiply_add

LANES = 8
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _VectorType("SolverVector")


def _pointer(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]]), _FLOATS.as_pointer())


def _size(builder: Any, vector: Any) -> Any:
    mask = ir.Constant(_BITS, [2**63 - 1] * LANES)
    return builder.bitcast(builder.and_(builder.bitcast(vector, _BITS), mask), _FLOATS)


@intrinsic
def load(_: object, array: types.Type, place: types.Type) -> Intrinsic:
    return _VECTOR(array, types.int64), lambda *x: x[1].load(_pointer(*x), align=8)


@intrinsic
def store(_: object, array: types.Type, place: types.Type, vector: types.Type) -> Intrinsic:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(given[2], _pointer(context, builder, signature, given), align=8)

    return types.void(array, types.int64, _VECTOR), write


@intrinsic
def filled(_: object, value: types.Type) -> Intrinsic:
    def write(context: Any, builder: Any, _: object, given: Any) -> Any:
        vector = ir.Constant(_FLOATS, None)
        for lane in range(LANES):
            vector = builder.insert_element(vector, given[0], ir.IntType(32)(lane))
        return vector

    return _VECTOR(types.float64), write


@intrinsic
def times_plus(_: object, x: types.Type, y: types.Type, z: types.Type) -> Intrinsic:
    """x * y + z, rounded once where the processor can, and else twice."""
    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), write_multiply_add


def _of_two(write: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: object, x: types.Type, y: types.Type) -> Intrinsic:
        return _VECTOR(_VECTOR, _VECTOR), lambda _, builder, __, given: write(builder, *given)

    return intrinsic(typed)


def _joined(first: int) -> Any:
    """`LANES` lanes of x followed by y, from that lane on."""
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(range(first, first + LANES)))
    return _of_two(lambda builder, x, y: builder.shuffle_vector(x, y, lanes))


raised = _joined(LANES - 1)  # y moved up by a lane, after the last of x
lowered = _joined(1)  # x moved down by a lane, before the first of y
plus = _of_two(lambda builder, x, y: builder.fadd(x, y))
minus = _of_two(lambda builder, x, y: builder.fsub(x, y))
times = _of_two(lambda builder, x, y: builder.fmul(x, y))
plus_size = _of_two(lambda builder, x, y: builder.fadd(x, _size(builder, y)))  # x + |y|
zero_below = _of_two(  # x, or 0 where its size is below y
    lambda builder, x, y: builder.select(
        builder.fcmp_ordered("<", _size(builder, x), y), ir.Constant(_FLOATS, None), x
    )
)
