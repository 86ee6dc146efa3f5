"""Rates as piecewise polynomials that are right to rounding, with a proven error on each cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from ..arrays import EPS, OFF_CENTRE, Bools, Floats, Ints, runs
from ..errors import InputError, LimitError
from ..formulas.exact import error_of
from ..formulas.periods import common_period
from ..formulas.precise import fit_precisely
from ..formulas.taylor import Fit
from .forms import MAX_CELLS, Formula, Rate

DEGREE = 12
MAX_CYCLES = 10**10  # beyond this, a time no longer fixes the phase to a millionth of a period
# Of an output time, as a share of it: the rounding of the horizon, of the grid and of the period.
TIME_ERROR = 2 * EPS
MAX_PRECISE_CELLS = 2_000  # that are fitted in ball arithmetic at once
_NOISY = 1e-11  # rounding above this share of a rate calls for that
_ACCURACY = 1e-14
_SAMPLED_ACCURACY = 1e-11
_FEW_CELLS = 64  # which are cheaper to split than to look at twice
_BLOCK = 20_000  # cells fitted at once, which bounds the memory

Judge = Callable[[Rate, Floats, Floats, float], tuple[Fit, Floats, bool]]


@dataclass(frozen=True, eq=False)
class Pieces:
    """Several rates on common cells.

    On cell i, with x running from -1 at `edges[i]` to 1 at `edges[i + 1]`, rate m is within
    `error[i, m]` of the sum over k of `coefficients[i, m, k] * x**k`, and lies between
    `low[i, m]` and `high[i, m]`. If `period` is set, the cells cover one period and repeat.
    A jump or kink inside a formula gets a cell a few roundings wide, whose error is large. A break
    between steps truly lies within `slip[i]` of `edges[i]`, and so does the end of the period.
    """

    edges: Floats
    coefficients: Floats
    error: Floats
    low: Floats
    high: Floats
    period: float | None
    slip: Floats

    def check_cycles(self, horizon: float) -> None:
        """Raise LimitError if the cells repeat too often before the horizon."""
        if self.period and horizon > MAX_CYCLES * self.period:
            raise LimitError(
                f"the rates repeat {horizon / self.period:.3g} times, past the limit of "
                f"{MAX_CYCLES:.0e} periods; shorten the horizon or use their averages"
            )

    def placed(self, phases: Floats) -> tuple[Ints, Floats]:
        """The cell that each time of the first period is in, and its x there."""
        cells = np.searchsorted(self.edges[1:-1], phases, "right")
        after, before = phases - self.edges[cells], self.edges[cells + 1] - phases
        return cells, (after - before) / (after + before)

    def at(self, cells: Ints, x: Floats) -> Floats:
        """The polynomials of some cells at `x[..., cell]`, as [..., cell, rate]."""
        values = np.zeros((*x.shape, self.low.shape[1]))
        for degree in reversed(range(self.coefficients.shape[2])):
            values *= x[..., None]
            values += self.coefficients[cells, :, degree]
        return values

    def slipped(self, modes: Ints | Floats) -> tuple[Floats, Floats]:
        """How much of each rate's integral [cell, rate] a cell's first and last edge may misplace.

        Where the cells' `modes` differ, or the period ends, that is the whole rate for the slip;
        elsewhere it is the rate's change, and is put down to the later cell.
        """
        before, after = np.r_[0, : len(modes) - 1], np.r_[1 : len(modes), len(modes) - 1]
        changes = np.maximum(self.high - self.low[before], self.high[before] - self.low)
        opens, closes = modes != modes[before], modes != modes[after]
        first = np.where(opens[:, None], self.high, changes) * self.slip[:-1, None]
        last = self.high * (closes * self.slip[1:])[:, None]
        if self.period:
            first[0], last[-1] = self.high[0] * self.slip[-1], self.high[-1] * self.slip[-1]
        return first, last

    def combined(self, shares: Floats) -> "Pieces":
        """A rate for each row of `shares`, which picks one of these or the difference of two."""
        plus, minus = np.maximum(shares, 0).T, np.minimum(shares, 0).T
        low, high = self.low @ plus + self.high @ minus, self.high @ plus + self.low @ minus
        outward = EPS * minus.any(axis=0) * np.maximum(-low, high)
        error, coefficients = self.error @ (plus - minus), shares @ self.coefficients
        return Pieces(
            self.edges, coefficients, error, low - outward, high + outward, self.period, self.slip
        )

    @cached_property
    def _running(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's half width and antiderivatives; the integrals and errors up to each edge."""
        half = np.diff(self.edges)[:, None] / 2
        primitive = polynomial.polyint(np.moveaxis(self.coefficients, 2, 0), lbnd=-1) * half
        start = np.zeros((1, self.error.shape[1]))
        totals = np.cumsum(np.vstack([start, primitive.sum(axis=0)]), axis=0)
        slipped = np.add(*self.slipped(np.zeros(len(half))))
        errors = np.cumsum(np.vstack([start, 2 * half * self.error + slipped]), axis=0)
        return half, primitive, totals, errors

    def highest_near(self, times: ArrayLike) -> Floats:
        """The most that each rate is [time, rate] between a time and what that float stands for."""
        points = np.atleast_1d(np.asarray(times, dtype=float))
        sides = np.outer(points, [1 - 2 * TIME_ERROR, 1 + 2 * TIME_ERROR])
        cells = np.searchsorted(self.edges[1:-1], sides, "right")
        near = self.high[cells].max(axis=1)
        apart = (cells[:, 1] - cells[:, 0] > 1) | (sides[:, 1] >= (self.period or np.inf))
        return np.where(apart[:, None], self.high.max(axis=0), near)

    def is_sure(self, times: Floats) -> Bools:
        """Whether no slip, of a break or of the period, can put an exact time in another place."""
        phases = times % self.period if self.period else times
        sure = ~((times >= (self.period or np.inf) / 2) & (self.slip[-1] > 0))
        after = np.searchsorted(self.edges, phases).clip(1, len(self.edges) - 1)
        for edge in (after - 1, after):
            sure &= np.abs(self.edges[edge] - phases) >= 2 * self.slip[edge]
        return sure

    def beside(self, times: Floats) -> tuple[Floats, Floats]:
        """The rates [side, time, rate] just before and after each time, and a doubt [time, rate].

        Between a time and what that float stands for, all rates are within the doubt of one side.
        It is inf where a whole cell lies between the sides.
        """
        reach, count = 2 * TIME_ERROR * times, len(self.edges) - 1
        phases = (times % self.period if self.period else times) + np.outer([-1, 1], reach)
        cycles, phases = np.divmod(phases, self.period) if self.period else (0, phases)
        cells, x = self.placed(phases)
        values = np.array([self.at(*side) for side in zip(cells, x.clip(-1, 1), strict=True)])
        sizes, degrees = np.abs(self.coefficients[cells]), np.arange(DEGREE + 1)
        moved = (8 * reach / np.diff(self.edges)[cells] + 4 * EPS)[..., None] * (sizes @ degrees)
        doubt = (self.error[cells] + moved + 16 * EPS * sizes.sum(axis=-1)).max(axis=0)
        apart = np.diff(cells + count * cycles, axis=0)[0] > 1
        return values, np.where(apart[:, None], np.inf, doubt)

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
        error += TIME_ERROR * np.atleast_1d(times)[:, None] * self.highest_near(times)
        return values, error + EPS * (len(half) + 2 * DEGREE) * np.abs(reach)


def fit_in_blocks(rate: Rate, left: Floats, right: Floats, degree: int) -> Fit:
    """`rate.fit`, in bounded memory."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(left), _BLOCK)]
    return _joined([rate.fit(left[block], right[block], degree) for block in blocks])


def _joined(fits: Sequence[Fit]) -> Fit:
    return Fit(*(np.concatenate(parts, axis=-1) for parts in zip(*fits, strict=True)))


def close_fit(
    rate: Rate, left: Floats, right: Floats, degree: int, typical: float
) -> tuple[Fit, Floats]:
    """A fit of a rate of about that size, and the part of its error that no splitting removes.

    That part is rounding, and shows as the error on a cell of no width. Where it is large, and the
    cells are not too many, they are fitted in ball arithmetic instead.
    """
    fit, noise = fit_in_blocks(rate, left, right, degree), np.zeros(len(left))
    size = np.maximum(fit.low, typical)
    unsure = np.flatnonzero(fit.error > _ACCURACY * size)
    if not isinstance(rate, Formula) or not len(unsure):
        return fit, noise
    points = (left + OFF_CENTRE * (right - left))[unsure]
    there = fit_in_blocks(rate, points, points, 1)
    noise[unsure], size[unsure] = there.error, np.maximum(there.low, size[unsure])
    # Narrow cells that fail side by side are at a tie, since a true jump spoils only one.
    failed = (fit.error > 1e-6 * size) & (right - left < 1e-7 * right)
    tied = failed & np.r_[failed[1:] & (left[1:] == right[:-1]), False]
    tied |= np.roll(tied, 1)
    noise[tied] = fit.error[tied]
    noisy = np.flatnonzero((noise > _NOISY * size) & (right - left > 8 * np.spacing(right)))
    if 0 < len(noisy) <= MAX_PRECISE_CELLS:
        rough, fine = (
            fit.at(noisy),
            fit_precisely(rate.expression.tree, left[noisy], right[noisy], degree),
        )
        best = fine.where(fine.error < rough.error, rough)
        fit.coefficients[:, noisy], fit.error[noisy] = best.coefficients, best.error
        fit.low[noisy], fit.high[noisy] = (
            np.maximum(rough.low, fine.low),
            np.minimum(rough.high, fine.high),
        )
        noise[noisy] = 0.0
    return fit, noise


def _judged(rate: Rate, left: Floats, right: Floats, typical: float) -> tuple[Fit, Floats, bool]:
    """A fit, how many times too large its error on each cell is, and if it loses its digits."""
    fit, noise = close_fit(rate, left, right, DEGREE, typical)
    size = np.maximum(fit.low, typical)
    target = size * (_ACCURACY if rate.guaranteed else _SAMPLED_ACCURACY)
    excess = fit.error / (target + np.minimum(4 * noise, 1e-6 * size) * (fit.error < 1e-6 * size))
    # At a crest, a cell of no width shows less rounding than any real one has.
    near = np.flatnonzero((excess > 1) & (fit.error < _NOISY * size))
    if rate.guaranteed and len(left) > _FEW_CELLS and len(near):
        begins, ends = left[near], left[near] + OFF_CENTRE * (right - left)[near]
        unchanged = fit_in_blocks(rate, begins, ends, DEGREE).error > 0.8 * fit.error[near]
        excess[near[unchanged]] = 1.0
    return fit, excess, bool(np.mean(noise > 1e-6 * size) > 0.25)


def _too_many_cells(lost: bool) -> LimitError:
    cause, remedy = "the rates change too often", "shorten the horizon or smooth the rates"
    if lost:
        cause = "a formula loses its digits to cancellation or overflow, or stays at a tie"
        remedy = "rewrite it or shorten the horizon"
    return LimitError(
        f"{cause}: following them passes the limit of {MAX_CELLS:,} cells of time; {remedy}"
    )


def _refined(
    rates: Sequence[Rate], edges: Floats, judge: Judge
) -> tuple[Floats, list[Fit], Floats]:
    """Split cells until each rate fits. Also returns the edges of the slivers that never do."""
    end = edges[-1]
    samples = np.linspace(0, end, 67)[1:-1]
    typical = [max(float(np.abs(rate(samples)).mean()), 1e-6 / end) for rate in rates]
    left, right, lost = edges[:-1], edges[1:], False
    starts: list[Floats] = []
    found: list[list[Fit]] = []
    slivers: list[Floats] = []
    while len(left):
        if sum(map(len, starts)) + len(left) > MAX_CELLS:
            raise _too_many_cells(lost)
        fits, excess, lost = [], np.zeros(len(left)), False
        for rate, size in zip(rates, typical, strict=True):
            fit, own, noisy = judge(rate, left, right, size)
            fits.append(fit)
            excess, lost = np.maximum(excess, own), lost or noisy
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


def period_of_all(rates: Sequence[Rate]) -> float | None:
    """The period that the rates share. Beside a Python function all is an estimate anyway."""
    if all(rate.guaranteed for rate in rates):
        return common_period(rate.period for rate in rates)
    return common_period((rate.rough_period for rate in rates), rough=True)


def piecewise(rates: Sequence[Rate], end: float, cuts: Sequence[Rate] = ()) -> Pieces:
    """Approximate the rates on [0, end], or on one period if they repeat within it.

    Cells also end at each break of `cuts`. No rate is evaluated past `end`.
    """
    return cut(rates, end, cuts, period_of_all([*rates, *cuts]), _judged)


def cut(
    rates: Sequence[Rate], end: float, cuts: Sequence[Rate], period: float | None, judge: Judge
) -> Pieces:
    """The same for a given period, and a given way to fit a rate and judge the fit."""
    period = period if period and period <= end else None
    end = period or end
    edges = np.unique(np.concatenate([[0.0, end], *(r.breaks(end) for r in (*rates, *cuts))]))
    cells, fits, slivers = _refined(rates, edges, judge)
    if len(slivers):
        # The search for a jump leaves a trail of ever shorter cells; knowing its place avoids it.
        fewer, refits, _ = _refined(rates, np.union1d(edges, slivers), judge)
        if len(fewer) < len(cells):
            cells, fits = fewer, refits
    coefficients, error, low, high = (
        np.ascontiguousarray(np.moveaxis(np.array(parts), -1, 0))
        for parts in zip(*fits, strict=True)
    )
    slip = np.zeros(len(cells))
    for times, errors in (rate.slips(end) for rate in (*rates, *cuts)):
        np.maximum.at(slip, np.searchsorted(cells, times), errors)
    slip[-1] = max(slip[-1], error_of(period or 0.0))
    return Pieces(cells, coefficients, error, np.maximum(low, 0), np.maximum(high, 0), period, slip)


_remembered = lru_cache(maxsize=8)(piecewise)


def remembered_pieces(rates: tuple[Rate, ...], end: float, cuts: tuple[Rate, ...] = ()) -> Pieces:
    """`piecewise`, kept for later calls unless a Python function might answer differently then."""
    approximate = _remembered if all(rate.guaranteed for rate in rates) else piecewise
    return approximate(rates, end, cuts)
