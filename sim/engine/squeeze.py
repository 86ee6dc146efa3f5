"""Telling which term a candidate falls in from the ranges of the rates, eight lanes at a time.

A candidate's pick lies somewhere in [pick, pick + 1), on a scale on which the bound is PICKS. It
is held against the running sums of rate times share, once with the low and once with the high
rates of its cell. If it passes as many terms in both, that number is its *column*; else the column
is UNSURE. The sums that matter are below 2**13, so the allowance is several times their rounding
in single precision.

Rates and shares come in fours. For up to two terms, one four holds both the low and the high rates
and the shares stand twice. Otherwise a cell has two fours, and later terms are left to slower code.
"""

from collections.abc import Callable, Iterable

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Array

from ...models.compiled import Intrinsic
from .machine import Values, address

PICKS = 4096
SQUEEZED = 4
PAST_TERMS, UNSURE = SQUEEZED, SQUEEZED + 1
BLOCK = 8
_ALLOWANCE = 1 / 64
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_WHOLES, _SINGLES = ir.VectorType(_I32, BLOCK), ir.VectorType(ir.FloatType(), BLOCK)


def squeezed_terms(terms: int) -> int:
    """The number of terms that a cell has room for."""
    return 2 if terms <= 2 else SQUEEZED


def _shuffled(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, places: Iterable[int]
) -> ir.Value:
    return builder.shuffle_vector(first, second, _WHOLES(list(places)))


def _transposed(builder: ir.IRBuilder, vectors: Values) -> Values:
    """Four vectors of eight, with each half transposed as a 4 by 4 matrix."""

    def mixed(first: ir.Value, second: ir.Value, *places: int) -> ir.Value:
        return _shuffled(builder, first, second, [*places, *(place + 4 for place in places)])

    columns = []
    for pair in ((0, 8, 1, 9), (2, 10, 3, 11)):
        early, late = mixed(vectors[0], vectors[1], *pair), mixed(vectors[2], vectors[3], *pair)
        columns += [mixed(early, late, 0, 1, 8, 9), mixed(early, late, 2, 3, 10, 11)]
    return columns


def _passed(builder: ir.IRBuilder, picks: ir.Value, margin: float, terms: Values) -> ir.Value:
    """How many running sums of `terms` each pick passes; absent terms count as zero."""
    rest, count = builder.fadd(picks, _SINGLES([margin] * BLOCK)), _WHOLES([SQUEEZED] * BLOCK)
    for index in range(SQUEEZED):
        rest = builder.fsub(rest, terms[index]) if index < len(terms) else rest
        negative = builder.lshr(builder.bitcast(rest, _WHOLES), _WHOLES([31] * BLOCK))
        count = builder.sub(count, negative)
    return count


def _squeeze(terms: int) -> Callable[..., None]:
    # The places of the arguments of `squeeze`. Each table is followed by the offsets into it.
    ranges, shares, picked, out, block = 0, 2, 4, 5, 6

    def build(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values) -> None:
        def vector(which: int, count: int, offset: ir.Value) -> ir.Value:
            return address(context, builder, call.args[which], values[which], count, offset)

        def fours(table: int, skip: int = 0) -> Values:
            """The lanes' fours from a table, as four vectors of lanes k and k + 4."""
            found = []
            for lane in range(BLOCK):
                place = vector(table + 1, 1, builder.add(first, _I64(4 * lane)))
                offset = builder.zext(builder.extract_element(builder.load(place), _I32(0)), _I64)
                found.append(
                    builder.load(vector(table, 4, builder.add(offset, _I64(skip))), align=4)
                )
            return [_shuffled(builder, found[k], found[k + 4], range(BLOCK)) for k in range(4)]

        first = builder.mul(values[block], _I64(4 * BLOCK))
        weights = fours(shares)
        products: list[ir.Value] = []
        for skip in range(0, 8 * terms, 16):
            products += _transposed(builder, list(map(builder.fmul, fours(ranges, skip), weights)))
        picks = builder.load(vector(picked, BLOCK, first), align=4)
        most = _passed(builder, picks, 1 + _ALLOWANCE, products[:terms])
        least = _passed(builder, picks, -_ALLOWANCE, products[terms:])
        sure = builder.icmp_unsigned("==", most, least)
        columns = builder.select(sure, most, _WHOLES([UNSURE] * BLOCK))
        builder.store(columns, vector(out, BLOCK, first), align=4)

    @intrinsic
    def squeeze(
        _: object,
        ranges: Array,
        cells: Array,
        shares: Array,
        rows: Array,
        picks: Array,
        out: Array,
        block: types.Integer,
    ) -> Intrinsic:
        """Write a block's columns to `out`. `cells` and `rows` are the lanes' offsets in bytes."""
        return types.none(ranges, cells, shares, rows, picks, out, types.int64), build

    return squeeze


squeeze_two, squeeze_four = _squeeze(2), _squeeze(SQUEEZED)
