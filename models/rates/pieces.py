"""Rates as piecewise polynomials that are right to rounding, with a proven error on each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from ..arrays import EPS, Floats, Ints, runs
from ..errors import InputError, LimitError
from ..formulas.periods import common_period
from ..formulas.taylor import Fit
from .forms import MAX_CELLS, Rate

DEGREE = 12
MAX_CYCLES = 10**10  # beyond this, a time no longer fixes the phase to a millionth of a period
_ACCURACY = 1e-14
_SAMPLED_ACCURACY = 1e-11
_BLOCK = 20_000  # cells fitted at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Pieces:
    """Several rates on common cells.

    On cell i, with x running from -1 at `edges[i]` to 1 at `edges[i + 1]`, rate m is within
    `error[i, m]` of the sum over k of `coefficients[i, m, k] * x**k`, and lies between
    `low[i, m]` and `high[i, m]`. If `period` is set, the cells cover one period and repeat.
    A jump or kink inside a formula gets a cell a few roundings wide, whose error is large.
    """

    edges: Floats
    coefficients: Floats
    error: Floats
    low: Floats
    high: Floats
    period: float | None

    def check_cycles(self, horizon: float) -> None:
        """Raise LimitError if the cells repeat too often before the horizon."""
        if self.period and horizon > MAX_CYCLES * self.period:
            raise LimitError(
                f"the rates repeat {horizon / self.period:.3g} times, past the limit of "
                f"{MAX_CYCLES:.0e} periods; shorten the horizon or use their averages"
            )

    def at(self, cells: Ints, x: Floats) -> Floats:
        """The polynomials of some cells at `x[..., cell]`, as [..., cell, rate]."""
        values = np.zeros((*x.shape, self.low.shape[1]))
        for degree in reversed(range(self.coefficients.shape[2])):
            values *= x[..., None]
            values += self.coefficients[cells, :, degree]
        return values

    def combined(self, shares: Floats) -> "Pieces":
        """A rate for each row of `shares`, which picks one of these or the difference of two."""
        plus, minus = np.maximum(shares, 0).T, np.minimum(shares, 0).T
        low, high = self.low @ plus + self.high @ minus, self.high @ plus + self.low @ minus
        outward = EPS * minus.any(axis=0) * np.maximum(-low, high)
        error, coefficients = self.error @ (plus - minus), shares @ self.coefficients
        return Pieces(self.edges, coefficients, error, low - outward, high + outward, self.period)

    @cached_property
    def _running(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's half width and antiderivatives; the integrals and errors up to each edge."""
        half = np.diff(self.edges)[:, None] / 2
        primitive = polynomial.polyint(np.moveaxis(self.coefficients, 2, 0), lbnd=-1) * half
        start = np.zeros((1, self.error.shape[1]))
        totals = np.cumsum(np.vstack([start, primitive.sum(axis=0)]), axis=0)
        errors = np.cumsum(np.vstack([start, 2 * half * self.error]), axis=0)
        return half, primitive, totals, errors

    def integral(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """Each rate's integral from 0, and a bound on its error, both as [time, rate]."""
        phase = np.atleast_1d(np.asarray(times, dtype=float))
        cycles = np.zeros_like(phase)
        if self.period:
            cycles, phase = np.divmod(phase, self.period)
        half, primitive, totals, errors = self._running
        cell = np.clip(np.searchsorted(self.edges, phase, side="right") - 1, 0, len(half) - 1)
        x = (phase - self.edges[cell])[:, None] / half[cell] - 1
        inside = polynomial.polyval(x, primitive[:, cell], tensor=False)
        values = cycles[:, None] * totals[-1] + totals[cell] + inside
        reach = cycles[:, None] * totals[-1] + totals[cell + 1]
        error = cycles[:, None] * errors[-1] + errors[cell + 1]
        return values, error + EPS * (len(half) + 2 * DEGREE) * np.abs(reach)


def _fit(rate: Rate, left: Floats, right: Floats, degree: int) -> Fit:
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(left), _BLOCK)]
    return _joined([rate.fit(left[block], right[block], degree) for block in blocks])


def _joined(fits: Sequence[Fit]) -> Fit:
    return Fit(*(np.concatenate(parts, axis=-1) for parts in zip(*fits, strict=True)))


def _excess(rate: Rate, fit: Fit, left: Floats, right: Floats, typical: float) -> Floats:
    """How many times too large the error on each cell is."""
    size = np.maximum(np.maximum(fit.low, 0.0), typical)
    target = size * (_ACCURACY if rate.guaranteed else _SAMPLED_ACCURACY)
    unsure = np.flatnonzero((fit.error > target) & (fit.error < 1e-6 * size))
    if len(unsure) and rate.guaranteed:
        # The error on a cell of no width is pure rounding, which no splitting removes.
        points = (left + 0.381966 * (right - left))[unsure]
        target[unsure] += np.minimum(4 * _fit(rate, points, points, 1).error, 1e-6 * size[unsure])
    return fit.error / target


def _refined(rates: Sequence[Rate], edges: Floats) -> tuple[Floats, list[Fit], Floats]:
    """Split cells until each rate fits. Also returns the edges of the slivers that never do."""
    end = edges[-1]
    samples = np.linspace(0, end, 67)[1:-1]
    typical = [max(float(np.abs(rate(samples)).mean()), 1e-6 / end) for rate in rates]
    left, right = edges[:-1], edges[1:]
    starts: list[Floats] = []
    found: list[list[Fit]] = []
    slivers: list[Floats] = []
    while len(left):
        if sum(map(len, starts)) + len(left) > MAX_CELLS:
            raise LimitError(
                f"the rates change too often: following them passes the limit of {MAX_CELLS:,} "
                "cells of time; shorten the horizon or smooth the rates"
            )
        fits = [_fit(rate, left, right, DEGREE) for rate in rates]
        excess = np.max(
            [
                _excess(rate, fit, left, right, size)
                for rate, fit, size in zip(rates, fits, typical, strict=True)
            ],
            axis=0,
        )
        width = right - left
        sliver = (excess > 1) & ((excess * width <= 1e-4 * end) | (width <= 8 * np.spacing(right)))
        if not np.isfinite(excess[sliver]).all():
            time = left[sliver & ~np.isfinite(excess)][0]
            raise InputError(f"a rate is not finite near t = {time:.10g}; remove the pole")
        done = (excess <= 1) | sliver
        starts.append(left[done])
        found.append([fit.at(done) for fit in fits])
        slivers.append(np.setxor1d(left[sliver], right[sliver]))
        parts = np.clip(1.1 * excess[~done] ** (1 / (DEGREE + 1)) + 1, 2, 7).astype(int)
        run, index = runs(parts)
        cell = np.flatnonzero(~done)[run]
        step, last = width[cell] / parts[run], index + 1 == parts[run]
        origin = left[cell]
        left, right = (
            origin + index * step,
            np.where(last, right[cell], origin + (index + 1) * step),
        )
    begins = np.concatenate(starts)
    order = np.argsort(begins)
    merged = [_joined(column).at(order) for column in zip(*found, strict=True)]
    return np.r_[begins[order], end], merged, np.concatenate(slivers)


def piecewise(rates: Sequence[Rate], end: float, cuts: Sequence[Rate] = ()) -> Pieces:
    """Approximate the rates on [0, end], or on one period if they repeat within it.

    Cells also end at each break of `cuts`. No rate is evaluated past `end`.
    """
    period = common_period(rate.period for rate in (*rates, *cuts))
    period = period if period and period <= end else None
    end = period or end
    edges = np.unique(np.concatenate([[0.0, end], *(r.breaks(end) for r in (*rates, *cuts))]))
    cells, fits, slivers = _refined(rates, edges)
    if len(slivers):
        # The search for a jump leaves a trail of ever shorter cells; knowing its place avoids it.
        fewer, refits, _ = _refined(rates, np.union1d(edges, slivers))
        if len(fewer) < len(cells):
            cells, fits = fewer, refits
    coefficients, error, low, high = (
        np.ascontiguousarray(np.moveaxis(np.array(parts), -1, 0))
        for parts in zip(*fits, strict=True)
    )
    return Pieces(cells, coefficients, error, np.maximum(low, 0), np.maximum(high, 0), period)
