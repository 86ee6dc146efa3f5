"""Single instructions and short vector sequences that numba has no words for.

All of it is portable LLVM IR with IEEE results, so every processor computes the same numbers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...models.compiled import inner

LANES = 64  # paths that advance together: one bit of a word for each
_I64 = ir.IntType(64)

# Parts of kernels. They allocate nothing, so numba's counting of references is turned off.
part = inner(_nrt=False, forceinline=False)  # or it would inherit its caller's choice
inlined = inner(_nrt=False, forceinline=True)


def _cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@intrinsic
def bits_of(_: Any, number: Any) -> Any:
    """The 64 bits of a float."""
    return types.uint64(types.float64), _cast


@intrinsic
def float_of(_: Any, bits: Any) -> Any:
    """The float with these 64 bits."""
    return types.float64(types.uint64), _cast


@intrinsic
def lowest(_: Any, mask: Any) -> Any:
    """The place of the lowest set bit."""
    nonzero = ir.Constant(ir.IntType(1), 1)
    return types.int64(types.int64), lambda c, builder, _, values: builder.cttz(values[0], nonzero)


@intrinsic
def ones(_: Any, mask: Any) -> Any:
    """The number of set bits."""
    return types.int64(types.int64), lambda c, builder, _, values: builder.ctpop(values[0])


def address(context: Any, builder: Any, kind: Any, array: Any, count: int, offset: Any) -> Any:
    """A pointer to a vector of `count` items, `offset` bytes into an array."""
    data = context.make_array(kind)(context, builder, array).data
    place = builder.gep(builder.bitcast(data, ir.IntType(8).as_pointer()), [offset])
    return builder.bitcast(
        place, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer()
    )


@intrinsic
def not_below(_: Any, left: Any, right: Any) -> Any:
    """A mask of the lanes in which `left >= right`, for floats or for unsigned numbers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y = (
            builder.load(address(context, builder, kind, array, LANES, _I64(0)), align=4)
            for kind, array in zip(signature.args, values, strict=True)
        )
        real = isinstance(left.dtype, types.Float)
        compare = builder.fcmp_ordered if real else builder.icmp_unsigned
        return builder.bitcast(compare(">=", x, y), _I64)

    return types.int64(left, right), build
