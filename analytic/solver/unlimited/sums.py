"""The chance that several services in a row last longer than x, where each has a smooth density.

With w complex, P(sum > x e^w) is an integral of the densities of the logarithms, each shifted by w.
So it is analytic, and a turn by the angle a multiplies it by at most exp(stiffness tan(a)^2 / 2).
"""

import math
from functools import lru_cache

import numpy as np

from ....models.arrays import EPS, Floats
from ....models.laws import Law
from .convolution import Cells, Views, convolved
from .curves import NODES, Curves, discs, halved, horner, interpolated, rounding
from .survival import stiffness, survival

_MISFIT = 1e-14  # of a cell, against G there and the scale of interest


def _half_sum(long: Curves, short: Curves, edges: Floats, x: Floats) -> tuple[Floats, Floats]:
    """g(x) less the integral of G(v) g'(x - v) over v up to x / 2, where g is `long`'s polynomial.

    Less G(x / 2) g(x / 2), that is the chance that the sum passes x while `short` is within x / 2.
    The error is that of this chance, for `x[node, cell]` on the cells between `edges`.
    """
    own, half = long.coefficients[:, 0], np.diff(long.edges) / 2
    slopes = -np.arange(1, len(own))[:, None] * own[1:] / half
    cells = Cells.of(long.edges, slopes, 0 * half, np.zeros(len(half), np.int64))
    flat = x.ravel()
    views = Views(flat, EPS * flat, 0 * flat, -flat, flat / 2)
    values, errors = convolved(cells, short._replace(rest=0.0), views)
    starts, ends = horner(own, np.outer([-1, 1], np.ones(len(half))))
    jumps = abs(ends - np.append(starts[1:], 0.0))
    jumps += rounding(own) + np.append(rounding(own)[1:], 0.0)
    met = (long.edges[1:] >= edges[:-1, None] / 2) & (long.edges[:-1] <= edges[1:, None])
    beyond = long.at(np.maximum(edges[:-1] / 2, np.nextafter(long.edges[-1], np.inf)))[1]
    worst = (met * (long.error[0] + rounding(own))).max(axis=1)
    worst += beyond * (edges[1:] > long.edges[-1])
    worst += (met * cells.high).max(axis=1) * short.rest * (edges[1:] > 2 * short.edges[-1])
    crossed = (met & (long.edges[1:] <= edges[1:, None])) @ jumps
    return long.at(x)[0] + values.reshape(x.shape), errors.reshape(x.shape) + worst + crossed


def _sum(a: Curves, b: Curves, stiff: float, scale: float) -> Curves:
    def ended(ages: Floats) -> Floats:
        """A bound on the chance that the sum is over by these ages."""
        return np.prod(
            [np.minimum(1 - g + e + EPS, 1) for g, e in (a.at(ages), b.at(ages))], axis=0
        )

    def on_discs(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Radii, and on such discs a bound on G or on 1 - G."""
        radius, tangent = discs(left, right)
        nearest = (left - radius) / np.sqrt(1 + tangent) / 2
        lasting = np.add(*a.at(nearest)) + np.add(*b.at(nearest))
        turn = np.exp(np.minimum(stiff * tangent / 2, 300))
        return radius, 1.01 * turn * np.minimum(ended(right + radius), lasting)

    def misfit(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        radius, most = on_discs(left, right)
        found = 2 * (most * ((right - left) / (4 * radius)) ** len(NODES)).min(axis=0)
        return found, _MISFIT * (np.minimum(1, scale / right) + a.at(right)[0] + b.at(right)[0])

    first, last = max(a.edges[1], b.edges[1]), 2 * max(a.edges[-1], b.edges[-1])
    edges, misfits = halved(first * 2.0 ** np.arange(round(math.log2(last / first)) + 1), misfit)
    x = edges[:-1] + np.diff(edges) / 2 * (1 + NODES[:, None])
    (one, one_error), (other, other_error) = _half_sum(a, b, edges, x), _half_sum(b, a, edges, x)
    (g, e), (h, f) = a.at(x / 2), b.at(x / 2)
    radius, most = on_discs(edges[:-1], edges[1:])
    moved = 2 * EPS * x * (most / radius).min(axis=0)  # by the rounding of a node
    doubts = one_error + other_error + e * f + moved + 4 * EPS * (abs(one) + abs(other))
    fitted, error = interpolated(one + other - g * h, doubts + _product_rounding(a, b, x / 2))
    early = ended(edges[:1]) / 2
    coefficients = np.c_[np.eye(len(fitted), 1) * (1 - early), fitted]
    errors = np.append(early + EPS, error + misfits)
    return Curves(np.append(0.0, edges), coefficients[:, None], errors[None], a.rest + b.rest)


def _product_rounding(a: Curves, b: Curves, ages: Floats) -> Floats:
    """That of the product of the two polynomials, neither of which is far above 1."""
    return 2 * sum(
        (rounding(c.coefficients[:, 0])[c.cell_of(ages)] * (ages <= c.edges[-1]) for c in (a, b)),
        0 * ages,
    )


@lru_cache(maxsize=64)
def _remembered(laws: tuple[Law, ...], unit: float, scale: float) -> Curves:
    before, last = survival_of_sum(laws[:-1], unit, scale), survival(laws[-1], unit, scale)
    return _sum(before, last, sum(map(stiffness, laws)), scale)


def survival_of_sum(laws: tuple[Law, ...], unit: float, scale: float) -> Curves:
    """`survival`, for one time from each of the laws. If they are several, all must be smooth."""
    if len(laws) == 1:
        return survival(laws[0], unit, scale)
    return _remembered(laws, unit, min(scale, sum(law.mean for law in laws) / unit))
