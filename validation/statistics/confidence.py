"""Confidence limits from counts alone, which assume nothing about the shape of the law.

No sample can bound a mean from above if rare, huge values are allowed. So the limits of the mean
and the sd are those of min(n, cap), where the cap is the first power of two above every state seen.
They come from betting: for independent y >= 0 with mean m and a stake f below 1, the product of
1 - f + f y / m is a martingale that starts at 1, so it ever reaches 1/x with chance at most x.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from ...models.arrays import Floats, Ints
from ...models.scenarios.scenario import Scenario
from ...sim.tally import Tally
from .levels import as_chance

_STAKES = 0.95 * 0.5 ** np.arange(16)
_MEAN, _SD, _P0 = 0.6, 0.2, 0.2  # shares of alpha


def cap(largest: int) -> int:
    """The state at which the limits of the mean and the sd cut the law off."""
    return 1 << max(largest.bit_length(), 1)


def least_mean(rows: Ints, counts: Ints, values: Floats, level: float) -> Floats:
    """For each row, a lower limit on the mean of a value >= 0, each of which was seen so often.

    Every row has as many values. The limit also holds if each has at most that mean, given the
    ones before it.
    """
    total = counts[rows == 0].sum()
    weights = counts / total

    def average(entries: Floats) -> Floats:
        return np.bincount(rows, weights * entries).astype(float)

    mean = average(values)
    ratios = values / np.where(mean > 0, mean, 1.0)[rows] + (mean == 0)[rows]
    target = math.log(len(_STAKES) / level) / total
    ideal = np.sqrt(2 * target / np.clip(average((ratios - 1) ** 2), 1e-300, 1e300))
    nearest = np.clip(np.round(np.log2(_STAKES[0] / ideal)), 0, len(_STAKES) - 2).astype(int)
    best = np.zeros(len(mean))
    for stake in _STAKES[nearest], _STAKES[nearest + 1]:
        # Newton's method for x = log(mean / m). The capital's log is convex and rising in x,
        # so every iterate after the first lies on the safe side of the root.
        x, gains = np.minimum(2 * target / stake, 300.0), stake[rows] * ratios
        for _ in range(50):
            won = gains * np.exp(x)[rows]
            factor = (1 - stake)[rows] + won
            step = (average(np.log(factor)) - target) / average(won / factor)
            x = np.minimum(x - step, 600.0)
            if ((np.abs(step) <= 1e-4 * x) | (x == 600.0)).all():
                break
        best = np.maximum(best, np.where(x < 600.0, mean * np.exp(-x), 0.0))
    return best


def _lower_limit(tally: Tally, values: Floats, level: float) -> Floats:
    return least_mean(tally.rows, tally.counts, values, level)


def _upper_limit(tally: Tally, values: Floats, most: float, level: float) -> Floats:
    return most - _lower_limit(tally, most - values, level)


def share_limits(counts: Floats, paths: int, level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's exact limits, each wrong with chance at most `level`."""

    def lower(hits: Floats) -> Floats:
        return np.where(hits > 0, betaincinv(np.maximum(hits, 1), paths - hits + 1, level), 0.0)

    return lower(counts), 1 - lower(paths - counts)


def _level(tally: Tally, alpha: float, top: float | None = None) -> float:
    """The level of one limit at one time.

    The cap is picked after the fact, so each power of two has its own part of the level.
    """
    level = alpha / (2 * max(int(np.count_nonzero(tally.times)), 1))
    return level if top is None else level / (math.log2(top) * (math.log2(top) + 1))


def _mean_limits(tally: Tally, alpha: float, top: float) -> tuple[Floats, Floats]:
    states, level = tally.states.astype(float), _MEAN * _level(tally, alpha, top)
    return _lower_limit(tally, states, level), _upper_limit(tally, states, top, level)


def precision_of(tally: Tally, alpha: float, top: int | None = None) -> float:
    """The farthest that a limit of the mean lies from the mean. `top` stands in for the cap."""
    (low, high), mean = _mean_limits(tally, alpha, float(top or cap(tally.largest))), tally.mean
    return float(np.maximum(mean - low, high - mean)[tally.times > 0].max())


def estimates(tally: Tally, alpha: float = 0.01, *, look: int | None = None) -> pd.DataFrame:
    """The columns t, mean, sd and p0, then `_low` and `_high` of each.

    With chance 1 - alpha all limits at all times hold together, for min(n, `cap`). The lower
    limits and those of p0 then hold for n itself. A run that may stop at any of a fixed list of
    sizes numbers them from 1 in `look`; the limits then hold wherever it stops.
    """
    alpha = as_chance("alpha", alpha)
    times, top, states = tally.times, float(cap(tally.largest)), tally.states.astype(float)
    level, at_cap = _level(tally, alpha), _level(tally, alpha, top)
    low, high = _mean_limits(tally, alpha, top)
    # The variance is the mean of (n - m)^2, and m is only known to lie from `low` to `high`.
    below, above = states - low[tally.rows], high[tally.rows] - states
    nearest, farthest = np.maximum(-np.minimum(below, above), 0.0), np.maximum(below, above)
    least = _lower_limit(tally, nearest**2, _SD * at_cap)
    most = np.minimum(_upper_limit(tally, farthest**2, top**2, _SD * at_cap), top**2 / 4)
    mean, sd, p0, paths = tally.mean, tally.sd, tally.p0, tally.replications
    at_look = level if look is None else level / (look * (look + 1))
    values = {"mean": mean, "sd": sd, "p0": p0}
    limits = {
        "mean": (low, high),
        "sd": (np.sqrt(least), np.fmax(np.sqrt(most), sd)),
        "p0": share_limits(np.round(p0 * paths), paths, _P0 * at_look),
    }
    table = pd.DataFrame({"t": times, **values})
    for name, pair in limits.items():
        for side, limit in zip(("low", "high"), pair, strict=True):
            # At t = 0 the state is given, not estimated.
            table[f"{name}_{side}"] = np.where(times == 0, np.nan_to_num(values[name]), limit)
    return table


def with_heavy_tails(scenario: Scenario, table: pd.DataFrame) -> pd.DataFrame:
    """A batch law without a mean or a variance leaves that of the queue without an upper limit."""
    batches = [pattern.size_law for pattern in scenario.chain.modes[0] if pattern.size_law]
    if any(math.isinf(batch.mean) for batch in batches):
        table.loc[table["t"] > 0, "mean_high"] = math.inf
    if not all(batch.finite_variance for batch in batches):
        table.loc[table["t"] > 0, "sd_high"] = math.inf
    return table
