"""The most that a system z' = M(t) z can grow, where M is negative only on its diagonal.

Its propagator has no negative entry and rises with each entry of M. So constant matrices above M,
on short stretches, give a bound. All sums here are of numbers that are not negative.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.arrays import EPS, Floats
from ....models.rates.pieces import Pieces
from ....models.rounding import UPWARD

_HUGE = 1e140  # entries are held at this, which stands for inf
_MOST_STRETCHES, _MOST_WORK = 4096, 2e6
_TERMS = 12  # of the exponential of a matrix whose norm is at most 1/4


class _Stretch(NamedTuple):
    """Bounds on the propagator from s to t: over the `whole`, and for any t, any s, or both."""

    whole: Floats
    to_any: Floats
    from_any: Floats
    within: Floats


def _then(first: _Stretch, second: _Stretch) -> _Stretch:
    def after(later: Floats, earlier: Floats) -> Floats:
        return np.minimum(later @ earlier * (1 + EPS * (later.shape[-1] + 1)), _HUGE)

    inside = np.maximum(first.within, second.within)
    return _Stretch(
        after(second.whole, first.whole),
        np.maximum(first.to_any, after(second.to_any, first.whole)),
        np.maximum(second.from_any, after(second.whole, first.from_any)),
        np.maximum(inside, after(second.to_any, first.from_any)),
    )


def _rates(pieces: Pieces, begin: float, end: float, most: int) -> tuple[Floats, Floats]:
    """Each rate's least and greatest value times the length, on at most so many stretches."""
    first = max(int(np.searchsorted(pieces.edges, begin, "right")) - 1, 0)
    cells = np.arange(first, max(int(np.searchsorted(pieces.edges[:-1], end)), first + 1))
    cells = cells.clip(max=len(pieces.low) - 1)
    sway = np.abs(pieces.coefficients[cells]) @ np.arange(pieces.coefficients.shape[2])
    parts = max(most // len(cells), 1) if sway.any() else 1
    middles = (2 * np.arange(parts)[:, None] + 1) / parts - 1 + 0 * cells
    values = pieces.at(cells, middles)
    slack = sway * (1 / parts + 1e-12) + pieces.error[cells] + 1e-12 * np.abs(values)
    low = np.maximum(values - slack, pieces.low[cells]).clip(0) / UPWARD
    high = np.minimum(values + slack, pieces.high[cells]) * UPWARD
    lengths = np.repeat(np.diff(pieces.edges)[cells] / parts, parts)
    low, high = (x.swapaxes(0, 1).reshape(len(lengths), -1) for x in (low, high))
    firsts = np.arange(0, len(lengths), -(-len(lengths) // most))
    spans = np.add.reduceat(lengths, firsts)[:, None]
    return np.minimum.reduceat(low, firsts) * spans, np.maximum.reduceat(high, firsts) * spans


def _exponentials(matrices: Floats, linked: Floats) -> _Stretch:
    """By scaling and squaring. The series' rest goes to the entries that are `linked` at all."""
    halvings = max(math.frexp(float(np.abs(matrices).sum(axis=2).max()))[1] + 3, 0)
    small, one = np.ldexp(matrices, -halvings), np.eye(len(linked))
    shift = np.maximum(-np.diagonal(small, axis1=1, axis2=2).min(axis=1), 0)[:, None, None]
    small, total = small + shift * one, one
    for k in range(_TERMS, 0, -1):
        total = one + small @ total / k
    total = total * (1 + 4 * EPS * (len(one) + _TERMS)) + 1e-17 * linked
    stretch = _Stretch(total * np.exp(-shift), total, total, total)
    for _ in range(halvings):
        stretch = _then(stretch, stretch)
    return stretch


def spread(slopes: Floats, pieces: Pieces, begin: float, end: float) -> Floats:
    """A bound on the propagator from s to t, for begin <= s <= t <= end. It may hold inf.

    M is the sum over g of rate g of the `pieces` times `slopes[g]`.
    """
    size, rising, falling = slopes.shape[1], slopes.clip(min=0), slopes.clip(max=0)
    if not slopes[:, :, 1:].any():  # only the first gauge, which is 1, feeds the others
        totals, errors = pieces.integral([begin, end])
        return np.eye(size) + np.tensordot(totals[1] - totals[0] + errors.sum(axis=0), rising, 1)
    linked = np.eye(size) + rising.any(axis=0)
    for _ in range(size.bit_length()):
        linked = np.sign(linked @ linked)
    cycles = 1
    if pieces.period:
        first = begin // pieces.period
        cycles = max(math.ceil(end / pieces.period - first), 1)
        begin, end = (x - first * pieces.period for x in (begin, end))
        begin, end = (begin, end) if cycles == 1 else (0.0, pieces.period)
    low, high = _rates(pieces, begin, end, int(np.clip(_MOST_WORK / size**3, 8, _MOST_STRETCHES)))
    stretch = _exponentials(np.tensordot(high, rising, 1) + np.tensordot(low, falling, 1), linked)
    while (count := len(stretch.whole)) > 1:
        pairs = _then(*(_Stretch(*(x[i : count // 2 * 2 : 2] for x in stretch)) for i in (0, 1)))
        odd = (x[count // 2 * 2 :] for x in stretch)
        stretch = _Stretch(*map(np.concatenate, zip(pairs, odd, strict=True)))
    total = stretch
    for bit in bin(cycles)[3:]:
        total = _then(total, total)
        total = _then(total, stretch) if bit == "1" else total
    lost = linked @ ~(total.within[0] < _HUGE).all(axis=1) > 0
    return np.where(lost[:, None], np.inf, total.within[0] * (1 + 1e-6))
