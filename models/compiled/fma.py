"""Multiplying and adding in one step, which some processors cannot do.

There `fused` is a call to the C library, a hundred times slower. So kernels use `multiply_add`
where two roundings will do, and `remainder` where they will not.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.typing import Signature
from numba.extending import intrinsic

from .kernels import inlined

Intrinsic = tuple[Signature, Callable[..., object]]  # its types, and what writes its LLVM code
_OF_THREE = types.float64(types.float64, types.float64, types.float64)
_PROBE = """
declare double @llvm.{0}.f64(double, double, double)
define double @probe(double %x, double %y, double %z) {{
  %result = call double @llvm.{0}.f64(double %x, double %y, double %z)
  ret double %result
}}
"""
_SPLITTER = 2.0**27 + 1
_LEAST, _MOST = 1e-280, 1e280  # between these, no partial product underflows or overflows


@cache
def has_fma(triple: str, processor: str, features: str) -> bool:
    """Whether LLVM, left to choose, writes the same for this target as when it must fuse."""
    if not triple.startswith("x86"):  # the other 64-bit processors all have it
        return True
    machine = binding.Target.from_triple(triple).create_target_machine(processor, features)

    def assembly(name: str) -> str:
        module = binding.parse_assembly(_PROBE.format(name))
        module.triple, module.data_layout = triple, str(machine.target_data)
        return str(machine.emit_assembly(module))

    return assembly("fmuladd") == assembly("fma")


def write_multiply_add(
    context: Any, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]
) -> ir.Value:
    """The code of `multiply_add`, for floats or vectors of them."""
    x, y, z = values
    if not has_fma(*context.codegen().magic_tuple()):
        return builder.fadd(builder.fmul(x, y), z)
    name = f"llvm.fma.v{x.type.count}f64" if isinstance(x.type, ir.VectorType) else "llvm.fma.f64"
    kind = ir.FunctionType(x.type, [x.type] * 3)
    return builder.call(get_or_insert_function(builder.module, kind, name), values)


@intrinsic
def multiply_add(_: object, x: types.Type, y: types.Type, z: types.Type) -> Intrinsic:
    """x * y + z, rounded once where the processor can, and else twice."""
    return _OF_THREE, write_multiply_add


@intrinsic
def fused(_: object, x: types.Type, y: types.Type, z: types.Type) -> Intrinsic:
    """x * y + z, rounded once on every processor, however slowly."""
    return _OF_THREE, lambda context, builder, _, values: builder.fma(*values)


@intrinsic
def _fuses(_: object) -> Intrinsic:
    def write(context: Any, *_: object) -> ir.Value:
        return ir.IntType(1)(has_fma(*context.codegen().magic_tuple()))

    return types.boolean(), write


@inlined
def _halves(x: float) -> tuple[float, float]:
    """Veltkamp's split of x into two numbers of 26 bits, whose products are exact."""
    scaled = _SPLITTER * x
    high = scaled - (scaled - x)
    return high, x - high


@inlined
def remainder(x: float, y: float, z: float) -> float:
    """x * y - z, rounded once on every processor, for a z within a factor of 2 of x * y.

    Without FMA, Dekker's sum gives the rounding of the product exactly. Its difference from z is
    exact too (Sterbenz), so only the last addition rounds.
    """
    product = x * y
    if not _fuses():
        if _LEAST < abs(product) < _MOST and abs(x) + abs(y) < _MOST:
            (a, b), (c, d) = _halves(x), _halves(y)
            return (product - z) + ((((a * c - product) + a * d) + b * c) + b * d)
        if x == 0 or y == 0:
            return product - z
    return fused(x, y, -z)
