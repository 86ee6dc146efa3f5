"""Falling functions of age as piecewise polynomials, and their sums over whole cycles."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ....models.arrays import EPS, Floats, Ints
from ....models.errors import LimitError

MAX_FOLDED = 20_000_000  # coefficients
NODES = np.cos(np.pi * (np.arange(12) + 0.5) / 12)
_POWERS = polynomial.polyvander(NODES, len(NODES) - 1)
_LEBESGUE = 2.6  # the most by which interpolation at those nodes magnifies an error
_RADII = np.array([2.0, 4.0, 8.0, 16.0])[:, None]  # in widths of a cell


class Curves(NamedTuple):
    """Functions that never rise, on common cells that begin at the age 0.

    With x from -1 to 1 across cell i, function f is within `error[f, i]` of the polynomial with
    `coefficients[:, f, i]`. Past the last edge its integral is at most `rest`.
    """

    edges: Floats
    coefficients: Floats
    error: Floats
    rest: float

    def cell_of(self, ages: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], ages, "right")

    def at(self, ages: Floats) -> tuple[Floats, Floats]:
        """The first function's values and their errors."""
        end = self.edges[-1]
        cells, past = self.cell_of(ages), ages > end
        own, left = self.coefficients[:, 0, cells], self.edges[cells]
        values = horner(
            own, 2 * (np.minimum(ages, end) - left) / (self.edges[cells + 1] - left) - 1
        )
        errors = self.error[0, cells] + rounding(own)
        beyond = np.minimum(abs(values) + errors, self.rest / np.where(past, ages - end, 1))
        return np.where(past, 0.0, values), np.where(past, beyond, errors)

    def until(self, age: float) -> "Curves":
        """Without the cells that begin after `age`, for callers who never look there."""
        count = int(np.searchsorted(self.edges, age, "right"))
        if count >= len(self.edges):
            return self
        kept = self.coefficients[..., :count], self.error[:, :count]
        return Curves(self.edges[: count + 1], *kept, 0.0)


def horner(coefficients: Floats, x: Floats) -> Floats:
    """The polynomials [degree, ...] at x."""
    values = coefficients[-1] + np.zeros_like(x)
    for coefficient in coefficients[-2::-1]:
        values *= x
        values += coefficient
    return values


def rounding(coefficients: Floats) -> Floats:
    """A bound on the error of evaluating or restricting polynomials, if x is off by 6 EPS."""
    sizes = np.abs(coefficients).reshape(len(coefficients), -1)
    return np.reshape(8 * EPS * np.dot(np.arange(1, len(sizes) + 1), sizes), coefficients.shape[1:])


def interpolated(values: Floats, doubts: Floats) -> tuple[Floats, Floats]:
    """Polynomials through `values[node, cell]`, and how far from those through the true values."""
    coefficients = np.asarray(np.linalg.solve(_POWERS, values), dtype=np.float64)
    residual = np.abs(horner(coefficients, NODES[:, None] + 0 * values) - values) + doubts
    return coefficients, _LEBESGUE * (residual.max(axis=0) + rounding(coefficients))


def discs(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Radii [choice, cell] for Cauchy's estimate, and tan^2 of the widest angle in such discs."""
    radius = np.minimum(_RADII * (right - left), 0.75 * left)
    return radius, radius**2 / (left**2 - radius**2)


def halved(
    octaves: Floats, misfit: Callable[[Floats, Floats], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """Edges, and the misfit on each cell. `misfit` gives that of some cells, and what is allowed.

    Halving between powers of two puts the edges at whole cycles, or at the same few phases.
    """
    left = np.outer(octaves[:-1], [1, 1.5]).ravel()
    right, done = np.append(left[1:], octaves[-1]), []
    while len(left):
        found, allowed = misfit(left, right)
        split, middle = (found > allowed) & (right - left > 1e-10 * left), (left + right) / 2
        done.append((left[~split], found[~split]))
        left, right = np.append(left[split], middle[split]), np.append(middle[split], right[split])
    left, found = np.hstack(done)
    order = np.argsort(left)
    return np.append(left[order], octaves[-1]), found[order]


def _restricted(coefficients: Floats, centre: Floats, half: Floats) -> Floats:
    """The coefficients of p(centre + half x), for a part of the cell."""
    result = np.zeros(coefficients.shape)
    for done, coefficient in enumerate(coefficients[::-1]):
        raised = half * result[:done]
        result[:done] *= centre
        result[1 : done + 1] += raised
        result[0] += coefficient
    return result


def _on_grid(curves: Curves, grid: Floats) -> tuple[Floats, Floats]:
    """The coefficients and errors on finer cells. Past the last edge they are 0."""
    cells, inside = curves.cell_of(grid[:-1]), grid[:-1] < curves.edges[-1]
    width, own = np.diff(curves.edges)[cells], curves.coefficients[..., cells] * inside
    half = inside * np.diff(grid) / width
    centre = inside * 2 * (grid[:-1] - curves.edges[cells]) / width + half - 1
    return _restricted(own, centre, half), curves.error[:, cells] * inside + rounding(own)


@lru_cache(maxsize=4096)
def _moments(count: int, terms: int) -> tuple[float, ...]:
    """Those of the middles d of `count` equal parts of [-1, 1].

    The differences of (d + 1 / count)^(n + 1) and (d - 1 / count)^(n + 1) telescope.
    """
    moments = [Fraction(0)] * terms
    for n in range(0, terms, 2):
        lower = (math.comb(n + 1, j) * moments[j] / count ** (n - j) for j in range(0, n, 2))
        moments[n] = (1 - sum(lower, Fraction(0))) / (n + 1)
    return tuple(map(float, moments))


def _band_sums(curve: Curves, grid: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    """The sums of G(k + x) over the k of each band, for x on each cell of the grid.

    A band runs from one of `bounds` to the next. It is a single cycle, or lies within one cell.
    """
    first, counts, terms = bounds[:-1, None], np.diff(bounds)[:, None], len(curve.coefficients)
    cycles, phases = np.divmod(curve.edges, 1.0)
    # Complex numbers sort by cycle and then by phase, without the rounding of their sum.
    cells = np.searchsorted(cycles + 1j * phases, first + 1j * grid[:-1], "right") - 1
    inside = (cells >= 0) & (cells < len(cycles) - 1)
    cells = np.where(inside, cells, 0)
    width, own = np.diff(curve.edges)[cells], curve.coefficients[:, 0, cells] * inside
    half, reach = inside * np.diff(grid) / width, inside * (counts > 1) * counts / width
    offset = (first - curve.edges[cells]) + grid[:-1] + (counts - 1) / 2
    moments = np.array([_moments(int(count), terms) for count in counts[:, 0]])
    mean = own.copy()  # of p(x + reach d) over the cycles, by Taylor's formula
    for j in range(2, terms, 2):
        ways = np.array([math.comb(n, j) for n in range(j, terms)])[:, None, None]
        mean[:-j] += ways * own[j:] * (moments[:, j, None] * reach**j)
    sums = counts * _restricted(mean, inside * 2 * offset / width + half - 1, half)
    return sums, counts * (curve.error[0, cells] * inside + 3 * rounding(own))


def folded(curve: Curves, counts: Floats) -> Curves:
    """For each of the rising `counts`, G(x) + G(x + 1) + ... with so many terms, on [0, 1].

    The terms after the first are summed on their own cells, which are few for a smooth G.
    """
    cycles, phases = np.divmod(curve.edges[curve.edges >= 1], 1.0)
    coarse = np.union1d(phases, [0.0, 1.0])
    grid = np.union1d(coarse, curve.edges[curve.edges < 1])
    bounds = np.unique(np.concatenate([[1.0, 2.0], cycles, cycles + (phases > 0), counts]))
    bounds = bounds[bounds <= max(counts[-1], 2)]
    if (
        max(len(bounds) * len(coarse), len(counts) * len(grid)) * len(curve.coefficients)
        > MAX_FOLDED
    ):
        raise LimitError(
            f"summing the law of service over the cycles passes the limit of {MAX_FOLDED:,} "
            "terms; give it fewer quantiles"
        )
    sums, errors = _band_sums(curve, coarse, bounds)
    errors += EPS * np.cumsum(np.abs(sums).sum(axis=0), axis=0)  # of adding each to those before
    bands = np.searchsorted(bounds, counts) - 1
    sums, errors = (
        np.cumsum(part, axis=-2)[..., bands, :] * (bands >= 0)[:, None] for part in (sums, errors)
    )
    near, near_error = _on_grid(curve, grid)
    far, far_error = _on_grid(Curves(coarse, sums, errors, 0.0), grid)
    return Curves(grid, near + far, near_error + far_error + rounding(near + far), curve.rest)
