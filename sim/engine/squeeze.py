"""Telling which term a candidate falls in from the ranges of the rates, sixteen lanes at a time.

The last bits of a candidate's word put its pick somewhere in [pick, pick + 1), on a scale on which
the bound is PICKS, and the hazard of its wait raises it by at most PICKS * EXCESS. It is held
against the running sums of rate times share, once with the low and once with the high rates of its
cell. If it passes as many terms in both, that number is its *column*; else the column is unsure.
Past the terms come two more columns: that of a pick which passes all, and the unsure.

The sums that matter are below 2**13, so the allowance is several times the rounding of the products
and of four differences in single precision. Before each further four terms, what is left of the
pick is stretched outwards by more than their differences can round.

Rates and shares come in fours. For up to two terms, one four holds both the low and the high rates
and the shares stand twice. Otherwise a cell has a low and a high four for each four terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

from numba import types
from numba.core import cgutils

from .vectors import BLOCK, INDEX, LANES, SINGLE, Fields, Memory, Vector, joined, written
from .waits import EXCESS

PICKS = 4096
SQUEEZED = 4
_ALLOWANCE, _STRETCH = 1 / 64, 2.0**-21


def squeezed_terms(terms: int) -> int:
    """The number of terms that a cell has room for."""
    return 2 if terms <= 2 else -(-terms // SQUEEZED) * SQUEEZED


def _fours(table: Memory, offsets: Sequence[Vector]) -> list[Vector]:
    """A block's fours from a table, as four vectors of the lanes k, k + 4, k + 8 and k + 12."""
    return [joined([table.past(x).load(0, 4) for x in offsets[k::4]]) for k in range(4)]


def _products(rates: Sequence[Vector], shares: Sequence[Vector]) -> list[Vector]:
    """Of the lanes' fours: a vector of the first products, one of the second, and so on."""

    def mixed(first: Vector, second: Vector, *places: int) -> Vector:
        return first.shuffled(second, [k + place for k in range(0, BLOCK, 4) for place in places])

    a, b, c, d = (rate * share for rate, share in zip(rates, shares, strict=True))
    halves = [(mixed(a, b, *pair), mixed(c, d, *pair)) for pair in ((0, 16, 1, 17), (2, 18, 3, 19))]
    return [mixed(*half, *pair) for half in halves for pair in ((0, 1, 16, 17), (2, 3, 18, 19))]


class _Walk(NamedTuple):
    """Picks going through the terms: the `most` and the `least` that is left of each.

    Each falls `short` of so many terms, and the top bit of `doubt` says if the two ever differed.
    """

    most: Vector
    least: Vector
    short: Vector
    doubt: Vector

    @classmethod
    def of(cls, words: Vector, released: object) -> "_Walk":
        picks = (words.converted(INDEX) & PICKS - 1).converted(SINGLE)
        reach = 1 + PICKS * EXCESS * (released is None)
        zero = picks.read_as(INDEX).like(0)
        return cls(picks + (reach + _ALLOWANCE), picks - _ALLOWANCE, zero, zero)

    def through(self, low: Sequence[Vector], high: Sequence[Vector]) -> "_Walk":
        """Go through four terms, of which absent ones count as zero."""
        most, least, short, doubt = self
        for term in range(len(low)):
            most, least = most - low[term], least - high[term]
            doubt |= most.read_as(INDEX) ^ least.read_as(INDEX)
            places = 1 if term + 1 < len(low) else SQUEEZED - term
            short = short.unless(most.read_as(INDEX).test(">=", 2**31), short + places)
        return _Walk(most * (1 + _STRETCH), least * (1 - _STRETCH), short, doubt)

    def columns(self, past: Vector | int) -> Vector:
        """If the terms have so many places."""
        past = self.short.like(past)
        return (past - self.short).unless(self.doubt.test(">=", 2**31), past + 1)


def _offsets(work: Fields, first: Vector | int) -> list[list[Vector]]:
    """The bytes to the cell of each lane of a block, and to its switch."""
    return [[work[name].load(first + k, 0) for k in range(BLOCK)] for name in ("cell", "switch")]


def _choose(work: Fields, first: Vector | int, columns: Vector) -> None:
    work["place"].store(first, (work["switch"].load(first) >> 3) + columns)


@written(types.none)
def squeeze_two(work: Fields, ranges: Memory, shares: Memory, released: object) -> None:
    """Set the `place` of every lane."""
    for first in range(0, LANES, BLOCK):
        cells, rows = _offsets(work, first)
        products = _products(_fours(ranges, cells), _fours(shares, rows))
        walk = _Walk.of(work["word"].load(first), released).through(products[:2], products[2:])
        _choose(work, first, walk.columns(SQUEEZED))


@written(types.none)
def squeeze_fours(
    work: Fields, ranges: Memory, shares: Memory, fours: Vector, first: Vector, released: object
) -> None:
    """Set the `place` of the block of lanes from `first` on, for so many `fours` of terms."""
    builder, (cells, rows) = first.builder, _offsets(work, first)
    kept = [
        cgutils.alloca_once_value(builder, x.value)
        for x in _Walk.of(work["word"].load(first), released)
    ]

    def walk() -> _Walk:
        return _Walk(*(Vector(builder, builder.load(place)) for place in kept))

    with cgutils.for_range(builder, fours.value) as loop:
        four = Vector(builder, loop.index)
        weights = _fours(shares.past(four * 16), rows)
        low, high = (_products(_fours(ranges.past(four * 32 + x), cells), weights) for x in (0, 16))
        for part, place in zip(walk().through(low, high), kept, strict=True):
            builder.store(part.value, place)
    _choose(work, first, walk().columns((fours * SQUEEZED).converted(INDEX)))
