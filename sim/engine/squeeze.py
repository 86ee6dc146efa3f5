"""Telling which term a candidate falls in from the ranges of the rates, sixteen lanes at a time.

A candidate's pick lies somewhere in [pick, pick + 1), on a scale on which the bound is PICKS. It
is held against the running sums of rate times share, once with the low and once with the high
rates of its cell. If it passes as many terms in both, that number is its *column*; else the column
is unsure. Past the terms come two more columns: that of a pick which passes all, and the unsure.

The sums that matter are below 2**13, so the allowance is several times the rounding of the products
and of four differences in single precision. Before each further four terms, what is left of the
pick is stretched outwards by more than their differences can round.

Rates and shares come in fours. For up to two terms, one four holds both the low and the high rates
and the shares stand twice. Otherwise a cell has a low and a high four for each four terms.
"""

import math
from collections.abc import Callable, Iterable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numba.types import Array

from ...models.compiled import Intrinsic
from .machine import Values, address

PICKS = 4096
SQUEEZED = 4
BLOCK = 16
_ALLOWANCE, _STRETCH = 1 / 64, 2.0**-21
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_WHOLES, _SINGLES = ir.VectorType(_I32, BLOCK), ir.VectorType(ir.FloatType(), BLOCK)


def squeezed_terms(terms: int) -> int:
    """The number of terms that a cell has room for."""
    return 2 if terms <= 2 else -(-terms // SQUEEZED) * SQUEEZED


def _shuffled(
    builder: ir.IRBuilder, first: ir.Value, second: ir.Value, places: Iterable[int]
) -> ir.Value:
    mask = list(places)
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(mask))(mask))


def _transposed(builder: ir.IRBuilder, vectors: Values) -> Values:
    """Four vectors of sixteen, with each quarter transposed as a 4 by 4 matrix."""

    def mixed(first: ir.Value, second: ir.Value, *places: int) -> ir.Value:
        return _shuffled(
            builder,
            first,
            second,
            [place + quarter for quarter in range(0, BLOCK, 4) for place in places],
        )

    columns = []
    for pair in ((0, 16, 1, 17), (2, 18, 3, 19)):
        early, late = mixed(vectors[0], vectors[1], *pair), mixed(vectors[2], vectors[3], *pair)
        columns += [mixed(early, late, 0, 1, 16, 17), mixed(early, late, 2, 3, 18, 19)]
    return columns


class _Walk:
    """Picks going through the terms: what is left of each, and how many it falls short of."""

    def __init__(self, builder: ir.IRBuilder, picks: ir.Value, margin: float) -> None:
        self.builder, self.factor = builder, 1 + math.copysign(_STRETCH, margin)
        rest = builder.fadd(picks, _SINGLES([margin] * BLOCK))
        self.rest = cgutils.alloca_once_value(builder, rest)
        self.short = cgutils.alloca_once_value(builder, _WHOLES([0] * BLOCK))

    def through(self, terms: Values) -> None:
        """Go through four terms, of which absent ones count as zero."""
        builder = self.builder
        rest, short = builder.load(self.rest), builder.load(self.short)
        for index in range(SQUEEZED):
            rest = builder.fsub(rest, terms[index]) if index < len(terms) else rest
            negative = builder.lshr(builder.bitcast(rest, _WHOLES), _WHOLES([31] * BLOCK))
            short = builder.add(short, negative)
        builder.store(builder.fmul(rest, _SINGLES([self.factor] * BLOCK)), self.rest)
        builder.store(short, self.short)


def _squeeze(terms: int) -> Callable[..., None]:
    # The places of the arguments of `squeeze`. Each table is followed by the offsets into it.
    ranges, shares, picked, out, block = 0, 2, 4, 5, 6

    def build(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Values) -> None:
        def vector(which: int, count: int, offset: ir.Value) -> ir.Value:
            return address(context, builder, call.args[which], values[which], count, offset)

        def fours(table: int, skip: ir.Value) -> Values:
            """The lanes' fours from a table, as four vectors of lanes k, k + 4, k + 8, k + 12."""
            found = []
            for lane in range(BLOCK):
                place = vector(table + 1, 1, builder.add(first, _I64(4 * lane)))
                offset = builder.zext(builder.extract_element(builder.load(place), _I32(0)), _I64)
                found.append(builder.load(vector(table, 4, builder.add(offset, skip)), align=4))
            eights = [
                _shuffled(builder, found[k], found[k + 4], range(8))
                for k in (0, 1, 2, 3, 8, 9, 10, 11)
            ]
            return [_shuffled(builder, eights[k], eights[k + 4], range(BLOCK)) for k in range(4)]

        first, count = builder.mul(values[block], _I64(4 * BLOCK)), _I64(1)
        if terms == SQUEEZED:
            table = context.make_array(call.args[ranges])(context, builder, values[ranges])
            count = builder.extract_value(table.shape, 1)
        picks = builder.load(vector(picked, BLOCK, first), align=4)
        most, least = _Walk(builder, picks, 1 + _ALLOWANCE), _Walk(builder, picks, -_ALLOWANCE)
        with cgutils.for_range(builder, count) as four:
            weights = fours(shares, builder.mul(four.index, _I64(16)))
            products: list[ir.Value] = []
            for side in range(0, 8 * terms, 16):
                rates = fours(ranges, builder.add(builder.mul(four.index, _I64(32)), _I64(side)))
                products += _transposed(builder, list(map(builder.fmul, rates, weights)))
            most.through(products[:terms])
            least.through(products[terms:])
        past = builder.trunc(builder.mul(count, _I64(SQUEEZED)), _I32)
        past = builder.insert_element(_WHOLES(None), past, _I32(0))
        short = builder.load(most.short)
        sure = builder.icmp_unsigned("==", short, builder.load(least.short))
        short = builder.select(sure, short, _WHOLES([-1] * BLOCK))
        columns = builder.sub(_shuffled(builder, past, past, [0] * BLOCK), short)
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
