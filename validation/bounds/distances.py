"""The true distance between two solved laws, with limits from the solver's errors."""

from typing import NamedTuple

import numpy as np

from ...analytic.bounds.bound import Measure
from ...analytic.limiting.distance import apart
from ...analytic.solver.solution import Solution
from ...models.arrays import EPS, Bools, Floats
from .verdict import AGREEMENT, ESTIMATE, SOLVER

TRIVIAL = {"l1": 2.0, "mean": np.inf}  # a bound this large holds for any queue


class Distance(NamedTuple):
    """A distance at each time; the truth lies from `low` to `high`."""

    value: Floats
    low: Floats
    high: Floats


def basis_of(first: Solution, second: Solution) -> str:
    """What the limits on the distance between two solved laws rest on."""
    return SOLVER if first.guaranteed and second.guaranteed else ESTIMATE


def exclude(first: Distance, second: Distance) -> Bools:
    """The times at which two sets of limits have no value in common."""
    low, high = np.maximum(first.low, second.low), np.minimum(first.high, second.high)
    return low > high * (1 + AGREEMENT)


def true_distance(first: Solution, second: Solution, measure: Measure) -> Distance:
    """The l1 distance, between joint laws if there are any, or that of the quantity's means."""
    if measure == "mean":
        own, its = first.described, second.described
        with np.errstate(invalid="ignore"):  # a mean may be inf
            value = np.abs(own.mean - its.mean)
            error = own.mean_error + its.mean_error + 16 * EPS * value
            return Distance(value, np.fmax(value - error, 0.0), np.fmin(value + error, np.inf))
    value, unlisted = apart(first, second)
    error = first.l1_error + second.l1_error + unlisted + 16 * EPS * value
    return Distance(value, np.maximum(value - error, 0.0), np.minimum(value + error, 2.0))
