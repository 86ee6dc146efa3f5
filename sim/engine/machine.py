"""Single instructions and short vector sequences that numba has no words for.

All of it is portable LLVM IR with IEEE results, so every processor computes the same numbers.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

from llvmlite import ir
from numba import typeof, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from ...models.compiled import Intrinsic

LANES = 64  # paths that advance together: one bit of a word for each
_I64 = ir.IntType(64)
Values = Sequence[ir.Value]


def _cast(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values) -> ir.Value:
    return builder.bitcast(values[0], context.get_value_type(call.return_type))


@intrinsic
def bits_of(_: object, number: types.Type) -> Intrinsic:
    """The 64 bits of a float."""
    return types.uint64(types.float64), _cast


@intrinsic
def float_of(_: object, bits: types.Type) -> Intrinsic:
    """The float with these 64 bits."""
    return types.float64(types.uint64), _cast


@intrinsic
def lowest(_: object, mask: types.Type) -> Intrinsic:
    """The place of the lowest set bit."""
    nonzero = ir.Constant(ir.IntType(1), 1)
    return types.int64(types.int64), lambda c, builder, _, values: builder.cttz(values[0], nonzero)


@intrinsic
def ones(_: object, mask: types.Type) -> Intrinsic:
    """The number of set bits."""
    return types.int64(types.int64), lambda c, builder, _, values: builder.ctpop(values[0])


def address(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    array: ir.Value,
    count: int,
    offset: ir.Value,
) -> ir.Value:
    """A pointer to a vector of `count` items, `offset` bytes into an array."""
    data = context.make_array(kind)(context, builder, array).data
    place = builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [offset])
    return builder.bitcast(
        place, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()
    )


@intrinsic
def not_below(_: object, left: types.Array, right: types.Array) -> Intrinsic:
    """A mask of the lanes in which `left >= right`, for floats or for unsigned numbers."""

    def build(
        context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values
    ) -> ir.Value:
        x, y = (
            builder.load(address(context, builder, kind, array, LANES, _I64(0)), align=4)
            for kind, array in zip(call.args, values, strict=True)
        )
        real = isinstance(left.dtype, types.Float)
        compare = builder.fcmp_ordered if real else builder.icmp_unsigned
        return builder.bitcast(compare(">=", x, y), _I64)

    return types.int64(left, right), build


def bound_to_types(kernel: Any, arguments: Sequence[object]) -> Callable[..., None]:
    """A kernel for arguments of these very types, which numba would work out anew at each call."""
    return cast(Callable[..., None], kernel.compile(tuple(map(typeof, arguments))))
