"""Verdicts on a bound, from limits on the quantity that it bounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats

HOLDS, VIOLATED, INCONCLUSIVE = "holds", "violated", "inconclusive"


def verdicts(bound: Floats, low: Floats, high: Floats) -> NDArray[np.str_]:
    """The verdict at each time, given that the truth lies from `low` to `high`."""
    return np.where(low > bound, VIOLATED, np.where(high <= bound, HOLDS, INCONCLUSIVE))


@dataclass(frozen=True)
class Judgement:
    """One verdict for a curve.

    `time` is that of the worst violation, or else the last up to which the bound is confirmed
    throughout. "holds" says nothing of later times, where the bound is lost in the method's error.
    """

    verdict: str
    time: float | None


def judge(
    times: Floats, bound: Floats, low: Floats, high: Floats, trivial: float = np.inf
) -> Judgement:
    """Judge a curve. Times at which the bound is `trivial` or more are no evidence for it."""
    each = verdicts(bound, low, np.minimum(high, trivial))
    if (each == VIOLATED).any():
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            excess = np.where(each == VIOLATED, low / np.maximum(bound, 0.0), 0.0)
        return Judgement(VIOLATED, float(times[np.nanargmax(excess)]))
    # At t = 0 the distance is given, and many bounds equal it.
    confirmed = np.logical_and.accumulate((each == HOLDS) | (times == 0))
    if not (confirmed & (times > 0) & (bound < trivial)).any():
        return Judgement(INCONCLUSIVE, None)
    return Judgement(HOLDS, float(times[confirmed][-1]))
