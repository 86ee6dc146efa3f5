"""G(x), the chance that a service lasts longer than x, with a proven error.

A density is interpolated and then integrated, so no special function is taken on trust: only that
exp, expm1, log and log1p are right to 4 units in the last place.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from flint import arb, ctx

from ....models.arrays import EPS, Floats
from ....models.laws import Law
from .curves import NODES, Curves, discs, halved, interpolated, rounding

_OCTAVES = np.arange(-200, 130)
_MISFIT, _NEGLIGIBLE = 2e-16, 1e-18  # of a cell's mass and of an end's, in the scale of interest
_BLUR = 6 * EPS  # of an age against a quantile: both are decimals, and so is the unit


class _Hump(ABC):
    """A density `height` exp(-I(y)) of y = log(time / mean), with I convex and 0 at `mode`."""

    mean: float
    height: float
    mode: float

    @abstractmethod
    def shape(self, y: Floats) -> tuple[Floats, Floats, Floats | float]:
        """I and its first two derivatives. The second never falls."""

    def density(self, x: Floats) -> tuple[Floats, Floats]:
        """That of the time, and its error from rounding, that of x and the parameters included."""
        y = np.log(x / self.mean)
        depth, slope, _ = self.shape(y)
        values = self.height * np.exp(-depth) / x
        doubt = 16 + 12 * depth + np.abs(slope) * (16 + 6 * np.abs(y) + 12 * abs(self.mode))
        return values, EPS * doubt * values

    def misfit(self, left: Floats, right: Floats) -> Floats:
        """A bound on the error of interpolating the density, by Cauchy's estimate."""
        radius, tangent = discs(left, right)
        low, high = np.log((left - radius) / self.mean), np.log((right + radius) / self.mean)
        depth = self.shape(np.clip(self.mode, low, high))[0]
        turn = self.shape(high)[2] * tangent / 2
        most = self.height * np.exp(np.minimum(turn - depth, 300)) / (left - radius)
        return 2.01 * (most * ((right - left) / (4 * radius)) ** len(NODES)).min(axis=0)

    def tails(self, x: Floats) -> tuple[Floats, Floats]:
        """Bounds on P(S <= x) and on E[S; S > x] / x, from the tangent of I."""
        depth, slope, _ = self.shape(np.log(x / self.mean))
        most = 1.01 * self.height * np.exp(-depth)
        below = np.where(slope < -1e-9, most / np.maximum(-slope, 1e-9), 1.0)
        return below, np.where(slope > 1.1, most / np.maximum(slope - 1, 0.1), np.inf)


class _Lognormal(_Hump):
    def __init__(self, mean: float, variation: float) -> None:
        self.mean, self.variance = mean, math.log1p(variation)
        self.mode, self.height = -self.variance / 2, 1 / math.sqrt(2 * math.pi * self.variance)

    def shape(self, y: Floats) -> tuple[Floats, Floats, float]:
        slope = (y - self.mode) / self.variance
        return slope * (y - self.mode) / 2, slope, 1 / self.variance


class _Gamma(_Hump):
    def __init__(self, mean: float, order: float, weight: float = 1.0) -> None:
        self.mean, self.order, self.mode = mean, order, 0.0
        with ctx.workprec(128):
            a = arb(order)
            self.height = weight * float((a * a.log() - a - a.lgamma()).exp())

    def shape(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        rise = np.expm1(y)
        return self.order * (rise - y), self.order * rise, self.order * (rise + 1 + EPS)


def is_smooth(law: Law) -> bool:
    """Whether the law has a density that is analytic above 0."""
    return law.family not in ("fixed", "empirical")


def stiffness(law: Law) -> float:
    """For a smooth law, see `sums.py`: (mean / sd)^2 for a gamma law, and near that for all."""
    variation = (law.sd / law.mean) ** 2
    if law.family == "hyperexponential":
        return 1.0
    return 1 / (math.log1p(variation) if law.family == "lognormal" else variation)


def _humps(law: Law, unit: float) -> Sequence[_Hump]:
    mean, variation = law.mean / unit, (law.sd / law.mean) ** 2
    if law.family == "lognormal":
        return [_Lognormal(mean, variation)]
    if law.family == "hyperexponential" and law.variation > 1:
        return [_Gamma(mean / speed, 1.0, speed / 2) for speed, _ in law.stages(1)]
    return [_Gamma(mean, 1 / variation)]


def _running(masses: Floats, errors: Floats, before: float) -> tuple[Floats, Floats]:
    """The mass up to each edge and its error, where at most `before` precedes the first."""
    sums = np.cumsum(np.append(0.0, masses))
    return sums, np.cumsum(np.append(before, errors) + EPS * np.abs(sums))


@lru_cache(maxsize=512)
def _smooth(law: Law, unit: float, scale: float) -> Curves:
    humps = _humps(law, unit)
    octaves = np.ldexp(1.0, math.frexp(max(hump.mean for hump in humps))[1] + _OCTAVES)
    below, above = np.sum([hump.tails(octaves) for hump in humps], axis=0)
    first = max(int(np.argmin((below * octaves <= _NEGLIGIBLE * scale) & (octaves < scale))) - 1, 0)
    last = np.flatnonzero(above * octaves > _NEGLIGIBLE * scale).max() + 1
    last = min(last, len(octaves) - 1)

    def misfit(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        size = sum(hump.density((left + right) / 2)[0] for hump in humps)
        allowed = _MISFIT * (np.minimum(1, scale / right) / (right - left) + 50 * size)
        return np.sum([hump.misfit(left, right) for hump in humps], axis=0), allowed

    edges, misfits = halved(octaves[first : last + 1], misfit)
    half = np.diff(edges) / 2
    points = edges[:-1] + half * (1 + NODES[:, None])
    density, error = interpolated(*np.sum([hump.density(points) for hump in humps], axis=0))
    errors = 2 * half * (misfits + error)
    falls = half * density / np.arange(1, len(density) + 1)[:, None]  # the terms in x, x^2, ...
    masses = 2 * falls[::2].sum(axis=0)
    errors += 2 * rounding(falls)
    # Each end gives G with an error in proportion to the mass on its own side.
    ended, ended_error = _running(masses, errors, below[first])
    lasting, lasting_error = (x[::-1] for x in _running(masses[::-1], errors[::-1], above[last]))
    at_edges = np.where(ended_error < lasting_error, 1 - ended, lasting)
    edge_error = np.minimum(ended_error, lasting_error) + EPS * at_edges
    coefficients = np.zeros((len(falls) + 1, 1, len(edges)))
    coefficients[0, 0] = np.append((1 + at_edges[0]) / 2, at_edges[1:] + falls.sum(axis=0))
    coefficients[1:, 0, 1:] = -falls
    error = edge_error + np.append(abs(1 - at_edges[0]) / 2, errors)
    return Curves(np.append(0.0, edges), coefficients, error[None], above[last] * edges[-1])


def _knots(law: Law) -> tuple[Floats, Floats]:
    """The quantiles of a fixed or an empirical law, and G at each."""
    return np.array(law.quantiles or (law.mean,) * 2), 1 - np.array(law.chances or (0.0, 1.0))


def _between(knots: Floats, levels: Floats, ages: Floats) -> Floats:
    """Linear interpolation, which at a tie takes the last level."""
    after = np.clip(np.searchsorted(knots, ages, "right"), 1, len(knots) - 1)
    gap = knots[after] - knots[after - 1]
    share = np.clip(knots[after] - ages, 0, gap) / np.where(gap > 0, gap, 1)
    inner = levels[after] + share * (levels[after - 1] - levels[after])
    return np.where(ages < knots[0], 1.0, inner)


def _linear(knots: Floats, levels: Floats) -> Curves:
    """Each knot gets a narrow cell of its own, in which it truly lies."""
    edges = np.union1d(0.0, np.outer(knots, [1 - 2 * _BLUR, 1 + 2 * _BLUR]))
    high, at, low = _between(knots, levels, np.outer([1 - _BLUR, 1, 1 + _BLUR], edges))
    narrow = np.diff(edges) <= 8 * _BLUR * edges[1:]
    error = np.where(narrow, high[:-1] - low[1:], np.maximum((high - low)[:-1], (high - low)[1:]))
    coefficients = np.array([[at[1:] + at[:-1]], [np.diff(at)]]) / 2
    return Curves(edges, coefficients, error[None] + 8 * EPS, 0.0)


def survival(law: Law, unit: float, scale: float) -> Curves:
    """G, with ages in `unit`s. It is sharp against an integral of `scale`, in the same unit."""
    if not is_smooth(law):
        knots, levels = _knots(law)
        return _linear(knots / unit, levels)
    return _smooth(law, unit, min(scale, law.mean / unit))


def still_there(law: Law, times: Floats) -> tuple[Floats, Floats]:
    """G and its error. A time is on the side of an atom that its float is, as in SimPy."""
    if not is_smooth(law):
        knots, levels = _knots(law)
        atoms = np.r_[-1.0, knots[1:][np.diff(knots) == 0], np.inf]
        after = np.searchsorted(atoms, times, "right")
        ages = np.outer([1 - _BLUR, 1, 1 + _BLUR], times)
        ages = ages.clip(atoms[after - 1], np.nextafter(atoms[after], 0))
        high, at, low = _between(knots, levels, ages)
        certain = (ages[2] < knots[0]) | (ages[0] >= knots[-1])
        return at, np.where(certain, 0.0, high - low + 4 * EPS)
    at, error = survival(law, 1.0, 1e-3 * times[times > 0].min(initial=law.mean)).at(times)
    return np.where(times > 0, at.clip(0, 1), 1.0), np.where(times > 0, error, 0.0)
