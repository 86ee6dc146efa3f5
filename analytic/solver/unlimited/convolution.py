"""The integral over ages x of rate(t - x) G(x), where both are piecewise polynomials.

Gauss's rule is exact on each overlap of their cells, and nothing cancels between overlaps. Times
are floats, so the rate is out of place by up to a `slip`: that costs at most the slip times the
integral of G against the variation of the rate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from flint import arb

from ....models.arrays import EPS, Floats, Ints, runs
from ....models.errors import LimitError
from ....models.formulas.balls import precision
from .curves import Curves, horner, rounding

MAX_OVERLAPS = 300_000_000  # over all times
_BLOCK = 8_000  # overlaps that are worked on at once


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """The nodes and weights on [-1, 1], each right to one rounding, as NumPy's weights are not."""
    with precision(100):
        rule = [arb.legendre_p_root(count, k, weight=True) for k in reversed(range(count))]
    return np.array([float(x) for x, _ in rule]), np.array([float(w) for _, w in rule])


class Cells(NamedTuple):
    """A rate that is within `error` of a polynomial on each cell, and 0 between the cells."""

    left: Floats
    right: Floats
    coefficients: Floats  # [degree, cell]
    error: Floats
    high: Floats
    variation: Floats  # a bound on the derivative, per half width
    opening: Floats  # a bound on the jump at the left edge
    closing: Floats

    @classmethod
    def of(cls, edges: Floats, coefficients: Floats, error: Floats, groups: Ints) -> "Cells":
        """Cells side by side, from which those of any one group may be picked."""
        error = error + 2 * rounding(coefficients)
        high = np.abs(coefficients).sum(axis=0) + error
        starts, ends = horner(coefficients, np.outer([-1, 1], np.ones(len(high))))
        joined, jumps = np.diff(groups) == 0, abs(starts[1:] - ends[:-1]) + error[1:] + error[:-1]
        opening = np.append(high[0], np.where(joined, jumps, high[1:]))
        closing = np.append(np.where(joined, jumps * (high[1:] == 0), high[:-1]), high[-1])
        variation = np.dot(np.arange(len(coefficients)), np.abs(coefficients))
        return cls(edges[:-1], edges[1:], coefficients, error, high, variation, opening, closing)

    def at(self, chosen: np.ndarray) -> "Cells":
        return Cells(*(part[..., chosen] for part in self))


class Views(NamedTuple):
    """Integrals over the ages from `young` to `old`, each seen from a `phase` known to its `slip`.

    Cells that repeat do so with the period 1, and began `cycles` whole periods before the phase 0.
    """

    phase: Floats
    slip: Floats
    cycles: Floats
    young: Floats
    old: Floats

    def at(self, rows: Ints) -> "Views":
        return Views(*(part[rows] for part in self))


def _overlaps(cells: Cells, curves: Curves, curve: Ints, ages: Floats, limits: Floats) -> Floats:
    """For cells that span `ages`: the integrals within `limits` of the product, of G and of its
    error, and the number of their terms.
    """
    first, last = curves.cell_of(limits[0]), np.searchsorted(curves.edges[1:-1], limits[1])
    counts = (last - first + 1) * (limits[1] > limits[0])
    pair, step = runs(counts)
    own = first[pair] + step
    left, right = curves.edges[own], curves.edges[own + 1]
    begin = np.maximum(left, limits[0][pair])
    length = np.minimum(right, limits[1][pair]) - begin
    own += curve[pair] * curves.error.shape[1]
    terms = len(curves.coefficients)
    nodes, weights = gauss((terms + len(cells.coefficients)) // 2)
    x = (1 + nodes[:, None]) * (length / (right - left)) + (2 * (begin - left) / (right - left) - 1)
    staying = horner(curves.coefficients.reshape(terms, -1).take(own, axis=1), x)
    stay, doubt = weights @ staying * length / 2, curves.error.ravel()[own] * length
    if len(cells.coefficients) == 1:
        value = stay * cells.coefficients[0][pair]
    else:
        young, old = ages[:, pair]
        x = 1 - (2 * (begin - young) + (1 + nodes[:, None]) * length) / (old - young)
        value = weights @ (staying * horner(cells.coefficients.take(pair, axis=1), x)) * length / 2
    parts = value, stay + 2 * doubt, doubt
    return np.array([*(np.bincount(pair, part, len(counts)) for part in parts), counts + 1])


def _place(sides: Floats, times: Floats, repeats: bool) -> Floats:
    """How many of the `sides` of cells are before each time, counted from the time 0."""
    cycle = np.floor(times) if repeats else np.zeros(len(times))
    return cycle * len(sides) + np.searchsorted(sides, times - cycle)


def convolved(
    cells: Cells,
    curves: Curves,
    views: Views,
    repeats: bool = False,
    chosen: Ints | None = None,
    calls: int = 1,
) -> tuple[Floats, Floats]:
    """Each view's integral and its error. `calls` like this one share the limit of work.

    With several curves, `chosen[view]` names that for the cycle before and that for this one.
    """
    young, old = np.maximum(views.young, 0.0), np.minimum(views.old, curves.edges[-1])
    first = _place(cells.right, views.phase - old - 2 * views.slip, repeats)
    first = np.maximum(first, -views.cycles * len(cells.left))
    counts = _place(cells.left, views.phase - young + 2 * views.slip, repeats) - first
    counts = np.where(old + 2 * views.slip >= young, np.maximum(counts, 0), 0)
    work = np.cumsum(counts + len(curves.edges) / calls)
    if calls * work.max(initial=0) > MAX_OVERLAPS:
        raise LimitError(
            f"the times, by the changes of rate during a stay, pass the limit of "
            f"{MAX_OVERLAPS:,}; use fewer points"
        )
    curves = curves._replace(error=curves.error + rounding(curves.coefficients))
    tops = np.abs(curves.coefficients).sum(axis=0) + curves.error
    values, errors = np.zeros((2, len(counts)))
    for rows in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(work // _BLOCK)) + 1):
        row, step = runs(counts[rows].astype(np.int64))
        view = rows[row]
        cycle, cell = np.divmod(first[view].astype(np.int64) + step, len(cells.left))
        own, seen = cells.at(cell), views.at(view)
        curve = np.zeros_like(cell) if chosen is None else chosen[view, (cycle >= 0) * 1]
        ages = seen.phase - cycle - np.array([own.right, own.left])
        limits = np.clip(ages, young[view], old[view])
        value, stay, doubt, terms = _overlaps(own, curves, curve, ages, limits)
        # What the slip does inside a cell, at its edges, and at the ends of the view.
        slip = seen.slip
        drift = own.error + own.variation * 2 * slip / np.maximum(
            own.right - own.left, slip + 1e-300
        )
        closes = own.closing * (ages[0] >= limits[0] - slip) + drift
        closes += own.high * (seen.young >= np.maximum(ages[0], 0) - slip)
        opens = own.opening * (ages[1] <= limits[1] + slip)
        opens += own.high * (seen.old <= limits[1] + slip)
        top = tops[curve, curves.cell_of(limits - slip)] * (1 + (cycle > 0))
        error = drift * stay + own.high * doubt + slip * (closes * top[0] + opens * top[1])
        value, error, size, terms = (
            np.bincount(row, part, len(rows)) for part in (value, error, own.high * stay, terms)
        )
        values[rows], errors[rows] = value, 1.001 * error + EPS * (terms + 64) * size
    return values, errors + cells.high.max() * curves.rest
