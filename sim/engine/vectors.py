"""Vector code written out, for the loops that the compiler arranges poorly by itself.

All of it is portable LLVM IR with IEEE results, so every processor computes the same numbers.
"""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

LANES = 64  # paths that advance together: one bit of a word for each
BLOCK = 16  # lanes in a vector
INDEX, WORD, SINGLE, DOUBLE = ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()
_BYTES = {INDEX: 4, WORD: 8, SINGLE: 4, DOUBLE: 8}


def _operator(whole: str, real: str = "") -> Callable[["Vector", Any], "Vector"]:
    def apply(self: "Vector", other: Any) -> "Vector":
        write = getattr(self.builder, whole if isinstance(self.kind, ir.IntType) else real)
        return self.holding(write(self.value, self.like(other).value))

    return apply


class Vector:
    """Floats or unsigned numbers, or just one. Arithmetic on them writes the code that does it."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.count: int = getattr(value.type, "count", 0)
        self.kind: ir.Type = value.type.element if self.count else value.type

    __add__, __sub__ = _operator("add", "fadd"), _operator("sub", "fsub")
    __mul__, __truediv__ = _operator("mul", "fmul"), _operator("udiv", "fdiv")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")

    def holding(self, value: ir.Value) -> "Vector":
        """Another value in the same code."""
        return Vector(self.builder, value)

    def like(self, other: "Vector | float") -> "Vector":
        """`other`, with a single number repeated to this one's length."""
        if not isinstance(other, Vector):
            number = self.kind(int(other) if isinstance(self.kind, ir.IntType) else other)
            return self.holding(self.value.type([number] * self.count) if self.count else number)
        if other.count == self.count:
            return other
        first = self.holding(self.builder.insert_element(self.value, other.value, INDEX(0)))
        return first.shuffled(first, [0] * self.count)

    def _as(self, how: str, kind: ir.Type) -> "Vector":
        whole = ir.VectorType(kind, self.count) if self.count else kind
        return self.holding(getattr(self.builder, how)(self.value, whole))

    def read_as(self, kind: ir.Type) -> "Vector":
        """The same bits as numbers of another kind."""
        return self._as("bitcast", kind)

    def converted(self, kind: ir.Type) -> "Vector":
        """Whole numbers as floats, as words, or cut to their last 32 bits."""
        if kind == INDEX and self.count:  # one instruction, where the compiler would take three
            halves = ir.VectorType(INDEX, self.count)
            parts = (self.shuffled(self, half) for half in np.split(np.arange(self.count), 2))
            early, late = (self.holding(self.builder.bitcast(x.value, halves)) for x in parts)
            return early.shuffled(late, range(sys.byteorder == "big", 2 * self.count, 2))
        return self._as({INDEX: "trunc", WORD: "zext"}.get(kind, "sitofp"), kind)

    def floor(self) -> "Vector":
        """Of doubles."""
        kind, name = self.value.type, f"llvm.floor.v{self.count}f64"
        floor = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind]), name
        )
        return self.holding(self.builder.call(floor, [self.value]))

    def shuffled(self, other: "Vector", places: Iterable[int]) -> "Vector":
        """The numbers at some places in this one followed by the other."""
        mask = list(map(int, places))
        chosen = ir.VectorType(INDEX, len(mask))(mask)
        return self.holding(self.builder.shuffle_vector(self.value, other.value, chosen))

    def test(self, sign: str, other: "Vector | float") -> "Vector":
        """A bit for each comparison."""
        whole = isinstance(self.kind, ir.IntType)
        compare = self.builder.icmp_unsigned if whole else self.builder.fcmp_ordered
        return self.holding(compare(sign, self.value, self.like(other).value))

    def unless(self, tested: "Vector", other: "Vector | float") -> "Vector":
        """These numbers, but the other's where a test held."""
        return self.holding(self.builder.select(tested.value, self.like(other).value, self.value))


def joined(parts: Sequence[Vector]) -> Vector:
    """Vectors of one length, a power of two of them, end to end."""
    if len(parts) == 1:
        return parts[0]
    early, late = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    return early.shuffled(late, range(2 * early.count))


def mask_of(tests: Sequence[Vector]) -> Vector:
    """The bits of a test of each block, as a word."""
    bits = joined(tests)
    return bits.holding(bits.builder.bitcast(bits.value, WORD))


class Memory:
    """Numbers of one kind, from some address on."""

    def __init__(self, builder: ir.IRBuilder, start: ir.Value, kind: ir.Type) -> None:
        self.builder, self.kind = builder, kind
        self.start = builder.bitcast(start, ir.IntType(8).as_pointer())

    def past(self, offset: Vector | int) -> "Memory":
        """From so many bytes further on."""
        step = offset.converted(WORD).value if isinstance(offset, Vector) else WORD(offset)
        return Memory(self.builder, self.builder.gep(self.start, [step]), self.kind)

    def _at(self, place: Vector | int, kind: ir.Type) -> ir.Value:
        return self.builder.bitcast(self.past(place * _BYTES[self.kind]).start, kind.as_pointer())

    def load(self, place: Vector | int = 0, count: int = BLOCK) -> Vector:
        """So many numbers from a place on, or for a `count` of 0 one that is no vector."""
        kind = ir.VectorType(self.kind, count) if count else self.kind
        return Vector(self.builder, self.builder.load(self._at(place, kind), align=4))

    def store(self, place: Vector | int, numbers: Vector) -> None:
        self.builder.store(numbers.value, self._at(place, numbers.value.type), align=4)

    def gathered(self, places: "Memory") -> Vector:
        """The numbers at a block of places. Processors' own instructions for this are slower."""
        found = ir.VectorType(self.kind, BLOCK)(None)
        for lane in range(BLOCK):
            number = self.load(places.load(lane, 0).converted(WORD), 0)
            found = self.builder.insert_element(found, number.value, INDEX(lane))
        return Vector(self.builder, found)


Fields = dict[str, Memory]  # the arrays of a record


def _argument(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value
) -> Vector | Memory | Fields | None:
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, value).data
        return Memory(builder, start, context.get_data_type(kind.dtype))
    if isinstance(kind, types.Record):
        return {
            name: Memory(builder, value, context.get_data_type(own.dtype)).past(kind.offset(name))
            for name, own in kind.members
            if isinstance(own, types.Array)
        }
    return None if kind == types.none else Vector(builder, value)


def written(result: types.Type) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function that writes code into one that kernels call, for a result of that type.

    It is given each number as a Vector, each array as Memory, and each record as Fields.
    """

    def decorate(write: Callable[..., Any]) -> Callable[..., Any]:
        def build(
            context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]
        ) -> ir.Value:
            given = zip(call.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
            # No instruction. It makes numbers that were stored as a vector be loaded one by one,
            # where the compiler would pick them out of that vector, which is slower.
            builder.fence("seq_cst", "singlethread")
            found = write(*(_argument(context, builder, *each) for each in given))
            if isinstance(found, tuple):
                return context.make_tuple(builder, result, [each.value for each in found])
            return None if found is None else found.value

        def typed(_: object, *kinds: types.Type) -> tuple[Signature, Callable[..., ir.Value]]:
            return result(types.StarArgTuple.from_types(kinds)), build

        return cast(Callable[..., Any], intrinsic(typed))

    return decorate
