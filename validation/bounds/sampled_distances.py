"""Confidence limits on the distance between two laws, from independent pairs of paths."""

import math

import numpy as np

from ...analytic.bounds.bound import Measure
from ...models.arrays import EPS, Floats, Ints
from ...sim.tally import Tally
from ..statistics.confidence import cap, estimates, share_limits
from ..statistics.levels import LEAST_ALPHA
from .distances import Distance


def _gaps(first: Ints, second: Ints) -> tuple[Ints, Floats]:
    """The states seen, and how much more often each is seen in `first`."""
    sides = np.sort(first), np.sort(second)
    states = np.union1d(*sides)
    ones, others = (np.diff(np.searchsorted(side, states, "right"), prepend=0) for side in sides)
    return states, (ones - others).astype(float)


def _l1(first: Ints, second: Ints, alpha: float) -> Distance:
    """From below: a set of states is chosen on half of the pairs and tested on the rest.

    From above: twice the share of pairs that differ; or the empirical distance, which is biased
    upwards, plus McDiarmid's allowance.
    """
    pairs, times = first.shape
    half, level = pairs // 2, alpha / (4 * times)
    value, counts = np.empty(times), np.empty((2, times))
    for row, (x, y) in enumerate(zip(first.T, second.T, strict=True)):
        states, gaps = _gaps(x[:half], y[:half])
        in_x, in_y = (np.isin(side[half:], states[gaps > 0]) for side in (x, y))
        counts[:, row] = (in_x & ~in_y).sum(), (in_y & ~in_x).sum()
        value[row] = np.abs(_gaps(x, y)[1]).sum() / pairs
    least, most = share_limits(counts, pairs - half, level)
    unmet = share_limits((first != second).sum(axis=0), pairs, level)[1]
    high = np.minimum(2 * unmet, value + math.sqrt(8 * math.log(1 / level) / pairs))
    return Distance(value, np.maximum(2 * (least[0] - most[1]), 0.0), high)


def _mean(times: Floats, first: Ints, second: Ints, alpha: float, top: int | None) -> Distance:
    """Limits on the mean excess of each side over the other.

    Those of `estimates` hold up to a cap. With a `top` state, what lies above the cap is allowed
    for: an excess beyond all that were seen is as rare as an event that was never seen.
    """
    level, sides = alpha / (2 if top is None else 4), []
    for gap in first - second, second - first:
        tally = Tally.of(times, np.maximum(gap, 0))
        side = estimates(tally, max(level, LEAST_ALPHA))
        if top is not None:
            unseen = share_limits(np.zeros(1), len(gap), level / len(times))[1]
            side["mean_high"] += (times > 0) * unseen * max(top - cap(tally.largest), 0)
        sides.append(side)
    over, under = sides
    least = (over["mean_low"] - under["mean_high"]).to_numpy()
    most = (over["mean_high"] - under["mean_low"]).to_numpy()
    low = np.maximum(np.maximum(least, -most), 0.0) * (1 - 16 * EPS)
    return Distance((over["mean"] - under["mean"]).abs().to_numpy(), low, np.maximum(most, -least))


def sampled_distance(
    times: Floats, first: Ints, second: Ints, measure: Measure, alpha: float, top: int | None = None
) -> Distance:
    """Limits that hold at all times together with chance 1 - alpha.

    `first[i]` and `second[i]` are a pair of paths, which may depend on each other in any way.
    Unless there is a `top` state that no path can pass, the limits for the mean are an estimate.
    """
    if measure == "l1":
        return _l1(first, second, alpha)
    return _mean(times, first, second, alpha, top)
