"""Limits on a small distance, from independent runs of splitting.

A run's estimate has no bias, but nothing bounds it: a rare, slow state may be missed by every run.
So the limits are approximate, but for a lower limit on an estimate that cannot be negative.
"""

import math

import numpy as np

from ...analytic.bounds.bound import Measure
from ...models.arrays import Floats
from ...sim.runs.splitting import Split
from ...sim.splitting.squad import RESOLUTION
from ..statistics.confidence import least_mean
from .distances import TRIVIAL, Distance
from .verdict import AGREEMENT

_SLOWEST = 0.5  # the most of a distance that may outlast a warm-up, if the rest is to be summed


def _at(split: Split, values: Floats, times: Floats, faded: float) -> Floats:
    """The values at some of the plan's times. Past its legs they are `faded`, or else unknown."""
    rows = np.minimum(np.searchsorted(split.plan.times, times), len(values))
    return np.r_[values, faded if split.plan.faded else np.nan][rows]


def _margins(values: Floats, grain: Floats, level: float) -> tuple[Floats, Floats]:
    """How far below and above the runs' average their mean may be.

    This has the form of Bernstein's inequality, with the spread and range that the runs show.
    """
    runs, log, gaps = len(values), math.log(1 / level), values - values.mean(axis=0)
    spread = math.sqrt(2 * log / runs) * gaps.std(axis=0, ddof=1) + log * grain.max(axis=0) / runs
    return spread - log * gaps.min(axis=0) / runs, spread + log * gaps.max(axis=0) / runs


def approximate(split: Split, times: Floats, measure: Measure, alpha: float) -> Distance:
    """Limits that are meant to hold at all the times together with chance 1 - alpha."""
    found, level = split.readings, alpha / (2 * len(times))
    if measure == "l1":
        value, floor = found.pooled.mean(axis=0), RESOLUTION
        below, above = _margins(found.signed, found.l1_grain, level)
        low = found.signed.mean(axis=0) - below
    else:
        values = found.mean * np.where(found.mean.mean(axis=0) < 0, -1, 1)
        value, floor = values.mean(axis=0), 100 * RESOLUTION
        below, above = _margins(values, found.mean_grain, level)
        low, above = value - below, np.maximum(above, below - 2 * value)
    value, low, high = (_at(split, part, times, 0.0) for part in (value, low, value + above))
    low = np.maximum(low * (1 - AGREEMENT) - floor, 0.0)
    return Distance(value, low, np.minimum(high * (1 + AGREEMENT) + floor, TRIVIAL[measure]))


def rigorous_low(split: Split, times: Floats, measure: Measure, alpha: float) -> Floats:
    """Lower limits that hold at all times together with chance 1 - alpha, if pairs keep order."""
    found = split.readings
    values = np.maximum(found.tail, 0.0) if measure == "l1" else np.abs(found.mean)
    rows = np.repeat(np.arange(values.shape[1]), len(values))
    low = least_mean(rows, np.ones_like(rows), values.T.ravel(), alpha / len(times))
    return np.fmax(_at(split, low, times, 0.0) * (1 - AGREEMENT) - RESOLUTION, 0.0)


def left_by_warm_up(regime: Split, times: Floats, measure: Measure, alpha: float) -> Floats:
    """How far the warmed law may still be from the limiting regime.

    That is at most the sum of the regime's own distance after one warm-up, two, and so on. The
    first term is measured, and the rest taken to fall as slowly as the later ones were seen to.
    """
    later = times + regime.plan.warm_up
    now, then = (approximate(regime, part, "l1", alpha).value for part in (times, later))
    seen = np.flatnonzero((now > RESOLUTION) & np.isfinite(then))
    ratio = (then[seen] / now[seen])[len(seen) // 2 :].max(initial=0.0)
    first = approximate(regime, later, measure, alpha).high
    return first / (1 - ratio) if ratio <= _SLOWEST else np.full(len(times), np.inf)
