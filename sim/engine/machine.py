"""Single instructions that numba has no words for."""

from collections.abc import Callable, Sequence
from typing import Any, cast

from llvmlite import ir
from numba import typeof, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from ...models.compiled import Intrinsic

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


def bound_to_types(kernel: Any, arguments: Sequence[object]) -> Callable[..., None]:
    """A kernel for arguments of these very types, which numba would work out anew at each call."""
    return cast(Callable[..., None], kernel.compile(tuple(map(typeof, arguments))))
