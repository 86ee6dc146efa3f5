"""Limits on a small distance, from independent runs of splitting.

A run's estimate has no bias, but nothing bounds it: a rare, slow state may be missed by every run.
So the limits are approximate, but for a lower limit on an estimate that cannot be negative.
"""

import math

import numpy as np

from ...analytic.bounds.bound import MEASURES, Measure
from ...models.arrays import Floats
from ...sim.runs.splitting import Split
from ...sim.splitting.squad import RESOLUTION, Contrast
from ..statistics.confidence import least_mean
from .distances import TRIVIAL, Distance
from .verdict import AGREEMENT


def reach_of(split: Split) -> int:
    """How many of the times the runs reached."""
    return split.readings.mean.shape[1] - 1


def has_faded(split: Split) -> bool:
    """Whether the runs ended with next to no distance, and nothing can add to it."""
    plan, last = split.plan, split.readings.pooled[:, -1].mean()
    return bool(last < RESOLUTION and not plan.contrast.has_sources(plan.legs[-1].end))


def _completed(split: Split, values: Floats, later: float) -> Floats:
    return np.r_[values[:-1], np.full(len(split.plan.times) - reach_of(split), later)]


def _margins(values: Floats, grain: Floats, level: float) -> tuple[Floats, Floats]:
    """How far below and above the runs' average their mean may be.

    This has the form of Bernstein's inequality, with the spread and range that the runs show.
    """
    runs, log, gaps = len(values), math.log(1 / level), values - values.mean(axis=0)
    spread = math.sqrt(2 * log / runs) * gaps.std(axis=0, ddof=1) + log * grain.max(axis=0) / runs
    return spread - log * gaps.min(axis=0) / runs, spread + log * gaps.max(axis=0) / runs


def _may_lack_mean(contrast: Contrast) -> bool:
    """No sample shows an infinite mean. A regime may have one if its batches have no variance."""
    modes = contrast.chain.modes + contrast.other.modes
    laws = [pattern.size_law for mode in modes for pattern in mode if pattern.size_law]
    return any(not law.finite_variance if contrast.warm else law.mean == np.inf for law in laws)


def approximate(split: Split, measure: Measure, alpha: float) -> Distance:
    """Limits that are meant to hold at all the times together with chance 1 - alpha."""
    found, level = split.readings, alpha / (2 * len(split.plan.times))
    if measure == "l1":
        value, floor = found.pooled.mean(axis=0), RESOLUTION
        below, above = _margins(found.signed, found.l1_grain, level)
        low = found.signed.mean(axis=0) - below
    else:
        values = found.mean * np.where(found.mean.mean(axis=0) < 0, -1, 1)
        value, floor = values.mean(axis=0), 100 * RESOLUTION
        below, above = _margins(values, found.mean_grain, level)
        low, above = value - below, np.maximum(above, below - 2 * value)
    plan, high = split.plan, value + above
    # Without sources l1 never grows, and a distance that has faded is taken to stay so.
    lasts = has_faded(split) or (
        measure == "l1" and not plan.contrast.has_sources(plan.legs[-1].end)
    )
    left = plan.left[MEASURES.index(measure)] + floor
    if measure == "mean" and _may_lack_mean(plan.contrast):
        left += np.inf
    low = _completed(split, low, 0.0) * (1 - AGREEMENT) - left
    high = _completed(split, high, high[-1] if lasts else np.nan) * (1 + AGREEMENT) + left
    value = _completed(split, value, 0.0 if has_faded(split) else np.nan)
    return Distance(value, np.maximum(low, 0.0), np.minimum(high, TRIVIAL[measure]))


def rigorous_low(split: Split, measure: Measure, alpha: float) -> Floats:
    """Lower limits that hold at all times together with chance 1 - alpha, if pairs keep order."""
    found = split.readings
    values = np.maximum(found.tail, 0.0) if measure == "l1" else np.abs(found.mean)
    rows = np.repeat(np.arange(values.shape[1]), len(values))
    low = least_mean(rows, np.ones_like(rows), values.T.ravel(), alpha / len(split.plan.times))
    return np.fmax(_completed(split, low, 0.0) * (1 - AGREEMENT) - RESOLUTION, 0.0)
