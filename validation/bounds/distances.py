"""The true distance between two solved laws, with limits from the solver's errors."""

from typing import NamedTuple

import numpy as np

from ...analytic.bounds.bound import Measure
from ...analytic.solver.solution import Solution
from ...models.arrays import EPS, Floats, difference


class Distance(NamedTuple):
    """A distance at each time; the truth lies from `low` to `high`."""

    value: Floats
    low: Floats
    high: Floats


def true_distance(first: Solution, second: Solution, measure: Measure) -> Distance:
    """The l1 distance, or the distance of the means, row by row."""
    if measure == "mean":
        value = np.abs(first.mean - second.mean)
        error = first.mean_error + second.mean_error + 16 * EPS * value
        return Distance(value, np.maximum(value - error, 0.0), value + error)
    value = np.abs(difference(first.probabilities, second.probabilities)).sum(axis=1)
    error = first.l1_error + second.l1_error + first.unlisted + second.unlisted + 16 * EPS * value
    return Distance(value, np.maximum(value - error, 0.0), np.minimum(value + error, 2.0))
