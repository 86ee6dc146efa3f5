"""Rates, mean lengths and the spread between days, with confidence limits."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, gammaincinv, stdtrit

from ...models.arrays import Floats, Ints
from ...models.scenarios.demand import Demand
from ..tables.moments import DAY, WEEK
from .customers import Spells
from .folding import Folded

_SMALLEST_FACTOR = 0.001


def total_limits(
    total: ArrayLike, variance: ArrayLike, freedom: ArrayLike, alpha: float, whole: bool
) -> tuple[Floats, Floats]:
    """Limits for the expectation of a total whose variance was estimated from repeats.

    They are Student's, on the scale of cube roots, where a sum of skewed counts is nearly normal.
    For `whole` counts they are never inside the exact Poisson limits.
    """
    total, freedom = np.asarray(total, float), np.asarray(freedom, float)
    quantile = np.where(freedom > 0, stdtrit(np.maximum(freedom, 1), 1 - alpha / 2), np.nan)
    reach = quantile * np.sqrt(variance) / (3 * np.maximum(total, 1e-300))
    low, high = total * np.maximum(1 - reach, 0) ** 3, total * (1 + reach) ** 3
    if not whole:
        return low, high
    least = np.where(total > 0, gammaincinv(np.maximum(total, 1e-300), alpha / 2), 0.0)
    return np.fmin(low, least), np.fmax(high, gammaincinv(total + 1, 1 - alpha / 2))


def slot_variances(folded: Folded) -> tuple[Floats, Ints]:
    """The variance between cycles of each slot's count, and its degrees of freedom."""
    exposure = folded.exposure
    squares = (folded.counts - exposure * folded.means) ** 2 / np.where(exposure > 0, exposure, 1)
    freedom = folded.total(exposure > 0).astype(np.int64) - 1
    return folded.total(squares) / np.maximum(freedom, 1), freedom


def slot_limits(folded: Folded, alpha: float) -> tuple[Floats, Floats]:
    """Confidence limits for each slot's mean count, one slot at a time."""
    variances, freedom = slot_variances(folded)
    cycles, totals = folded.total(folded.exposure), folded.total(folded.counts)
    low, high = total_limits(totals, variances * cycles, freedom, alpha, folded.whole)
    return low / cycles, high / cycles


@dataclass(frozen=True, eq=False)
class Days:
    """For each day (or cycle): its start, its arrivals, and those that the fitted rates expect.

    `share` is the part of its usual demand that was observed. Fitting the rates leaves `freedom`
    degrees of freedom among the days.
    """

    starts: Floats
    arrivals: Floats
    expected: Floats
    share: Floats
    freedom: int

    @property
    def pearson(self) -> float:
        """Pearson's statistic, which is chi-squared if the days are alike and Poisson."""
        return float(((self.arrivals - self.expected) ** 2 / self.expected).sum())


def days_of(folded: Folded) -> Days:
    """The days of a weekly fold, or else the cycles."""
    day = folded.starts // DAY if folded.period == WEEK else np.zeros(len(folded.starts))
    numbers, first = np.unique(day, return_index=True)
    arrivals = np.add.reduceat(folded.counts, first, axis=1)
    expected = np.add.reduceat(folded.exposure * folded.means, first, axis=1)
    share = expected / np.maximum(np.add.reduceat(folded.means, first), 1e-300)
    used = expected > 0
    starts = folded.origins[:, None] + DAY * numbers
    # Days that share their rates have one level between them.
    levels = np.add.reduceat(folded.means / np.bincount(folded.shared)[folded.shared], first)
    fitted = (levels / np.maximum(np.add.reduceat(folded.means, first), 1e-300))[used.any(axis=0)]
    freedom = int(used.sum() - round(fitted.sum()))
    return Days(starts[used], arrivals[used], expected[used], share[used], freedom)


def _day_factors(days: Days, whole: bool) -> Floats:
    """Each day's level, drawn in towards 1 until its spread no longer includes Poisson noise."""
    full = days.share >= 0.2
    if days.freedom < 1 or full.sum() < 2:
        return np.ones(1)
    if whole and chdtrc(days.freedom, days.pearson) > 0.05:
        return np.ones(1)
    ratios = days.arrivals[full] / days.expected[full]
    spread = float(np.mean((ratios - 1) ** 2))
    noise = float(np.mean(1 / days.expected[full])) if whole else 0.0
    between = max(0.0, spread * len(days.arrivals) / days.freedom - noise)
    return np.asarray(1 + (ratios - 1) * np.sqrt(between / max(spread, 1e-300)))


def demand_of(days: Days, alpha: float, whole: bool) -> Demand:
    """The quiet and the busy day, and confidence limits for the level, as factors on the rates."""
    total = days.arrivals.sum()
    squares = ((days.arrivals - days.expected) ** 2).sum()
    variance = squares * len(days.arrivals) / max(days.freedom, 1)
    low, high = np.nan_to_num(total_limits(total, variance, days.freedom, alpha, whole), nan=total)
    quiet, busy = np.quantile(_day_factors(days, whole), [0.1, 0.9])
    factors = (min(quiet, 1), max(busy, 1), low / total, high / total)
    quiet, busy, low, high = (round(float(max(x, _SMALLEST_FACTOR)), 4) for x in factors)
    return Demand(quiet, busy, low, high)


@dataclass(frozen=True)
class Mean:
    """A mean length in seconds. One that the user gave has no limits and no `events`."""

    value: float
    low: float = np.nan
    high: float = np.nan
    events: int = 0
    censored: int = 0

    def moved_to(self, value: float) -> "Mean":
        """A better estimate of the same mean, with limits in proportion."""
        ratio = value / self.value
        return replace(self, value=value, low=ratio * self.low, high=ratio * self.high)


def mean_of(spells: Spells, alpha: float) -> Mean:
    """`spells.mean`, with confidence limits from the spread that the lengths really have."""
    mean, events = spells.mean, int(spells.ended.sum())
    error = np.sqrt(((spells.lengths / mean - spells.ended) ** 2).sum()) / events
    reach = float(stdtrit(max(events - 1, 1), 1 - alpha / 2) * error)
    low, high = events / gammaincinv(events, [1 - alpha / 2, alpha / 2])
    low, high = float(min(low, np.exp(-reach))), float(max(high, np.exp(min(reach, 30))))
    censored = int((~spells.ended & (spells.lengths > 0)).sum())
    return Mean(mean, mean * low, mean * high, events, censored)
